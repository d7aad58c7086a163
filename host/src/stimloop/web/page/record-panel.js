// Recording, notes, and the recordings that this browser holds.

import { $, element, fill, setText, toast, wary } from "./dom.js";
import { EXPORTS, beganAt, exported, rowCount, streamRateHz } from "./exporting.js";
import { Recorder } from "./recorder.js";
import { allRecordings, erase, findRecording } from "./store.js";
import { clock, figure } from "./wording.js";

export class RecordPanel {
  #board = null;
  #listedFor = null;
  #unusable = "";
  recorder = new Recorder(() => this.show());

  constructor() {
    $("record-form").onsubmit = async (event) => {
      event.preventDefault();
      if (this.recorder.isOn) await this.recorder.finish();
      else this.recorder.begin($("label").value.trim() || this.#board.link.name);
      this.#listedFor = null;
      this.show();
    };
    $("note-form").onsubmit = (event) => {
      event.preventDefault();
      this.#board.mark($("note").value.trim() || "mark");
      $("note").value = "";
      toast("Marked.");
    };
  }

  async load() {
    await this.recorder.load().catch((error) => this.#giveUp(error));
  }

  follow(board) {
    this.#board = board;
    if (board) this.recorder.follow(board);
  }

  show() {
    const { isOn, current, id } = this.recorder;
    const isLive = Boolean(this.#board?.stretch);
    setText("record", isOn ? "Finish recording" : "Record");
    $("record").disabled = !isOn && (!isLive || Boolean(this.#unusable));
    $("label").parentElement.hidden = isOn;
    $("note-form").hidden = !current || !isLive;
    $("recording-chip").hidden = !isOn;
    const lengthS = current ? (current.samples - current.firstRow * current.factor) / current.rateHz : 0;
    setText("recording-chip", current && isLive ? `REC ${clock(Math.max(0, lengthS))}` : "REC waits");
    const waiting = "The recording is safe, and goes on when the board is connected and sampling.";
    const running = current && isLive ? `Recording “${current.label}”. ${summary(current)}` : waiting;
    setText("record-hint", this.#unusable || (isOn ? running : "It is kept in this browser, through reloads too."));
    const wanted = `${id} ${Boolean(current)} ${isLive}`;
    if (this.#listedFor !== wanted) this.#list().catch((error) => this.#giveUp(error));
    this.#listedFor = wanted;
  }

  #giveUp(error) {
    this.#unusable = `This browser does not let the page store recordings (${error.name}).`;
  }

  async #list() {
    const isGrowing = ({ id }) => id === this.recorder.current?.id && this.#board?.stretch;
    const recordings = (await allRecordings()).filter((recording) => !isGrowing(recording)).reverse();
    $("stored").hidden = !recordings.length;
    fill($("recordings"), recordings, (recording) => this.#entry(recording));
  }

  #entry(recording) {
    const has = { EDF: rowCount(recording), CSV: rowCount(recording), Events: true, Features: recording.featureNames.length };
    const buttons = Object.keys(EXPORTS).filter((kind) => has[kind]).map((kind) => {
      return element("button", { type: "button", onclick: ({ target }) => download(recording.id, kind, target) }, kind);
    });
    const remove = wary("Delete", "Really delete?", async () => {
      if (recording.id === this.recorder.id) await this.recorder.finish();
      await erase(recording.id);
      await this.#list();
    });
    const title = recording.label + (recording.part > 1 ? `, part ${recording.part}` : "");
    const when = beganAt(recording).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
    return element(
      "li",
      {},
      element("b", {}, title),
      element("small", {}, `${when}. ${summary(recording)}${recording.isSimulated ? " Simulated." : ""}`),
      element("div", { className: "row" }, ...buttons, remove),
    );
  }
}

function summary(recording) {
  const [rows, rateHz] = [rowCount(recording), streamRateHz(recording)];
  if (!rows) return "No signal so far.";
  const lostS = (rows - recording.storedRows) / rateHz;
  const losses = lostS ? `${figure(lostS, 3)} s in gaps` : "no gaps";
  return `${clock(rows / rateHz)} of ${recording.channels.length} × ${rateHz} Hz, ${losses}.`;
}

async function download(id, kind, button) {
  button.disabled = true;
  try {
    const file = await exported(await findRecording(id), kind);
    const href = URL.createObjectURL(file);
    element("a", { href, download: file.name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 600e3);
  } catch (error) {
    toast(`It could not be exported, and is still stored. ${error.message}`);
  }
  button.disabled = false;
}
