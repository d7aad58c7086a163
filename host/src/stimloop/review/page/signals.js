// Draws one channel: its trace, or its spectrogram.

import { SPECTRUM_COLUMNS, SPECTRUM_ROWS, TRACE_BINS } from "./tiles.js";

const FALLBACK_LEVELS = [1, -1, 2, 3, -2, 4, 5, 6];
const RANGE_DB = 45;
// From dark blue through red to pale yellow, rising evenly in lightness.
const RAMP = [[8, 8, 32], [70, 18, 110], [170, 48, 105], [240, 110, 70], [252, 200, 120], [252, 252, 200]];

const levelFor = (samplesPerUnit) => Math.max(0, Math.ceil(Math.log2(samplesPerUnit)));

/** The tiles over a stretch, each with its start and length. Any that is missing has stand-ins. */
function* covering(tiles, query, size, rateHz, view) {
  const lengthS = (level) => (size * 2 ** level) / rateHz;
  const numbers = (level, fromS, toS) => {
    const first = Math.max(0, Math.floor(fromS / lengthS(level)));
    return Array.from({ length: Math.ceil(Math.min(toS, view.durationS) / lengthS(level)) - first }, (_, n) => first + n);
  };
  const own = lengthS(query.level);
  const seen = numbers(query.level, view.startS, view.endS);
  for (const number of seen) {
    const clip = [Math.max(number * own, view.startS), Math.min((number + 1) * own, view.endS)];
    const tile = tiles.get({ ...query, number }, (number + 1) * own);
    if (tile) {
      yield { tile, startS: number * own, lengthS: own, clip };
      continue;
    }
    for (const level of FALLBACK_LEVELS.map((step) => query.level + step)) {
      const others = numbers(level, ...clip).map((n) => [n, tiles.peek({ ...query, level, number: n })]);
      const found = others.filter(([, other]) => other);
      for (const [n, other] of found) yield { tile: other, startS: n * lengthS(level), lengthS: lengthS(level), clip };
      if (found.length) break;
    }
  }
}

/** Each bin in view, as its time, its lowest and its highest value. */
export function binsInView(tiles, channel, rateHz, view, widthPx) {
  const query = { channel, level: levelFor((view.spanS * rateHz) / widthPx / 2), number: 0 };
  const bins = [];
  for (const { tile, startS, lengthS, clip } of covering(tiles, query, TRACE_BINS, rateHz, view)) {
    const binS = lengthS / TRACE_BINS;
    const last = Math.min(TRACE_BINS, Math.ceil((clip[1] - startS) / binS) + 1);
    for (let bin = Math.max(0, Math.floor((clip[0] - startS) / binS)); bin < last; bin++) {
      bins.push([startS + (bin + 0.5) * binS - 0.5 / rateHz, tile.values[2 * bin], tile.values[2 * bin + 1]]);
    }
  }
  return bins;
}

/** The middle, and a round half-height that holds all but the rarest peaks. */
export function scaleOf(bins) {
  const known = bins.filter((bin) => !Number.isNaN(bin[1]));
  if (!known.length) return null;
  const share = (of, part) => Float32Array.from(known, of).sort()[Math.floor(part * (known.length - 1))];
  const middle = share((bin) => (bin[1] + bin[2]) / 2, 0.5);
  const reach = 1.15 * share((bin) => Math.max(bin[2] - middle, middle - bin[1]), 0.995) || 1;
  const decade = 10 ** Math.floor(Math.log10(reach));
  return { middle, reach: decade * [1, 1.5, 2, 3, 5, 7, 10].find((step) => step * decade >= reach) };
}

export function drawTrace(context, bins, x, y) {
  context.beginPath();
  let isJoined = false;
  let before = 0;
  for (const [seconds, low, high] of bins) {
    if (Number.isNaN(low)) {
      isJoined = false;
      continue;
    }
    const [near, far] = Math.abs(low - before) < Math.abs(high - before) ? [low, high] : [high, low];
    context[isJoined ? "lineTo" : "moveTo"](x(seconds), y(near));
    context.lineTo(x(seconds), y(far));
    [isJoined, before] = [true, far];
  }
  context.stroke();
}

const floorsDb = new Map(); // so that a colour means the same wherever one scrolls

export function drawSpectrum(context, tiles, channel, rateHz, topHz, view, x, box) {
  const level = levelFor((2 * view.spanS * rateHz) / box.width);
  const query = { channel, level, number: 0, top_hz: topHz };
  for (const { tile, startS, lengthS, clip } of covering(tiles, query, SPECTRUM_COLUMNS, rateHz, view)) {
    const key = `${channel} ${topHz}`;
    if (!floorsDb.has(key)) {
      const known = tile.values.filter((db) => db > -290).sort();
      if (known.length < 20 * SPECTRUM_ROWS) continue;
      floorsDb.set(key, known[Math.floor(0.2 * known.length)]);
    }
    tile.image ??= imageOf(tile.values, floorsDb.get(key));
    const [from, to] = clip.map((seconds) => ((seconds - startS) / lengthS) * SPECTRUM_COLUMNS);
    const [left, right] = clip.map((seconds) => Math.round(x(seconds)));
    context.drawImage(tile.image, from, 0, to - from, SPECTRUM_ROWS, left, box.top, right - left, box.height);
  }
}

function imageOf(values, floorDb) {
  const pixels = new ImageData(SPECTRUM_COLUMNS, SPECTRUM_ROWS);
  values.forEach((db, index) => {
    if (Number.isNaN(db)) return;
    const place = Math.min(Math.max((db - floorDb) / RANGE_DB, 0), 0.999) * (RAMP.length - 1);
    const [low, high] = [RAMP[Math.floor(place)], RAMP[Math.floor(place) + 1]];
    const row = SPECTRUM_ROWS - 1 - (index % SPECTRUM_ROWS);
    const at = 4 * (row * SPECTRUM_COLUMNS + Math.floor(index / SPECTRUM_ROWS));
    for (let part = 0; part < 3; part++) pixels.data[at + part] = low[part] + (high[part] - low[part]) * (place % 1);
    pixels.data[at + 3] = 255;
  });
  const image = new OffscreenCanvas(SPECTRUM_COLUMNS, SPECTRUM_ROWS);
  image.getContext("2d").putImageData(pixels, 0, 0);
  return image;
}
