// The overview of all symbols: keeps their rows, and decides which are listed and in what order.

import { ordering, sorted } from "./columns.js";
import { byId, make, onButton, setText } from "./dom.js";
import { count } from "./format.js";
import { go, route } from "./route.js";
import { lagOf, STATES } from "./states.js";
import { Table } from "./table.js";

const ALL = { key: "", name: "Symbols", meaning: "All that the daemon holds.", holds: () => true };
const TILES = [ALL, ...STATES];
/** What the URL's `only` may name: each tile, and two filters that have none. */
const FILTERS = [...TILES, ...["suspect", "degenerate"].map((key) => ({ key, holds: (row) => Boolean(row[key]) }))];
const alphabet = new Intl.Collator("en", { numeric: true });

export class Overview {
  lag = lagOf([]);
  #table = new Table();
  #rows = new Map();
  #arriving = null;
  #alphabetical = null;
  #hello = null;
  #window = null;
  #changed = false;
  #listing = "";

  constructor() {
    for (const { key, name, meaning } of TILES) {
      const parts = [make("b"), make("span", {}, name), make("small", {}, meaning)];
      byId("tiles").append(make("button", { type: "button", value: key, class: key }, ...parts));
    }
    onButton(byId("tiles"), (only) => go({ only: only === route().only ? null : only }));
  }

  show(_route, returning) {
    if (this.#window === null) return;
    this.#list();
    if (returning) this.#table.restore();
  }

  hide() {
    this.#table.leave();
    byId("overview").hidden = byId("welcome").hidden = true;
  }

  /** Begins a new stream, which starts with every row. The old ones stay on show until all have come. */
  begin(hello) {
    this.#hello = hello;
    this.#arriving = new Map();
  }

  take(rows) {
    const held = this.#arriving ?? this.#rows;
    for (const values of rows) {
      const [symbol] = values;
      if (values.length === 1 || !held.has(symbol)) this.#alphabetical = null;
      if (values.length === 1) held.delete(symbol);
      else {
        const row = held.get(symbol) ?? { folded: symbol.toLowerCase() };
        this.#hello.columns.forEach((name, index) => (row[name] = values[index]));
        held.set(symbol, row);
      }
    }
    this.#changed = true;
  }

  /** Shows the rows that have come, at the end of each round of them. */
  settle() {
    if (this.#arriving) {
      [this.#rows, this.#arriving, this.#alphabetical] = [this.#arriving, null, null];
      this.#window = this.#hello.window;
    } else if (!this.#changed) return;
    this.#changed = false;
    this.lag = lagOf(this.#inOrder());
    for (const row of this.#inOrder()) row.amongLive = this.lag.history < this.lag.all;
    this.#list();
  }

  draw() {
    this.#table.draw();
  }

  press(key, typing) {
    return this.#table.press(key, typing);
  }

  #list() {
    const { q = "", only = "", sort } = route();
    const all = this.#inOrder();
    byId("welcome").hidden = all.length > 0;
    byId("overview").hidden = all.length === 0;
    byId("price-note").hidden = !all.some((row) => row.scale === "price");
    const filter = FILTERS.find((each) => each.key === only) ?? ALL;
    this.#count(all, filter);

    const wanted = q.trim().toLowerCase();
    const found = all.filter((row) => row.folded.includes(wanted) && filter.holds(row));
    const order = ordering(sort);
    const rows = sorted(found, order);
    // Enter opens the first row, and whoever types F in full means F, not AFL.
    const exact = wanted ? rows.findIndex((row) => row.folded === wanted) : -1;
    if (exact > 0) rows.unshift(...rows.splice(exact, 1));
    byId("no-match").hidden = rows.length > 0;

    const listing = JSON.stringify([wanted, only, sort]);
    if (listing !== this.#listing) byId("table").scrollTop = 0;
    this.#listing = listing;
    this.#table.list(rows, order, this.#window, all.length);
  }

  #inOrder() {
    if (this.#alphabetical === null) {
      this.#alphabetical = [...this.#rows.values()].sort((a, b) => alphabet.compare(a.symbol, b.symbol));
      this.#alphabetical.forEach((row, place) => (row.place = place));
    }
    return this.#alphabetical;
  }

  #count(all, filter) {
    TILES.forEach((tile, index) => {
      const button = byId("tiles").children[index];
      const number = all.reduce((sum, row) => sum + tile.holds(row), 0);
      setText(button.firstChild, count(number));
      button.setAttribute("aria-pressed", tile === filter);
      button.classList.toggle("some", number > 0);
      if (tile.key === "alert") document.title = number ? `(${count(number)}) streamfit` : "streamfit";
    });
  }
}
