"""A channel in tiles for the screen. It reads only what a tile covers, and keeps little."""

import math
import time
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from stimloop.recordings import Channel, Interval
from stimloop.recordings.model import merge

TRACE_BINS = 1024
SPECTRUM_COLUMNS = 256
SPECTRUM_ROWS = 50

_INDEX_LEVEL = 10  # coarser tiles are made from the extremes of tiles of this level
_PATIENCE_S = 0.1
_MOST_READ_SAMPLES = 1 << 20

Tile = NDArray[np.float32]


class Tiles:
    """At level k, a bin or a column stands for 2**k samples. What is missing or hidden is NaN."""

    def __init__(self, channel: Channel, hidden: Sequence[Interval]) -> None:
        self._index: dict[int, Tile] = {}
        self.update(channel, hidden)

    def update(self, channel: Channel, hidden: Sequence[Interval]) -> None:
        """After a run has grown."""
        self._channel, self._rate_hz = channel, channel.rate_hz or 1.0
        edges_s = np.array([(span.onset_s, span.end_s) for span in merge(hidden)]).reshape(-1, 2)
        self._hidden = np.rint(edges_s * self._rate_hz).astype(np.int64)

    def trace(self, level: int, number: int) -> tuple[Tile, bool]:
        """Each bin's lowest and highest value, and whether that is all. If not, ask again."""
        if level <= _INDEX_LEVEL:
            return self._extremes(level, number), True
        count, span = 1 << level - _INDEX_LEVEL, TRACE_BINS << _INDEX_LEVEL
        end = min((number + 1) * count, math.ceil(self._channel.timed_samples / span))
        tile, give_up_s = (
            np.full((TRACE_BINS, 2), np.nan, np.float32),
            time.monotonic() + _PATIENCE_S,
        )
        for part in range(number * count, end):
            if part not in self._index and time.monotonic() > give_up_s:
                return tile, False
            fine = self._index[part] if part in self._index else self._extremes(_INDEX_LEVEL, part)
            if (part + 1) * span <= self._channel.timed_samples:  # the last may still grow
                self._index[part] = fine
            bins = ((part - number * count) * TRACE_BINS + np.arange(TRACE_BINS)) // count
            np.fmin.at(tile[:, 0], bins, fine[:, 0])
            np.fmax.at(tile[:, 1], bins, fine[:, 1])
        return tile, True

    def spectrum(self, level: int, number: int, top_hz: float) -> Tile:
        """In dB, by column and row. Each column is of one window, so a coarse tile is a sample."""
        size = max(2 * SPECTRUM_ROWS, round(self._rate_hz * SPECTRUM_ROWS / top_hz))
        columns = number * SPECTRUM_COLUMNS + np.arange(SPECTRUM_COLUMNS)
        starts = (columns << level) + (1 << level) // 2 - size // 2
        if starts[-1] - starts[0] <= _MOST_READ_SAMPLES:
            values = self._values(int(starts[0]), int(starts[-1]) + size)
            windows = np.lib.stride_tricks.sliding_window_view(values, size)[:: 1 << level]
        else:
            windows = np.array([self._values(start, start + size) for start in starts.tolist()])
        tapered = (windows - windows.mean(axis=1, keepdims=True)) * np.hanning(size)
        power = np.abs(np.fft.rfft(tapered)[:, 1 : SPECTRUM_ROWS + 1]) ** 2 / size / self._rate_hz
        return np.asarray(10 * np.log10(power + 1e-30), np.float32)

    def _extremes(self, level: int, number: int) -> Tile:
        span = TRACE_BINS << level
        rows = self._values(number * span, (number + 1) * span).reshape(TRACE_BINS, -1)
        return np.stack([np.fmin.reduce(rows, 1), np.fmax.reduce(rows, 1)], 1).astype(np.float32)

    def _values(self, first: int, end: int) -> NDArray[np.float64]:
        values, skipped = np.full(end - first, np.nan), max(0, -first)
        inside = self._channel.timed_part(first + skipped, end)
        values[skipped : skipped + len(inside)] = np.where(np.isfinite(inside), inside, np.nan)
        spans = np.clip(self._hidden - first, 0, len(values))
        for start, stop in spans[spans[:, 0] < spans[:, 1]]:
            values[start:stop] = np.nan
        return values
