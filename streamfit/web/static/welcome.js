// With no data yet: commands, ready to paste, that send this daemon its first tick.

import { byId, make, setChildren, setText } from "./dom.js";

const forShell = (text) => (/^[\w./:-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);

function tick(daysAgo, high, low) {
  const date = new Date(Date.now() - daysAgo * 86_400_000).toISOString().slice(0, 10);
  return `{"date": "${date}", "high": ${high}, "low": ${low}}`;
}

function firstTick({ broker, prefix, filters }) {
  const usual = filters.includes(`${prefix}/ticks/#`);
  const topic = usual ? `${prefix}/ticks/TEST` : filters[0].replace(/[+#]/g, "TEST");
  const named = usual || /[+#]/.test(filters[0]) ? "{" : '{"symbol": "TEST", ';
  const ticks = [tick(2, 105, 99), tick(1, 107, 102), tick(0, 106, 101)].map((each) => each.replace("{", named));
  const where =
    broker.scheme === "mqtt"
      ? `-h ${forShell(broker.host)} -p ${broker.port} -t ${forShell(topic)}`
      : `-L ${forShell(`${broker.scheme}://${new URL(broker.url).host}/${topic}`)}`;
  const login = broker.login ? " -u USER -P PASSWORD" : "";
  return `mosquitto_pub ${where}${login} -q 1 -m '[\n  ${ticks.join(",\n  ")}\n]'`;
}

export function describeFirstTick(hello) {
  const { broker, prefix, filters } = hello;
  const ownPrefix = prefix === "streamfit" ? "" : `STREAMFIT_PREFIX=${forShell(prefix)} `;
  setText(byId("welcome-broker"), broker.url);
  setText(byId("welcome-rejected"), `${prefix}/rejected`);
  setChildren(
    byId("welcome-filters"),
    filters.flatMap((filter) => [new Text(", "), make("code", {}, filter)]).slice(1),
  );
  setText(byId("first-tick"), firstTick(hello));
  setText(byId("first-file"), `${ownPrefix}streamfit publish bars.csv --broker ${forShell(broker.url)}`);
}

for (const button of document.querySelectorAll("[data-copies]")) {
  button.addEventListener("click", async () => {
    const command = byId(button.dataset.copies);
    try {
      await navigator.clipboard.writeText(command.textContent);
      setText(button, "Copied");
      setTimeout(() => setText(button, "Copy"), 1500);
    } catch {
      // Browsers offer the clipboard only to HTTPS and loopback pages.
      getSelection().selectAllChildren(command);
    }
  });
}
