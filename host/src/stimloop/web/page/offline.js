// A service worker: the network's copy of each file where there is one, and else the last one seen.

const CACHE = `stimloop ${registration.scope}`;
const PATIENCE_MS = 2000; // an animal room's Wi-Fi may be there and carry nothing
const FILES = [
  "./", "alarm.js", "app.js", "app.webmanifest", "bluetooth.js", "board.js", "codec.js", "commands.js",
  "connect-panel.js", "detectors.js", "dom.js", "exporting.js", "happenings.js", "icon.svg", "index.html", "keys.js",
  "live-panel.js", "memory.js", "notices.js", "ordering.js", "radio-link.js", "recent.js", "record-panel.js",
  "recorder.js", "settings.js", "signing.js", "socket-link.js", "stimulus-panel.js", "store.js", "style.css",
  "tables.js", "timing.js", "traces.js", "unpacking.js", "wording.js",
];

let failedMs = 0;

addEventListener("install", (event) => {
  skipWaiting();
  event.waitUntil(caches.open(CACHE).then((cache) => cache.addAll(FILES)));
});

addEventListener("activate", (event) => event.waitUntil(clients.claim()));

addEventListener("fetch", (event) => {
  const path = event.request.url.split(/[?#]/)[0];
  if (FILES.some((file) => new URL(file, location).href === path)) event.respondWith(answer(path));
});

async function answer(path) {
  const cache = await caches.open(CACHE);
  const kept = await cache.match(path);
  if (kept && Date.now() - failedMs < 5 * PATIENCE_MS) return kept;
  try {
    const response = await fetch(path, { cache: "no-cache", signal: kept && AbortSignal.timeout(PATIENCE_MS) });
    if (!response.ok) return kept ?? response;
    await cache.put(path, response.clone());
    return response;
  } catch {
    failedMs = Date.now();
    return kept ?? Response.error();
  }
}
