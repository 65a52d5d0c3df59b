// The table of symbols. Only the rows in sight exist, so its cost does not grow with their number.

import { COLUMNS, ordering } from "./columns.js";
import { byId, make, onButton } from "./dom.js";
import { meanings } from "./fields.js";
import { go, linkTo, route } from "./route.js";
import { Sparks } from "./sparks.js";
import { BEHIND } from "./states.js";

const SPARE_ROWS = 3;
// In pixels. Rows share the screen's height less SURROUND, each from LOWEST to TALLEST; from ROOMY up, their text grows.
const [SURROUND, LOWEST, ROOMY, TALLEST] = [260, 32, 48, 104];

export class Table {
  #frame = byId("table");
  #body = byId("rows");
  #sparks = new Sparks(() => this.draw());
  #elements = new Map();
  #rows = [];
  #window = null;
  #total = 0;
  #height = LOWEST;
  #left = { top: 0, symbol: null };

  constructor() {
    for (const { key, name, unit = "", value } of COLUMNS) {
      const label = [make("span", {}, name), make("small", {}, unit)];
      const content = value
        ? make("button", { type: "button", value: key }, ...label)
        : make("div", {}, ...label);
      byId("headings").append(make("div", { role: "columnheader", class: `c-${key}` }, content));
    }
    onButton(byId("headings"), (key) => {
      const held = ordering(route().sort);
      const falling = held.column.key === key ? !held.falling : !ordering(key).column.rising;
      go({ sort: falling ? `-${key}` : key });
    });
    // A cell with a tooltip lies over its row's link.
    this.#body.addEventListener("click", ({ target }) => {
      if (!target.closest("a")) target.closest(".row")?.querySelector("a").click();
    });
    this.#frame.addEventListener("scroll", () => this.draw(), { passive: true });
    addEventListener("resize", () => this.draw());
  }

  list(rows, { column, falling }, window, total) {
    this.#rows = rows;
    this.#window = window;
    this.#total = total;
    this.#frame.setAttribute("aria-rowcount", rows.length + 1);
    COLUMNS.forEach((each, index) => {
      const heading = byId("headings").children[index];
      heading.title = meanings[each.key] ?? "";
      heading.ariaSort = each !== column ? null : falling ? "descending" : "ascending";
    });
    this.draw();
  }

  leave() {
    this.#left = { top: this.#frame.scrollTop, symbol: route().symbol };
    this.#sparks.want([], this.#window);
  }

  restore() {
    this.#frame.scrollTop = this.#left.top;
    this.draw();
    if (document.activeElement !== byId("search")) this.#link(this.#left.symbol)?.focus();
  }

  draw() {
    if (byId("overview").hidden) return this.#sparks.want([], this.#window);
    const fit = Math.min(Math.max(Math.floor((innerHeight - SURROUND) / this.#total), LOWEST), TALLEST);
    this.#frame.style.setProperty("--fit", `${fit}px`);
    this.#frame.classList.toggle("few", fit >= ROOMY);
    const height = parseFloat(getComputedStyle(this.#frame).getPropertyValue("--row"));
    this.#height = height;
    this.#body.style.height = `${this.#rows.length * height}px`;
    const { scrollTop, clientHeight } = this.#frame;
    const first = Math.max(Math.floor(scrollTop / height) - SPARE_ROWS, 0);
    const rows = this.#rows.slice(first, Math.ceil((scrollTop + clientHeight) / height) + SPARE_ROWS);
    const focused = this.#focused();

    const held = this.#elements;
    this.#elements = new Map(rows.map(({ symbol }) => [symbol, held.get(symbol) ?? blank(symbol)]));
    for (const [symbol, element] of held) if (!this.#elements.has(symbol)) element.remove();
    rows.forEach((row, offset) => {
      const element = this.#elements.get(row.symbol);
      // The document's order is the order of Tab and of a screen reader.
      const there = this.#body.children[offset] ?? null;
      if (there !== element) this.#body.insertBefore(element, there);
      element.style.top = `${(first + offset) * height}px`;
      element.ariaRowIndex = first + offset + 2;
      this.#fill(element, row);
    });
    if (focused !== this.#focused()) this.#link(focused)?.focus({ preventScroll: true });
    // A phone hides the sparklines' column, so none is fetched.
    this.#sparks.want(byId("headings").querySelector(".c-spark").offsetWidth ? rows : [], this.#window);
  }

  /** Acts on a key, and returns whether the table has a use for it. */
  press(key, typing) {
    if (this.#rows.length === 0) return false;
    if (typing && key === "Enter") {
      go({ symbol: this.#rows[0].symbol });
      return true;
    }
    const page = Math.max(Math.floor(this.#frame.clientHeight / this.#height) - 2, 1);
    const moves = { ArrowDown: 1, ArrowUp: -1, PageDown: page, PageUp: -page, End: Infinity, Home: -Infinity };
    const move = moves[key];
    if (move === undefined || (typing && key !== "ArrowDown")) return false;
    const focused = this.#focused();
    const at = this.#rows.findIndex((row) => row.symbol === focused);
    const top = Math.ceil(this.#frame.scrollTop / this.#height);
    const wanted = at < 0 && Number.isFinite(move) ? top : at + move;
    this.#focus(Math.min(Math.max(wanted, 0), this.#rows.length - 1));
    return true;
  }

  #focus(index) {
    const sight = this.#frame.clientHeight - byId("headings").parentElement.offsetHeight;
    const top = index * this.#height;
    this.#frame.scrollTop = Math.min(Math.max(this.#frame.scrollTop, top + this.#height - sight), top);
    this.draw();
    this.#link(this.#rows[index].symbol)?.focus({ preventScroll: true });
  }

  #focused() {
    return this.#body.contains(document.activeElement) ? document.activeElement.dataset.route : null;
  }

  #link(symbol) {
    return this.#elements.get(symbol)?.querySelector("a");
  }

  #fill(element, row) {
    element.classList.toggle("raised", row.alerts.length > 0);
    element.classList.toggle("priced", row.scale === "price");
    element.classList.toggle("stale", BEHIND.holds(row));
    element.classList.toggle("rough", !row.ready);
    element.querySelector("a").href = linkTo({ symbol: row.symbol, q: null, only: null, sort: null });
    COLUMNS.forEach((column, index) => {
      const cell = element.children[index];
      if (column.key === "spark") this.#sparks.fill(cell, row, this.#window);
      else column.fill?.(cell, row, this.#window);
    });
  }
}

function blank(symbol) {
  const cells = COLUMNS.map(({ key }) => make("div", { role: "cell", class: `c-${key}` }));
  cells[0].setAttribute("role", "rowheader");
  cells[0].append(make("a", { "data-route": symbol }, make("bdi", {}, symbol)));
  cells[0].title = symbol;
  return make("div", { role: "row", class: "row" }, ...cells);
}
