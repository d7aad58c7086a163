// The last minute of a stretch of sampling, for drawing.

import { ZERO_CODE } from "./settings.js";

export const KEPT_S = 64;
const MOST_HAPPENINGS = 200;

export class Recent {
  #codes;
  #rows;
  endRow = 0;
  firstRow = Infinity;
  lostRows = 0;
  features = [];
  happenings = [];

  constructor(settings) {
    this.settings = settings;
    this.#rows = KEPT_S * settings.streamRateHz;
    this.#codes = settings.streamed.map(() => new Float32Array(this.#rows).fill(NaN));
  }

  addSamples({ first, codes }) {
    const end = first + codes.length / this.#codes.length;
    this.firstRow = Math.min(this.firstRow, first);
    this.lostRows += Math.max(0, first - Math.max(this.endRow, this.firstRow));
    this.#codes.forEach((ring, index) => {
      for (let row = Math.max(this.endRow, end - this.#rows); row < end; row++) {
        ring[row % this.#rows] = row < first ? NaN : codes[(row - first) * this.#codes.length + index] - ZERO_CODE;
      }
    });
    this.endRow = Math.max(this.endRow, end);
  }

  addFeatures(features) {
    const oldest = features.sample - KEPT_S * this.settings.rateHz;
    this.features.push(features);
    while (this.features[0].sample < oldest) this.features.shift();
  }

  addHappening(happening) {
    const isReplaced = (other) => other.isPlanned && other.sample === happening.sample && other.kind === happening.kind;
    this.happenings = [...this.happenings.filter((other) => !isReplaced(other)), happening].slice(-MOST_HAPPENINGS);
  }

  /** The lowest and the highest code of some rows, about zero. Null if none is known. */
  extremes(index, from, to) {
    const ring = this.#codes[index];
    let [low, high] = [Infinity, -Infinity];
    for (let row = Math.max(from, 0, this.endRow - this.#rows); row < Math.min(to, this.endRow); row++) {
      const code = ring[row % this.#rows];
      if (code < low) low = code;
      if (code > high) high = code;
    }
    return low <= high ? [low, high] : null;
  }
}
