// Times as people write them.

export function clock(seconds, decimals = 0) {
  const scale = 10 ** decimals;
  const units = Math.round(Math.max(0, seconds) * scale);
  const whole = Math.floor(units / scale);
  const two = (number) => String(number).padStart(2, "0");
  const fraction = decimals ? `.${String(units % scale).padStart(decimals, "0")}` : "";
  return `${Math.floor(whole / 3600)}:${two(Math.floor(whole / 60) % 60)}:${two(whole % 60)}${fraction}`;
}

/** From seconds, m:ss or h:mm:ss. NaN if it is none of them. */
export function parseClock(text) {
  if (!/^(\d+:){0,2}\d+([.,]\d*)?$/.test(text.trim())) return NaN;
  return text.replace(",", ".").split(":").reduce((total, part) => 60 * total + Number(part), 0);
}

const STEPS_S = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 43200];

export const tickStepS = (leastS) => STEPS_S.find((step) => step >= leastS) ?? 86400 * Math.ceil(leastS / 86400);
