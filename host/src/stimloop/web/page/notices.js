// What must be known at once, most urgent first, each with what can be done about it.

import { reasonText } from "./commands.js";
import { $, element, fill, toast } from "./dom.js";
import { PLAIN_WORDS } from "./settings.js";
import { figure } from "./wording.js";

const ACTIONS = {
  "Clear and restart": (board) => board.configure(board.settings.words),
  "Start sampling": (board) => board.start(),
  "Record ch0": (board) => board.configure(PLAIN_WORDS),
  "Features only": async (board) => board.setFeaturesOnly(true),
  "Signals again": async (board) => board.setFeaturesOnly(false),
};

let alarms = 0;

/** Returns whether an alarm is new. */
export function showNotices(board, recorder) {
  const notices = board ? [...noticesOf(board)] : [];
  if (recorder.trouble) notices.push({ isAlarm: true, text: recorder.trouble });
  fill($("notices"), notices, ({ isAlarm, text, action }) => {
    const onclick = () => ACTIONS[action](board).catch((error) => toast(error.message));
    const button = action ? element("button", { type: "button", onclick }, action) : "";
    return element("div", { className: isAlarm ? "notice alarm" : "notice" }, element("p", {}, text), button);
  });
  const count = notices.filter((notice) => notice.isAlarm).length;
  const isNew = count > alarms;
  if (isNew && navigator.userActivation?.hasBeenActive) navigator.vibrate?.([300, 100, 300]);
  alarms = count;
  return isNew;
}

function* noticesOf(board) {
  const { state, settings, link } = board;
  const unlessRun = (action) => (link.runFolder ? undefined : action);
  if (board.owesStop) {
    yield { isAlarm: true, text: "STOP is NOT confirmed yet. Still trying. The board’s own stop input works at once." };
  }
  if (board.silentS) {
    const armed = state.armed_ms ? " The board was armed, and goes on within its limits." : "";
    yield { isAlarm: true, text: `No data for ${Math.floor(board.silentS)} s. Still trying.${armed}` };
  }
  if (board.wasReset) yield { isAlarm: true, text: "The board was reset. It is disarmed, and gives no therapy." };
  if (board.trouble && link.isUp) yield { text: board.trouble };
  if (!state) {
    yield { text: link.isUp && link.isRadio ? "Measuring the link…" : "Connecting…" };
  } else if (state.fault) {
    const text = `Fault: ${reasonText(state.fault)}. No train is given.`;
    yield { isAlarm: true, text, action: settings && unlessRun("Clear and restart") };
  } else if (!state.config_crc) {
    yield { text: "The board has no config. “stimloop configure” gives it one.", action: "Record ch0" };
  } else if (!state.sampling && !board.isBusy) {
    yield { text: "The board is in standby.", action: unlessRun("Start sampling") };
  }
  if (board.featuresOnly) {
    yield { text: "Signals are neither shown nor recorded.", action: "Signals again" };
  } else if (board.linkBytesPerS !== null && settings?.neededBytesPerS > board.linkBytesPerS) {
    const [needed, given] = [settings.neededBytesPerS, board.linkBytesPerS].map((rate) => figure(rate / 1000, 2));
    const advice = "Come closer, or configure fewer stream_channels or a lower stream_rate_hz.";
    const text = `Expect gaps: this needs about ${needed} kB/s, and the link carries ${given}. ${advice}`;
    yield { text, action: settings.detector && "Features only" };
  }
}
