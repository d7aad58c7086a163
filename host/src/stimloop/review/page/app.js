// Joins the parts, and keeps the toolbar, the keys, playback and the following of a live run.

import { Alarm } from "./alarm.js";
import { $, element, fill, setText, toast } from "./dom.js";
import { Editing } from "./editing.js";
import { Labels, firstEndingAfter } from "./labels.js";
import { KIND_COLOURS, Overview, Plot } from "./plot.js";
import { followPointer } from "./pointer.js";
import { ask } from "./server.js";
import { Tiles } from "./tiles.js";
import { clock, parseClock } from "./times.js";
import { View } from "./view.js";

const FIRST_CHANNELS = 8;
const POLL_MS = 1000;
const AMENDED_WITHIN_S = 4200; // a train's row changes when it ends

const view = new View();
const [plot, overview, alarm] = [new Plot($("plot")), new Overview($("overview")), new Alarm($("sound"))];
const troubles = {};
const tiles = new Tiles({ onArrival: redraw, onTrouble: (error) => complain("tiles", error?.message) });
const labels = new Labels({ onChange: redraw, onSaving });
const editing = new Editing(labels, view, { redraw, moved });
let recording = null;
let shown = [];
let gain = 1;
let playedMs = null;
let isDrawingDue = false;

const isOn = (id) => $(id).ariaPressed === "true";
const markAfter = (seconds) => firstEndingAfter(recording.marks, seconds, (mark) => mark[0]);

function complain(topic, text) {
  troubles[topic] = text;
  setText("trouble", [...new Set(Object.values(troubles).filter(Boolean))].join(" "));
}

function redraw() {
  if (!isDrawingDue) requestAnimationFrame(draw);
  isDrawingDue = true;
}

/** By the user, who then no longer follows the run. */
function moved() {
  $("follow").ariaPressed = "false";
  redraw();
}

function draw(nowMs) {
  isDrawingDue = false;
  if (!recording) return;
  if (isOn("play")) advance(nowMs);
  editing.show();
  const channel = $("spectrum-channel").value;
  const spectrum = channel === "" ? null : { channel: Number(channel), topHz: Number($("top").value) };
  const scene = { recording, view, tiles, items: labels.items, selected: editing.selected, draft: editing.draft };
  tiles.forgetWishes();
  plot.draw({ ...scene, shown, gain, spectrum });
  overview.draw(scene);
  tiles.fetchWishes();
  $("plot").ariaBusy = String(tiles.isBusy);
  if (document.activeElement !== $("time")) $("time").value = clock(view.centreS, 1);
  if (!labels.isSaved) setText("saved", "Saving…");
}

function advance(nowMs) {
  const beforeS = view.centreS;
  view.goTo(beforeS + (Math.min(nowMs - (playedMs ?? nowMs), 250) / 1000) * Number($("speed").value));
  playedMs = nowMs;
  const passed = recording.marks.slice(markAfter(beforeS), markAfter(view.centreS));
  if (passed.some((mark) => mark[2] === "detection")) alarm.sound("seizure");
  if (view.centreS >= view.durationS) $("play").ariaPressed = "false";
  redraw();
}

async function onSaving(error) {
  setText("saved", error ? "NOT saved" : `Saved in ${recording.labels_path.split(/[\\/]/).at(-1)}`);
  if (error?.status !== 409) return complain("saving", error && `The labels are NOT saved. Still trying. ${error.message}`);
  complain("saving", error.message);
  labels.load(await (await ask("recording")).json());
}

function adopt(news, sinceS) {
  const kept = recording.marks.filter((mark) => mark[0] < sinceS);
  Object.assign(recording, news, { marks: kept.concat(news.marks) });
  recording.kinds = new Set(recording.marks.map((mark) => mark[2]));
  view.durationS = recording.duration_s;
  labels.setCandidates(news.candidates);
  $("live").hidden = $("follow").hidden = !recording.is_live;
  const began = recording.started ? ` from ${recording.started.slice(0, 19).replace("T", " ")}` : "";
  setText("facts", `${clock(view.durationS)}${began}`);
  fill($("legend"), ["seizure", ...recording.kinds], (kind) => {
    const swatch = element("i", {});
    swatch.style.background = `var(--${KIND_COLOURS[kind]})`;
    return element("li", {}, swatch, kind === "train" ? "blinded train" : kind);
  });
  if (recording.is_live && isOn("follow")) view.goTo(view.durationS - 0.48 * view.spanS);
}

async function poll() {
  const [wasLive, beforeS] = [recording.is_live, view.durationS];
  const sinceS = beforeS - AMENDED_WITHIN_S;
  const count = (kind) => recording.marks.filter((mark) => mark[2] === kind).length;
  const [detections, faults] = [count("detection"), count("fault")];
  try {
    adopt(await (await ask("recording", { since_s: sinceS })).json(), sinceS);
    if (view.durationS > beforeS) tiles.expireAfter(beforeS - 3);
    if (count("detection") > detections) alarm.sound("seizure");
    if (count("fault") > faults) {
      complain("fault", `Fault: ${recording.marks.findLast((mark) => mark[2] === "fault")[3]}.`);
      alarm.sound("trouble");
    }
    if (recording.is_live || !recording.is_unfinished) complain("live", null);
    else if (wasLive) complain("live", "The run has stopped writing, and has not finished.");
    if (wasLive && !recording.is_unfinished) toast("The run has ended.");
  } catch (error) {
    complain("live", error.message);
  }
  if (troubles.live) alarm.sound("trouble");
  if (recording.is_unfinished) setTimeout(poll, POLL_MS);
}

function offerChannels() {
  const { channels } = recording;
  const option = (value, text) => element("option", { value }, text);
  shown = recording.shown.length ? recording.shown : [...channels.keys()].slice(0, FIRST_CHANNELS);
  const boxes = channels.map((_, index) => element("input", { type: "checkbox", checked: shown.includes(index) }));
  $("channels").replaceChildren(...boxes.map((box, index) => element("label", {}, box, ` ${channels[index].name}`)));
  $("channels").onchange = () => {
    shown = [...boxes.keys()].filter((index) => boxes[index].checked);
    redraw();
  };
  $("picker").hidden = channels.length < 2;
  $("spectrum-channel").replaceChildren(...channels.map(({ name }, index) => option(index, `Spectrum: ${name}`)), option("", "No spectrum"));
  $("spectrum-channel").onchange = () => {
    const halfHz = channels[$("spectrum-channel").value]?.rate_hz / 2;
    const topsHz = halfHz >= 20 ? [...[50, 100, 500].filter((hz) => hz < halfHz), halfHz] : [];
    if (!topsHz.length) $("spectrum-channel").value = "";
    $("top").replaceChildren(...topsHz.map((hz) => option(hz, `to ${Math.round(hz)} Hz`)));
    $("top").hidden = !topsHz.length;
    redraw();
  };
  $("spectrum-channel").value = shown[0] ?? "";
  $("spectrum-channel").onchange();
  view.shortestS = 40 / Math.max(1, ...channels.map((channel) => channel.rate_hz));
}

function point(seconds, reachS) {
  const near = recording.marks.slice(markAfter(seconds - AMENDED_WITHIN_S), markAfter(seconds + reachS));
  const mark = near.findLast(([onsetS, lengthS]) => onsetS + lengthS + reachS >= seconds);
  setText("pointed", [clock(seconds, 2), mark?.[2], mark?.[3]].filter(Boolean).join(" · "));
}

const moving = (job) => () => (job(), moved());
const scroll = (screens) => moving(() => view.goTo(view.centreS + screens * view.spanS));
const ACTIONS = {
  play: moving(() => ([$("play").ariaPressed, playedMs] = [String(!isOn("play")), null])),
  follow: () => ($("follow").ariaPressed = String(!isOn("follow"))),
  "zoom-in": () => view.zoom(0.5),
  "zoom-out": () => view.zoom(2),
  whole: moving(() => view.goTo(view.durationS / 2, view.durationS)),
  previous: () => editing.step(-1),
  next: () => editing.step(1),
  accept: () => editing.accept(),
  reject: () => editing.reject(),
  undo: () => editing.reveal(labels.undo()),
  redo: () => editing.reveal(labels.redo()),
};
const KEYS = {
  " ": ACTIONS.play, "+": ACTIONS["zoom-in"], "=": ACTIONS["zoom-in"], "-": ACTIONS["zoom-out"], 0: ACTIONS.whole,
  p: ACTIONS.previous, n: ACTIONS.next, a: ACTIONS.accept, r: ACTIONS.reject, delete: ACTIONS.reject,
  u: () => editing.step(1, "undecided"), i: () => editing.markEdge(0), o: () => editing.markEdge(1),
  ",": () => editing.nudge(0, -1), ".": () => editing.nudge(0, 1), "<": () => editing.nudge(1, -1), ">": () => editing.nudge(1, 1),
  escape: () => editing.cancel(),
  arrowleft: scroll(-0.1), arrowright: scroll(0.1), "shift arrowleft": scroll(-0.01), "shift arrowright": scroll(0.01),
  pageup: scroll(-0.9), pagedown: scroll(0.9),
  home: moving(() => view.goTo(view.spanS / 2)), end: moving(() => view.goTo(view.durationS - view.spanS / 2)),
  arrowup: () => (gain = Math.min(gain * 1.5, 1000)), arrowdown: () => (gain = Math.max(gain / 1.5, 0.001)),
  "ctrl z": ACTIONS.undo, "ctrl shift z": ACTIONS.redo, "ctrl y": ACTIONS.redo,
};

function listen() {
  for (const [id, action] of Object.entries(ACTIONS)) $(id).onclick = () => (action(), redraw());
  onkeydown = (event) => {
    const isOwn = event.target.matches("#time, select") || (event.key === " " && event.target.matches(":focus-visible"));
    const [ctrl, key] = [event.ctrlKey || event.metaKey ? "ctrl " : "", event.key.toLowerCase()];
    const action = (event.shiftKey && KEYS[`${ctrl}shift ${key}`]) || KEYS[ctrl + key];
    if (isOwn || event.altKey || !action) return;
    event.preventDefault();
    action();
    redraw();
  };
  // Or the next key would go to the control that the mouse last used.
  onclick = (event) => event.detail && event.target.closest("button, summary, [type=checkbox]")?.blur();
  for (const select of document.querySelectorAll("select")) select.addEventListener("change", () => (select.blur(), redraw()));
  $("time").onfocus = () => $("time").select();
  $("go").onsubmit = (event) => {
    event.preventDefault();
    const seconds = parseClock($("time").value);
    if (!(seconds <= view.durationS)) return toast(`Type seconds or h:mm:ss, up to ${clock(view.durationS)}.`);
    view.goTo(seconds);
    $("time").blur();
    moved();
  };
  $("finished").onchange = () => labels.finish($("finished").checked);
  onbeforeunload = (event) => void (labels.isSaved || event.preventDefault());
  followPointer($("plot"), $("overview"), view, {
    moved,
    point,
    seizures: () => labels.seizures,
    pick: (seconds, reachS) => editing.pick(seconds, reachS),
    sketch: (draft) => ((editing.draft = draft), redraw()),
    commitSketch: () => editing.commit(),
  });
  new ResizeObserver(redraw).observe($("plot-box"));
  matchMedia("(prefers-color-scheme: dark)").onchange = redraw;
}

try {
  const first = await (await ask("recording")).json();
  recording = { ...first, marks: [] };
  labels.load(first);
  offerChannels();
  view.durationS = first.duration_s;
  const spanS = first.is_live ? 30 : Math.min(60, first.duration_s);
  view.goTo(spanS / 2, spanS);
  adopt(first, 0);
  document.title = `${first.name} · stimloop`;
  setText("name", first.name);
  [$("simulated").hidden, $("blinded").hidden] = [!first.simulated, !first.is_blinded];
  setText("saved", `Labels go to ${first.labels_path.split(/[\\/]/).at(-1)}`);
  $("saved").title = first.labels_path;
  $("warnings").hidden = first.is_live || !first.warnings.length;
  setText("warning-count", `${first.warnings.length} warning${first.warnings.length > 1 ? "s" : ""}`);
  fill($("warning-list"), first.warnings, (text) => element("li", {}, text));
  listen();
  if (first.is_unfinished) setTimeout(poll, POLL_MS);
} catch (error) {
  complain("start", `${error.message} Open the address that “stimloop view” printed.`);
}
