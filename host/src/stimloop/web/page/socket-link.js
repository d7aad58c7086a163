// A link through `stimloop view`, which repeats commands and puts messages in order itself.

import { Deframer, frameOf, toWire } from "./codec.js";
import { backOffMs } from "./timing.js";

const NAMES = { "": "the run’s board", "sim:": "simulated rat", "serial:": "USB board", "ble:": "Bluetooth board" };

export class SocketLink {
  #address;
  #socket = null;
  #listener = null;
  #failures = 0;
  #isClosed = false;
  isRadio = false;
  isUp = false;
  name = "";
  runFolder = null;

  constructor(token) {
    this.#address = `ws://${location.host}/board?token=${encodeURIComponent(token)}`;
  }

  open(listener) {
    this.#listener = listener;
    if (this.#isClosed) return;
    const deframer = new Deframer();
    this.#socket = new WebSocket(this.#address);
    this.#socket.binaryType = "arraybuffer";
    this.#socket.onmessage = ({ data }) => {
      if (typeof data === "string") this.#read(JSON.parse(data));
      else for (const message of deframer.feed(new Uint8Array(data))) listener.onMessage(message);
    };
    this.#socket.onclose = () => this.#lose();
  }

  send(name, sequence, values) {
    if (this.isUp) this.#socket.send(toWire(frameOf(name, sequence, values)));
  }

  close() {
    this.#isClosed = true;
    this.#socket.close();
  }

  #read(parcel) {
    if ("error" in parcel) return this.#listener.onMessage({ ...parcel, id: 0, name: "error" });
    this.name = NAMES[parcel.device] ?? parcel.device.replace(/^ble:/, "");
    this.runFolder = parcel.run_folder;
    this.isUp = true;
    this.#failures = 0;
    this.#listener.onLink();
  }

  #lose() {
    if (this.#isClosed) return;
    if (!this.name) {
      return this.#listener.onFailure(
        "“stimloop view” does not answer to this address. Open the one that it printed last.",
      );
    }
    if (this.isUp) this.#listener.onLostEvents(null);
    this.isUp = false;
    this.#listener.onLink();
    setTimeout(() => this.open(this.#listener), backOffMs(this.#failures++));
  }
}
