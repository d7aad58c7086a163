// Undoes the board's compression (protocol/RADIO.md).

const ESCAPE_ZEROS = 12;

const nudged = (weight, direction) => Math.min(Math.max(weight + Math.sign(direction), -256), 248);

/** Rows of codes, or null unless the block is exactly those. */
export function unpack(block, channels, rows) {
  if (!channels || !rows || channels * rows > 8 * block.length) return null;
  let at = 0;
  const bits = (count) => {
    let value = 0;
    for (const end = at + count; at < end; at++) {
      value = (value << 1) | ((block[at >> 3] >> (7 - (at & 7))) & 1);
    }
    return value;
  };
  const states = Array.from({ length: channels }, () => ({
    spread: 24 << bits(4),
    weight1: bits(6) * 8 - 256,
    weight2: bits(6) * 8 - 256,
    code: bits(16),
    step1: 0,
    step2: 0,
  }));
  const codes = new Uint16Array(channels * rows);
  codes.set(states.map((state) => state.code));
  for (let index = channels; index < codes.length; index++) {
    const state = states[index % channels];
    const shift = Math.min(Math.max(31 - Math.clz32(state.spread >> 4), 0), 15);
    const guess = (state.weight1 * state.step1 + state.weight2 * state.step2 + 64) >> 7;
    let zeros = 0;
    while (zeros < ESCAPE_ZEROS && !bits(1)) zeros++;
    let error, folded;
    if (zeros === ESCAPE_ZEROS) {
      error = bits(16) - state.code - guess;
      folded = error >= 0 ? 2 * error : -2 * error - 1;
    } else {
      folded = (zeros << shift) | bits(shift);
      error = folded & 1 ? -(folded + 1) / 2 : folded / 2;
    }
    state.spread += folded - (state.spread >> 4);
    state.weight1 = nudged(state.weight1, error * state.step1);
    state.weight2 = nudged(state.weight2, error * state.step2);
    state.step2 = state.step1;
    state.step1 = guess + error;
    state.code += guess + error;
    if (state.code < 0 || state.code > 0xffff) return null;
    codes[index] = state.code;
  }
  return Math.ceil(at / 8) === block.length ? codes : null;
}
