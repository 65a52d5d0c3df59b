// A symbol's chart: its period, zoom, cursor and captions.

import { byId, make, onButton, setChildren, setChoices, setText } from "./dom.js";
import { bound, figure, NONE } from "./format.js";
import { flawsOf } from "./marks.js";
import { AXIS_HEIGHT, panesOf, plotOf, roomAhead } from "./panes.js";
import { plot, redrawOnChange } from "./plotting.js";
import { Refetch } from "./refetch.js";
import { go } from "./route.js";

const SPANS = new Map([["3M", 92], ["6M", 183], ["1Y", 366], ["2Y", 731], ["5Y", 1827], ["All", null]]);
const SHORTEST_REST = 600;

/** The shortest span that shows the window with room before it, and at least half a year. */
const spanFor = (window) => [...SPANS].find(([, days]) => days === null || days >= Math.max(window * 2.5, 183))[0];

export class Chart {
  #plot = byId("plot");
  #subject = null;
  #span = null;
  #rules = [];
  #history = null;
  #shown = null;
  #panes = [];
  #zoom = null;
  #cursor = null;
  #listening = false;
  #refetch = new Refetch(
    "_/chart",
    (history) => {
      this.#history = history;
      this.#draw();
      // A longer chart is redrawn less often.
      return Math.max(history.date.length, SHORTEST_REST);
    },
    (problem) => {
      byId("chart-problem").hidden = !problem;
      if (problem) setText(byId("chart-problem"), `The chart is not up to date. ${problem}`);
    },
  );

  constructor() {
    onButton(byId("spans"), (span) => go({ span }));
    byId("unzoom").addEventListener("click", () => this.#zoomTo(null));
    byId("chart").addEventListener("keydown", (event) => this.#press(event));
    byId("chart").addEventListener("blur", () => this.#point(null));
    redrawOnChange(byId("chart"), () => this.#draw());
  }

  clear() {
    this.#refetch.stop();
    this.#subject = this.#history = this.#shown = this.#zoom = this.#cursor = null;
    byId("chart").classList.remove("drawn");
    setText(byId("cursor"), "Loading history…");
  }

  choose(span) {
    const known = SPANS.has(span) ? span : null;
    if (known === this.#span) return;
    [this.#span, this.#zoom] = [known, null];
    if (this.#subject) this.update(this.#subject.symbol, this.#subject.window, this.#rules);
  }

  /** Fetches the history again: the symbol has ticked, or another window or span is wanted. */
  update(symbol, window, rules) {
    const span = this.#span ?? spanFor(window);
    [this.#subject, this.#rules] = [{ symbol, window }, rules];
    setChoices(byId("spans"), [...SPANS.keys()], span);
    this.#refetch.want({ symbol, window, days: SPANS.get(span) });
  }

  #draw() {
    const { clientWidth: width, clientHeight: height } = byId("chart");
    if (!this.#history?.date.length || !width) return;
    this.#shown = within(this.#history, this.#zoom);
    this.#panes = panesOf(this.#shown, this.#rules);
    byId("unzoom").hidden = this.#shown === this.#history;
    byId("captions").style.bottom = `${AXIS_HEIGHT}px`;
    this.#point(this.#cursor);
    // A caption may wrap, and its pane then starts lower.
    const captions = [...byId("captions").children].map((caption) => caption.offsetHeight);
    const { traces, layout } = plotOf(this.#shown, this.#panes, captions, width, height);
    plot(this.#plot, traces, layout);
    byId("chart").classList.add("drawn");
    this.#listen();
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
    const notes = [flawsOf(shown).get(shown.date[at]), !shown.ready[at] && "warming up"];
    setText(byId("cursor"), [shown.date[at], ...notes.filter(Boolean)].join(", "));
    byId("captions").ariaLive = document.activeElement === byId("chart") ? "polite" : null;
    const hair = make("div", { class: "hair" });
    hair.hidden = found < 0;
    hair.style.setProperty("--at", (at + 0.5) / (shown.date.length + roomAhead(shown)));
    setChildren(byId("captions"), [...this.#panes.map((pane) => caption(pane, shown, at)), hair]);
  }
}

function caption({ title, unit, top, lines, levels, before = [], after = [] }, history, at) {
  const item = (name, text, attributes) => make("span", attributes, `${name} `, make("b", {}, text));
  const valueOf = (key) => {
    if (key !== "expected") return figure(unit || key === "surprise" ? key : "price", history[key][at], history.scale);
    const ends = [history.expected_low[at], history.expected_high[at]];
    return ends[0] === null ? NONE : ends.map(bound).join(" – ");
  };
  const reading = ({ key, name, tone }) => {
    return item(name, valueOf(key), { "data-field": key, ...(tone && { "data-tone": tone }) });
  };
  const element = make(
    "div",
    { class: "caption" },
    make("h2", {}, title, make("small", {}, unit ?? "")),
    ...[...before, ...lines, ...after].map(reading),
    ...levels.map(({ name, field, level, window }) => {
      const label = window && window !== history.window && field === "vol" ? `${name}, ${window} d` : name;
      return item(label, figure(field, level, history.scale), { "data-tone": "alert" });
    }),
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
