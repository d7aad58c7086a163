// The keys by which this browser owns boards.

import { ofThisBrowser } from "./memory.js";

const CODE = /^stimloop:1:([A-Za-z0-9][\w.-]{0,19}):([0-9a-f]{32})$/i;

const isNamed = (name) => (key) => key.name.toLowerCase() === name.toLowerCase();

/** From a code, or a link that ends in one. Null if it is neither. */
export function parseCode(text) {
  const found = CODE.exec(text.replace(/[\s"']/g, "").split("#").pop());
  return found && { name: found[1], secret: found[2].toLowerCase() };
}

export const allKeys = () => ofThisBrowser.get("keys") ?? [];

export const findKey = (name) => allKeys().find(isNamed(name));

export function forgetKey(name) {
  ofThisBrowser.set("keys", allKeys().filter((key) => !isNamed(name)(key)));
}

export function saveKey(key) {
  forgetKey(key.name);
  ofThisBrowser.set("keys", [...allKeys(), key]);
}
