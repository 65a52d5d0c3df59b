// Keeps a chart's data up to date, at a pace that a slow device can draw.

import { make } from "./dom.js";
import { getJson } from "./stream.js";
import { url } from "./route.js";

const LONGEST_REST = 5000;
const AFTER_FAILURE = 3000;

export class Refetch {
  #path;
  #draw;
  #report;
  #loop = null; // { query, abort, stale } while data is being fetched, or resting after it

  /** `draw` takes the data, and returns the least rest in ms. `report` takes a problem, or null. */
  constructor(path, draw, report) {
    [this.#path, this.#draw, this.#report] = [path, draw, report];
  }

  want(query) {
    if (JSON.stringify(query) === JSON.stringify(this.#loop?.query)) this.#loop.stale = true;
    else {
      this.stop();
      this.#loop = { query, abort: new AbortController(), stale: true };
      this.#keepUp(this.#loop);
    }
  }

  stop() {
    this.#loop?.abort.abort();
    this.#loop = null;
  }

  async #keepUp(loop) {
    const { signal } = loop.abort;
    while (loop.stale && !signal.aborted) {
      loop.stale = false;
      let rest = AFTER_FAILURE;
      try {
        const [data] = await Promise.all([getJson(this.#path, loop.query, signal), loadPlotly()]);
        if (signal.aborted) return;
        const start = performance.now();
        const least = this.#draw(data);
        this.#report(null);
        rest = Math.min(Math.max(3 * (performance.now() - start), least), LONGEST_REST);
      } catch (error) {
        if (signal.aborted) return;
        // A new stream asks again by itself, and the page already says that it is disconnected.
        loop.stale ||= document.body.dataset.link !== "lost";
        this.#report(loop.stale ? error.message : null);
      }
      await new Promise((resume) => setTimeout(resume, rest));
    }
    if (this.#loop === loop) this.#loop = null;
  }
}

let library = null;

/** Loads Plotly when a chart first needs it. It is several megabytes, so the overview does without. */
function loadPlotly() {
  library ??= new Promise((resolve, reject) => {
    const script = make("script", { src: url("_/static/plotly.min.js") });
    script.onload = resolve;
    script.onerror = () => {
      library = null;
      script.remove();
      reject(new Error("The chart library did not load."));
    };
    document.head.append(script);
  });
  return library;
}
