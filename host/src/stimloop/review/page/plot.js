// Draws the stretch in view, and the strip of the whole recording.

import { firstEndingAfter } from "./labels.js";
import { binsInView, drawSpectrum, drawTrace, scaleOf } from "./signals.js";
import { clock, tickStepS } from "./times.js";

export const LEFT_PX = 84;
export const LANE_PX = 20;
export const KIND_COLOURS = {
  seizure: "seizure", detection: "detection", stimulation: "stimulation", sham: "sham", train: "dim",
  withheld: "danger", fault: "danger", gap: "dim", marker: "ink",
};

const AXIS_PX = 22;
const LANES = [["Seizures"], ["Detections", "detection"], ["Trains", "stimulation", "sham", "train", "withheld"], ["Notes", "marker", "fault", "gap"]];

function prepared(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const size = [width, height].map((px) => Math.round(px * devicePixelRatio));
  if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
  const context = canvas.getContext("2d");
  context.reset();
  context.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(context, { font: "12px system-ui, sans-serif", textBaseline: "middle", lineJoin: "bevel" });
  const style = getComputedStyle(canvas);
  const colours = {};
  const paint = (name, alpha = 1) => {
    context.fillStyle = context.strokeStyle = colours[name] ??= style.getPropertyValue(`--${name}`);
    context.globalAlpha = alpha;
  };
  return { context, paint, width, height };
}

/** Those that are closer than a pixel are drawn as one. */
function drawSpans(context, spans, x, top, height, leastPx = 2) {
  let reached = -Infinity;
  for (const [fromS, toS] of spans) {
    const left = Math.max(x(fromS), reached, -1);
    const right = Math.min(Math.max(x(toS), x(fromS) + leastPx), 1e4);
    if (right - left < 0.9) continue;
    context.fillRect(left, top, right - left, height);
    reached = right;
  }
}

function spansByKind(marks, view) {
  const found = {};
  for (let index = 0; index < marks.length && marks[index][0] <= view.endS; index++) {
    const mark = marks[index];
    if (mark[0] + mark[1] >= view.startS) (found[mark[2]] ??= []).push([mark[0], mark[0] + mark[1], mark[3]]);
  }
  return found;
}

export class Plot {
  #canvas;
  #scales = new Map();

  constructor(canvas) {
    this.#canvas = canvas;
  }

  get widthPx() {
    return this.#canvas.clientWidth - LEFT_PX;
  }

  draw({ recording, view, tiles, items, selected, draft, shown, gain, spectrum }) {
    const { context, paint, width, height } = prepared(this.#canvas);
    const x = (seconds) => LEFT_PX + ((seconds - view.startS) / view.spanS) * this.widthPx;
    const spans = spansByKind(recording.marks, view);
    const lanes = LANES.filter(([, ...kinds]) => !kinds.length || kinds.some((kind) => recording.kinds.has(kind)));
    const top = lanes.length * LANE_PX + 4;
    const bottom = height - AXIS_PX;
    const spectrumPx = spectrum ? Math.min(170, 0.3 * (bottom - top)) : 0;
    const tracesPx = bottom - top - spectrumPx;
    const label = (text, y, colour = "dim") => {
      paint(colour);
      context.textAlign = "right";
      context.fillText(text, LEFT_PX - 8, y, LEFT_PX - 10);
    };
    const clipped = (clipTop, clipHeight, job) => {
      context.save();
      context.beginPath();
      context.rect(LEFT_PX, clipTop, this.widthPx, clipHeight);
      context.clip();
      job();
      context.restore();
    };

    this.#drawAxis(context, paint, view, x, bottom, width);
    const near = items.filter(({ span }) => span[1] >= view.startS && span[0] <= view.endS && span !== draft?.old);
    if (draft) near.push({ span: draft.span.toSorted((a, b) => a - b), status: "seizure", isDraft: true });
    lanes.forEach(([name], index) => label(name, (index + 0.5) * LANE_PX));
    clipped(0, bottom, () => {
      for (const kind of ["stimulation", "sham", "train", "gap"]) {
        paint(KIND_COLOURS[kind], 0.14);
        drawSpans(context, spans[kind] ?? [], x, top, tracesPx, 0);
      }
      this.#drawItems(context, paint, near, selected, x, top, tracesPx);
      lanes.forEach(([, ...kinds], index) => this.#drawLane(context, paint, kinds, spans, x, index * LANE_PX));
    });

    const rowPx = tracesPx / shown.length;
    shown.forEach((channel, row) => {
      const { name, rate_hz: rateHz, unit } = recording.channels[channel];
      const bins = binsInView(tiles, channel, rateHz, view, this.widthPx);
      const { middle, reach } = this.#scale(channel, bins, spans.stimulation ?? []);
      const centre = top + (row + 0.5) * rowPx;
      label(name, centre - (rowPx > 30 ? 8 : 0), "ink");
      if (rowPx > 30) label(`±${Number((reach / gain).toPrecision(2))} ${unit.replace("uV", "µV")}`, centre + 8);
      clipped(top + row * rowPx, rowPx, () => {
        paint("signal");
        context.lineWidth = 0.8;
        const y = (value) => centre - Math.max(-1.1, Math.min(((value - middle) * gain) / reach, 1.1)) * rowPx * 0.5;
        drawTrace(context, bins, x, y);
      });
    });
    if (spectrum) {
      const box = { top: bottom - spectrumPx + 4, height: spectrumPx - 4, width: this.widthPx };
      const { name, rate_hz: rateHz } = recording.channels[spectrum.channel];
      label(`${Math.round(spectrum.topHz)} Hz`, box.top + 7);
      label(name, box.top + box.height / 2, "ink");
      label("0 Hz", bottom - 7);
      clipped(box.top, box.height, () => drawSpectrum(context, tiles, spectrum.channel, rateHz, spectrum.topHz, view, x, box));
    }
    paint("accent", 0.7);
    context.setLineDash([3, 4]);
    context.strokeRect(Math.round(x(view.centreS)) + 0.5, -1, 0, bottom);
  }

  /** It changes only when the signal no longer suits it. Stimulus artefacts have no say. */
  #scale(channel, bins, trains) {
    const isClean = ([seconds]) => !(trains[firstEndingAfter(trains, seconds - 0.5)]?.[0] <= seconds + 0.05);
    const clean = bins.filter(isClean);
    const [wanted, old] = [scaleOf(clean.length > bins.length / 10 ? clean : bins), this.#scales.get(channel)];
    const stillSuits = old && wanted && wanted.reach <= old.reach && wanted.reach > old.reach / 8 && Math.abs(wanted.middle - old.middle) < old.reach / 3;
    if (wanted && !stillSuits) this.#scales.set(channel, wanted);
    return this.#scales.get(channel) ?? { middle: 0, reach: 1 };
  }

  #drawAxis(context, paint, view, x, bottom, width) {
    const stepS = tickStepS((view.spanS * 95) / this.widthPx);
    context.textAlign = "center";
    for (let tick = Math.ceil(view.startS / stepS); tick * stepS <= view.endS; tick++) {
      const at = Math.round(x(tick * stepS));
      paint("rule");
      context.fillRect(at, 0, 1, bottom + 4);
      paint("dim");
      const decimals = Math.max(0, Math.ceil(-Math.log10(stepS) - 1e-9));
      if (at < width - 30) context.fillText(clock(tick * stepS, decimals), at, bottom + AXIS_PX / 2 + 3);
    }
  }

  #drawItems(context, paint, items, selected, x, top, height) {
    for (const [status, colour, alpha] of [["rejected", "dim", 0.3], ["undecided", "detection", 0.45], ["seizure", "seizure", 1]]) {
      paint(colour, alpha);
      drawSpans(context, items.filter((item) => item.status === status).map((item) => item.span), x, 3, LANE_PX - 6);
    }
    paint("seizure", 0.16);
    drawSpans(context, items.filter((item) => item.status === "seizure").map((item) => item.span), x, top, height);
    for (const item of items.filter((each) => each === selected || each.isDraft)) {
      const [left, right] = item.span.map((seconds) => Math.max(-9, Math.min(x(seconds), 1e4)));
      paint(item.status === "seizure" ? "seizure" : "detection");
      for (const edge of [left, right]) context.fillRect(edge - 1, 0, 2, top + height);
      paint("ink");
      context.strokeRect(left, 2.5, right - left, LANE_PX - 5);
    }
  }

  #drawLane(context, paint, kinds, spans, x, top) {
    for (const kind of kinds.filter((each) => spans[each])) {
      paint(KIND_COLOURS[kind]);
      drawSpans(context, spans[kind], x, top + 4, LANE_PX - 8);
      if (kind !== "marker" && kind !== "fault") continue;
      context.textAlign = "left";
      spans[kind].forEach(([, endS, text], index) => {
        const roomPx = x(spans[kind][index + 1]?.[0] ?? Infinity) - x(endS) - 10;
        if (roomPx > 40) context.fillText(text.slice(0, Math.min(60, roomPx / 7)), x(endS) + 6, top + LANE_PX / 2);
      });
    }
  }
}

export class Overview {
  #canvas;
  #drawn = {};

  constructor(canvas) {
    this.#canvas = canvas;
  }

  /** Of events and labels only, so that it needs none of the signal. */
  draw({ recording, view, items }) {
    const { context, paint, width, height } = prepared(this.#canvas);
    const x = (seconds) => LEFT_PX + (seconds / (view.durationS || 1)) * (width - LEFT_PX);
    if (this.#drawn.marks !== recording.marks) {
      this.#drawn = { marks: recording.marks, spans: spansByKind(recording.marks.filter((mark) => mark[2] !== "detection"), { startS: 0, endS: Infinity }) };
    }
    paint("dim");
    context.textAlign = "right";
    context.fillText("Whole", LEFT_PX - 8, height / 2);
    paint("wash");
    context.fillRect(LEFT_PX, 0, width, height);
    for (const [status, colour] of [["undecided", "detection"], ["seizure", "seizure"]]) {
      paint(colour);
      drawSpans(context, items.filter((item) => item.status === status).map((item) => item.span), x, 5, 14, 1);
    }
    for (const [kind, spans] of Object.entries(this.#drawn.spans)) {
      paint(KIND_COLOURS[kind]);
      drawSpans(context, spans, x, 23, 10, 1);
    }
    paint("ink");
    context.lineWidth = 1.5;
    const widthPx = Math.max(3, x(Math.min(view.endS, view.durationS)) - x(Math.max(0, view.startS)));
    context.strokeRect(Math.min(x(Math.max(0, view.startS)), width - widthPx - 1), 1, widthPx, height - 2);
  }
}
