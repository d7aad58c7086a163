// The detector in force, read from its words (docs/detectors.md).

export const UV_PER_CODE = 0.195;

const NEVER = 2 ** 30 - 1;
const STEP_UV = UV_PER_CODE / 256;
const EXAMPLE_THRESHOLDS = [40, 150, 3200, 80, 250, 3600];
const COMBINED = 128;
const KINDS = ["multilevel", "halfwave", "linelength", "dwv", "learned", "breathing", "firing", "heart"];
const RATIO = ["ratio", "Over background", "×", 1 / 256];
const TRENDS = {
  breathing: [["rhythm_uv", "Breathing rhythm", "µV", (UV_PER_CODE * Math.PI) / 80], RATIO],
  heart: [["bpm", "Heart rate", "/min", 1 / 16], RATIO],
  firing: [
    ["firing_hz", "Firing", "/s", 1 / 16],
    ["spike_uv", "Spike size", "µV", UV_PER_CODE / 32],
    ["level_uv", "Level", "µV", UV_PER_CODE / 32],
    ["firing_ratio", "Firing over background", "×", 1 / 256],
    ["spike_ratio", "Size over background", "×", 1 / 256],
    ["level_ratio", "Level over background", "×", 1 / 256],
  ],
};

const isSet = (word) => word >= 0 && word < NEVER;

export function readDetector(words, recorded) {
  return words[0] === COMBINED ? readGroup(words, recorded) : readSingle(words, recorded);
}

/** A part's features come with its number, and those of the others are then not known. */
function readGroup(words, recorded) {
  const parts = [];
  for (let at = 5; at < words.length; at += 1 + words[at]) parts.push(readSingle(words.slice(at + 1, at + 1 + words[at]), recorded));
  const watched = [...new Set(parts.flatMap((part) => part.watched))];
  const features = parts.flatMap((part, number) => {
    const prefix = part.kind + (parts.filter(({ kind }) => kind === part.kind).length > 1 ? number + 1 : "");
    return part.features.map((each, index) => ({ ...each, name: `${prefix}.${each.name}`, label: `${prefix}: ${each.label}`, part, index }));
  });
  return {
    watched,
    features,
    stepSamples: words[2],
    isExample: parts.some((part) => part.isExample),
    inUnits: ([number, ...values]) => features.map(({ part, index, inUnits }) => (part === parts[number] ? inUnits(values[index]) : NaN)),
    thresholds(position, at) {
      const { part, index } = features[at];
      return part.thresholds(Math.max(0, part.watched.indexOf(watched[position])), index);
    },
  };
}

function readSingle(words, recorded) {
  const hasOptions = words[0] >= 256;
  const [kind, steps] = [words[0] % 256, hasOptions ? words[1] : 1];
  const [count, , , window, factor, , ...slots] = words.slice(hasOptions ? 5 : 1);
  const watched = slots.slice(0, count).map((slot) => recorded[slot]);
  const own = (size, position) => words.slice(words.length - size * (count - position)).slice(0, size);
  const feature = (name, label, unit, scale = 1, offset = 0) => {
    return { name, label, unit, inUnits: (value) => value * scale + offset };
  };
  const detector = { watched, stepSamples: (window * factor) / steps, features: [], thresholds: () => [] };
  detector.kind = KINDS[kind - 1];
  detector.inUnits = (values) => detector.features.map((each, index) => each.inUnits(values[index]));
  if (kind === 1) {
    detector.features = [
      feature("cl_uv", "Coastline", "µV", STEP_UV),
      feature("std_uv", "Deviation", "µV", STEP_UV),
      feature("e_log", "Log energy", "", (2 * Math.LN2) / 4096, 2 * window * Math.log(STEP_UV)),
    ];
    const level = (position, index) => detector.features[index % 3].inUnits(own(6, position)[index]);
    detector.thresholds = (position, index) => [level(position, index), level(position, index + 3)];
    detector.isExample = EXAMPLE_THRESHOLDS.every((value, index) => Math.abs(level(0, index) - value) < 0.001);
  } else if (kind === 2) {
    detector.features = [feature("spikes", "Spikes", "")];
    detector.thresholds = (position) => [own(4, position)[3]];
  } else if (kind === 3 || kind === 4) {
    const power = kind - 2; // the board has the root of a variance
    const raised = (scale, ...names) => ({ ...feature(...names), inUnits: (value) => (value * scale) ** power });
    const level = kind === 3 ? ["ll_uv", "Line length", "µV"] : ["dwv_uv2", "DWV", "µV²"];
    detector.features = [raised(STEP_UV, ...level), raised(1 / 256, "ratio", "Over background", "×")];
    detector.thresholds = (position, index) =>
      [own(2, position)[index]].filter(isSet).map(detector.features[index].inUnits);
  } else if (kind === 5) {
    const first = (hasOptions ? 5 + count * words[4] : 1) + 6 + count + words[hasOptions ? 10 : 6] + 8;
    const size = (words.length - first - 3 - 10 * (words[first + 1] + 1)) / count;
    detector.features = [{ ...feature("score", "Score", "", 1 / 256), isSigned: true }];
    detector.thresholds = (position) => [own(size, position).at(-1)].filter((word) => word < NEVER).map((word) => word / 256);
  } else if (detector.kind in TRENDS) {
    const known = (name, label, unit, scale) => ({ name, label, unit, inUnits: (value) => (value < 0 ? NaN : value * scale) });
    detector.features = TRENDS[detector.kind].map((each) => ({ ...known(...each), limitWord: "limit" }));
    detector.thresholds = (position, index) =>
      own(2 * detector.features.length, position).slice(2 * index, 2 * index + 2).filter(isSet).map(detector.features[index].inUnits);
  }
  return detector;
}
