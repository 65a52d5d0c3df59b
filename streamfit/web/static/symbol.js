// One symbol: its newest figures, which are pushed, and its chart.

import { Chart } from "./chart.js";
import { byId, make, setChildren, setText } from "./dom.js";
import { now } from "./feed.js";
import { age, count, direction, figure } from "./format.js";
import { linkTo, url } from "./route.js";
import { badge, badges, STATES } from "./states.js";

const HEADLINES = [
  ["vol", "Vol", "a year"],
  ["nu", "Drift ν", "a day"],
  ["sigma", "σ", "a day"],
  ["path_nu", "Path ν", "a day"],
  ["path_sigma", "Path σ", "a day"],
];
const BY_WINDOW = {
  "Volatility, a year": {
    vol: "Vol",
    vol_close: "Close to close",
    vol_parkinson: "Parkinson",
    vol_garman_klass: "Garman–Klass",
    vol_rogers_satchell: "Rogers–Satchell",
    vol_yang_zhang: "Yang–Zhang",
  },
  "The fit, a day": { nu: "Drift ν", sigma: "σ", path_nu: "Path ν", path_sigma: "Path σ" },
};

const moment = (iso) => `${iso.slice(0, 10)} ${iso.slice(11, 16)} UTC`;

export class SymbolView {
  #chart = new Chart();
  #symbol = null;
  #hello = null;
  #detail; // undefined until the daemon has answered, and null if it has no such symbol

  show({ symbol, span }, arriving) {
    if (symbol !== this.#symbol) {
      [this.#symbol, this.#detail] = [symbol, undefined];
      this.#chart.clear();
      document.title = `${symbol} · streamfit`;
      byId("name").replaceChildren(make("bdi", {}, symbol));
    }
    byId("symbol").hidden = false;
    byId("back").href = linkTo({ symbol: null, span: null });
    if (arriving) byId("name").focus();
    this.#chart.choose(span);
    this.draw();
  }

  hide() {
    byId("symbol").hidden = true;
    this.#symbol = null;
    this.#chart.clear();
  }

  begin(hello) {
    this.#hello = hello;
  }

  take(detail) {
    this.#detail = detail;
    this.draw();
    if (detail) this.#chart.update(this.#symbol, this.#hello.window);
    else this.#chart.clear();
  }

  settle() {}

  draw() {
    const detail = this.#detail;
    byId("fitted").hidden = byId("download").hidden = !detail;
    byId("unknown").hidden = detail !== null;
    if (!detail) {
      setText(byId("facts"), "");
      return setChildren(byId("badges"), []);
    }
    const { window, rules } = this.#hello;
    const result = detail.results.find((each) => each.window === window) ?? { window };
    byId("download").href = url("_/csv", { symbol: this.#symbol, window });
    setText(byId("facts"), facts(result, detail.seen));
    const raised = detail.alerts.filter((alert) => alert.state === "raised");
    setChildren(byId("badges"), badges({ ...result, alerts: raised.map((alert) => alert.rule) }, window));
    setChildren(byId("notices"), notices(result));
    setChildren(byId("figures"), headlines(result));
    byId("by-window").parentElement.hidden = detail.results.length === 0;
    setChildren(byId("by-window"), byWindow(detail.results, window));
    setChildren(byId("alerts"), alerts(rules, raised));
  }
}

function facts({ date, scale, periods_per_year: periods }, seen) {
  const tick = `Last tick ${age(now() - seen)}`;
  if (!date) return tick;
  const units = scale === "price" ? "Price scale: pt is one unit of price" : "Log scale";
  const all = [`Last day ${date}`, tick, units, `${count(periods)} days a year`];
  return all.map((fact) => fact.replaceAll(" ", "\u00a0")).join("  ·  ");
}

function notices(result) {
  return STATES.filter((state) => state.explain && state.holds(result)).map((state) =>
    make("li", { class: state.key }, badge(state), state.explain(result)),
  );
}

function headlines(result) {
  const item = (key, name, unit, text, way = "") =>
    make(
      "div",
      { class: `f-${key}` },
      make("dt", {}, name, make("small", {}, unit)),
      make("dd", { "data-direction": way }, text),
    );
  return [
    ...HEADLINES.map(([key, name, unit]) => {
      const way = key.endsWith("nu") ? direction(result[key]) : "";
      return item(key, name, unit, figure(key, result[key], result.scale), way);
    }),
    item("n", "Window", "moves", `${count(result.n ?? 0)} of ${count(result.window)}`),
  ];
}

function byWindow(results, window) {
  const cells = (tag, text) =>
    results.map((result) => make(tag, { class: result.window === window ? "chosen" : "" }, text(result)));
  const line = (name, text) => make("tr", {}, make("th", { scope: "row" }, name), ...cells("td", text));
  const groups = Object.entries(BY_WINDOW).map(([title, fields]) =>
    make(
      "tbody",
      {},
      make("tr", { class: "group" }, make("th", {}, title), ...cells("th", (each) => `${each.window} d`)),
      ...Object.entries(fields).map(([key, name]) => line(name, (each) => figure(key, each[key], each.scale))),
    ),
  );
  groups.at(-1).append(line("Moves held", (each) => count(each.n)));
  return groups;
}

function alerts(rules, raised) {
  if (rules.length === 0) return [make("li", { class: "none" }, "No rule in the settings covers this symbol.")];
  return rules.map(({ name, condition }) => {
    const alert = raised.find((each) => each.rule === name);
    const since = alert ? `, since ${moment(alert.since)}` : "";
    const state = alert ? badge(STATES[0], "Raised") : make("span", { class: "normal" }, "Clear");
    return make("li", {}, make("b", {}, name), state, make("small", {}, condition + since));
  });
}
