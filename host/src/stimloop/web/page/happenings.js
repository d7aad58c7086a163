// Turns a board's events into rows like those of a run's events.tsv.

import { reasonName, reasonText } from "./commands.js";
import { channelsIn } from "./settings.js";

const TRIGGERS = ["detection", "open-loop", "random", "regulating", "host"];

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
      case "planned_train":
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

  #planned(event) {
    const { delivery, sounds } = this.#settings;
    if (!delivery && !sounds) return null;
    const cause = event.blind ? "" : TRIGGERS[event.trigger ?? 0];
    return {
      kind: event.blind ? "train" : event.sham ? "sham" : "stimulation",
      sample: event.sample,
      reason: event.manual ? "manual" : cause,
      parameter_set: event.stimulus + 1 || undefined,
      ...(sounds ? this.#sound(event) : this.#pulses(event)),
      note: "as planned; its end was not heard",
      isPlanned: true,
    };
  }

  #sound({ stimulus, pulses }) {
    const sound = this.#settings.sounds[stimulus];
    return {
      duration_s: sound.lengthS(pulses),
      phase_us: sound.pulse_us,
      frequency_hz: 1e6 / sound.period_us,
      pulses,
      pressure_peak_mpa: sound.peakMpa,
      duty_percent: sound.dutyPercent,
    };
  }

  #pulses({ stimulus, first_steps, first_ns, frequency_mhz, pulses }) {
    let given = this.#settings.delivery;
    if (stimulus) {
      const [amplitudeUa, phaseUs] = [(first_steps * given.amplitudeUa) / given.steps, first_ns / 1000];
      given = { amplitudeUa, phaseUs, frequencyHz: frequency_mhz / 1000, pulses, chargeNc: (amplitudeUa * phaseUs) / 1000 };
    }
    return {
      duration_s: given.pulses / given.frequencyHz,
      channels: this.#settings.electrodes,
      amplitude_ua: given.amplitudeUa,
      phase_us: given.phaseUs,
      frequency_hz: given.frequencyHz,
      pulses: given.pulses,
      charge_nc: given.chargeNc * given.pulses,
    };
  }

  #delivered({ sample, reason, pulses, step_sum }) {
    const { delivery, rateHz } = this.#settings;
    const train = this.#train;
    this.#train = null;
    const lastedS = (sample - train?.sample) / rateHz;
    // If the events between were lost, this is the end of some later train.
    if (!train || lastedS > train.duration_s + 0.1) return null;
    const ended = { ...train, pulses, note: reason ? `cut short: ${reasonName(reason)}` : "", isPlanned: false };
    if (!delivery) return { ...ended, duration_s: reason ? lastedS : train.duration_s };
    const fullPulses = (step_sum * delivery.amplitudeUa) / delivery.steps / train.amplitude_ua;
    return { ...ended, duration_s: pulses / train.frequency_hz, charge_nc: (fullPulses * train.charge_nc) / train.pulses };
  }
}
