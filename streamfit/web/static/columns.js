// The overview's columns: how each is headed, filled and sorted.

import { make, setChildren, setText } from "./dom.js";
import { now } from "./feed.js";
import { age, direction, figure, NONE } from "./format.js";
import { badges, gravity } from "./states.js";

function figures(key, name, unit, meaning) {
  return {
    key, name, unit, meaning,
    scaled: true,
    value: (row) => row[key],
    fill(cell, row) {
      setText(cell, figure(key, row[key], row.scale));
      if (key === "nu") cell.dataset.direction = direction(row.nu);
    },
  };
}

export const COLUMNS = [
  { key: "symbol", name: "Symbol", rising: true, value: (row) => row.place },
  {
    key: "state",
    name: "State",
    value: gravity,
    fill(cell, row, window) {
      const all = badges(row, window);
      setChildren(cell, all.length ? all : [make("span", { class: "normal" }, "Normal")]);
    },
  },
  figures("vol", "Vol", "a year", "Volatility from highs and lows, overnight gaps included"),
  { key: "spark", name: "Vol trend", unit: "last 60 days" },
  figures("vol_close", "Close vol", "a year", "Close-to-close volatility"),
  figures("vol_parkinson", "Parkinson", "a year", "Volatility within the day, without overnight gaps"),
  figures("nu", "Drift ν", "a day", "The mean daily move"),
  figures("sigma", "σ", "a day", "The least standard deviation of moves that the ranges allow"),
  figures("path_sigma", "Path σ", "a day", "The same, for a true path of prices through the ranges"),
  {
    key: "date",
    name: "Last day",
    value: (row) => row.date,
    fill: (cell, row) => setText(cell, row.date ?? NONE),
  },
  {
    key: "seen",
    name: "Last tick",
    value: (row) => row.seen,
    fill: (cell, row) => setText(cell, age(now() - row.seen)),
  },
];

/** `sort` is a column's key, after a minus sign for falling order. */
export function ordering(sort = "symbol") {
  const falling = sort.startsWith("-");
  const column = COLUMNS.find((each) => each.value && each.key === sort.replace("-", ""));
  return column ? { column, falling } : ordering();
}

/** Price units cannot be ranked among percentages, so they follow them; blanks come last. */
export function sorted(rows, { column, falling }) {
  const keyed = rows.map((row) => {
    const value = column.value(row);
    return { row, value, group: value == null ? 2 : Number(column.scaled && row.scale === "price") || 0 };
  });
  const way = falling ? -1 : 1;
  keyed.sort((a, b) => a.group - b.group || way * ((a.value > b.value) - (a.value < b.value)));
  return keyed.map((each) => each.row);
}
