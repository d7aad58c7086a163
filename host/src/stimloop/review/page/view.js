// The stretch of time that is on the screen. Its centre can reach every moment of the recording.

export class View {
  durationS = 0;
  shortestS = 0.05;
  spanS = 60;
  centreS = 30;

  get startS() { return this.centreS - this.spanS / 2; }
  get endS() { return this.centreS + this.spanS / 2; }

  goTo(centreS, spanS = this.spanS) {
    this.spanS = this.#allowed(spanS);
    this.centreS = Math.min(Math.max(centreS, 0), this.durationS);
  }

  /** The time `fixedS` stays where it is on the screen. */
  zoom(factor, fixedS = this.centreS) {
    const spanS = this.#allowed(this.spanS * factor);
    this.goTo(fixedS + ((this.centreS - fixedS) * spanS) / this.spanS, spanS);
  }

  frame([fromS, toS]) {
    const lengthS = toS - fromS;
    const suits = this.spanS > 1.3 * lengthS && this.spanS < Math.max(12 * lengthS, 30);
    this.goTo((fromS + toS) / 2, suits ? this.spanS : Math.max(3 * lengthS, 10));
  }

  #allowed(spanS) {
    return Math.max(this.shortestS, Math.min(spanS, Math.max(this.durationS, 60)));
  }
}
