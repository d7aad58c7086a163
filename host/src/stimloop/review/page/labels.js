// The seizures and the rejected detections, with undo. Every change is saved at once.

import { ask } from "./server.js";

const RETRY_MS = 3000;
const SHORTEST_S = 0.01;

const overlap = (one, other) => one[0] < other[1] && other[0] < one[1];
const without = (spans, span) => spans.filter((each) => !overlap(each, span));

/** The first of some spans, in order and apart, that ends after a time. */
export function firstEndingAfter(spans, seconds, endOf = (span) => span[1]) {
  let [low, high] = [0, spans.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (endOf(spans[middle]) > seconds) high = middle;
    else low = middle + 1;
  }
  return low;
}

const touches = (spans, span) => spans[firstEndingAfter(spans, span[0])]?.[0] < span[1];

function joined(spans) {
  const found = [];
  for (const span of spans.toSorted((one, other) => one[0] - other[0])) {
    const last = found.at(-1);
    if (last?.[1] >= span[0]) last[1] = Math.max(last[1], span[1]);
    else found.push([...span]);
  }
  return found;
}

export class Labels {
  #state;
  #version;
  #undone = [];
  #done = [];
  #candidates = [];
  #saved;
  #isSaving = false;
  #listeners;
  items = []; // each with its span, and a status: seizure, undecided or rejected

  /** `onChange`, and `onSaving` with an error or null, tell the page. */
  constructor(listeners) {
    this.#listeners = listeners;
  }

  load({ seizures, rejected, finished, version, candidates }) {
    this.#state = this.#saved = { seizures, rejected, finished };
    [this.#version, this.#done, this.#undone] = [version, [], []];
    this.setCandidates(candidates);
  }

  setCandidates(candidates) {
    this.#candidates = candidates;
    this.#list();
  }

  get seizures() { return this.#state.seizures; }
  get finished() { return this.#state.finished; }
  get isSaved() { return this.#state === this.#saved; }
  get canUndo() { return this.#done.length > 0; }
  get canRedo() { return this.#undone.length > 0; }

  /** In place of `old`, if given. Returns the seizure that it has become part of. */
  put(span, old = null) {
    const [onset, end] = span.map((seconds) => Math.round(seconds * 1000) / 1000).sort((a, b) => a - b);
    if (end - onset < SHORTEST_S) return old;
    const seizures = joined([...(old ? without(this.seizures, old) : this.seizures), [onset, end]]);
    this.#change({ seizures, rejected: without(this.#state.rejected, [onset, end]) });
    return seizures[firstEndingAfter(seizures, onset)];
  }

  reject(span) {
    const seizures = without(this.seizures, span);
    const detected = this.#candidates.filter((each) => overlap(each, span) && !touches(seizures, each));
    this.#change({ seizures, rejected: joined([...this.#state.rejected, ...detected]) });
  }

  finish(finished) {
    this.#change({ finished });
  }

  /** Each returns a span that it changed, if any. */
  undo() { return this.#travel(this.#done, this.#undone); }
  redo() { return this.#travel(this.#undone, this.#done); }

  #travel(from, to) {
    if (!from.length) return null;
    const spansOf = ({ seizures, rejected }) => [...seizures.map(String), ...rejected.map((span) => `${span},rejected`)];
    const before = new Set(spansOf(this.#state));
    to.push(this.#state);
    this.#adopt(from.pop());
    const changed = spansOf(this.#state).find((span) => !before.delete(span)) ?? [...before][0];
    return changed?.split(",").slice(0, 2).map(Number);
  }

  #change(changes) {
    this.#done.push(this.#state);
    this.#undone = [];
    this.#adopt({ ...this.#state, ...changes });
  }

  #adopt(state) {
    this.#state = state;
    this.#list();
    this.#save();
  }

  #list() {
    const { seizures, rejected } = this.#state;
    const others = this.#candidates.filter((span) => !touches(seizures, span));
    this.items = [
      ...seizures.map((span) => ({ span, status: "seizure" })),
      ...others.map((span) => ({ span, status: touches(rejected, span) ? "rejected" : "undecided" })),
    ].sort((one, other) => one.span[0] - other.span[0]);
    this.#listeners.onChange();
  }

  async #save() {
    if (this.#isSaving) return;
    this.#isSaving = true;
    let trouble = null;
    try {
      while (!this.isSaved) {
        const state = this.#state;
        const response = await ask("labels", {}, { ...state, version: this.#version });
        [this.#version, this.#saved] = [(await response.json()).version, state];
      }
    } catch (error) {
      trouble = error;
      if (error.status !== 409) setTimeout(() => this.#save(), RETRY_MS);
    }
    this.#isSaving = false;
    this.#listeners.onSaving(trouble);
  }
}
