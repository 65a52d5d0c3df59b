// A symbol's chart: fetches its history at a gentle pace, and handles zoom and the cursor.

import { byId, make, onButton, setChildren, setChoices, setText } from "./dom.js";
import { getJson } from "./feed.js";
import { figure, price } from "./format.js";
import { AXIS_HEIGHT, PANES, plotOf } from "./panes.js";
import { go, url } from "./route.js";

const SPANS = new Map([["3M", 92], ["6M", 183], ["1Y", 366], ["2Y", 731], ["5Y", 1827], ["All", null]]);
const [SHORTEST_REST, LONGEST_REST] = [600, 5000];
const AFTER_FAILURE = 3000;
const CONFIG = { displayModeBar: false, showTips: false, doubleClick: false, showAxisDragHandles: false };

let library = null;

/** Plotly is several megabytes, so the overview does without it. */
function loadPlotly() {
  library ??= new Promise((resolve, reject) => {
    const script = make("script", { src: url("_/static/plotly.min.js") });
    script.onload = resolve;
    script.onerror = () => {
      library = null;
      script.remove();
      reject(new Error("The chart library did not load."));
    };
    document.head.append(script);
  });
  return library;
}

/** The shortest span that shows the window with room before it, at five days to the week. */
const spanFor = (window) => [...SPANS].find(([, days]) => days === null || days >= window * 2.5)[0];

export class Chart {
  #plot = byId("plot");
  #subject = null;
  #span = null;
  #loop = null; // { query, abort, stale } while history is being fetched, or resting after it
  #history = null;
  #shown = null;
  #zoom = null;
  #cursor = null;
  #listening = false;

  constructor() {
    onButton(byId("spans"), (span) => go({ span }));
    byId("unzoom").addEventListener("click", () => this.#zoomTo(null));
    byId("chart").addEventListener("keydown", (event) => this.#press(event));
    byId("chart").addEventListener("blur", () => this.#point(null));
    addEventListener("themechange", () => this.#draw());
    new ResizeObserver(() => requestAnimationFrame(() => this.#draw())).observe(byId("chart"));
  }

  clear() {
    this.#loop?.abort.abort();
    this.#subject = this.#loop = this.#history = this.#shown = this.#zoom = this.#cursor = null;
    byId("chart").classList.remove("drawn");
    setText(byId("cursor"), "Loading history…");
  }

  choose(span) {
    const known = SPANS.has(span) ? span : null;
    if (known === this.#span) return;
    [this.#span, this.#zoom] = [known, null];
    if (this.#subject) this.update(this.#subject.symbol, this.#subject.window);
  }

  /** The symbol has ticked, or another window or span is wanted. */
  update(symbol, window) {
    const span = this.#span ?? spanFor(window);
    const query = { symbol, window, days: SPANS.get(span) };
    this.#subject = { symbol, window };
    setChoices(byId("spans"), [...SPANS.keys()], span);
    if (JSON.stringify(query) === JSON.stringify(this.#loop?.query)) this.#loop.stale = true;
    else {
      this.#loop?.abort.abort();
      this.#loop = { query, abort: new AbortController(), stale: true };
      this.#keepUp(this.#loop);
    }
  }

  async #keepUp(loop) {
    const { signal } = loop.abort;
    while (loop.stale && !signal.aborted) {
      loop.stale = false;
      let rest = AFTER_FAILURE;
      try {
        const [history] = await Promise.all([getJson("_/chart", loop.query, signal), loadPlotly()]);
        if (signal.aborted) return;
        const start = performance.now();
        this.#history = history;
        this.#draw();
        byId("chart-problem").hidden = true;
        // A longer chart is redrawn less often, so that a slow device stays responsive.
        const cost = Math.max(3 * (performance.now() - start), history.date.length);
        rest = Math.min(Math.max(cost, SHORTEST_REST), LONGEST_REST);
      } catch (error) {
        if (signal.aborted) return;
        // A new stream asks again by itself, and the page already says that it is disconnected.
        loop.stale ||= document.body.dataset.link !== "lost";
        byId("chart-problem").hidden = !loop.stale;
        setText(byId("chart-problem"), `The chart is not up to date. ${error.message}`);
      }
      await new Promise((resume) => setTimeout(resume, rest));
    }
    if (this.#loop === loop) this.#loop = null;
  }

  #draw() {
    const { clientWidth: width, clientHeight: height } = byId("chart");
    if (!this.#history?.date.length || !width) return;
    this.#shown = within(this.#history, this.#zoom);
    byId("unzoom").hidden = this.#shown === this.#history;
    const { data, layout } = plotOf(this.#shown, width, height);
    Plotly.react(this.#plot, data, layout, CONFIG);
    byId("chart").classList.add("drawn");
    byId("captions").style.bottom = `${AXIS_HEIGHT}px`;
    this.#listen();
    this.#point(this.#cursor);
  }

  #listen() {
    if (this.#listening) return;
    this.#listening = true;
    this.#plot.on("plotly_hover", ({ points }) => this.#point(this.#shown?.date[Math.round(points[0].x)]));
    this.#plot.on("plotly_doubleclick", () => this.#zoomTo(null));
    this.#plot.on("plotly_relayout", (change) => {
      if (!("xaxis.range[0]" in change)) return;
      const ends = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
      this.#zoomTo(ends.map((x) => this.#dateAt(Math.round(x))));
    });
    byId("chart").addEventListener("mouseleave", () => this.#point(null));
  }

  #dateAt(index) {
    const { date } = this.#shown;
    return date[Math.min(Math.max(index, 0), date.length - 1)];
  }

  #zoomTo(dates) {
    this.#zoom = dates;
    this.#draw();
  }

  #press(event) {
    const moves = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity };
    if (!this.#shown || event.altKey || !(event.key in moves)) return;
    event.preventDefault();
    const { date } = this.#shown;
    const at = this.#cursor ? date.indexOf(this.#cursor) : date.length - 1;
    this.#point(this.#dateAt(at + moves[event.key] * (event.shiftKey ? 10 : 1)));
  }

  /** Reads out a day in the captions; with none, the newest. */
  #point(day) {
    const shown = this.#shown;
    if (!shown) return;
    const found = shown.date.indexOf(day);
    const at = found < 0 ? shown.date.length - 1 : found;
    this.#cursor = found < 0 ? null : day;
    const moves = shown.n[at] ?? 0;
    setText(byId("cursor"), shown.date[at] + (moves < shown.window ? ", warming up" : ""));
    byId("captions").ariaLive = document.activeElement === byId("chart") ? "polite" : null;
    const hair = make("div", { class: "hair" });
    hair.hidden = found < 0;
    hair.style.setProperty("--at", (at + 0.5) / shown.date.length);
    setChildren(byId("captions"), [...PANES.map((pane) => caption(pane, shown, at)), hair]);
  }
}

function caption({ title, unit, top, lines, extra = {} }, history, at) {
  const text = (key) => (unit ? figure(key, history[key][at], history.scale) : price(history[key][at]));
  const item = (key, name, tone) =>
    make("span", { "data-field": key, ...(tone && { "data-tone": tone }) }, `${name} `, make("b", {}, text(key)));
  const element = make(
    "div",
    { class: "caption" },
    make("h2", {}, title, make("small", {}, unit ?? "")),
    ...Object.entries(extra).map(([key, name]) => item(key, name)),
    ...lines.map(({ key, name, tone }) => item(key, name, tone)),
  );
  element.style.top = `${top * 100}%`;
  return element;
}

/** The days between two dates. Cutting the data, and not the axis, lets each pane rescale. */
function within(history, dates) {
  if (!dates) return history;
  const first = history.date.findIndex((day) => day >= dates[0]);
  const last = history.date.findLastIndex((day) => day <= dates[1]);
  if (first < 0 || last <= first) return history;
  const cut = ([key, column]) => [key, Array.isArray(column) ? column.slice(first, last + 1) : column];
  return Object.fromEntries(Object.entries(history).map(cut));
}
