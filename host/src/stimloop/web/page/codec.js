// Frames and messages, as in protocol/SPEC.md.

import { MESSAGES } from "./tables.js";

export const FIRST_EVENT_ID = 0x80;
export const FIRST_BULK_ID = 0xa0;
export const DELIMITER = 0xc0;

const ESCAPE = 0xdb;
const CTRL_C = 0x03;
const LONGEST_FRAME = 248;
const TYPES = {
  u8: { size: 1, as: "Uint8", List: Uint8Array },
  u16: { size: 2, as: "Uint16", List: Uint16Array },
  u32: { size: 4, as: "Uint32", List: Uint32Array },
  i32: { size: 4, as: "Int32", List: Int32Array },
  u64: { size: 8, as: "BigUint64" },
};
const NAMES = new Map(Object.entries(MESSAGES).map(([name, { id }]) => [id, name]));
const CRC_TABLE = Uint32Array.from({ length: 256 }, (_, crc) => {
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? 0xedb88320 ^ (crc >>> 1) : crc >>> 1;
  return crc;
});

export function crc32(bytes) {
  let crc = -1;
  for (const byte of bytes) crc = CRC_TABLE[(crc ^ byte) & 0xff] ^ (crc >>> 8);
  return ~crc >>> 0;
}

export function joined(...parts) {
  return Uint8Array.from(parts.flatMap((part) => [...part]));
}

export function fromHex(text) {
  return Uint8Array.from(text.match(/../g) ?? [], (pair) => parseInt(pair, 16));
}

/** Throws, where a DataView would wrap a value round without a word. */
export function packed(type, values) {
  const { size, as } = TYPES[type];
  const view = new DataView(new ArrayBuffer(size * values.length));
  values.forEach((given, index) => {
    const value = type === "u64" ? BigInt(given) : given;
    view[`set${as}`](size * index, value, true);
    if (view[`get${as}`](size * index, true) !== value) {
      throw new RangeError(`${given} does not fit a field of type ${type}`);
    }
  });
  return new Uint8Array(view.buffer);
}

/** Without its CRC. */
export function frameOf(name, sequence, values = {}, flags = 0) {
  const { id, fields, tail } = MESSAGES[name];
  return joined(
    [id, flags],
    packed("u16", [sequence]),
    ...fields.map(([field, type]) => packed(type, [values[field]])),
    tail ? packed(tail[1], values[tail[0]]) : [],
  );
}

export function toWire(frame) {
  const isSpecial = (byte) => byte === DELIMITER || byte === ESCAPE || byte === CTRL_C;
  const whole = [...frame, ...packed("u32", [crc32(frame)])];
  const escaped = whole.flatMap((byte) => (isSpecial(byte) ? [ESCAPE, byte ^ 0x20] : byte));
  return joined([DELIMITER], escaped, [DELIMITER]);
}

/** `{id, sequence, name, ...fields}`, with no name if its type is unknown or it is too short. */
function decode(frame) {
  const view = new DataView(frame.buffer, frame.byteOffset, frame.length);
  const head = { id: frame[0], sequence: view.getUint16(2, true) };
  const name = NAMES.get(head.id);
  if (!name) return head;
  const { fields, tail } = MESSAGES[name];
  if (frame.length < fields.reduce((size, [, type]) => size + TYPES[type].size, 4)) return head;
  let at = 4;
  const take = (type) => {
    const value = view[`get${TYPES[type].as}`](at, true);
    at += TYPES[type].size;
    return value > Number.MAX_SAFE_INTEGER ? value : Number(value); // only a board's id is that large
  };
  const message = { ...head, name };
  for (const [field, type] of fields) message[field] = take(type);
  if (tail) {
    const { size, List } = TYPES[tail[1]];
    message[tail[0]] = List.from({ length: (frame.length - at) / size }, () => take(tail[1]));
  }
  return message;
}

export class Deframer {
  #frame = [];
  #isEscaped = false;

  /** The messages of the good frames that these bytes complete. */
  *feed(bytes) {
    for (const byte of bytes) {
      if (byte === DELIMITER) {
        const frame = Uint8Array.from(this.#frame);
        const isWhole = !this.#isEscaped && frame.length >= 8 && frame.length <= LONGEST_FRAME;
        this.#frame = [];
        this.#isEscaped = false;
        // The CRC of any data followed by its own CRC is this number.
        if (isWhole && crc32(frame) === 0x2144df1c) yield decode(frame.subarray(0, -4));
      } else if (byte === ESCAPE && !this.#isEscaped) {
        this.#isEscaped = true;
      } else {
        if (this.#frame.length <= LONGEST_FRAME) {
          this.#frame.push(this.#isEscaped ? byte ^ 0x20 : byte);
        }
        this.#isEscaped = false;
      }
    }
  }
}
