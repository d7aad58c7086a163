// Recordings in IndexedDB, format 1 (docs/page.md).

export const FORMAT = 1;

// Each part's rows, by what makes one unique within a recording.
const PARTS = { blocks: ["first"], features: ["sample", "channel"], events: ["sample", "kind", "order"] };
const PAGE_ROWS = 500;

let opened = null;

const resultOf = (request) =>
  new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });

function database() {
  if (!opened) {
    const request = indexedDB.open("stimloop", FORMAT);
    request.onupgradeneeded = ({ target: { result } }) => {
      result.createObjectStore("recordings", { keyPath: "id" });
      for (const [part, key] of Object.entries(PARTS)) result.createObjectStore(part, { keyPath: ["id", ...key] });
    };
    opened = resultOf(request);
  }
  return opened;
}

const reader = async (name) => (await database()).transaction(name).objectStore(name);

/** All of it is written, or none. */
async function write(work) {
  const transaction = (await database()).transaction(["recordings", ...Object.keys(PARTS)], "readwrite");
  work((name) => transaction.objectStore(name));
  await new Promise((resolve, reject) => {
    transaction.oncomplete = resolve;
    transaction.onabort = () => reject(transaction.error);
  });
}

export const allRecordings = async () => resultOf((await reader("recordings")).getAll());

export const findRecording = async (id) => resultOf((await reader("recordings")).get(id));

export function save(recording, rowsByPart) {
  return write((store) => {
    store("recordings").put(recording);
    for (const [part, rows] of Object.entries(rowsByPart)) {
      for (const row of rows) store(part).put({ ...row, id: recording.id });
    }
  });
}

export function erase(id) {
  return write((store) => {
    store("recordings").delete(id);
    for (const part in PARTS) store(part).delete(IDBKeyRange.bound([id], [id, []]));
  });
}

/** In order, and a few at a time, since a day of them does not fit a phone's memory. */
export async function* rowsOf(id, part) {
  for (let after = [id]; ; ) {
    const rows = await resultOf((await reader(part)).getAll(IDBKeyRange.bound(after, [id, []], true), PAGE_ROWS));
    yield* rows;
    if (rows.length < PAGE_ROWS) return;
    after = [id, ...PARTS[part].map((field) => rows.at(-1)[field])];
  }
}
