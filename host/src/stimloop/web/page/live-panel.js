// The traces with their controls, and the list of events.

import { $, element, fill, setText } from "./dom.js";
import { Recent } from "./recent.js";
import { nowMs } from "./timing.js";
import { Traces } from "./traces.js";
import { figure, happeningInWords } from "./wording.js";

const FRAME_MS = 30; // half the screen's rate spares the battery
const LISTED = 50;

export class LivePanel {
  #board = null;
  #recent = null;
  #traces = null;
  #drawnMs = 0;
  #listed = [];

  constructor() {
    $("span").onchange = $("watched").onchange = () => this.show();
    $("pause").onclick = () => {
      $("pause").ariaPressed = String($("pause").ariaPressed !== "true");
      this.show();
    };
    const draw = () => {
      requestAnimationFrame(draw);
      if (!this.#board?.stretch || nowMs() - this.#drawnMs < FRAME_MS) return;
      this.#drawnMs = nowMs();
      const { sample, featuresOnly } = this.#board;
      const isStrip = !$("pause").offsetParent; // above another of a phone's tabs
      this.#traces.draw(this.#recent, sample, !featuresOnly, featuresOnly || !isStrip);
    };
    draw();
  }

  follow(board) {
    this.#board = board;
    this.#listed = [];
    board?.on("stretch", (stretch) => {
      this.#recent = stretch && new Recent(stretch.settings);
      this.#traces = new Traces($("traces"));
      $("pause").ariaPressed = "false";
      this.show();
    });
    board?.on("samples", (block) => this.#recent.addSamples(block));
    board?.on("features", (features) => this.#recent.addFeatures(features));
    board?.on("happening", (happening) => this.#add(happening));
  }

  show() {
    const board = this.#board;
    const settings = board?.stretch?.settings;
    $("trace-box").classList.toggle("idle", !settings || board.silentS > 0);
    $("standby").hidden = !settings || Boolean(board.link.runFolder) || board.state.armed_ms > 0;
    $("no-events").hidden = this.#listed.length > 0;
    fill($("events"), this.#listed, ({ kind, time, text }) => {
      return element("li", { className: kind }, element("time", {}, time), element("span", {}, text));
    });
    if (!settings) return setText("stream-facts", "");
    const watched = settings.detector?.watched ?? [];
    fill($("watched"), watched, (channel) => element("option", {}, `ch${channel}`));
    $("watched").hidden = watched.length < 2;
    Object.assign(this.#traces, {
      spanS: Number($("span").value),
      position: Math.max(0, $("watched").selectedIndex),
      isFrozen: $("pause").ariaPressed === "true",
    });
    const lostS = this.#recent.lostRows / settings.streamRateHz;
    const signals = `${settings.streamed.length} × ${settings.streamRateHz} Hz`;
    const losses = lostS ? `${figure(lostS, 3)} s lost` : "no gaps";
    setText("stream-facts", board.featuresOnly ? "Features only" : `${signals}, ${losses}`);
  }

  #add(happening) {
    const { startUnixMs, settings } = this.#board.stretch;
    const { kind, sample, isPlanned } = happening;
    const time = new Date(startUnixMs + (1000 * sample) / settings.rateHz).toLocaleTimeString([], { hour12: false });
    const entry = { kind, sample, isPlanned, time, text: happeningInWords(happening) };
    const at = this.#listed.findIndex((other) => other.isPlanned && other.kind === kind && other.sample === sample);
    if (at >= 0) this.#listed[at] = entry;
    else this.#listed = [entry, ...this.#listed].slice(0, LISTED);
    this.#recent.addHappening(happening);
    this.show();
  }
}
