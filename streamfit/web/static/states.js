// The states that a symbol can be in, gravest first, and what each means in plain words.

import { make } from "./dom.js";
import { UNUSUAL } from "./fields.js";
import { capital, count, figure } from "./format.js";

/** From the daemon: each flaw's cure. */
export const known = { cures: {} };

export const ALERT = {
  key: "alert",
  name: "In alert",
  meaning: "One of your rules is raised.",
  holds: (row) => row.alerts.length > 0,
  badges: (row) => row.alerts.map((rule) => [`▲ ${rule}`]),
};

export const FLAWED = {
  key: "flawed",
  name: "Flawed",
  meaning: "The bars look wrong.",
  holds: (row) => Boolean(row.flaw ?? row.suspect),
  badges: (row) => [
    row.flaw
      ? [capital(row.flaw).replace("-", " "), `${row.flaw_date}. ${known.cures[row.flaw].replaceAll("`", "")}`]
      : ["Suspect", `The jump on ${row.suspect} looks like a split or a change of unit.`],
  ],
  explain: ({ cure }) => `${capital(cure)}.`,
};

/** A row's `lag` is "history" if its bars were old when they came. That counts only beside live symbols. */
export const BEHIND = {
  key: "lagging",
  name: "Behind",
  meaning: "A day’s bar is overdue.",
  holds: (row) => row.lag === "behind" || Boolean(row.lag && row.amongLive),
  explain: ({ date }) =>
    `Its last day is ${date}, and its market has traded since, so these figures are old. Look at its feed.`,
};

/** How many of these rows are behind and how many are history, and the newest day among them all. */
export function lagOf(rows) {
  const [behind, history] = ["behind", "history"].map((lag) => rows.filter((row) => row.lag === lag).length);
  return { all: rows.filter((row) => row.date).length, behind, history, day: rows.reduce((day, { date }) => (date > day ? date : day), "") };
}

export const STATES = [
  ALERT,
  FLAWED,
  {
    key: "unusual",
    name: "Unusual",
    meaning: `The surprise is ${UNUSUAL} or more.`,
    holds: (row) => row.surprise >= UNUSUAL,
    quiet: true, // the figure itself is marked
    explain: ({ date, surprise }) =>
      `The span of ${date} is ${figure("surprise", surprise)} the deviation that was forecast for it. ` +
      `About one day in a hundred passes ${UNUSUAL}×.`,
  },
  BEHIND,
  {
    key: "warming",
    name: "Warming up",
    meaning: "The window is not full.",
    holds: (row) => !row.ready,
    badges: (row, window) => [[`Warming up ${row.n ?? 0}/${window}`]],
    explain: (result) =>
      result.n
        ? `The window holds ${count(result.n)} of its ${count(result.window)} daily moves, so the ` +
          "figures are rough, and alerts on this window wait."
        : "Estimates need a move from one day to the next, so they start with the second bar.",
  },
];

export function badge(state, text = state.name, meaning = state.meaning) {
  return make("span", { class: `badge ${state.key}`, title: `${text}: ${meaning}` }, text);
}

export function badgesOf(state, row, window) {
  return (state.badges?.(row, window) ?? [[]]).map((words) => badge(state, ...words));
}

export function badges(row, window) {
  return STATES.filter((state) => !state.quiet && state.holds(row)).flatMap((state) => badgesOf(state, row, window));
}

/** A number by which to sort rows by their states. Higher is graver. */
export function gravity(row) {
  return STATES.reduce((sum, state) => sum * 2 + state.holds(row), 0);
}
