// The dashboard's entry point: shows the view that the URL names, and hands it the daemon's events.

import { byId, onButton, setChoices } from "./dom.js";
import { meanings } from "./fields.js";
import { Health } from "./health.js";
import { Overview } from "./overview.js";
import { go, route } from "./route.js";
import { known } from "./states.js";
import { Stream } from "./stream.js";
import { SymbolView } from "./symbol.js";
import { describeFirstTick } from "./welcome.js";

const health = new Health();
const overview = new Overview();
const symbolView = new SymbolView();
const search = byId("search");
let view = null;

const stream = new Stream({
  hello(hello) {
    setChoices(byId("windows"), hello.windows.map(String), String(hello.window));
    known.cures = hello.cures;
    Object.assign(meanings, hello.meanings);
    describeFirstTick(hello);
    view.begin(hello);
  },
  rows: (rows) => overview.take(rows),
  detail: (detail) => symbolView.take(detail),
  troubles: (troubles) => health.takeTroubles(troubles),
  status({ problem }) {
    view.settle?.();
    health.takeStatus(problem, view.lag);
  },
  lost: () => health.lose(),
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

setInterval(() => document.hidden || [view, health].forEach((part) => part.draw()), 1000);
follow();
