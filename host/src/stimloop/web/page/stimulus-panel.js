// Setting the stimulus, arming, and trains by hand.

import { Refusal } from "./commands.js";
import { $, element, fill, fillFacts, setText, toast } from "./dom.js";
import { nowMs } from "./timing.js";
import { STIMULUS_FIELDS, causeInWords, figure, parseSetting, problemsInWords, settingText, trainInWords } from "./wording.js";

const SECOND_THOUGHT_MS = 600; // a double tap must not confirm

export class StimulusPanel {
  #board = null;
  #shownCrc = null;
  #offered = null; // the settings that the confirmation names, and since when
  #isBusy = false;

  constructor() {
    fill($("stimulus-fields"), Object.entries(STIMULUS_FIELDS), ([id, { label, unit }]) => {
      const input = element("input", { id, inputMode: "decimal", autocomplete: "off", oninput: () => this.show() });
      return element("label", {}, `${label} (${unit})`, input);
    });
    $("stimulus").onsubmit = (event) => {
      event.preventDefault();
      this.#attempt(() => this.#apply());
    };
    $("undo").onclick = () => {
      this.#shownCrc = null;
      this.show();
    };
    $("arm").onclick = () => this.#offer();
    $("arm-cancel").onclick = () => this.withdrawOffer();
    $("arm-confirm").onclick = () => this.#confirm();
    $("train").onclick = () => this.#attempt(() => this.#board.stimulate());
  }

  follow(board) {
    this.#board = board;
    this.#shownCrc = null;
    this.withdrawOffer();
  }

  withdrawOffer() {
    this.#offered = null;
    $("arming").hidden = true;
  }

  show() {
    const { settings, state, link, silentS } = this.#board ?? {};
    $("stimulus-body").hidden = !settings?.hasTherapy;
    $("no-stimulus").hidden = Boolean(settings?.hasTherapy);
    if (this.#offered && (this.#offered.settings !== settings || !link.isUp)) this.withdrawOffer();
    if (!settings?.hasTherapy) return;

    const asked = (id) => settingText(settings.asked[id]);
    const ids = settings.plan ? [] : Object.keys(STIMULUS_FIELDS); // a study's design is set in its config
    $("stimulus-fields").hidden = !ids.length;
    if (this.#shownCrc !== settings.crc) for (const id of ids) $(id).value = asked(id);
    this.#shownCrc = settings.crc;
    const isEdited = ids.some((id) => $(id).value.trim() !== asked(id));
    const isReady = link.isUp && !silentS && !this.#isBusy && state.config_crc === settings.crc;
    for (const id of ids) $(id).disabled = Boolean(link.runFolder) || this.#isBusy;
    $("edits").hidden = !isEdited;
    $("apply").disabled = !isReady;
    $("arm").disabled = !isReady || isEdited || !state.sampling;
    $("train").disabled = !isReady || isEdited || !state.armed_ms;
    setText("arm", state.armed_ms ? "Arm anew…" : "Arm…");
    setText("train", state.in_train ? "Train under way" : "Give a train");
    setText("stimulus-hint", hint(link, state, isEdited, this.#isBusy));
    const trains = `${state.trains_in_hour} of ${settings.limit("hour_trains")} trains this hour`;
    const charge = `${figure(state.charge_in_day_nc / 1e6, 3)} of ${settings.limit("day_charge_uc") / 1000} mC today`;
    fillFacts("delivered", [...trainInWords(settings), ["Used", settings.sounds ? trains : `${trains}; ${charge}`]]);
  }

  async #attempt(job) {
    const complain = (lines) => fill($("refusals"), lines, (line) => element("p", {}, line));
    complain([]);
    this.#isBusy = true;
    this.show();
    try {
      await job();
    } catch (error) {
      const hasProblems = error instanceof Refusal && error.problems.length;
      complain(hasProblems ? ["The board refused, and keeps its stimulus.", ...problemsInWords(error.problems)] : [error.message]);
      $("refusals").scrollIntoView({ block: "nearest" });
    }
    this.#isBusy = false;
    this.show();
  }

  async #apply() {
    const changes = Object.entries(STIMULUS_FIELDS).map(([id, field]) => [id, parseSetting($(id).value, field)]);
    await this.#board.configure(this.#board.settings.wordsWith(Object.fromEntries(changes)));
    for (const [id, value] of changes) $(id).value = settingText(value);
    toast("The board has the new stimulus, and is disarmed.");
  }

  #offer() {
    const { settings, identity, link } = this.#board;
    if (settings.detector?.isExample && !identity.simulated) {
      const advice = "The detector has only example thresholds. Fit them with “stimloop calibrate”.";
      return this.#attempt(() => Promise.reject(new Error(advice)));
    }
    this.#offered = { settings, sinceMs: nowMs() };
    setText("arming-title", `Arm ${link.name}?`);
    const cause = causeInWords(settings);
    setText("arming-text", `${cause}. The board stays armed if this page closes or the link breaks.`);
    fillFacts("arming-facts", trainInWords(settings));
    $("arming").hidden = false;
    $("arm-cancel").focus();
  }

  #confirm() {
    const { settings, sinceMs } = this.#offered;
    if (nowMs() - sinceMs < SECOND_THOUGHT_MS) return;
    this.withdrawOffer();
    this.#attempt(() => this.#board.arm(settings.crc, Number($("arm-seconds").value)));
  }
}

function hint(link, state, isEdited, isBusy) {
  if (isBusy) return "Waiting for the board…";
  if (isEdited) return "Applying disarms the board and restarts sampling. It holds until the board is reset.";
  if (link.runFolder) return "A run is recording with these settings, so they cannot change.";
  return state.armed_ms ? "" : "No train is given until the board is armed.";
}
