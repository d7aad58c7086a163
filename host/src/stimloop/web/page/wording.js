// Numbers and the board's problems, in words.

import { PROBLEMS, SECTIONS } from "./tables.js";

/** With no separator of thousands, which is a decimal point elsewhere. */
export const figure = (value, digits = 4) => String(Number(value.toPrecision(digits)));

export function clock(seconds) {
  const whole = Math.floor(seconds);
  const two = (number) => String(number).padStart(2, "0");
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  return hours ? `${hours}:${two(minutes)}:${two(whole % 60)}` : `${minutes}:${two(whole % 60)}`;
}

/** What can be set here, by its field on the board, which counts in thousandths of the unit. */
export const STIMULUS_FIELDS = {
  amplitude_na: { label: "Amplitude", unit: "µA" },
  phase_ns: { label: "Phase", unit: "µs" },
  frequency_mhz: { label: "Frequency", unit: "Hz" },
  train_ms: { label: "Train", unit: "s" },
};

/** In thousandths. Throws with the reason if it is not plainly one number above 0. */
export function parseSetting(text, { label }) {
  const typed = text.trim();
  if (/^[1-9]\d{0,2}[.,]\d{3}$/.test(typed)) {
    const [whole, part] = typed.split(/[.,]/);
    throw new Error(`${label}: “${typed}” could be either. Type ${whole}${part} or ${whole}.${part}0.`);
  }
  const value = /^(\d+[.,]?\d*|[.,]\d+)$/.test(typed) ? Math.round(1000 * Number(typed.replace(",", "."))) : 0;
  if (!value) throw new Error(`${label} must be a number of 0.001 or more, without its unit.`);
  return value;
}

/** So that `parseSetting` takes it back. */
export const settingText = (thousandths) => String(thousandths / 1000).replace(/^[1-9]\d{0,2}\.\d{3}$/, "$&0");

export function problemsInWords(triples) {
  return Array.from({ length: triples.length / 3 }, (_, index) => problem(...triples.slice(3 * index, 3 * index + 3)));
}

function problem(number, value, limit) {
  const [name, meaning] = PROBLEMS[number] ?? [`problem ${number}`, "update this page"];
  const [given, most] = [value, limit].map((thousandths) => figure(thousandths / 1000, 5));
  const field = STIMULUS_FIELDS[limit >> 8 === SECTIONS.electrical.tag && SECTIONS.electrical.fields[limit & 255]];
  const texts = {
    out_of_range: field && `${field.label} is beyond what the board can give.`,
    charge_density: `${given} µC/cm² a phase is over this electrode’s limit of ${most}. Lower the amplitude or the phase.`,
    shannon_k: `Shannon’s k is ${value / 100}, over the limit of ${limit / 100}. Lower the amplitude or the phase.`,
    net_dc: `${value} nA of direct current would be left, over the limit of ${limit}. Lower the frequency.`,
    train_length: `A train of ${given} s is over the limit of ${most} s.`,
    day_charge: `One train carries ${given} mC, over the limit of ${most} mC a day.`,
    too_short: `A phase of ${given} µs is too short. This board needs ${most} µs.`,
    too_long: `A phase or pulse of ${given} µs is too long. At most ${most} µs is possible.`,
    no_interval: `A pulse takes ${given} µs, but one comes every ${most} µs. Shorten it, or lower the frequency.`,
    pattern: "These pulses do not fit between the samples. Try a frequency that divides the sampling rate.",
    ramp_too_long: `The ramps take ${given} s of a ${most} s train.`,
  };
  return texts[name] ?? `${name}: ${meaning} (${value}; limit ${limit}).`;
}

/** What starts a train, once the board is armed. */
export function causeInWords({ plan, detector, isBlind }) {
  if (isBlind) return "The board then follows its blinded plan, with this train or a sham";
  if (plan?.trigger === 1) return `The board then gives this train on its schedule, first after ${plan.first_ms / 1000} s`;
  if (plan?.trigger === 3) return "The board then gives trains up to this one while the nerve fires above its set point";
  if (plan?.trigger === 4) return "The run’s decoder then chooses the trains";
  if (plan?.trigger === 2) return "The board then gives this train at random times";
  return detector ? "Each detection then gives this train" : "You can then give this train by hand";
}

export function trainInWords(settings) {
  const { sounds, setCount, plan, isBlind, isSham } = settings;
  const rows = sounds ? soundInWords(sounds[0], isSham) : pulsesInWords(settings);
  if (settings.leastBpm) rows.push(["Floor", `no train under ${settings.leastBpm} beats a minute, or without an ECG`]);
  if (plan?.trigger === 3) rows.push(["Steps", `this is the strongest of ${setCount} levels`]);
  else if (setCount > 1) rows.push(["Steps", `this is the first of ${setCount} parameter sets; the others may be stronger`]);
  if (plan?.sham_ppm && !isBlind) rows.push(["Sham", `${figure(plan.sham_ppm / 1e4)} % of trains, at random`]);
  return rows;
}

function soundInWords(sound, isSham) {
  if (sound.isTrigger) {
    const pulses = `${sound.pulses} × ${sound.pulse_us / 1000} ms${isSham ? "; SHAM, gate shut" : ""}`;
    return [["Trigger", pulses], ["Stimulus", `${sound.train_ms / 1000} s, by the outside stimulator`]];
  }
  const bursts = sound.off_ms ? `, ${sound.on_ms / 1000} s on and ${sound.off_ms / 1000} s off` : "";
  return [
    ["Ultrasound", `${sound.carrier_khz} kHz, ${figure(sound.peakMpa)} MPa peak${isSham ? "; SHAM, gate shut" : ""}`],
    ["Gate", `${figure(sound.dutyPercent)} % at ${figure(1e6 / sound.period_us, 5)} Hz`],
    ["Train", `${sound.train_ms / 1000} s${bursts}`],
    ["Levels", `MI ${figure(sound.mi, 3)}, Ispta ${figure(sound.isptaMwCm2)} mW/cm²`],
  ];
}

function pulsesInWords({ asked, delivery: given, isSham }) {
  const second = `${figure(given.secondAmplitudeUa)} µA × ${figure(given.secondPhaseUs, 6)} µs`;
  const back = asked.return_channel < 0 ? "ground" : `ch${asked.return_channel}`;
  return [
    ["Electrodes", `ch${asked.channel} against ${back}${isSham ? "; SHAM, no current" : ""}`],
    [asked.anodic_first ? "Anodic" : "Cathodic", `${figure(given.amplitudeUa)} µA × ${figure(given.phaseUs, 6)} µs`],
    ["Then", given.secondPhaseUs ? `${given.gapUs ? `${figure(given.gapUs)} µs gap, ` : ""}${second}` : "no second phase"],
    ["Train", `${given.pulses} pulses at ${figure(given.frequencyHz, 5)} Hz, ${figure(given.trainS)} s`],
    ["Each phase", `${figure(given.chargeNc)} nC, ${figure(given.densityUcCm2, 3)} µC/cm²`],
  ];
}

export function happeningInWords({ kind, channels, reason, note, pulses, amplitude_ua, isPlanned }) {
  const train = () => `${pulses} pulses of ${amplitude_ua ? `${figure(amplitude_ua)} µA` : "ultrasound"}${reason === "manual" ? ", by hand" : ""}`;
  const ending = isPlanned || !note ? "" : ", cut short";
  switch (kind) {
    case "detection":
      return `Detection on ${channels.map((channel) => `ch${channel}`).join(", ")}`;
    case "stimulation":
      return `Train: ${train()}${ending}`;
    case "sham":
      return `Sham train in place of ${train()}${ending}`;
    case "train":
      return `Blinded train: ${train()}, or none${ending}`;
    case "withheld":
      return `Withheld: ${note}`;
    case "fault":
      return `Fault: ${note}`;
  }
  return reason ? note[0].toUpperCase() + note.slice(1) : `Note: ${note}`;
}
