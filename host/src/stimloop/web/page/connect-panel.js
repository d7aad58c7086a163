// Keys, and the choice of a board.

import { chooseDevice } from "./bluetooth.js";
import { $, element, fill, setText, toast, wary } from "./dom.js";
import { allKeys, findKey, forgetKey, parseCode, saveKey } from "./keys.js";
import { ofThisTab } from "./memory.js";
import { RadioLink } from "./radio-link.js";
import { SocketLink } from "./socket-link.js";

export function setUpConnecting(useLink) {
  const complain = (text) => setText("connect-trouble", text);

  $("add-key").onsubmit = (event) => {
    event.preventDefault();
    const key = parseCode($("code").value);
    complain(key ? "" : "That is not a board’s code. It is stimloop:1:NAME: and 32 digits and letters from a to f.");
    if (key) keep(key);
  };

  $("connect").onclick = async () => {
    complain("");
    try {
      const device = await chooseDevice();
      const key = findKey(device.name ?? "");
      if (key) useLink(new RadioLink(device, key));
      else complain(`This browser has no key for “${device.name}”. Add its code below.`);
    } catch (error) {
      if (!/cancel/i.test(error.message)) complain(`Bluetooth cannot be used: ${error.message}`);
    }
  };

  /** A key or a token leaves the address at once, so that it is not passed on with it. */
  function readAddress() {
    const given = decodeURI(location.hash.slice(1));
    history.replaceState(null, "", location.pathname);
    const key = parseCode(given);
    if (given.startsWith("token=")) {
      ofThisTab.set("token", given.slice("token=".length));
    } else if (key && (findKey(key.name) ?? key).secret !== key.secret) {
      $("code").value = given;
      complain(`This browser has another key for ${key.name}. Tap Add to replace it.`);
    } else if (key) {
      keep(key);
    } else if (given) {
      complain("This link does not end in a whole code. Scan it again.");
    }
    if (ofThisTab.get("token")) useLink(new SocketLink(ofThisTab.get("token")));
  }

  $("connect").disabled = !navigator.bluetooth;
  $("no-bluetooth").hidden = Boolean(navigator.bluetooth);
  addEventListener("hashchange", readAddress);
  readAddress();
  showKeys();
}

function keep(key) {
  saveKey(key);
  $("code").value = "";
  toast(`The key for ${key.name} is saved in this browser.`);
  showKeys();
}

function showKeys() {
  const names = allKeys().map((key) => key.name);
  fill($("keys"), names, (name) => {
    const forget = wary("Forget", "Really forget?", () => (forgetKey(name), showKeys()));
    return element("li", {}, element("b", {}, name), forget);
  });
}
