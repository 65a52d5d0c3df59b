// A symbol's history as a Plotly figure. Plotly reads markup in its labels, so it is given only
// numbers and dates: every name is set as text in the captions.
//
// The x axis counts bars and not calendar days, as the fit does, so the path's straight runs
// look straight across weekends.

export const AXIS_HEIGHT = 26;
const AXIS_WIDTH = 58; // as --axis in symbol.css
const CAPTION_HEIGHT = 30;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

/** `top` is a fraction of the height. A pane without a `unit` shows prices. */
export const PANES = [
  {
    title: "Daily range",
    top: 0,
    extra: { high: "H", low: "L", close: "C" },
    lines: [{ key: "path", name: "Fitted path", tone: "path" }],
  },
  {
    title: "Volatility",
    unit: "a year",
    top: 0.45,
    lines: [
      { key: "vol", name: "Vol", tone: "accent" },
      { key: "vol_close", name: "Close to close", tone: "range" },
    ],
  },
  {
    title: "Sigma",
    unit: "a day",
    top: 0.65,
    lines: [
      { key: "sigma", name: "σ", tone: "accent" },
      { key: "path_sigma", name: "Path σ", tone: "path" },
    ],
  },
  {
    title: "Drift",
    unit: "a day",
    top: 0.825,
    lines: [
      { key: "nu", name: "ν", tone: "accent" },
      { key: "path_nu", name: "Path ν", tone: "path" },
    ],
  },
];

const yName = (place) => (place ? `y${place + 1}` : "y");

export function plotOf(history, width, height) {
  const style = getComputedStyle(document.documentElement);
  const colour = (name) => style.getPropertyValue(`--${name}`).trim();
  const days = history.date.length;
  const layout = {
    width,
    height,
    margin: { l: 0, r: AXIS_WIDTH, t: 0, b: AXIS_HEIGHT, pad: 0, autoexpand: false },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { family: style.fontFamily, size: 11, color: colour("muted") },
    showlegend: false,
    hovermode: "x",
    hoverdistance: -1,
    // On a touch screen a drag must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    shapes: marks(history, colour),
    xaxis: {
      range: [-0.5, days - 0.5],
      anchor: yName(PANES.length - 1),
      gridcolor: colour("grid"),
      zeroline: false,
      ticklabelstandoff: 4,
      ...dateTicks(history.date, (width - AXIS_WIDTH) / 80),
    },
  };
  PANES.forEach((pane, place) => {
    const top = 1 - pane.top - CAPTION_HEIGHT / (height - AXIS_HEIGHT);
    layout[yName(place).replace("y", "yaxis")] = {
      domain: [1 - (PANES[place + 1]?.top ?? 0.995) + 0.005, top],
      anchor: "x",
      side: "right",
      fixedrange: true,
      gridcolor: colour("grid"),
      zerolinecolor: colour("edge"),
      ticklabelstandoff: 6,
      showticklabels: !pane.unit || history[pane.lines[0].key].some((value) => value !== null),
      nticks: pane.unit ? 4 : 8,
      ...(history.scale === "log" && (pane.unit ? { tickformat: ".3~%" } : logAxis(history))),
    };
  });
  const data = [...ranges(history, (width - AXIS_WIDTH) / days, colour), ...driftBand(history, colour)];
  PANES.forEach((pane, place) => {
    for (const { key, tone } of pane.lines.toReversed()) {
      const y = pane.unit ? settled(history, key) : history[key];
      const line = { color: colour(tone), width: tone === "accent" || !pane.unit ? 1.75 : 1.25 };
      data.push({ y, yaxis: yName(place), line });
    }
  });
  return { layout, data: data.map((trace) => ({ type: "scatter", mode: "lines", hoverinfo: "none", ...trace })) };
}

/** Over a narrow range the two look alike, and a linear axis has the better ticks. */
function logAxis({ high, low }) {
  return Math.max(...high) > 3 * Math.min(...low) ? { type: "log", minorloglabels: "complete" } : {};
}

/** All the bars as one broken line, which draws far faster than a shape for each. */
function ranges({ high, low }, spacing, colour) {
  const [color, width] = [colour("range"), Math.min(Math.max(spacing * 0.55, 1), 9)];
  const bars = {
    x: high.flatMap((_, index) => [index, index, null]),
    y: high.flatMap((top, index) => [low[index], top, null]),
    line: { color, width, simplify: false },
  };
  // A day with no range would have no ink, so it gets a dash.
  const flat = [...high.keys()].filter((index) => high[index] === low[index]);
  const dashes = {
    x: flat.flatMap((index) => [index - 0.3, index + 0.3, null]),
    y: flat.flatMap((index) => [high[index], high[index], null]),
    line: { color, width: 2, simplify: false },
    hoverinfo: "skip",
  };
  return [bars, dashes];
}

/** The first estimates swing wildly, so they are left out once most have a full window. */
function settled(history, key) {
  const full = history.n.map((n) => n === history.window);
  if (full.filter(Boolean).length * 2 < full.length) return history[key];
  return history[key].map((value, index) => (full[index] ? value : null));
}

/** Where the fit is degenerate, every drift in this band is as good as the line. */
function driftBand(history, colour) {
  const [low, high] = ["nu_low", "nu_high"].map((key) => settled(history, key));
  const x = low.flatMap((value, index) => (value === null ? [] : index));
  const edge = { x, yaxis: yName(PANES.length - 1), line: { width: 0 }, hoverinfo: "skip" };
  return [
    { ...edge, y: x.map((index) => low[index]) },
    { ...edge, y: x.map((index) => high[index]), fill: "tonexty", fillcolor: colour("band") },
  ];
}

/** The rules between panes, the newest window, and each suspect jump. */
function marks({ date, path, suspect }, colour) {
  const tall = { xref: "x", yref: "paper", y0: 0, y1: 1, layer: "below" };
  const rules = PANES.slice(1).map(({ top }) => ({
    type: "line", xref: "paper", yref: "paper", x0: 0, x1: 2, y0: 1 - top, y1: 1 - top,
    line: { color: colour("line"), width: 1 },
  }));
  const start = path.findIndex((price) => price !== null);
  const window = {
    ...tall, type: "rect", x0: start - 0.5, x1: date.length - 0.5, y0: 1 - PANES[1].top,
    fillcolor: colour("window"), line: { width: 0 },
  };
  const jumps = [...new Set(suspect)].map((day) => date.indexOf(day)).filter((index) => index >= 0);
  const line = { color: colour("suspect"), width: 1, dash: "dot" };
  return [
    ...rules,
    ...(start < 0 ? [] : [window]),
    ...jumps.map((index) => ({ ...tall, type: "line", x0: index - 0.5, x1: index - 0.5, line })),
  ];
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
    if (tickvals.length <= room) return { tickvals, ticktext: tickvals.map((index) => label(parts[index])) };
  }
  return { tickvals: [] };
}
