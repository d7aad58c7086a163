// A link over Bluetooth: proves the key, grants credit, and asks again for losses (protocol/RADIO.md).

import { stayConnected } from "./bluetooth.js";
import { DELIMITER, Deframer, FIRST_BULK_ID, FIRST_EVENT_ID, frameOf, fromHex, toWire } from "./codec.js";
import { ofThisTab } from "./memory.js";
import { InOrder, isAfter } from "./ordering.js";
import { makeSigner } from "./signing.js";
import { nowMs } from "./timing.js";

const LEAST_PACKET_BYTES = 20;
const WINDOW_BYTES = 4096;
const MOST_MISSED = 16;
const REPEAT_MS = 400;
const SILENCE_MS = 2500; // the board speaks four times a second
const BUSY_MS = 30000;
const UNSAVED_MS = 2000; // what is older has reached the recording
const SLOW_COMMANDS = ["config_commit", "start", "store"];
const OWN_REPLIES = ["nonce", "proof", "following", "progress"];

export class RadioLink {
  #closing = new AbortController();
  #connection = null;
  #places = [];
  isRadio = true;
  runFolder = null;
  receivedBytes = 0;

  constructor(device, key) {
    this.device = device;
    this.key = key;
    this.name = key.name;
  }

  /** `listener` has `onMessage`, `onLostEvents`, `onLink` and `onFailure`. */
  open(listener) {
    this.listener = listener;
    const deliver = (message) => listener.onMessage(message);
    this.events = new InOrder(deliver, (count) => listener.onLostEvents(count));
    this.bulk = new InOrder(deliver);
    const place = ofThisTab.get(`place:${this.name}`);
    this.bootId = place?.bootId;
    this.events.restartAt(place?.event ?? 0);
    this.bulk.restartAt(place?.bulk ?? 0);
    stayConnected(this.device, (air) => (this.#connection = new Connection(this, air)), this.#closing.signal);
  }

  get isUp() {
    return this.#connection?.isUp ?? false;
  }

  /** Without a connection it goes nowhere, and whoever asked will ask again. */
  send(name, sequence, values) {
    if (this.isUp) this.#connection.command(name, sequence, values);
  }

  close() {
    this.#closing.abort();
    this.#connection?.end();
    ofThisTab.set(`place:${this.name}`, null);
  }

  /** So that after a reload the board sends what the page has missed. */
  keepPlace() {
    this.#places.push({ atMs: nowMs(), bootId: this.bootId, event: this.events.next, bulk: this.bulk.next });
    while (this.#places[1]?.atMs < nowMs() - UNSAVED_MS) this.#places.shift();
    ofThisTab.set(`place:${this.name}`, this.#places[0]);
  }
}

class Connection {
  #link;
  #air;
  #deframer = new Deframer();
  #nonce = crypto.getRandomValues(new Uint8Array(16));
  #step = { name: "challenge", values: { nonce: this.#nonce } }; // of the greeting
  #signer = null;
  #bootId = null;
  #packetBytes = LEAST_PACKET_BYTES;
  #needsNudges = true;
  #nudgesOwed = 0;
  #waiting = [];
  #isWriting = false;
  #hasEnded = false;
  #heardMs = nowMs();
  #spokeMs = 0;
  #busyUntilMs = 0;
  #progress = null;
  #credits = 0;
  #askedInCredit = 0;
  #timer = setInterval(() => this.#keepUp(), 100);

  constructor(link, air) {
    this.#link = link;
    this.#air = air;
  }

  get isUp() {
    return !this.#step && !this.#hasEnded;
  }

  command(name, sequence, values) {
    // Only the latest command is wanted. In particular, nothing must go out after a stop.
    this.#waiting = this.#waiting.filter((frame) => frame.name === "credit");
    this.#queue(name, sequence, values);
    if (SLOW_COMMANDS.includes(name)) this.#busyUntilMs = nowMs() + BUSY_MS;
  }

  hear(packet) {
    if (this.#hasEnded) return;
    this.#heardMs = nowMs();
    this.#link.receivedBytes += packet.length;
    this.#nudgesOwed += this.#needsNudges;
    for (const message of this.#deframer.feed(packet)) this.#take(message);
    this.#write();
  }

  end() {
    this.#hasEnded = true;
    clearInterval(this.#timer);
    this.#link.listener.onLink();
  }

  #keepUp() {
    if (nowMs() > Math.max(this.#heardMs + SILENCE_MS, this.#busyUntilMs)) this.#air.drop();
    else if (nowMs() - this.#spokeMs >= REPEAT_MS) this.#speak();
  }

  #speak() {
    this.#spokeMs = nowMs();
    if (this.#step) this.#queue(this.#step.name, 0, this.#step.values);
    else if (this.#progress) this.#grantCredit(this.#progress);
  }

  #take(message) {
    const link = this.#link;
    if (this.#step) {
      this.#greet(message);
    } else if (message.id >= FIRST_EVENT_ID) {
      (message.id >= FIRST_BULK_ID ? link.bulk : link.events).add(message);
    } else if (message.name === "progress") {
      this.#progress = message;
      link.events.giveUpBefore(message.oldest_event);
      link.bulk.giveUpBefore(message.oldest_bulk);
      link.keepPlace();
      this.#speak();
    } else if (!OWN_REPLIES.includes(message.name)) {
      this.#busyUntilMs = 0;
      link.listener.onMessage(message);
    }
  }

  #greet(reply) {
    const link = this.#link;
    switch (`${this.#step.name} ${reply.name}`) {
      case "challenge nonce":
        this.#signer = makeSigner(fromHex(link.key.secret), this.#nonce, reply.nonce.subarray(0, 16));
        this.#needsNudges = Boolean(reply.nudges);
        return this.#goOn({ name: "prove" });
      case "prove refused":
        return link.listener.onFailure(
          `${link.name} refuses this key: it has a new one, or is another board of that name. ` +
            "Get its key again with “stimloop key”.",
        );
      case "prove proof":
        return this.#checkProof(reply);
      case "follow following": {
        const { afresh } = this.#step.values;
        link.bootId = this.#bootId;
        this.#step = null;
        link.listener.onLink();
        link.events[afresh ? "restartAt" : "beginAt"](reply.event);
        link.bulk[afresh ? "restartAt" : "beginAt"](reply.bulk);
      }
    }
  }

  async #checkProof({ mac, boot_id, packet_bytes }) {
    const link = this.#link;
    if (!(await this.#signer).isTheBoards(mac)) {
      link.listener.onFailure(`What calls itself ${link.name} does not have that board’s key.`);
    } else if (this.#step?.name === "prove") {
      this.#packetBytes = Math.max(packet_bytes, LEAST_PACKET_BYTES);
      this.#bootId = boot_id;
      const afresh = Number(boot_id !== link.bootId);
      const values = { afresh, event: link.events.next, bulk: link.bulk.next, window: WINDOW_BYTES };
      this.#goOn({ name: "follow", values });
    }
  }

  #goOn(step) {
    this.#step = step;
    this.#waiting = [];
    this.#speak();
  }

  #grantCredit(progress) {
    let [events, bulk] = [[], []];
    this.#credits = (this.#credits + 1) & 0xffff;
    // Until the board has heard the last request, what it names may still be on its way.
    if (!isAfter(this.#askedInCredit, progress.sequence)) {
      events = this.#link.events.missing(progress.next_event, MOST_MISSED);
      bulk = this.#link.bulk.missing(progress.next_bulk, MOST_MISSED - events.length);
      this.#askedInCredit = events.length + bulk.length ? this.#credits : progress.sequence;
    }
    const values = { confirmed: progress.sent, window: WINDOW_BYTES, missed_events: events.length };
    this.#queue("credit", this.#credits, { ...values, missed: [...events, ...bulk] });
  }

  #queue(name, sequence, values) {
    this.#waiting = this.#waiting.filter((frame) => frame.name !== name);
    this.#waiting[name === "stop" ? "unshift" : "push"]({ name, sequence, values });
    this.#write();
  }

  /** One at a time, since a browser refuses writes that overlap. */
  async #write() {
    if (this.#isWriting) return;
    this.#isWriting = true;
    try {
      while (!this.#hasEnded && this.#nudgesOwed + this.#waiting.length) {
        if (this.#nudgesOwed) {
          this.#nudgesOwed--;
          await this.#air.write(Uint8Array.of(DELIMITER));
        }
        if (this.#waiting.length) await this.#writeFrame(this.#waiting.shift());
      }
    } catch {
      this.#air.drop();
    }
    this.#isWriting = false;
  }

  async #writeFrame({ name, sequence, values }) {
    const wire =
      name === "challenge"
        ? toWire(frameOf(name, sequence, values))
        : await (await this.#signer).toWire(name, sequence, values);
    const size = this.#packetBytes;
    for (let at = 0; at < wire.length; at += size) await this.#air.write(wire.slice(at, at + size));
  }
}
