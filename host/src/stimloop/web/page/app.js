// Joins the panels to the one board, and keeps the header and STOP.

import { Alarm } from "./alarm.js";
import { Board } from "./board.js";
import { setUpConnecting } from "./connect-panel.js";
import { $, setText, toast } from "./dom.js";
import { LivePanel } from "./live-panel.js";
import { ofThisTab } from "./memory.js";
import { showNotices } from "./notices.js";
import { RecordPanel } from "./record-panel.js";
import { StimulusPanel } from "./stimulus-panel.js";
import { nowMs } from "./timing.js";
import { clock } from "./wording.js";

// In another site's frame, its buttons could lie under that site's own.
if (top !== self) {
  document.body.replaceChildren("Open this page in a tab of its own.");
  throw new Error("framed");
}

const stimulus = new StimulusPanel();
const records = new RecordPanel();
const panels = [new LivePanel(), stimulus, records];
const alarm = new Alarm($("sound"));
let board = null;
let wakeLock = null;

function useLink(link) {
  board?.close();
  board = link && new Board(link);
  board?.on("change", show);
  board?.on("happening", ({ kind }) => kind === "detection" && alarm.sound("seizure"));
  board?.on("stopped", () => toast("Stopped. The board is disarmed."));
  board?.on("failure", (text) => {
    ofThisTab.set("token", null);
    useLink(null);
    setText("connect-trouble", text);
  });
  for (const panel of panels) panel.follow(board);
  showTab("live");
  keepAwake();
  show();
}

function show() {
  const { link, state, identity } = board ?? {};
  document.body.classList.toggle("connected", Boolean(board));
  setText("board-name", link?.name || "stimloop");
  $("simulated-chip").hidden = !identity?.simulated;
  $("disconnect").hidden = !link?.isRadio;
  const battery = state?.battery_mv ? ` · ${(state.battery_mv / 1000).toFixed(2)} V` : "";
  const way = link?.isRadio ? "Bluetooth" : link?.runFolder ? "Through a run" : "Through the PC";
  setText("link-state", !board ? "Not connected" : link.isUp ? way + battery : "Out of reach");

  const armedS = state?.armed_ms ? Math.max(0, state.armed_ms - (nowMs() - board.stateMs)) / 1000 : 0;
  const isKnown = link?.isUp && !board.silentS;
  const armed = `${board?.settings?.isSham ? "SHAM" : "ARMED"}${isKnown ? "" : "?"} ${clock(armedS)}`;
  $("armed-chip").hidden = !state;
  setText("armed-chip", armedS ? armed : `Disarmed${isKnown ? "" : "?"}`);
  document.body.classList.toggle("armed", armedS > 0);
  document.title = `${board?.silentS ? "NO DATA · " : armedS ? "ARMED · " : ""}${link?.name || "stimloop"}`;
  if (showNotices(board, records.recorder)) alarm.sound("trouble");
  for (const panel of panels) panel.show();
}

function showTab(name) {
  document.body.dataset.tab = name;
  for (const tab of $("tabs").children) tab.ariaPressed = String(tab.dataset.tab === name);
}

/** A phone that sleeps drops the link. */
async function keepAwake() {
  wakeLock?.release();
  wakeLock = board && (await navigator.wakeLock?.request().catch(() => null));
}

$("stop").onclick = () => {
  stimulus.withdrawOffer();
  if (!board) return toast("Not connected, so NOTHING was stopped. Use the board’s stop input.");
  board.stop();
};
$("standby").onclick = () => board.standby().catch((error) => toast(error.message));
$("disconnect").onclick = () => {
  if (board.owesStop) toast("Disconnected. STOP was NOT confirmed.");
  else if (board.state?.armed_ms) toast("Disconnected. The board is still ARMED.");
  useLink(null);
};
for (const tab of $("tabs").children) tab.onclick = () => showTab(tab.dataset.tab);
document.addEventListener("visibilitychange", keepAwake);

await records.load();
useLink(null);
setUpConnecting(useLink);
navigator.serviceWorker?.register("offline.js").catch(() => {}); // then it only needs the network
