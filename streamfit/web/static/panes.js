// A symbol's history as a Plotly figure of four panes.
//
// The x axis counts bars and not calendar days, as the fit does, so the path's straight runs
// look straight across weekends.

import { levelsOf, marks } from "./marks.js";
import { band, colour, valueAxis } from "./plotting.js";

export const AXIS_HEIGHT = 26;
const AXIS_WIDTH = 58; // as --axis in symbol.css
const CAPTION_HEIGHT = 30;
const HORIZONS = [1, 5, 21];
const OTHER_TONES = ["second", "range", "third"];
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

/** What each pane draws. `top` is a fraction of the height. A pane without a `unit` shows prices. */
export function panesOf(history, rules) {
  let others = 0;
  const windows = Object.keys(history).flatMap((key) => /^vol\((\d+)\)$/.exec(key)?.[1] ?? []);
  const vols = windows.map((window) => ({
    name: `${window} d`,
    ...(Number(window) === history.window
      ? { key: "vol", tone: "accent" }
      : { key: `vol(${window})`, tone: OTHER_TONES[others++ % OTHER_TONES.length] }),
  }));
  const panes = [
    {
      title: "Volatility",
      unit: "a year",
      top: 0,
      lines: vols,
      after: [{ key: "forecast_21", name: "Forecast", tone: "path" }],
    },
    {
      title: "Price",
      top: 0.35,
      before: [{ key: "high", name: "H" }, { key: "low", name: "L" }, { key: "close", name: "C" }],
      lines: [{ key: "path", name: "Fitted path", tone: "path" }],
      after: [{ key: "expected", name: "Expected", tone: "band" }, { key: "surprise", name: "Surprise" }],
    },
    {
      title: "Sigma",
      unit: "a day",
      top: 0.68,
      lines: [
        { key: "sigma", name: "σ", tone: "accent" },
        { key: "path_sigma", name: "Path σ", tone: "path" },
      ],
    },
    {
      title: "Drift",
      unit: "a day",
      top: 0.835,
      lines: [
        { key: "nu", name: "ν", tone: "accent" },
        { key: "path_nu", name: "Trend", tone: "path" },
      ],
    },
  ];
  return panes.map((pane, place) => ({
    ...pane,
    axis: place ? `y${place + 1}` : "y",
    levels: levelsOf(pane, rules, history.window),
  }));
}

/** The room for the forecast, right of the last day, in bars. It is to scale where it can be. */
export function roomAhead({ date, forecast_21: forecasts }) {
  if (forecasts.at(-1) === null) return 0;
  return Math.min(Math.max(HORIZONS.at(-1), date.length * 0.1), date.length * 0.25);
}

/** Plotly's traces and layout. `captions` has the height of each pane's caption. */
export function plotOf(history, panes, captions, width, height) {
  const [, prices, , drift] = panes;
  const [days, ahead] = [history.date.length, roomAhead(history)];
  const spacing = (width - AXIS_WIDTH) / (days + ahead);
  const traces = [
    ...expectedBand(history, prices.axis),
    ...ranges(history, spacing, prices.axis),
    ...driftBand(history, drift.axis),
    ...(ahead ? forecast(history, ahead) : []),
  ];
  const ticks = dateTicks(history.date, (days * spacing) / 80);
  const layout = {
    width,
    height,
    margin: { l: 0, r: AXIS_WIDTH, t: 0, b: AXIS_HEIGHT, pad: 0, autoexpand: false },
    // On a touch screen a drag must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    ...marks(history, panes, ahead, spacing),
    xaxis: {
      range: [-0.5, days - 0.5 + ahead],
      anchor: drift.axis,
      gridcolor: colour("grid"),
      zeroline: false,
      ticklabelstandoff: 4,
      tickangle: 0,
      ...ticks,
    },
  };
  panes.forEach((pane, place) => {
    const chosenLast = pane.lines.toSorted((a, b) => (a.tone === "accent") - (b.tone === "accent"));
    for (const { key, tone } of chosenLast) {
      const y = pane.unit && !key.startsWith("vol(") ? settled(history, key) : history[key];
      const line = { color: colour(tone), width: key === "vol" ? 2.25 : tone === "accent" || !pane.unit ? 1.75 : 1.25 };
      traces.push({ y, yaxis: pane.axis, line });
    }
    const values = traces.filter((trace) => trace.yaxis === pane.axis).flatMap((trace) => trace.y);
    const drawn = values.filter((value) => value !== null);
    traces.push(...levelLines(pane, drawn, layout.xaxis.range));
    const top = 1 - pane.top - Math.max(captions[place] + 4, CAPTION_HEIGHT) / (height - AXIS_HEIGHT);
    layout[pane.axis.replace("y", "yaxis")] = {
      ...valueAxis(pane.unit && history.scale),
      domain: [1 - (panes[place + 1]?.top ?? 0.995) + 0.005, top],
      anchor: "x",
      showticklabels: drawn.length > 0,
      nticks: place < 2 ? 8 : 4,
      ...(history.scale === "log" && !pane.unit && logAxis(history)),
    };
  });
  return { traces, layout };
}

/** A dashed line at each rule's level. One far from the figures would flatten them, so it is left out. */
function levelLines({ levels, axis }, values, x) {
  if (levels.length === 0) return [];
  const low = values.reduce((a, b) => Math.min(a, b), Infinity);
  const high = values.reduce((a, b) => Math.max(a, b), -Infinity);
  const reach = Math.max(high - low, Math.abs(high) / 2);
  const line = { color: colour("alert"), width: 1, dash: "dash" };
  return levels
    .filter(({ level }) => level >= low - reach && level <= high + reach)
    .map(({ level }) => ({ x, y: [level, level], yaxis: axis, line, hoverinfo: "skip" }));
}

/** The forecast that was made on the last day shown. The band is for the whole of the 21 days. */
function forecast(history, ahead) {
  const [last, final] = [history.date.length - 1, (key) => history[key].at(-1)];
  const twice = (key) => [final(key), final(key)];
  const path = {
    x: HORIZONS.map((days) => last + (days * ahead) / HORIZONS.at(-1)),
    y: HORIZONS.map((days) => final(`forecast_${days}`)),
    yaxis: "y",
    mode: "lines+markers",
    line: { color: colour("path"), width: 1.75 },
    marker: { size: 5 },
    cliponaxis: false,
    hoverinfo: "skip",
  };
  const x = [last + 0.5, last + 0.5 + ahead];
  return [...band(x, twice("forecast_low"), twice("forecast_high"), "ahead"), path];
}

/** A log axis for prices that range widely. Over a narrow range a linear one has the better ticks. */
function logAxis({ high, low }) {
  const ratio = Math.max(...high) / Math.min(...low);
  return ratio > 5 ? { type: "log", minorloglabels: "complete", dtick: ratio > 300 ? 1 : "D2" } : {};
}

/** All the bars as one broken line, which draws far faster than a shape for each. */
function ranges({ high, low }, spacing, yaxis) {
  const [color, width] = [colour("range"), Math.min(Math.max(spacing * 0.55, 1), 9)];
  const bars = {
    x: high.flatMap((_, index) => [index, index, null]),
    y: high.flatMap((top, index) => [low[index], top, null]),
    yaxis,
    line: { color, width, simplify: false },
  };
  // A day with no range would have no ink, so it gets a dash.
  const flat = [...high.keys()].filter((index) => high[index] === low[index]);
  const dashes = {
    x: flat.flatMap((index) => [index - 0.3, index + 0.3, null]),
    y: flat.flatMap((index) => [high[index], high[index], null]),
    yaxis,
    line: { color, width: 2, simplify: false },
    hoverinfo: "skip",
  };
  return [bars, dashes];
}

/** A column without the days before its window filled, which swing wildly, unless those are most of it. */
function settled(history, key) {
  const full = history.ready;
  if (full.filter(Boolean).length * 2 < full.length) return history[key];
  return history[key].map((value, index) => (full[index] ? value : null));
}

/** Each day's expected range, as a step that stands behind the day's bar. */
function expectedBand({ expected_low: low, expected_high: high }, axis) {
  const days = low.flatMap((value, index) => (value === null ? [] : index));
  const steps = (column) => days.flatMap((index) => [column[index], column[index]]);
  return band(days.flatMap((index) => [index - 0.5, index + 0.5]), steps(low), steps(high), "band", axis);
}

/** Where the fit is degenerate, every drift in this band is as good as the line. */
function driftBand(history, axis) {
  const [low, high] = [settled(history, "nu_low"), settled(history, "nu_high")];
  const x = low.flatMap((value, index) => (value === null ? [] : index));
  return band(x, x.map((index) => low[index]), x.map((index) => high[index]), "band", axis);
}

/** Ticks at the first bar of each day, week, month or longer period: the finest that fits. */
function dateTicks(dates, room) {
  const parts = dates.map((text) => text.split("-").map(Number));
  const byDay = ([, month, day]) => `${day} ${MONTHS[month - 1]}`;
  const byMonth = ([year, month]) => `${MONTHS[month - 1]} ${year}`;
  const days = (size) => [(index) => Math.floor((Date.parse(dates[index]) / 86_400_000 + 3) / size), byDay];
  const months = (size) => [
    (index) => Math.floor((parts[index][0] * 12 + parts[index][1] - 1) / size),
    size < 12 ? byMonth : ([year]) => `${year}`,
  ];
  for (const [period, label] of [...[1, 7, 14].map(days), ...[1, 2, 3, 6, 12, 24, 60, 120, 1200].map(months)]) {
    // A label at the very edge would be cut off.
    const inside = (index) => (index + 0.5) / dates.length > 0.4 / room;
    const starts = (index) => index === 0 || period(index) !== period(index - 1);
    const tickvals = [...dates.keys()].filter((index) => inside(index) && starts(index));
    if (tickvals.length > room) continue;
    // Missing days bring two labels together.
    const apart = tickvals.filter((index, place) => !place || (index - tickvals[place - 1]) / dates.length > 0.75 / room);
    return { tickvals: apart, ticktext: apart.map((index) => label(parts[index])) };
  }
  return { tickvals: [] };
}
