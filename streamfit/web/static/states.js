// The states that a symbol can be in, gravest first, and what each means in plain words.

import { make } from "./dom.js";
import { count, figure } from "./format.js";

export const STATES = [
  {
    key: "alert",
    name: "In alert",
    meaning: "One of your alert rules is raised.",
    holds: (row) => row.alerts.length > 0,
  },
  {
    key: "suspect",
    name: "Suspect",
    meaning: "A jump in the window looks like a split.",
    holds: (row) => Boolean(row.suspect),
    explain: (result) =>
      `The jump on ${result.suspect} looks like a split or a change of unit, and distorts this ` +
      `window’s figures. If it was a 2-for-1 split, send that day’s tick again with "split": 2.`,
  },
  {
    key: "warming",
    name: "Warming up",
    meaning: "Too few days yet to fill the window.",
    holds: (row) => !row.ready,
    explain: (result) =>
      result.n
        ? `The window holds ${count(result.n)} of its ${count(result.window)} daily moves, so the ` +
          "figures are rough, and alerts on this window wait."
        : "Estimates need a move from one day to the next, so they start with the second bar.",
  },
  {
    key: "degenerate",
    name: "Degenerate",
    meaning: "One steady drift fits every move, so σ is 0.",
    holds: (row) => Boolean(row.degenerate),
    explain: ({ nu_low, nu_high, scale }) =>
      `The ranges overlap so much that any steady drift from ${figure("nu", nu_low, scale)} to ` +
      `${figure("nu", nu_high, scale)} a day fits every move. So σ is 0 and ν is the midpoint. ` +
      "This is common in quiet markets, and vol is not affected.",
  },
];

export function badge(state, text = state.name) {
  return make("span", { class: `badge ${state.key}`, title: `${text}: ${state.meaning}` }, text);
}

export function badges(row, window) {
  return STATES.filter((state) => state.holds(row)).flatMap((state) => {
    if (state.key === "alert") return row.alerts.map((rule) => badge(state, `▲ ${rule}`));
    if (state.key === "warming") return badge(state, `${state.name} ${row.n ?? 0}/${window}`);
    return badge(state);
  });
}

/** Higher is graver. */
export function gravity(row) {
  return STATES.reduce((sum, state) => sum * 2 + state.holds(row), 0);
}
