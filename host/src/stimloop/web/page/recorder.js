// Writes what a board sends to the store, and goes on after a reload or a restart of sampling.

import { isSameStretch } from "./board.js";
import { ofThisTab } from "./memory.js";
import { FORMAT, findRecording, save } from "./store.js";
import { nowMs } from "./timing.js";

const SAVE_MS = 500;
const LONGEST_GAP_MS = 3600e3; // an export fills a gap, so after a longer one a new part begins

const nothing = () => ({ blocks: [], features: [], events: [] });

export class Recorder {
  #board = null;
  #stretch = null; // that of `current`
  #wish = ofThisTab.get("recording"); // {label, board, id, part} from Record until Finish
  #unsaved = nothing();
  #backlog = [];
  #savedMs = 0;
  #saving = Promise.resolve();
  #earlier = null;
  #onChange;
  current = null;
  trouble = "";

  constructor(onChange) {
    this.#onChange = onChange;
    setInterval(() => this.#saveIfDue(), SAVE_MS);
    addEventListener("pagehide", () => this.#save());
  }

  get isOn() {
    return Boolean(this.#wish);
  }

  get id() {
    return this.#wish?.id;
  }

  /** Before any board connects. */
  async load() {
    if (this.id) this.#earlier = await findRecording(this.id);
  }

  follow(board) {
    this.#board = board;
    board.on("stretch", () => this.#onStretch());
    board.on("samples", (block) => this.#addSamples(block));
    board.on("features", (features) => this.#add("features", features));
    // Two notes may share a sample. A train that comes again replaces itself.
    board.on("happening", (event) => this.#add("events", { ...event, order: event.pulses >= 0 ? "" : event.note ?? "" }));
  }

  begin(label) {
    navigator.storage?.persist?.();
    this.#wish = { label, board: this.#board.link.name, part: 0 };
    this.#onStretch();
  }

  async finish() {
    this.#remember(null);
    await this.#end();
  }

  #remember(wish) {
    this.#wish = wish;
    ofThisTab.set("recording", wish);
  }

  #end() {
    const saved = this.#save();
    this.current = this.#earlier = null;
    return saved;
  }

  #onStretch() {
    const { stretch, link, identity } = this.#board;
    const earlier = this.current ?? this.#earlier;
    this.#end();
    if (this.#wish && this.#wish.board !== link.name) this.#remember(null);
    if (!this.#wish || !stretch) return;
    this.#stretch = stretch;
    const { settings, bootId, crc, startUnixMs, heardUnixMs } = stretch;
    if (earlier && isSameStretch(earlier, stretch) && heardUnixMs - earlier.heardUnixMs < LONGEST_GAP_MS) {
      this.current = earlier;
      return;
    }
    const { label, board, part } = this.#wish;
    const isFromTheStart = part > 0 && stretch.isFromTheStart;
    const id = `${Date.now()}-${crypto.getRandomValues(new Uint32Array(1))[0]}`;
    this.#remember({ label, board, id, part: part + 1 });
    this.current = {
      ...{ format: FORMAT, id, label, board, part: part + 1, bootId, crc, startUnixMs, heardUnixMs },
      isSimulated: Boolean(identity.simulated),
      words: settings.words,
      rateHz: settings.rateHz,
      factor: settings.factor,
      channels: settings.streamed,
      featureNames: settings.detector?.features.map((feature) => feature.name) ?? [],
      // Rows are numbered as on the board.
      firstRow: isFromTheStart ? 0 : Math.max(stretch.heardRows, Math.floor(this.#board.sample / settings.factor)),
      endRow: 0,
      storedRows: 0,
      samples: 0,
    };
    this.#save();
  }

  #addSamples({ first, codes }) {
    const recording = this.current;
    if (!recording) return;
    const width = recording.channels.length;
    const skipped = Math.max(0, recording.firstRow - first, recording.endRow - first);
    const fresh = codes.slice(skipped * width);
    if (!fresh.length) return;
    const last = this.#unsaved.blocks.at(-1);
    if (last && first + skipped === recording.endRow) last.parts.push(fresh);
    else this.#unsaved.blocks.push({ first: first + skipped, parts: [fresh] });
    recording.endRow = first + codes.length / width;
    recording.storedRows += fresh.length / width;
    this.#saveIfDue();
  }

  #add(part, row) {
    if (this.current && row.sample >= this.current.firstRow * this.current.factor) this.#unsaved[part].push(row);
    this.#saveIfDue();
  }

  #saveIfDue() {
    if (nowMs() - this.#savedMs >= SAVE_MS) this.#save();
  }

  #save() {
    const { current } = this;
    if (!current) return this.#saving;
    Object.assign(current, { samples: this.#stretch.samples, heardUnixMs: this.#stretch.heardUnixMs });
    const blocks = this.#unsaved.blocks.map(({ first, parts }) => {
      return { first, codes: Uint16Array.from(parts.flatMap((part) => [...part])) };
    });
    this.#backlog.push([{ ...current }, { ...this.#unsaved, blocks }]);
    this.#unsaved = nothing();
    this.#savedMs = nowMs();
    return (this.#saving = this.#saving.then(() => this.#writeBacklog()));
  }

  /** What cannot be written waits, until room has been made. */
  async #writeBacklog() {
    try {
      for (; this.#backlog.length; this.#backlog.shift()) await save(...this.#backlog[0]);
      this.trouble = "";
    } catch (error) {
      this.trouble = `The recording is NOT being saved (${error?.name}). Keep this page open, and delete older ones.`;
    }
    this.#onChange();
  }
}
