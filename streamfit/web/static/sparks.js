// Sparklines of vol. Each is fetched when its row comes into sight, and its last point then
// follows the pushed row, so a ticking symbol seldom needs another request.

import { getJson } from "./stream.js";
import { figure } from "./format.js";

const HELD = 2000; // sparklines kept in memory
// How many ms pass before a sparkline is fetched again.
const AFTER_NEW_DAY = 1500;
const AFTER_SAME_DAY = 15_000; // only a correction to an earlier day can have changed it
const AFTER_FAILURE = 3000;
const BETWEEN_REFRESHES = 200;
const POINTS = 60; // as many as the daemon sends

const keyOf = (row, window) => `${window} ${row.symbol}`;

export class Sparks {
  #held = new Map();
  #wanted = [];
  #window = null;
  #busy = false;
  #redraw;

  constructor(redraw) {
    this.#redraw = redraw;
  }

  want(rows, window) {
    [this.#wanted, this.#window] = [rows, window];
    if (!this.#busy) this.#fetchAll();
  }

  fill(cell, row, window) {
    const held = this.#held.get(keyOf(row, window));
    if (!row.date || !held?.date) return cell.replaceChildren();
    if (held.date <= row.date) {
      const earlier = held.date === row.date ? held.vol.slice(0, -1) : held.vol;
      [held.date, held.vol] = [row.date, [...earlier, row.vol].slice(-POINTS)];
    }
    draw(cell, held.vol.filter((value) => value !== null), row.scale);
  }

  async #fetchAll() {
    this.#busy = true;
    for (let row; (row = this.#next()); ) {
      const { symbol, seen, date, n } = row;
      const key = keyOf(row, this.#window);
      const old = this.#held.get(key);
      const entry = await getJson("_/spark", { symbol, window: this.#window }).then(
        (spark) => ({ ...spark, seen, n, asked: date }),
        () => ({ ...old, failed: true }),
      );
      this.#held.delete(key);
      this.#held.set(key, { ...entry, at: performance.now() });
      if (this.#held.size > HELD) this.#held.delete(this.#held.keys().next().value);
      this.#redraw();
      if (old || entry.failed) await new Promise((resume) => setTimeout(resume, BETWEEN_REFRESHES));
    }
    this.#busy = false;
  }

  /** The row whose sparkline is missing, or else the longest overdue. */
  #next() {
    if (document.body.dataset.link === "lost") return null;
    let [next, earliest] = [null, performance.now()];
    for (const row of this.#wanted) {
      const when = row.date ? due(row, this.#held.get(keyOf(row, this.#window))) : Infinity;
      if (when < earliest) [next, earliest] = [row, when];
    }
    return next;
  }
}

function due(row, held) {
  if (!held) return 0;
  if (held.failed) return held.at + AFTER_FAILURE;
  if (held.seen === row.seen) return Infinity;
  return held.at + (held.asked === row.date && held.n === row.n ? AFTER_SAME_DAY : AFTER_NEW_DAY);
}

function svg(tag, attributes) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

function draw(cell, values, scale) {
  if (values.length < 2) return cell.replaceChildren();
  const [low, high] = [Math.min(...values), Math.max(...values)];
  // A steady vol should look steady, so the height spans at least a fifth of the level.
  const span = Math.max(high - low, high / 5) || 1;
  const points = values.map((value, index) => {
    const y = 50 - (100 * (value - (low + high) / 2)) / span;
    return `${POINTS - values.length + index},${y.toFixed(1)}`;
  });
  const line = `M${points.join("L")}`;
  const label = `Vol ranged from ${figure("vol", low, scale)} to ${figure("vol", high, scale)}`;
  const held = cell.firstChild;
  if (held?.ariaLabel === label && held.querySelector(".line").getAttribute("d") === line) return;
  const box = { viewBox: `0 0 ${POINTS - 1} 100`, preserveAspectRatio: "none" };
  const picture = svg("svg", { ...box, role: "img", "aria-label": label });
  picture.append(
    svg("path", { class: "area", d: `${line}V112H${POINTS - values.length}Z` }),
    svg("path", { class: "line", d: line }),
    svg("path", { class: "dot", d: `M${points.at(-1)}h0` }),
  );
  cell.replaceChildren(picture);
}
