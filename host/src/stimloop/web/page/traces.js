// Draws the signals, and under them one channel's features, on one axis of time.

import { UV_PER_CODE } from "./settings.js";
import { figure } from "./wording.js";

const SIGNAL_ROW_PX = 44;
const FEATURE_ROW_PX = 42;
const AXIS_PX = 20;
const LAG_S = 0.7; // a block is up to half a second old when it is sent
const LEAST_RANGE_UV = 10;
const SETTLING_S = 0.3; // after a train, the amplifiers are left out of the scale
const TICKS_S = { 2: 0.5, 10: 2, 60: 10 };

export class Traces {
  #canvas;
  #pen;
  #scales = new Map();
  #edge = 0; // the sample at the right
  #colours;
  #view;
  spanS = 10;
  position = 0; // among the watched channels
  isFrozen = false;

  constructor(canvas) {
    this.#canvas = canvas;
    this.#pen = canvas.getContext("2d");
  }

  draw(recent, boardSample, showsSignals, showsFeatures) {
    const { settings } = recent;
    const signals = showsSignals ? settings.streamed : [];
    const features = (showsFeatures && settings.detector?.features) || [];
    const least = signals.length * SIGNAL_ROW_PX + features.length * FEATURE_ROW_PX + AXIS_PX;
    const { width, height } = this.#prepare(least);
    this.#advance(boardSample - LAG_S * settings.rateHz, settings.rateHz);
    const span = this.spanS * settings.rateHz;
    this.#view = { width, span, left: this.#edge - span, rateHz: settings.rateHz };

    const bottom = height - AXIS_PX;
    const unit = (bottom - least + AXIS_PX) / (features.length + (signals.length ? 5 : 0) || 1);
    const featurePx = FEATURE_ROW_PX + unit;
    const signalPx = (bottom - features.length * featurePx) / signals.length;
    const trains = recent.happenings.filter((happening) => happening.pulses >= 0);
    this.#drawAxis(bottom);
    for (const train of trains) this.#drawTrain(train, bottom);
    signals.forEach((channel, index) => this.#drawSignal(recent, index, trains, index * signalPx, signalPx));
    features.forEach((_, index) => {
      this.#drawFeature(recent, index, bottom - (features.length - index) * featurePx, featurePx);
    });
    for (const happening of recent.happenings) this.#drawMark(happening, bottom);
  }

  #prepare(leastPx) {
    const canvas = this.#canvas;
    const { clientWidth: width, clientHeight } = canvas.parentElement;
    const height = Math.max(clientHeight, leastPx);
    const [across, down] = [width, height].map((px) => Math.round(px * devicePixelRatio));
    if (canvas.width !== across || canvas.height !== down) {
      Object.assign(canvas, { width: across, height: down });
      canvas.style.height = `${height}px`;
    }
    const style = getComputedStyle(canvas);
    const names = ["ink", "dim", "rule", "card", "signal", "detection", "stimulus", "danger"];
    this.#colours = Object.fromEntries(names.map((name) => [name, style.getPropertyValue(`--${name}`)]));
    this.#pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    this.#pen.clearRect(0, 0, width, height);
    Object.assign(this.#pen, { font: "12px system-ui, sans-serif", textBaseline: "top", lineJoin: "round" });
    return { width, height };
  }

  /** Each status corrects the board's sample a little, which must not show as a step back. */
  #advance(target, rateHz) {
    if (!this.isFrozen && (target > this.#edge || target < this.#edge - rateHz)) this.#edge = target;
  }

  #x(sample) {
    return ((sample - this.#view.left) / this.#view.span) * this.#view.width;
  }

  #stroke(colour, width, trace, dashes = []) {
    const pen = this.#pen;
    Object.assign(pen, { strokeStyle: this.#colours[colour], lineWidth: width });
    pen.setLineDash(dashes);
    pen.beginPath();
    trace(pen);
    pen.stroke();
  }

  #line(colour, x1, y1, x2, y2, width = 1, dashes = []) {
    this.#stroke(colour, width, (pen) => (pen.moveTo(x1, y1), pen.lineTo(x2, y2)), dashes);
  }

  #shade(colour, alpha, from, to, top, height) {
    Object.assign(this.#pen, { fillStyle: this.#colours[colour], globalAlpha: alpha });
    this.#pen.fillRect(from, top, Math.max(to - from, 2), height);
    this.#pen.globalAlpha = 1;
  }

  #text(text, colour, x, y, textAlign = "left") {
    const pen = this.#pen;
    Object.assign(pen, { textAlign, fillStyle: this.#colours[colour], strokeStyle: this.#colours.card, lineWidth: 4 });
    pen.setLineDash([]);
    pen.strokeText(text, x, y);
    pen.fillText(text, x, y);
  }

  #drawAxis(bottom) {
    const { width } = this.#view;
    for (let agoS = 0; agoS < this.spanS; agoS += TICKS_S[this.spanS]) {
      const x = width * (1 - agoS / this.spanS);
      if (agoS) this.#line("rule", x, 0, x, bottom);
      const label = agoS ? `−${agoS} s` : this.isFrozen ? "paused" : "now";
      this.#text(label, "dim", agoS ? x : x - 6, bottom + 4, agoS ? "center" : "right");
    }
    this.#line("rule", 0, bottom, width, bottom);
  }

  #drawTrain({ kind, sample, duration_s }, bottom) {
    const [from, to] = [sample, sample + duration_s * this.#view.rateHz].map((at) => this.#x(at));
    const colour = kind === "sham" ? "dim" : "stimulus";
    this.#shade(colour, 0.2, from, to, 0, bottom);
    this.#shade(colour, 1, from, to, 0, 4);
  }

  #drawMark({ kind, sample }, bottom) {
    const colour = { detection: "detection", withheld: "dim", fault: "danger", marker: "dim" }[kind];
    const x = this.#x(sample);
    if (colour) this.#line(colour, x, 0, x, bottom, kind === "marker" ? 1 : 2, colour === "dim" ? [3, 4] : []);
  }

  /** It widens at once and narrows slowly, so that a seizure is neither cut off nor hidden. */
  #scale(name, low, high) {
    const [oldLow, oldHigh] = this.#scales.get(name) ?? [low, high];
    const ease = (from, to, widens) => from + (to - from) * (widens ? 0.5 : 0.04);
    const range = [ease(oldLow, low, low < oldLow), ease(oldHigh, high, high > oldHigh)];
    this.#scales.set(name, range);
    return range;
  }

  #drawSignal(recent, index, trains, top, height) {
    const { factor, streamed } = recent.settings;
    const { width, span, left, rateHz } = this.#view;
    // Columns keep their rows as they move, or the trace would shimmer.
    const rowsPerColumn = Math.max(1, Math.round(span / factor / width / 2));
    const columns = [];
    let [low, high] = [Infinity, -Infinity];
    const near = trains.filter((train) => !train.duty_percent && train.sample + (train.duration_s + SETTLING_S) * rateHz > left);
    const from = Math.floor(left / factor / rowsPerColumn) * rowsPerColumn;
    for (let row = from; row * factor <= left + span; row += rowsPerColumn) {
      const extremes = recent.extremes(index, row, row + rowsPerColumn);
      const [start, end] = [row * factor, (row + rowsPerColumn) * factor];
      const isArtefact = near.some((t) => end >= t.sample && start < t.sample + (t.duration_s + SETTLING_S) * rateHz);
      const isHidden = isArtefact && recent.settings.isBlind; // the artefact would tell real from sham
      const isGap = !isHidden && row >= recent.firstRow && row < recent.endRow;
      columns.push({ x: this.#x(row * factor), extremes: isHidden ? null : extremes, isGap });
      if (extremes && !isArtefact) [low, high] = [Math.min(low, extremes[0]), Math.max(high, extremes[1])];
    }
    const name = `ch${streamed[index]}`;
    if (low > high) [low, high] = this.#scales.get(name) ?? [0, 0];
    const spare = Math.max(0, LEAST_RANGE_UV / UV_PER_CODE - (high - low)) / 2;
    [low, high] = this.#scale(name, low - spare, high + spare);
    const y = (code) => top + height * (0.92 - 0.84 * Math.min(Math.max((code - low) / (high - low), -0.08), 1.08));

    if (index) this.#line("rule", 0, top, width, top);
    for (const { x, extremes, isGap } of columns) {
      if (isGap && !extremes) this.#shade("danger", 0.5, x, x + 1, top + height / 2 - 2, 4);
    }
    this.#stroke("signal", 1.2, (pen) => {
      columns.forEach(({ x, extremes }, at) => {
        if (!extremes) return;
        pen[columns[at - 1]?.extremes ? "lineTo" : "moveTo"](x, y(extremes[0]));
        pen.lineTo(x, y(extremes[1]));
      });
    });
    const barUv = roundedDown(((high - low) * UV_PER_CODE) / 2);
    const barPx = (0.84 * height * barUv) / UV_PER_CODE / (high - low);
    this.#line("ink", 8, top + height - 6, 8, top + height - 6 - barPx, 2);
    this.#text(`${figure(barUv)} µV`, "dim", 14, top + height - 17);
    this.#text(name, "ink", 14, top + 7);
  }

  #drawFeature(recent, index, top, height) {
    const { detector } = recent.settings;
    const { label, unit, isSigned, limitWord = "over", part = detector } = detector.features[index];
    const channel = part.watched.includes(detector.watched[this.position]) ? detector.watched[this.position] : part.watched[0];
    const thresholds = detector.thresholds(this.position, index);
    const isShown = ({ sample }) => sample > this.#view.left && sample - part.stepSamples < this.#edge;
    const judged = recent.features.filter((window) => window.channel === channel && isShown(window));
    const windows = judged.filter(({ values }) => !Number.isNaN(values[index]));
    const values = [...thresholds, ...windows.map((window) => window.values[index])];
    const floor = values.reduce((a, b) => Math.min(a, b), values[0] ?? 0);
    const ceiling = values.reduce((a, b) => Math.max(a, b), floor);
    const [low, high] = this.#scale(label, (unit || !index) && !isSigned ? 0 : floor - 1, Math.max(ceiling, floor + 1));
    const y = (value) => top + height - 5 - (height - 22) * Math.min(Math.max((value - low) / (high - low), 0), 1);

    this.#line("rule", 0, top, this.#view.width, top);
    thresholds.forEach((level, stage) => {
      this.#line("detection", 0, y(level), this.#view.width, y(level), 1, stage ? [9, 4] : [2, 4]);
    });
    for (const { sample, state, values } of windows) {
      const colour = { quiet: "signal", abnormal: "detection" }[state] ?? "dim";
      const [from, to] = [sample - part.stepSamples, sample].map((at) => this.#x(at));
      this.#shade(colour, 0.18, from, to - 1, y(values[index]), top + height - y(values[index]));
      this.#line(colour, from, y(values[index]), to - 1, y(values[index]), 2.5);
    }
    const [latest, state] = [windows.at(-1), judged.at(-1)?.state ?? "quiet"];
    const fault = ["quiet", "abnormal"].includes(state) ? "" : ` · ch${channel} is ${state}`;
    const value = latest ? `${figure(latest.values[index])} ${unit}` : "";
    this.#text(`${label} ${value}${fault}`, fault ? "danger" : "ink", 8, top + 4);
    const levels = `${thresholds.map((level) => figure(level)).join(" / ")} ${unit}`;
    if (!fault && thresholds.length) this.#text(`${limitWord} ${levels}`, "detection", this.#view.width - 6, top + 4, "right");
  }
}

/** To 1, 2 or 5 times a power of ten. */
function roundedDown(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [5, 2, 1].find((step) => step * power <= value * 1.000001);
}
