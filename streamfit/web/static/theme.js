// The light or dark theme. This is not a module, so it runs before the first paint and the wrong theme never flashes.
(() => {
  const root = document.documentElement;
  const system = matchMedia("(prefers-color-scheme: dark)");
  const ofSystem = () => (system.matches ? "dark" : "light");
  let chosen = null;

  function apply() {
    root.dataset.theme = chosen ?? ofSystem();
    dispatchEvent(new Event("themechange"));
  }

  function toggle() {
    const wanted = root.dataset.theme === "dark" ? "light" : "dark";
    // Choosing the system's own theme means following the system again.
    chosen = wanted === ofSystem() ? null : wanted;
    apply();
    try {
      localStorage.setItem("streamfit-theme", chosen ?? "");
    } catch {
      // Storage is blocked, so the choice lasts until the page closes.
    }
  }

  try {
    chosen = localStorage.getItem("streamfit-theme") || null;
  } catch {
    // Storage is blocked, so the system's theme holds.
  }
  apply();
  system.addEventListener("change", apply);
  addEventListener("click", (event) => event.target.closest?.("#theme") && toggle());
})();
