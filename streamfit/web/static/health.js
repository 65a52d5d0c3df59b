// How the daemon is doing: the light in the bar, the banner beneath it, and the list of troubles.

import { byId, make, setChildren, setText, withCommands } from "./dom.js";
import { age, capital, count, moment } from "./format.js";
import { now } from "./stream.js";

const UNFOLDED = 2; // further troubles would push the figures off the screen

export class Health {
  #heard = null;
  #lost = false;
  #problem = null;
  #troubles = { listed: [], total: 0, grave: 0 };
  #lag = null;

  takeTroubles(troubles) {
    this.#troubles = troubles;
  }

  /** `lag` counts the view's symbols: `all`, those `behind`, and those that are `history`, which ends on `day`. */
  takeStatus(problem, lag) {
    [this.#heard, this.#lost, this.#problem, this.#lag] = [new Date(), false, problem, lag];
    this.draw();
  }

  lose() {
    this.#lost = true;
    this.draw();
  }

  draw() {
    if (!this.#heard && !this.#lost) return;
    const [state, label, headline, explanation] = this.#light();
    document.body.dataset.link = state;
    setText(byId("link"), label);
    byId("banner").hidden = !headline;
    if (headline) setChildren(byId("banner"), [make("b", {}, headline), new Text(` ${explanation}`)]);

    const { listed, total } = this.#troubles;
    byId("troubles").hidden = total === 0;
    byId("more-troubles").hidden = total <= UNFOLDED;
    setChildren(byId("first-troubles"), listed.slice(0, UNFOLDED).map(item));
    setChildren(byId("other-troubles"), listed.slice(UNFOLDED).map(item));
    const unlisted = total > listed.length ? `, of which ${count(listed.length - UNFOLDED)} are listed` : "";
    setText(byId("more-troubles").firstElementChild, `${count(total - UNFOLDED)} more${unlisted}`);
  }

  /** The light's state and label, and the banner's words if it has any. It says "Live" only if all is well. */
  #light() {
    if (this.#lost) {
      const since = this.#heard ? `The figures are as they stood at ${this.#heard.toLocaleTimeString("en-GB")}. ` : "";
      return ["lost", "Disconnected", "Disconnected.", `This page cannot reach the daemon. ${since}It will reconnect by itself.`];
    }
    const { listed, grave } = this.#troubles;
    if (this.#problem !== null) {
      const why = listed.some(({ cause }) => cause === this.#problem) ? "" : `The daemon says: ${this.#problem}. `;
      return ["stalled", "No feed", "Not taking ticks.", `${why}These are the last figures that it stored.`];
    }
    const { all, behind, history, day } = this.#lag;
    if (behind) return ["stalled", all === 1 ? "Behind" : `${count(behind + history)} of ${count(all)} behind`];
    if (grave) return ["stalled", grave === 1 ? "1 trouble" : `${count(grave)} troubles`];
    if (history) return ["history", history === all ? `History to ${day}` : `${count(all - history)} of ${count(all)} current`];
    return ["live", "Live"];
  }
}

/** A phrase as a sentence. It gets a capital only if it begins with a plain word, not a name or a URL. */
const sentence = (text) => text.replace(/^(?!streamfit)[a-z]+ /, capital) + (/[.!?`]$/.test(text) ? "" : ".");

function item({ kind, subject, cause, cure, since }) {
  const elapsed = now() - Date.parse(since) / 1000;
  return make(
    "li",
    { class: kind === "advice" ? "advice" : "" },
    make("b", {}, capital(kind), subject === null || kind === "advice" ? "" : make("bdi", {}, ` ${subject}`)),
    make("p", {}, ...withCommands(sentence(cause)), " ", make("span", {}, ...withCommands(sentence(cure)))),
    make("time", { datetime: since }, `since ${moment(since)}${elapsed < 60 ? "" : `, ${age(elapsed)}`}`),
  );
}
