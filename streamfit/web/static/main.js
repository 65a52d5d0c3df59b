// The dashboard's entry point: shows the view that the URL names, and hands it the daemon's events.

import { byId, make, onButton, setChildren, setChoices, setText } from "./dom.js";
import { Stream } from "./stream.js";
import { Overview } from "./overview.js";
import { go, route } from "./route.js";
import { known } from "./states.js";
import { SymbolView } from "./symbol.js";
import { describeFirstTick } from "./welcome.js";

const overview = new Overview();
const symbolView = new SymbolView();
const search = byId("search");
let view = null;
let heard = null;

function showLink(state, label, headline, explanation) {
  document.body.dataset.link = state;
  setText(byId("link"), label);
  byId("trouble").hidden = !headline;
  if (headline) setChildren(byId("trouble"), [make("b", {}, headline), new Text(` ${explanation}`)]);
}

const stream = new Stream({
  hello(hello) {
    setChoices(byId("windows"), hello.windows.map(String), String(hello.window));
    known.cures = hello.cures;
    describeFirstTick(hello);
    view.begin(hello);
  },
  rows: (rows) => overview.take(rows),
  detail: (detail) => symbolView.take(detail),
  status({ problem, market }) {
    heard = new Date();
    if (problem === null) showLink("live", "Live");
    else {
      const reason = `The daemon says: ${problem}. These are the last figures that it stored.`;
      showLink("stalled", "No feed", "Not taking ticks.", reason);
    }
    const moved = market?.day !== known.market?.day;
    known.market = market;
    view.settle(moved);
  },
  lost() {
    const since = heard ? `The figures are as they stood at ${heard.toLocaleTimeString("en-GB")}. ` : "";
    const reason = `This page cannot reach the daemon. ${since}It will reconnect by itself.`;
    showLink("lost", "Disconnected", "Disconnected.", reason);
  },
});

function follow() {
  const { symbol, window, q = "" } = route();
  const [left, shown] = [view, symbol ? symbolView : overview];
  if (shown !== left) left?.hide();
  view = shown;
  // The overview's search is kept for the way back, but does not apply to one symbol.
  search.value = symbol ? "" : q;
  view.show(route(), left !== null && shown !== left);
  stream.follow({ symbol, window });
}

addEventListener("routechange", follow);
onButton(byId("windows"), (window) => go({ window }));
search.addEventListener("input", () => go({ symbol: null, span: null, q: search.value }));

addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const typing = event.target === search;
  if (event.key === "/" && !typing) search.select();
  else if (event.key === "Escape" && view === symbolView) go({ symbol: null, span: null });
  else if (event.key === "Escape") go({ q: null, only: null });
  else if (view !== overview || !overview.press(event.key, typing)) return;
  if (event.key === "/") search.focus();
  event.preventDefault();
});

setInterval(() => document.hidden || view.draw(), 1000);
follow();
