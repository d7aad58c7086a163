// Hands on numbered messages in order and once each, and knows which are missing.

const ahead = (number, other) => (number - other) & 0xffff;

export const isAfter = (number, other) => ahead(number, other) > 0 && ahead(number, other) < 0x8000;

export class InOrder {
  #early = new Map();
  #deliver;
  #onLoss;
  next = 0;

  constructor(deliver, onLoss = () => {}) {
    this.#deliver = deliver;
    this.#onLoss = onLoss;
  }

  add(message) {
    if (ahead(message.sequence, this.next) < 0x8000) this.#early.set(message.sequence, message);
    this.#advance(0);
  }

  giveUpBefore(number) {
    if (isAfter(number, this.next)) this.#advance(ahead(number, this.next));
  }

  /** After a long absence the numbers may have gone round, so any is taken as later. */
  beginAt(number) {
    this.#advance(ahead(number, this.next));
  }

  restartAt(number) {
    this.#early.clear();
    this.next = number;
  }

  missing(end, most) {
    const numbers = [];
    for (let at = this.next; isAfter(end, at) && numbers.length < most; at = (at + 1) & 0xffff) {
      if (!this.#early.has(at)) numbers.push(at);
    }
    return numbers;
  }

  #advance(least) {
    let lost = 0;
    for (; least > 0 || this.#early.has(this.next); least--) {
      const message = this.#early.get(this.next);
      this.#early.delete(this.next);
      this.next = (this.next + 1) & 0xffff;
      if (message) this.#deliver(message);
      else lost++;
    }
    if (lost) this.#onLoss(lost);
  }
}
