// Fetches the tiles that the screen needs, and meanwhile offers coarser ones that it has.

import { ask } from "./server.js";

export const TRACE_BINS = 1024;
export const SPECTRUM_COLUMNS = 256;
export const SPECTRUM_ROWS = 50;

const MOST_KEPT = 1500;
const AT_ONCE = 3; // few, so that a scroll does not wait for where it has been
const RETRY_MS = 2000;

export class Tiles {
  #kept = new Map();
  #wanted = [];
  #asked = new Set();
  #listeners;
  #failedMs = -Infinity;

  constructor(listeners) {
    this.#listeners = listeners;
  }

  get isBusy() {
    return this.#asked.size + this.#wanted.length > 0;
  }

  /** Before each drawing. */
  forgetWishes() {
    this.#wanted = [];
  }

  /** What there is of it, if anything. `endS` is how far it reaches, which a live run may not yet. */
  get(query, endS) {
    const key = String(Object.values(query));
    const tile = this.#kept.get(key);
    if (!tile?.isFresh && !this.#asked.has(key)) this.#wanted.push({ key, query, endS });
    return tile;
  }

  peek(query) {
    return this.#kept.get(String(Object.values(query)));
  }

  expireAfter(seconds) {
    for (const tile of this.#kept.values()) tile.isFresh &&= tile.endS < seconds;
  }

  fetchWishes() {
    if (performance.now() - this.#failedMs < RETRY_MS) return;
    while (this.#wanted.length && this.#asked.size < AT_ONCE) this.#fetch(this.#wanted.shift());
  }

  async #fetch({ key, query, endS }) {
    this.#asked.add(key);
    try {
      const response = await ask("tile", query);
      const values = new Float32Array(await response.arrayBuffer());
      this.#kept.delete(key);
      this.#kept.set(key, { values, endS, isFresh: response.status === 200 });
      if (this.#kept.size > MOST_KEPT) this.#kept.delete(this.#kept.keys().next().value);
      this.#listeners.onTrouble(null);
    } catch (error) {
      this.#failedMs = performance.now();
      this.#listeners.onTrouble(error);
      setTimeout(this.#listeners.onArrival, RETRY_MS + 50);
    }
    this.#asked.delete(key);
    this.#listeners.onArrival();
  }
}
