// A session with one board: keeps its state fresh, follows its stream, and does the jobs.

import { FIRST_BULK_ID, FIRST_EVENT_ID, crc32, joined, packed } from "./codec.js";
import { BoardError, Cancelled, Commands, Refusal } from "./commands.js";
import { Happenings } from "./happenings.js";
import { ofThisTab } from "./memory.js";
import { STATES, Settings } from "./settings.js";
import { VERSION } from "./tables.js";
import { nowMs, sleep } from "./timing.js";
import { unpack } from "./unpacking.js";

const STATUS_MS = 500; // a manual train ends after 2 s of silence
const ALARM_MS = 3000;
const PIECE_BYTES = 96;
const MOST_HELD = 20000;
const PACKED = 2;
const FEATURES_ONLY = 3;

/**
 * Its events, with their details:
 * `change`; `stopped`; `failure`, a text; `samples`, `features` and `happening`, each numbered within a
 * `stretch` of sampling, whose own event comes first and is null while the board does not sample.
 */
export class Board extends EventTarget {
  #commands;
  #isGreeted = false;
  #isStreaming = false;
  #happenings = null;
  #held = []; // what arrives while it is not known to which stretch it belongs
  #isPolling = false;
  #polledMs = 0;
  #dataMs = nowMs();
  #timer = setInterval(() => this.#tick(), 100);
  identity = null;
  state = null;
  stateMs = 0;
  settings = null;
  stretch = null;
  trouble = ""; // why the stream or the state cannot be had
  isBusy = false;
  wasReset = false;
  featuresOnly = false;
  linkBytesPerS = null;

  constructor(link) {
    super();
    this.link = link;
    this.#commands = new Commands(link);
    link.open(this);
  }

  on(type, listener) {
    this.addEventListener(type, (event) => listener(event.detail));
  }

  get owesStop() {
    return Boolean(this.link.name) && ofThisTab.get("stop") === this.link.name;
  }

  /** 0 unless data have stopped. */
  get silentS() {
    const expectsSamples = this.state?.sampling && !this.featuresOnly && !this.isBusy;
    const silentMs = nowMs() - (expectsSamples ? this.#dataMs : this.stateMs);
    return this.state && silentMs > ALARM_MS && !(this.isBusy && this.link.isUp) ? silentMs / 1000 : 0;
  }

  /** Where the board is now, as far as can be told. */
  get sample() {
    const sinceMs = this.state.sampling ? Math.min(nowMs() - this.stateMs, 3 * STATUS_MS) : 0;
    return this.state.samples + Math.round((sinceMs * this.settings.rateHz) / 1000);
  }

  close() {
    clearInterval(this.#timer);
    this.link.close();
  }

  /** It is tried again until the board confirms it, which `stopped` tells. */
  async stop() {
    ofThisTab.set("stop", this.link.name);
    this.#emit("change");
    try {
      await this.#commands.stop();
    } catch (error) {
      if (error instanceof BoardError) return;
      throw error;
    }
    ofThisTab.set("stop", null);
    if (this.state) this.state = { ...this.state, armed_ms: 0 };
    this.#emit("change");
    this.#emit("stopped");
  }

  arm(crc, seconds) {
    return this.#job((ask) => ask("arm", { config_crc: crc, seconds }));
  }

  stimulate() {
    return this.#job((ask) => ask("stim", { stimulus: 0 }));
  }

  start() {
    return this.#job((ask) => ask("start", { samples: 0 }));
  }

  standby() {
    return this.#job((ask) => this.#standBy(ask));
  }

  /** It leaves the board sampling and disarmed. A config that is refused changes nothing else. */
  configure(words) {
    return this.#job(async (ask) => {
      const data = packed("i32", words);
      await ask("config_begin", { size: data.length, crc: crc32(data) });
      for (let offset = 0; offset < data.length; offset += PIECE_BYTES) {
        await ask("config_piece", { offset, data: data.subarray(offset, offset + PIECE_BYTES) });
      }
      const wasSampling = this.state.sampling;
      await this.#standBy(ask);
      try {
        await ask("config_commit");
      } catch (error) {
        if (wasSampling && error instanceof Refusal) await ask("start", { samples: 0 }).catch(() => {});
        throw error;
      }
      await ask("start", { samples: 0 });
    });
  }

  setFeaturesOnly(isOn) {
    this.featuresOnly = isOn;
    this.#isStreaming = false;
  }

  mark(note) {
    this.#emit("happening", { kind: "marker", sample: this.sample, note });
  }

  onLink() {
    this.#commands.abandon();
    this.#isGreeted = this.#isStreaming = false;
    this.#held ??= [];
    this.#polledMs = 0;
    this.#emit("change");
  }

  onFailure(text) {
    this.close();
    this.#emit("failure", text);
  }

  onLostEvents(count) {
    this.#route({ name: "lost", count });
  }

  onMessage(message) {
    if (message.id < FIRST_EVENT_ID) return this.#commands.take(message);
    this.#route(message);
    this.#tick(); // the timers of a hidden page hardly run
  }

  async #job(work) {
    if (this.isBusy) throw new BoardError("The board is still busy with the last request.");
    if (this.owesStop) throw new BoardError("The board has not confirmed STOP yet.");
    const stops = this.#commands.stops;
    const ask = (name, values) => {
      if (stops !== this.#commands.stops) throw new Cancelled("STOP cancelled it.");
      return this.#commands.ask(name, values);
    };
    this.isBusy = true;
    try {
      await work(ask);
      this.#note(await ask("status"));
    } finally {
      this.isBusy = false;
      this.#polledMs = 0;
      this.#dataMs = nowMs();
    }
  }

  async #standBy(ask) {
    await ask("standby");
    for (let tries = 0; (await ask("status")).sampling; tries++) {
      if (tries > 50) throw new BoardError("The board is disarmed, but does not stop sampling. Reset it.");
      await sleep(100);
    }
    await sleep(STATUS_MS); // for the last samples, which the next start would drop
  }

  async #tick() {
    if (this.#isPolling || nowMs() - this.#polledMs < STATUS_MS) return;
    this.#polledMs = nowMs();
    this.#isPolling = true;
    try {
      if (this.link.isUp && this.owesStop) await this.stop();
      if (this.link.isUp && !this.isBusy) await this.#poll();
    } catch (error) {
      if (["no_session", "stale"].includes(error.reason)) this.#isGreeted = false;
      else if (!(error instanceof Cancelled)) this.trouble = error.message;
    }
    this.#isPolling = false;
    this.#emit("change");
  }

  async #poll() {
    const ask = (name, values) => this.#commands.ask(name, values);
    if (!this.#isGreeted) await this.#greet(ask);
    this.#note(await ask("status"));
    if (this.state.config_crc !== (this.settings?.crc ?? 0)) {
      this.settings = this.state.config_crc ? await this.#readSettings(ask) : null;
      this.#note(await ask("status"));
    }
    if (!this.#isStreaming) {
      await ask("stream_as", { form: this.featuresOnly ? FEATURES_ONLY : PACKED });
      this.#isStreaming = true;
      this.#dataMs = nowMs();
      this.#note(await ask("status")); // so that a recording cannot begin before the stream
    }
    if (this.#held && this.state.config_crc === (this.settings?.crc ?? 0)) this.#release();
    if (this.stretch && !this.stretch.hasClock) {
      this.stretch.hasClock = true;
      await ask("set_clock", { unix_ms: Date.now() }); // so that its log can tell the time of day
    }
    this.trouble = "";
  }

  async #greet(ask) {
    const identity = await ask("hello", { version: VERSION, nonce: this.#commands.session.nonce });
    if (identity.oldest_version > VERSION || identity.newest_version < VERSION) {
      throw new BoardError("The board speaks another protocol. Use firmware and page of one release.");
    }
    this.identity = identity;
    if (this.link.isRadio && this.linkBytesPerS === null) {
      await ask("probe", { milliseconds: 1350 });
      await sleep(250);
      const [bytes, sinceMs] = [this.link.receivedBytes, nowMs()];
      await sleep(1000);
      const bytesPerS = ((this.link.receivedBytes - bytes) * 1000) / (nowMs() - sinceMs);
      await ask("probe", { milliseconds: 0 });
      this.linkBytesPerS = bytesPerS;
    }
    this.#isGreeted = true;
    this.#isStreaming = false;
  }

  async #readSettings(ask) {
    let data = new Uint8Array();
    for (let size = 1; data.length < size; ) {
      const part = await ask("read_config", { offset: data.length });
      [data, size] = [joined(data, part.data), part.data.length && part.size];
    }
    const words = [...new Int32Array(data.buffer)];
    return new Settings(words, await ask("delivery"), this.identity.tick_hz);
  }

  #note(state) {
    const earlier = this.state;
    const isReset = Boolean(earlier) && state.boot_id !== earlier.boot_id;
    const differs = ["config_crc", "sampling"].some((field) => state[field] !== earlier?.[field]);
    if (isReset || differs || state.samples < earlier.samples) this.#held ??= [];
    if (isReset) this.#isGreeted = false;
    this.wasReset = (this.wasReset || isReset) && !state.armed_ms;
    this.state = state;
    this.stateMs = nowMs();
    if (this.stretch && !this.#held) Object.assign(this.stretch, { samples: state.samples, heardUnixMs: Date.now() });
  }

  /** What came before the latest start belongs to the stretch before. */
  #release() {
    const { state, settings } = this;
    const held = this.#held;
    const startAt = held.findLastIndex(isStart);
    const now = settings && {
      bootId: state.boot_id,
      crc: state.config_crc,
      samples: state.samples,
      heardUnixMs: Date.now(),
      startUnixMs: Date.now() - (state.samples * 1000) / settings.rateHz,
      heardRows: 0,
      isFromTheStart: startAt >= 0,
      settings,
    };
    const goesOn = startAt < 0 && this.stretch && now && isSameStretch(this.stretch, now);
    const isIdle = !state.sampling && startAt < 0;
    const ending = goesOn || isIdle ? held.length : Math.max(held.findIndex(isStart), 0);
    this.#held = null;
    held.slice(0, ending).forEach((message) => this.#follow(message));
    if (goesOn && state.sampling) return;
    this.stretch = state.sampling ? now : null;
    this.#happenings = this.stretch && new Happenings(settings);
    this.#dataMs = nowMs();
    this.#emit("stretch", this.stretch);
    // Events overtake bulk, so the last of an earlier stretch may be among these.
    const isPossible = (message) =>
      message.id < FIRST_BULK_ID || (message.sample ?? message.first * settings.factor) <= this.sample + settings.rateHz;
    for (const message of this.stretch ? held.slice(startAt + 1) : []) {
      if (!message.id || isPossible(message)) this.#follow(message);
    }
  }

  #route(message) {
    if (isStart(message)) {
      this.#held ??= [];
      this.#polledMs = 0;
    }
    if (!this.#held) this.#follow(message);
    else if (this.#held.length < MOST_HELD) this.#held.push(message);
  }

  #follow(message) {
    if (!this.stretch) return;
    const { settings } = this.stretch;
    if (message.name === "samples" || message.name === "packed") {
      const codes = message.codes ?? unpack(message.block, message.channels, message.rows);
      if (!codes || message.channels !== settings.streamed.length || settings.isDiagnostic) return;
      this.#dataMs = nowMs();
      this.stretch.heardRows = message.first + codes.length / message.channels;
      this.#emit("samples", { first: message.first, codes });
    } else if (message.name === "features") {
      const { sample, channel, state } = message;
      const values = settings.detector?.inUnits(message.values);
      if (values) this.#emit("features", { sample, channel, state: STATES[state] ?? "unknown", values });
    } else {
      const happening = this.#happenings.of(message, this.stretch.samples);
      if (happening) this.#emit("happening", happening);
    }
  }

  #emit(type, detail) {
    this.dispatchEvent(new CustomEvent(type, { detail }));
  }
}

const isStart = (message) => message.name === "started" && !message.repeated;

/** A restart that nobody heard of shows in a start after the board was last heard. */
export function isSameStretch(earlier, now) {
  const isSameBoard = earlier.bootId === now.bootId && earlier.crc === now.crc;
  return isSameBoard && now.samples >= earlier.samples && now.startUnixMs < earlier.heardUnixMs + 1000;
}
