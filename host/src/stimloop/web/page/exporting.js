// A stored recording as EDF+ or CSV, with the marks that the host tools give their own files.

import { UV_PER_CODE, ZERO_CODE } from "./settings.js";
import { FORMAT, rowsOf } from "./store.js";

const MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"];
const EVENT_COLUMNS = "channels reason amplitude_ua phase_us frequency_hz pulses charge_nc".split(" ");
const PLAN_COLUMNS = ["parameter_set", "pressure_peak_mpa", "duty_percent"];
const PARTS_PER_BLOB = 200;

const two = (number) => String(number).padStart(2, "0");
const decimal = (number, digits = 7) => number.toFixed(digits).replace(/\.?0+$/, "");

export const streamRateHz = (recording) => recording.rateHz / recording.factor;
export const rowCount = (recording) => Math.max(0, recording.endRow - recording.firstRow);
export const beganAt = (recording) =>
  new Date(recording.startUnixMs + (1000 * recording.firstRow) / streamRateHz(recording));

const secondsAt = (recording, sample) => (sample - recording.firstRow * recording.factor) / recording.rateHz;

export const EXPORTS = {
  EDF: { ending: ".edf", parts: edf },
  CSV: { ending: ".csv", parts: signalTable },
  Events: { ending: "_events.csv", parts: eventTable },
  Features: { ending: "_features.csv", parts: featureTable },
};

export async function exported(recording, kind) {
  if (recording.format !== FORMAT) throw new Error("It is from a later release. Update this page.");
  const at = beganAt(recording);
  const name = [
    recording.label.replace(/[^\p{L}\p{N}]+/gu, "-").replace(/^-|-$/g, "") || "recording",
    `${at.getFullYear()}-${two(at.getMonth() + 1)}-${two(at.getDate())}`,
    [at.getHours(), at.getMinutes(), at.getSeconds()].map(two).join(""),
    ...(recording.isSimulated ? ["SIMULATED"] : []),
  ].join("_");
  // A browser can move blobs to its disk, which it cannot do with arrays.
  const blobs = [];
  const parts = [];
  for await (const part of EXPORTS[kind].parts(recording)) {
    if (parts.push(part) >= PARTS_PER_BLOB) blobs.push(new Blob(parts.splice(0)));
  }
  return new File([...blobs, ...parts], name + EXPORTS[kind].ending);
}

/** From the first row to the last: `{row, rows, codes}`, without codes for a gap. */
async function* pieces(recording) {
  const width = recording.channels.length;
  let next = recording.firstRow;
  for await (const { first, codes } of rowsOf(recording.id, "blocks")) {
    const end = Math.min(first + codes.length / width, recording.endRow);
    if (end <= next) continue;
    if (first > next) yield { row: next - recording.firstRow, rows: first - next };
    next = Math.max(next, first);
    const own = codes.subarray((next - first) * width, (end - first) * width);
    yield { row: next - recording.firstRow, rows: end - next, codes: own };
    next = end;
  }
}

async function eventsOf(recording) {
  const events = [];
  for await (const event of rowsOf(recording.id, "events")) {
    events.push({ ...event, onset: secondsAt(recording, event.sample) });
  }
  const rateHz = streamRateHz(recording);
  for await (const { row, rows, codes } of pieces(recording)) {
    if (!codes) events.push({ kind: "gap", onset: row / rateHz, duration_s: rows / rateHz });
  }
  return events.sort((one, other) => one.onset - other.onset);
}

/** No spreadsheet takes it for a formula, a number or a date. */
function textCell(text) {
  const isPlain = /^\p{L}/u.test(text) && !/^(true|false|nan|inf|infinity|[a-z]+[ ./-]?\d[\d ,./-]*)$/i.test(text);
  return text && `"${isPlain ? "" : "'"}${text.replaceAll('"', '""')}"`;
}

async function* eventTable(recording) {
  const cell = (value) => {
    if (Array.isArray(value)) return `"${value.map((channel) => `ch${channel}`).join(",")}"`;
    return typeof value === "number" ? decimal(value, 6) : textCell(value ?? "");
  };
  // The mark at the start makes spreadsheets read UTF-8.
  const events = await eventsOf(recording);
  const columns = [...EVENT_COLUMNS, ...(events.some((event) => event.parameter_set) ? PLAN_COLUMNS : []), "note"];
  yield `\ufeffonset,duration,eventType,${columns}\n`;
  for (const event of events) {
    const times = [event.onset, event.duration_s ?? 0].map((seconds) => decimal(seconds));
    yield `${times},${event.kind},${columns.map((column) => cell(event[column]))}\n`;
  }
}

async function* featureTable(recording) {
  yield `time_s,channel,state,${recording.featureNames}\n`;
  for await (const { sample, channel, state, values } of rowsOf(recording.id, "features")) {
    yield `${decimal(secondsAt(recording, sample))},ch${channel},${state},${values.map((v) => (Number.isNaN(v) ? "" : decimal(v, 4)))}\n`;
  }
}

async function* signalTable(recording) {
  const { channels } = recording;
  const rateHz = streamRateHz(recording);
  yield `time (s),${channels.map((channel) => `ch${channel} (uV)`)}\n`;
  for await (const { row, rows, codes } of pieces(recording)) {
    for (let from = 0; from < rows; from += rateHz) {
      let text = "";
      for (let at = from; at < Math.min(rows, from + rateHz); at++) {
        const microvolts = (index) => ((codes[at * channels.length + index] - ZERO_CODE) * UV_PER_CODE).toFixed(3);
        text += `${decimal((row + at) / rateHz)},${channels.map((_, index) => (codes ? microvolts(index) : ""))}\n`;
      }
      yield text;
    }
  }
}

async function* edf(recording) {
  const rateHz = streamRateHz(recording);
  const width = recording.channels.length;
  const rows = rowCount(recording);
  const records = Math.ceil(rows / rateHz);
  const events = await eventsOf(recording);
  const notes = events.map(annotation);
  const rest = { kind: "padding", onset: rows / rateHz, duration_s: records - rows / rateHz };
  const padding = rows % rateHz ? annotation(rest) : []; // the host tools look for it in the last record
  // Every record takes at least its share of the notes, so none is left over.
  const share = Math.ceil(notes.reduce((sum, note) => sum + note.length, 0) / records);
  const longest = notes.reduce((most, note) => Math.max(most, note.length), 0);
  const noteBytes = 2 * Math.ceil((16 + share + longest + padding.length) / 2);
  yield edfHeader(recording, records, noteBytes);

  const held = new Uint16Array(width).fill(ZERO_CODE); // through a gap, since a step would look like a spike
  const record = new DataView(new ArrayBuffer(2 * width * rateHz));
  let noted = 0;
  function* addRows({ row, rows, codes }) {
    for (let at = 0; at < rows; at++) {
      const within = (row + at) % rateHz;
      for (let index = 0; index < width; index++) {
        if (codes) held[index] = codes[at * width + index];
        record.setInt16(2 * (index * rateHz + within), held[index] - ZERO_CODE, true);
      }
      if (within < rateHz - 1) continue;
      const space = new Uint8Array(noteBytes);
      const second = (row + at - within) / rateHz;
      let used = new TextEncoder().encodeInto(`+${second}\x14\x14\0`, space).written;
      for (; used + notes[noted]?.length + padding.length <= noteBytes; used += notes[noted++].length) {
        space.set(notes[noted], used);
      }
      if (second === records - 1) space.set(padding, used);
      yield* [record.buffer.slice(), space];
    }
  }
  for await (const piece of pieces(recording)) yield* addRows(piece);
  yield* addRows({ row: rows, rows: records * rateHz - rows });
}

function annotation({ kind, onset, duration_s, note }) {
  const text = kind === "marker" ? `marker: ${note.replace(/\p{Cc}/gu, " ")}` : kind;
  const duration = duration_s ? `\x15${decimal(duration_s)}` : "";
  return new TextEncoder().encode(`+${decimal(onset)}${duration}\x14${text}\x14\0`);
}

function edfHeader(recording, records, noteBytes) {
  const at = beganAt(recording);
  const date = `${two(at.getDate())}-${MONTHS[at.getMonth()]}-${at.getFullYear()}`;
  const field = (width, ...values) => values.map((value) => String(value).padEnd(width)).join("");
  const each = (width, ofSignal, ofNotes = ofSignal) => field(width, ...recording.channels.map(() => ofSignal), ofNotes);
  const signals = recording.channels.length + 1;
  return [
    field(8, 0),
    field(80, `${recording.label.replace(/[^!-~]/g, "_").slice(0, 60) || "X"} X X X`),
    field(80, `Startdate ${date} X X stimloop ${recording.isSimulated ? "SIMULATED" : ""}`),
    field(8, [at.getDate(), at.getMonth() + 1, at.getFullYear() % 100].map(two).join(".")),
    field(8, [at.getHours(), at.getMinutes(), at.getSeconds()].map(two).join(".")),
    field(8, 256 * (1 + signals)),
    field(44, "EDF+C"),
    field(8, records, 1),
    field(4, signals),
    field(16, ...recording.channels.map((channel) => `ch${channel}`), "EDF Annotations"),
    each(80, ""),
    each(8, "uV", ""),
    each(8, (-ZERO_CODE * UV_PER_CODE).toFixed(2), -1),
    each(8, ((ZERO_CODE - 1) * UV_PER_CODE).toFixed(3), 1),
    each(8, -ZERO_CODE),
    each(8, ZERO_CODE - 1),
    each(80, ""),
    each(8, streamRateHz(recording), noteBytes / 2),
    each(32, ""),
  ].join("");
}
