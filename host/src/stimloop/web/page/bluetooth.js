// Moves packets by Web Bluetooth, and connects again by itself whenever it is not connected.

import { backOffMs, sleep, within } from "./timing.js";

const SERVICE = "5e1f0001-7116-4c5b-9d0e-57131009c0de";
const TO_BOARD = "5e1f0002-7116-4c5b-9d0e-57131009c0de";
const FROM_BOARD = "5e1f0003-7116-4c5b-9d0e-57131009c0de";
const CONNECTING_MS = 15000;

/** Only in answer to a tap. */
export const chooseDevice = () => navigator.bluetooth.requestDevice({ filters: [{ services: [SERVICE] }] });

/** `meet({write, drop})` gets each connection, and returns its `{hear, end}`. */
export async function stayConnected(device, meet, signal) {
  signal.addEventListener("abort", () => device.gatt.disconnect());
  for (let failures = 0; !signal.aborted; failures++) {
    const ending = new AbortController();
    const drop = () => ending.abort();
    const ended = new Promise((resolve) => (ending.signal.onabort = resolve));
    const untilThen = { signal: ending.signal };
    try {
      const [toBoard, fromBoard] = await within(CONNECTING_MS, open(device));
      if (signal.aborted || !device.gatt.connected) continue;
      device.addEventListener("gattserverdisconnected", drop, untilThen);
      const peer = meet({ write: (packet) => toBoard.writeValueWithoutResponse(packet), drop });
      const hear = ({ target: { value } }) =>
        peer.hear(new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
      fromBoard.addEventListener("characteristicvaluechanged", hear, untilThen);
      await ended;
      peer.end();
      failures = 0;
    } catch {
      // Out of range, switched off, or taken by another host: all are worth another try.
    } finally {
      device.gatt.disconnect();
    }
    await sleep(backOffMs(failures));
  }
}

async function open(device) {
  const service = await (await device.gatt.connect()).getPrimaryService(SERVICE);
  const toBoard = await service.getCharacteristic(TO_BOARD);
  const fromBoard = await service.getCharacteristic(FROM_BOARD);
  await fromBoard.startNotifications();
  return [toBoard, fromBoard];
}
