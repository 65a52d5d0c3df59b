// What the page shows before there is any data: commands, ready to paste, that send this daemon its first tick.

import { byId, make, setChildren, setText } from "./dom.js";

const forShell = (text) => (/^[\w./:@-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);

const dayOf = (daysAgo) => new Date(Date.now() - daysAgo * 86_400_000).toISOString().slice(0, 10);
const bars = () => [[dayOf(2), 105, 99], [dayOf(1), 107, 102], [dayOf(0), 106, 101]];

function withMosquitto(broker, filter) {
  const topic = filter.replace(/[+#]/g, "TEST");
  const symbol = topic === filter ? '"symbol": "TEST", ' : "";
  const ticks = bars().map(([date, high, low]) => `{${symbol}"date": "${date}", "high": ${high}, "low": ${low}}`);
  const where =
    broker.scheme === "mqtt"
      ? `-h ${forShell(broker.host)} -p ${broker.port} -t ${forShell(topic)}`
      : `-L ${forShell(`${broker.url}/${topic}`)}`;
  const login = broker.login ? " -u USER -P PASSWORD" : "";
  return `mosquitto_pub ${where}${login} -q 1 -m '[\n  ${ticks.join(",\n  ")}\n]'`;
}

function withStreamfit(broker, prefix, source) {
  const flag = prefix === "streamfit" ? "" : ` --prefix ${forShell(prefix)}`;
  const url = broker.login ? broker.url.replace("://", "://USER:PASSWORD@") : broker.url;
  return `streamfit publish ${source} --broker ${forShell(url)}${flag}`;
}

/** The commands that send a tick and a file. `plain` lists the filters that take streamfit's own ticks, and not a vendor's shape. */
function commands({ broker, prefix, plain }) {
  const usual = plain.find((filter) => [`${prefix}/ticks/#`, `${prefix}/ticks/+`].includes(filter));
  const file = usual && withStreamfit(broker, prefix, "bars.csv");
  // Most builds of mosquitto_pub do not speak WebSockets.
  if (broker.scheme.startsWith("mqtt")) return { file, tick: plain[0] && withMosquitto(broker, usual ?? plain[0]) };
  const lines = ["date,high,low", ...bars()].join("\\n");
  return { file, tick: usual && `printf '${lines}\\n' |\n  ${withStreamfit(broker, prefix, "- --symbol TEST")}` };
}

export function describeFirstTick(hello) {
  const { broker, prefix, filters } = hello;
  setText(byId("welcome-broker"), broker.url);
  setText(byId("welcome-rejected"), `${prefix}/rejected`);
  setChildren(
    byId("welcome-filters"),
    filters.flatMap((filter) => [new Text(", "), make("code", {}, filter)]).slice(1),
  );
  for (const [step, command] of Object.entries(commands(hello))) {
    byId(`${step}-step`).hidden = !command;
    setText(byId(`first-${step}`), command ?? "");
  }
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
