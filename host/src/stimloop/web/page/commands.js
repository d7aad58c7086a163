// Sends commands one at a time, each with a deadline. A stop goes ahead of all, and cancels them.

import { ofThisTab } from "./memory.js";
import { REASONS } from "./tables.js";

const REPEAT_MS = 500;
const DEADLINE_MS = 5000;
const LONG_DEADLINE_MS = 30000; // the board lays out a train, or erases flash, first
const SLOW = ["config_commit", "start", "store"];

export const reasonName = (reason) => REASONS[reason]?.[0] ?? `reason_${reason}`;
export const reasonText = (reason) => REASONS[reason]?.[1] ?? `reason ${reason}`;

export class BoardError extends Error {}

export class Cancelled extends BoardError {}

export class Refusal extends BoardError {
  constructor(reply) {
    super(`The board refused: ${reasonText(reply.reason)}.`);
    this.reason = reasonName(reply.reason);
    this.problems = reply.problems;
  }
}

export class Commands {
  #link;
  #line = Promise.resolve();
  #pending = null;
  stops = 0;

  constructor(link) {
    this.#link = link;
    // The session outlives a reload, so that the board goes on keeping samples for it.
    const fresh = { nonce: crypto.getRandomValues(new Uint32Array(1))[0], sequence: 0 };
    this.session = ofThisTab.get("session") ?? fresh;
  }

  /** Resolves to the reply. Rejects with a BoardError. */
  ask(name, values) {
    const stops = this.stops;
    const reply = this.#line.then(() => {
      if (stops !== this.stops) throw new Cancelled("STOP cancelled it.");
      return this.#exchange(name, values);
    });
    this.#line = reply.catch(() => {});
    return reply;
  }

  stop() {
    this.stops++;
    this.#pending?.settle(new Cancelled("STOP cancelled it."));
    const reply = this.#exchange("stop");
    this.#line = reply.catch(() => {});
    return reply;
  }

  /** A train or an arming must not come about later, when the link is back. */
  abandon() {
    this.#pending?.settle(new BoardError("The link broke before the board answered."));
  }

  take(reply) {
    if (reply.sequence !== this.#pending?.sequence) return;
    if (reply.name === "refused") this.#pending.settle(new Refusal(reply));
    else if (reply.name === "error") this.#pending.settle(new BoardError(sentence(reply.error)));
    else this.#pending.settle(reply);
  }

  #exchange(name, values) {
    const link = this.#link;
    if (!link.isUp) return Promise.reject(new BoardError("The board is out of reach."));
    const sequence = (this.session.sequence = (this.session.sequence + 1) & 0xffff);
    ofThisTab.set("session", this.session);
    return new Promise((resolve, reject) => {
      const send = () => link.send(name, sequence, values);
      const settle = (outcome) => {
        clearInterval(repeating);
        clearTimeout(deadline);
        this.#pending = null;
        (outcome instanceof Error ? reject : resolve)(outcome);
      };
      const isSlow = SLOW.includes(name);
      // A busy board reads every copy afterwards. It carries out only one.
      const repeating = link.isRadio ? setInterval(send, REPEAT_MS * (isSlow ? 4 : 1)) : 0;
      const giveUp = () => settle(new BoardError("The board did not answer."));
      const deadline = setTimeout(giveUp, isSlow ? LONG_DEADLINE_MS : DEADLINE_MS);
      this.#pending = { sequence, settle };
      send();
    });
  }
}

const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
