// The overview's columns: how each is headed, filled and sorted.

import { make, setChildren, setText } from "./dom.js";
import { DEGENERATE, FIELDS, UNUSUAL } from "./fields.js";
import { age, bound, direction, figure, NONE } from "./format.js";
import { badges, gravity } from "./states.js";
import { now } from "./stream.js";

/** The column of one of a result's fields. `adorn` may add to each cell once it is filled. */
function figures(key, adorn) {
  return {
    key,
    ...FIELDS[key],
    scaled: !["price", "vol_rank", "surprise"].includes(key),
    value: (row) => row[key],
    fill(cell, row) {
      const text = figure(key, row[key], row.scale);
      setText(cell, text);
      cell.dataset.direction = direction(key, text);
      adorn?.(cell, row);
    },
  };
}

/** Where the price stands in the expected range: 0 at its low, and 1 at its high. */
function placeInRange({ price, expected_low: low, expected_high: high }) {
  return low == null ? null : high > low ? (price - low) / (high - low) : 0.5;
}

function fillRange(cell, row) {
  const place = placeInRange(row);
  if (place === null) return setText(cell, NONE);
  const side = place < 0 ? "below" : place > 1 ? "above" : "inside";
  const track = make("i", { class: side, role: "img", "aria-label": `The price is ${side} the range` });
  setChildren(cell, [make("span", {}, bound(row.expected_low)), track, make("span", {}, bound(row.expected_high))]);
  cell.style.setProperty("--share", Math.min(Math.max(place, 0), 1));
}

/** When a row was last new. A tick that brings an old day does not make it so. */
function newAt({ date, seen }) {
  const day = Date.parse(date) / 1000;
  const endedEverywhere = day + 36 * 3600;
  return seen > endedEverywhere ? day : seen;
}

export const COLUMNS = [
  { key: "symbol", name: "Symbol", rising: true, value: (row) => row.place },
  figures("price"),
  figures("price_change"),
  { key: "expected", ...FIELDS.expected, value: placeInRange, fill: fillRange },
  figures("vol"),
  figures("vol_change"),
  { key: "spark", name: "Vol", unit: "60 days" },
  figures("vol_rank", (cell, row) => {
    cell.classList.toggle("meter", row.vol_rank != null);
    cell.style.setProperty("--share", row.vol_rank ?? 0);
  }),
  figures("forecast_21"),
  figures("surprise", (cell, row) => cell.classList.toggle("high", row.surprise >= UNUSUAL)),
  {
    key: "state",
    name: "State",
    value: gravity,
    fill: (cell, row, window) => setChildren(cell, badges(row, window)),
  },
  figures("path_nu"),
  figures("nu"),
  figures("sigma", (cell, row) => {
    cell.classList.toggle("noted", Boolean(row.degenerate));
    cell.title = row.degenerate ? DEGENERATE : "";
  }),
  {
    key: "date",
    name: "Last day",
    value: (row) => row.date,
    fill: (cell, row) => setText(cell, row.date ?? NONE),
  },
  {
    key: "seen",
    name: "Updated",
    value: newAt,
    fill: (cell, row) => setText(cell, age(now() - newAt(row))),
  },
];

/** The column and direction that the URL asks for. `sort` is a column's key, after a minus sign for falling order. */
export function ordering(sort = "symbol") {
  const falling = sort.startsWith("-");
  const column = COLUMNS.find((each) => each.value && each.key === sort.replace("-", ""));
  return column ? { column, falling } : ordering();
}

/** The rows in order. Figures in price units cannot be ranked among percentages, so follow them; blanks come last. */
export function sorted(rows, { column, falling }) {
  const keyed = rows.map((row) => {
    const value = column.value(row);
    return { row, value, group: value == null ? 2 : Number(column.scaled && row.scale === "price") || 0 };
  });
  const way = falling ? -1 : 1;
  keyed.sort((a, b) => a.group - b.group || way * ((a.value > b.value) - (a.value < b.value)));
  return keyed.map((each) => each.row);
}
