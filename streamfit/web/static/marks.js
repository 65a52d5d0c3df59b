// What is marked on a symbol's chart: alert levels, flaws, the newest window and the days ahead.

import { colour } from "./plotting.js";

const LABEL_WIDTH = 70;

/** The levels of the rules that watch one of a pane's figures. */
export function levelsOf({ lines, after = [] }, rules, window) {
  const drawn = (key) => [...lines, ...after].some((line) => line.key === key);
  const watches = ({ field, window: its }) =>
    /^forecast_\d/.test(field) ? drawn("forecast_21") : field === "price" ? drawn("path") : drawn(its === window ? field : `${field}(${its})`);
  return rules
    .filter((rule) => (rule.above ?? rule.below) !== null && rule.long_window === null)
    .filter((rule) => rule.field !== "surprise" && watches(rule))
    .map((rule) => ({ ...rule, level: rule.above ?? rule.below }));
}

/** The name of each flaw, by its day. */
export function flawsOf({ flaw, flaw_date: days, suspect }) {
  const found = new Map(suspect.filter(Boolean).map((day) => [day, "suspect"]));
  flaw.forEach((name, index) => {
    // The day of extra-days moves on with every bar, so only the newest is marked.
    if (name && (name !== "extra-days" || index === flaw.length - 1)) found.set(days[index], name);
  });
  return found;
}

/** The marks as Plotly's shapes and annotations. `spacing` is the width of a bar, in pixels. */
export function marks(history, panes, ahead, spacing) {
  const { date, path } = history;
  const end = date.length - 0.5;
  const tall = { type: "line", xref: "x", yref: "paper", y0: 0, y1: 1, layer: "below" };
  const rule = { color: colour("line"), width: 1 };
  const shapes = panes.slice(1).map(({ top }) => (
    { type: "line", xref: "paper", yref: "paper", x0: 0, x1: 2, y0: 1 - top, y1: 1 - top, line: rule }
  ));
  const annotations = [];
  const plain = { showarrow: false, yref: "y domain", bgcolor: colour("panel") };
  const label = (x, text, tone, placing) =>
    annotations.push({ ...plain, x, text, font: { color: colour(tone) }, ...placing });

  const start = path.findIndex((price) => price !== null);
  if (start >= 0) {
    const pane = { y0: 1 - panes[2].top, y1: 1 - panes[1].top, fillcolor: colour("window"), line: { width: 0 } };
    shapes.push({ ...tall, ...pane, type: "rect", x0: start - 0.5, x1: end });
  }
  if (ahead) {
    shapes.push({ ...tall, yref: "y domain", x0: end, x1: end, line: rule });
    const text = ahead * spacing > LABEL_WIDTH + 10 ? "Next 21 days" : "+21 d";
    label(end + ahead / 2, text, "path", { y: 0, yanchor: "bottom" });
  }
  let labelled = Infinity;
  const flaws = [...flawsOf(history)].map(([day, name]) => [date.indexOf(day), name]);
  for (const [x, name] of flaws.filter(([x]) => x >= 0).sort(([a], [b]) => b - a)) {
    const line = { color: colour("flawed"), width: 1.25, dash: "dot" };
    shapes.push(...panes.map(({ axis }) => ({ ...tall, yref: `${axis} domain`, x0: x, x1: x, line })));
    if ((labelled - x) * spacing < LABEL_WIDTH) continue;
    labelled = x;
    label(x, name, "flawed", { y: 1, yanchor: "top", xanchor: x * spacing < LABEL_WIDTH ? "left" : "right" });
  }
  return { shapes, annotations };
}
