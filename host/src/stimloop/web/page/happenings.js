// Turns a board's events into rows like those of a run's events.tsv.

import { reasonName, reasonText } from "./commands.js";
import { channelsIn } from "./settings.js";

export class Happenings {
  #settings;
  #train = null;

  constructor(settings) {
    this.#settings = settings;
  }

  /** A train comes twice, with the same kind and sample: as planned, and as delivered. */
  of(event, latestSample) {
    const { sample } = event;
    const because = { reason: reasonName(event.reason), note: reasonText(event.reason) };
    switch (event.name) {
      case "detection":
        return { kind: "detection", sample, channels: channelsIn(event.channels) };
      case "train":
        return (this.#train = this.#planned(event));
      case "train_end":
        return this.#delivered(event);
      case "withheld":
        return { kind: "withheld", sample, ...because };
      case "fault": {
        const channels = because.reason === "compliance" ? channelsIn(event.detail) : [];
        return { kind: "fault", sample, channels, ...because };
      }
      case "armed":
        return { kind: "marker", sample, reason: "armed", note: `armed for ${event.seconds} s` };
      case "disarmed":
        return { kind: "marker", sample, reason: because.reason, note: `disarmed: ${because.note}` };
      case "lost": {
        const count = event.count ? `${event.count} events were` : "events may have been";
        const note = `${count} missed while the link was down; the board’s log has them`;
        return { kind: "fault", sample: latestSample, reason: "link", note };
      }
    }
    return null;
  }

  #planned({ sample, sham, manual }) {
    const { delivery } = this.#settings;
    if (!delivery) return null;
    return {
      kind: sham ? "sham" : "stimulation",
      sample,
      duration_s: delivery.trainS,
      channels: this.#settings.electrodes,
      reason: manual ? "manual" : "detection",
      amplitude_ua: delivery.amplitudeUa,
      phase_us: delivery.phaseUs,
      frequency_hz: delivery.frequencyHz,
      pulses: delivery.pulses,
      charge_nc: delivery.chargeNc * delivery.pulses,
      note: "as planned; its end was not heard",
      isPlanned: true,
    };
  }

  #delivered({ sample, reason, pulses, step_sum }) {
    const { delivery, rateHz } = this.#settings;
    const train = this.#train;
    this.#train = null;
    // If the events between were lost, this is the end of some later train.
    if (!train || (sample - train.sample) / rateHz > delivery.trainS + 0.1) return null;
    return {
      ...train,
      duration_s: pulses / delivery.frequencyHz,
      pulses,
      charge_nc: (step_sum / delivery.steps) * delivery.chargeNc,
      note: reason ? `cut short: ${reasonName(reason)}` : "",
      isPlanned: false,
    };
  }
}
