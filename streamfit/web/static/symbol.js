// The view of one symbol: its newest figures, notes and alerts, around its chart and cone.

import { Chart } from "./chart.js";
import { Cone } from "./cone.js";
import { byId, make, setChildren, setText, withCommands } from "./dom.js";
import { DEGENERATE, FIELDS, meanings, UNUSUAL } from "./fields.js";
import { age, bound, count, direction, figure, moment, NONE } from "./format.js";
import { linkTo, url } from "./route.js";
import { ALERT, badge, badges, badgesOf, FLAWED, lagOf, STATES } from "./states.js";
import { now } from "./stream.js";

const between = (text, name) => `${text(`${name}_low`).replace(/%| pt/, "")}–${text(`${name}_high`)}`;

/** Each figure, and what is said beneath it. */
const HEADLINES = {
  price: (result) => result.date,
  price_change: () => "on the day",
  expected: () => "9 days in 10",
  vol: (result, text) => result.vol_low != null && between(text, "vol"),
  vol_change: () => "on the day",
  vol_rank: () => "in a year",
  forecast_21: (result, text) => result.forecast_low != null && between(text, "forecast"),
  surprise: () => "usually 1.3×",
  path_nu: () => "a day",
  nu: () => "a day",
  sigma: (result) => (result.degenerate ? "degenerate" : "a day"),
};
const BY_WINDOW = {
  "Volatility, a year": {
    vol: "Vol",
    vol_rank: "Rank",
    vol_close: "Close to close",
    vol_parkinson: "Parkinson",
    vol_garman_klass: "Garman–Klass",
    vol_rogers_satchell: "Rogers–Satchell",
    vol_yang_zhang: "Yang–Zhang",
  },
  "The fit, a day": { nu: "ν", sigma: "σ", path_nu: "Trend (path ν)", path_sigma: "Path σ" },
};

export class SymbolView {
  #chart = new Chart();
  #cone = new Cone();
  #symbol = null;
  #hello = null;
  #detail; // undefined until the daemon has answered, and null if it has no such symbol

  show({ symbol, span }, arriving) {
    if (symbol !== this.#symbol) {
      [this.#symbol, this.#detail] = [symbol, undefined];
      this.#clear();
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
    this.#clear();
  }

  #clear() {
    this.#chart.clear();
    this.#cone.clear();
  }

  begin(hello) {
    this.#hello = hello;
  }

  take(detail) {
    this.#detail = detail;
    this.draw();
    if (!detail) return this.#clear();
    this.#chart.update(this.#symbol, this.#hello.window, detail.rules);
    this.#cone.update(this.#symbol, this.#hello.window);
  }

  get lag() {
    return lagOf(this.#detail?.results.slice(0, 1) ?? []);
  }

  draw() {
    const detail = this.#detail;
    byId("fitted").hidden = byId("download").hidden = !detail;
    byId("unknown").hidden = detail !== null;
    if (!detail) {
      setText(byId("facts"), "");
      return setChildren(byId("badges"), []);
    }
    const { window } = this.#hello;
    const result = detail.results.find((each) => each.window === window) ?? { window };
    byId("download").href = url("_/csv", { symbol: this.#symbol, window });
    setText(byId("facts"), facts(result, detail.seen));
    const raised = detail.alerts.filter((alert) => alert.state === "raised");
    setChildren(byId("badges"), badges({ ...result, alerts: raised.map((alert) => alert.rule) }, window));
    setChildren(byId("notices"), notices(result, detail.results));
    setChildren(byId("figures"), headlines(result));
    byId("by-window").parentElement.hidden = detail.results.length === 0;
    setChildren(byId("by-window"), byWindow(detail.results, window));
    setChildren(byId("alerts"), alerts(detail.rules, detail.alerts));
  }
}

function facts({ date, scale, periods_per_year: periods }, seen) {
  const tick = `Last tick ${age(now() - seen)}`;
  if (!date) return tick;
  const units = scale === "price" ? "Price scale: pt is one unit of price" : "Log scale";
  const all = [`Last day ${date}`, tick, units, `${count(periods)} days a year`];
  return all.map((fact) => fact.replaceAll(" ", "\u00a0")).join("  ·  ");
}

/** The notes beside the chart: the chosen window's states, and then the flaws that only other windows hold. */
function notices(chosen, results) {
  const held = STATES.filter((state) => state.explain && state.holds(chosen)).map((state) => [state, chosen]);
  const elsewhere = results.filter((result) => FLAWED.holds(result)).map((result) => [FLAWED, result]);
  const items = new Map();
  for (const [state, result] of [...held, ...elsewhere]) {
    const text = state.explain(result);
    if (items.has(text)) continue;
    const where = result === chosen ? [] : [make("b", {}, `In the ${result.window}-day window. `)];
    // A command has a line to itself, which stands in for the stop after it.
    const parts = withCommands(text).map((part) => part.replace?.(/^[.,] ?/, "") ?? part);
    items.set(text, make("li", { class: state.key }, ...badgesOf(state, result, result.window), ...where, ...parts));
  }
  return [...items.values()];
}

function headlines(result) {
  const range = result.expected_low == null ? NONE : `${bound(result.expected_low)} – ${bound(result.expected_high)}`;
  const text = (key) => (key === "expected" ? range : figure(key, result[key], result.scale));
  const more = {
    vol: ", a year. Beneath is its 90% band.",
    forecast_21: `. Beneath is its 90% band. Over 5 days it is ${text("forecast_5")}, and over one ${text("forecast_1")}.`,
    sigma:
      result.degenerate &&
      `. ${DEGENERATE} Any steady drift from ${text("nu_low")} to ${text("nu_high")} a day fits, and ν is the midpoint.`,
  };
  return Object.entries(HEADLINES).map(([key, beneath]) => {
    const high = key === "surprise" && result.surprise >= UNUSUAL;
    return make(
      "div",
      { class: `f-${key}`, title: meanings[key] + (more[key] || "") },
      make("dt", {}, FIELDS[key].name, key === "forecast_21" ? make("small", { class: "wide" }, "21 d") : ""),
      make("dd", { class: high ? "figure high" : "figure", "data-direction": direction(key, text(key)) }, text(key)),
      make("dd", { class: "beneath" }, beneath(result, text) || "\u00a0"),
    );
  });
}

function byWindow(results, window) {
  const cells = (tag, text) =>
    results.map((result) => make(tag, { class: result.window === window ? "chosen" : "" }, text(result)));
  const line = (name, text) => make("tr", {}, make("th", { scope: "row" }, name), ...cells("td", text));
  // The headlines give the unit of price, which here would push the last window out of sight.
  const bare = (key, result) => figure(key, result[key], result.scale).replace(" pt", "");
  const groups = Object.entries(BY_WINDOW).map(([title, fields]) =>
    make(
      "tbody",
      {},
      make("tr", { class: "group" }, make("th", {}, title), ...cells("th", (each) => `${each.window} d`)),
      ...Object.entries(fields).map(([key, name]) => line(name, (each) => bare(key, each))),
    ),
  );
  groups.at(-1).append(line("Moves held", (each) => count(each.n)));
  return groups;
}

function alerts(rules, held) {
  if (rules.length === 0) return [make("li", { class: "none" }, "No rule in the settings covers this symbol.")];
  return rules.map(({ name, condition }) => {
    const alert = held.find((each) => each.rule === name);
    const raised = alert?.state === "raised";
    const since = raised ? `, since ${moment(alert.since)}` : "";
    const state = raised ? badge(ALERT, "Raised") : make("span", { class: "normal" }, alert?.unknown ? "Unknown" : "Clear");
    return make("li", {}, make("b", {}, name), state, make("small", {}, condition + since));
  });
}
