// The config in force, read from its words (protocol/SPEC.md and docs/detectors.md).

import { crc32, packed } from "./codec.js";
import { UV_PER_CODE, readDetector } from "./detectors.js";
import { SECTIONS } from "./tables.js";

export { UV_PER_CODE };
export const ZERO_CODE = 32768;
export const STATES = ["quiet", "abnormal", "flat", "saturated", "mains"];
// Channel 0 at 500 Hz, and nothing else.
export const PLAIN_WORDS = [1, 1, 4, 500, 1, 500, 200000, 2, 3, 1, 1, 16384];

const FORMAT = 1;
const TISSUE_RAYL = 1540000;
const DEFAULT_LIMITS = { hour_trains: 120, day_charge_uc: 20000 };

export const channelsIn = (mask) => [...Array(16).keys()].filter((channel) => (mask >> channel) & 1);

export class Settings {
  #starts = {};

  /** `configured` is the board's reply of that name. */
  constructor(words, configured, tickHz) {
    if (words[0] !== FORMAT) throw new Error("The board’s config is of a later format. Update this page.");
    this.words = words;
    this.crc = crc32(packed("i32", words));
    const found = {};
    for (let at = 1; at < words.length; at += 2 + words[at + 1]) {
      const [name, { fields } = {}] = Object.entries(SECTIONS).find(([, { tag }]) => tag === words[at]) ?? [];
      if (!name) continue;
      const values = words.slice(at + 2, at + 2 + words[at + 1]);
      this.#starts[name] = at + 2;
      found[name] = { values, ...Object.fromEntries(fields.map((field, index) => [field, values[index]])) };
    }
    this.rateHz = found.recording.rate_hz;
    this.factor = found.streaming.factor;
    this.streamed = channelsIn(found.streaming.channels);
    this.isDiagnostic = found.diagnostics?.low_gain === 1; // its codes are not in µV
    this.detector = found.detection && readDetector(found.detection.values, channelsIn(found.recording.channels));
    this.plan = found.plan;
    this.leastBpm = found.heart_floor?.least_bpm;
    this.isBlind = this.plan?.blind === 1;
    this.isSham = found.therapy?.mode === 1 && !this.isBlind;
    this.asked = found.electrical;
    this.delivery = this.asked && delivery(configured, tickHz, this.rateHz, this.asked.area_um2);
    this.hasTherapy = Boolean(found.therapy);
    const first = found.ultrasound ?? found.trigger ?? found.electrical;
    const sets = [...(first?.values ?? []), ...(found.steps?.values ?? [])];
    this.setCount = first ? sets.length / first.values.length : 0;
    const gated = found.ultrasound ? sound : found.trigger && trigger;
    this.sounds = gated && Array.from({ length: this.setCount }, (_, index) => gated(sets, index));
    this.limit = (name) => (found.limits?.[name] >= 0 ? found.limits[name] : DEFAULT_LIMITS[name]);
  }

  get streamRateHz() {
    return this.rateHz / this.factor;
  }

  get electrodes() {
    return [this.asked.channel, this.asked.return_channel].filter((channel) => channel >= 0);
  }

  /** The words with these fields of `electrical` changed. The second phase keeps its proportions. */
  wordsWith(changes) {
    const { asked } = this;
    const next = { ...asked, ...changes };
    next.second_phase_ns = Math.round((asked.second_phase_ns * next.phase_ns) / asked.phase_ns);
    next.second_amplitude_na = Math.round((asked.second_amplitude_na * next.amplitude_na) / asked.amplitude_na);
    const values = SECTIONS.electrical.fields.map((field) => Math.min(next[field], 2 ** 31 - 1));
    const words = [...this.words];
    words.splice(this.#starts.electrical, values.length, ...values);
    return words;
  }

  /** Over the radio, at about 8 bits a sample. */
  get neededBytesPerS() {
    const { detector, streamed } = this;
    const signals = (streamed.length * this.streamRateHz * 243) / (219 - 3 * streamed.length);
    const perWindow = detector ? detector.watched.length * (24 + 4 * detector.features.length) : 0;
    return 300 + signals + (perWindow * this.rateHz) / (detector?.stepSamples ?? 1);
  }
}

const setOf = ({ fields }, words, index) => Object.fromEntries(fields.map((field, at) => [field, words[index * fields.length + at]]));

function trigger(words, index) {
  const asked = setOf(SECTIONS.trigger, words, index);
  return { ...asked, isTrigger: true, lengthS: () => asked.train_ms / 1000 };
}

function sound(words, index) {
  const asked = setOf(SECTIONS.ultrasound, words, index);
  const cycleUs = 1000 * (asked.on_ms + asked.off_ms);
  const burstPulses = Math.floor((1000 * asked.on_ms) / asked.period_us);
  return {
    ...asked,
    peakMpa: asked.peak_pa / 1e6,
    dutyPercent: (100 * asked.pulse_us) / asked.period_us,
    mi: asked.peak_pa / 1e6 / Math.sqrt(asked.carrier_khz / 1000),
    isptaMwCm2: ((asked.peak_pa ** 2 / (2 * TISSUE_RAYL) / 10) * burstPulses * asked.pulse_us) / cycleUs,
    lengthS(pulses) {
      const rest = pulses % burstPulses;
      const lastUs = rest ? cycleUs - (burstPulses - rest) * asked.period_us : 0;
      return (Math.floor(pulses / burstPulses) * cycleUs + lastUs) / 1e6;
    },
  };
}

function delivery(given, tickHz, rateHz, areaUm2) {
  const inUs = (ticks) => (ticks * 1e6) / tickHz;
  const stepUa = given.step_na / 1000;
  const frequencyHz = (given.cycle_pulses * rateHz) / given.cycle_samples;
  const largerPhase = Math.max(given.first_steps * given.first_ticks, given.second_steps * given.second_ticks);
  const chargeNc = (stepUa * inUs(largerPhase)) / 1000;
  return {
    steps: given.first_steps,
    amplitudeUa: (given.first_steps * given.step_na) / 1000,
    phaseUs: inUs(given.first_ticks),
    gapUs: inUs(given.gap_ticks),
    secondAmplitudeUa: (given.second_steps * given.step_na) / 1000,
    secondPhaseUs: inUs(given.second_ticks),
    frequencyHz,
    pulses: given.pulses,
    trainS: given.pulses / frequencyHz,
    chargeNc,
    densityUcCm2: (chargeNc * 1e5) / areaUm2,
  };
}
