// Navigation. The URL's query holds what is shown, so every view has its own link.

/** A URL beside the page. It leaves out any password in the address, which fetch would refuse. */
export function url(path, query = {}) {
  const target = new URL(path, location.origin + location.pathname);
  target.search = new URLSearchParams(Object.entries(query).filter(([, value]) => value));
  return target.href;
}

export const route = () => Object.fromEntries(new URLSearchParams(location.search));

export const linkTo = (changes) => url("./", { ...route(), ...changes });

/** Changes the URL's query. Only a change of symbol is a step in the browser's history. */
export function go(changes) {
  const moved = "symbol" in changes && (changes.symbol || "") !== (route().symbol || "");
  const address = location.pathname + new URL(linkTo(changes)).search;
  history[moved ? "pushState" : "replaceState"](null, "", address);
  dispatchEvent(new Event("routechange"));
}

addEventListener("popstate", () => dispatchEvent(new Event("routechange")));

addEventListener("click", (event) => {
  const link = event.target.closest?.("a[data-route]");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
  event.preventDefault();
  go({ symbol: link.dataset.route, span: null });
});
