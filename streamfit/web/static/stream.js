// The page's link to the daemon: one stream of server-sent events, reopened whenever it fails or falls silent.

import { url } from "./route.js";

const SILENCE = 20_000; // several of the daemon's heartbeats
const LONGEST_RETRY = 4000;

let skew = 0;

/** The daemon's clock, in seconds: a viewer's own may be wrong. */
export const now = () => Date.now() / 1000 + skew;

export class Stream {
  #handlers;
  #source = null;
  #address = null;
  #timer;
  #failures = 0;

  /** `handlers` has a function for each event's name, and `lost` for when the stream fails. */
  constructor(handlers) {
    this.#handlers = handlers;
    // A browser allows six connections to a host, so tabs in the background give theirs up.
    document.addEventListener("visibilitychange", () => this.#open());
  }

  follow(query) {
    const address = url("_/stream", query);
    if (address === this.#address) return;
    this.#address = address;
    this.#open();
  }

  #open() {
    this.#source?.close();
    clearTimeout(this.#timer);
    if (document.hidden) return;
    this.#source = new EventSource(this.#address);
    this.#source.onerror = () => this.#fail();
    this.#expect();
    for (const name of ["hello", "rows", "detail", "troubles", "status"]) {
      this.#source.addEventListener(name, (event) => {
        const data = JSON.parse(event.data);
        if (name === "status") skew = data.now - Date.now() / 1000;
        this.#failures = 0;
        this.#expect();
        this.#handlers[name](data);
      });
    }
  }

  #expect() {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#fail(), SILENCE);
  }

  #fail() {
    this.#source.close();
    clearTimeout(this.#timer);
    const wait = Math.min(500 * 2 ** this.#failures++, LONGEST_RETRY);
    this.#timer = setTimeout(() => this.#open(), wait);
    this.#handlers.lost();
  }
}

export async function getJson(path, query, signal) {
  const response = await fetch(url(path, query), { signal });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}
