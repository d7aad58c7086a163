// The owner's side of the challenge, and the MAC on each command (protocol/RADIO.md).

import { frameOf, joined, packed, toWire } from "./codec.js";

const SIGNED = 0x01;
const MAC_BYTES = 8;

const ascii = (text) => new TextEncoder().encode(text);

async function hmac(secret, data) {
  const kind = { name: "HMAC", hash: "SHA-256" };
  const key = await crypto.subtle.importKey("raw", secret, kind, false, ["sign"]);
  return new Uint8Array(await crypto.subtle.sign("HMAC", key, data));
}

/** For one connection. Frames must be sent in the order in which they were signed. */
export async function makeSigner(secret, hostNonce, boardNonce) {
  const key = await hmac(secret, joined(ascii("stimloop session"), hostNonce, boardNonce));
  const mac = async (data) => (await hmac(key, data)).subarray(0, MAC_BYTES);
  const proof = await mac(ascii("stimloop board"));
  let counter = 0;
  return {
    isTheBoards: (given) => proof.every((byte, index) => byte === given[index]),
    async toWire(name, sequence, values) {
      const frame = joined(frameOf(name, sequence, values, SIGNED), packed("u32", [++counter]));
      return toWire(joined(frame, await mac(frame)));
    },
  };
}
