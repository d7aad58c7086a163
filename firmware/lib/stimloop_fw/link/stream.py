"""Sends the samples, or a decimated part of them."""

from array import array

from ..dsp.decimate import Decimator
from ..runtime import micropython, ptr8, ptr16
from . import messages
from .frames import HEADER_BYTES, MAX_PAYLOAD, Queue

# The forms of `stream_as`.
OFF = 0
PLAIN = 1
PACKED = 2
FEATURES_ONLY = 3

_TAIL = messages.SAMPLES_TAIL


@micropython.viper
def _copy_codes(codes: ptr16, first: int, count: int, frame: ptr8) -> int:
    to = 13  # SAMPLES_TAIL; viper cannot read a global as a plain integer
    end = first + count
    while first < end:
        code = codes[first]
        frame[to] = code & 0xFF
        frame[to + 1] = code >> 8
        to += 2
        first += 1
    return 2 * count


class PlainRows:
    def __init__(self, bulk: Queue, channels: int) -> None:
        self._bulk = bulk
        self._channels = channels
        self._rows_per_message = (HEADER_BYTES + MAX_PAYLOAD - _TAIL) // (2 * channels)

    def room(self) -> int:
        """In rows. It leaves some for a window's features."""
        return (self._bulk.room(MAX_PAYLOAD) - 2) * self._rows_per_message

    def add(self, first: int, codes: "array[int]", row: int, end: int) -> None:
        """Rows of `codes` from `row`, which is number `first` of the stream."""
        bulk, channels, origin = self._bulk, self._channels, first - row
        while row < end:
            count = min(end - row, self._rows_per_message) * channels
            size = _copy_codes(codes, row * channels, count, bulk.frame)
            messages.send_samples(bulk, origin + row, channels, size)
            row += self._rows_per_message

    def flush(self) -> None:
        """Send what is held back."""


class Stream:
    def __init__(self, rows: PlainRows, decimator: Decimator, factor: int) -> None:
        self.rows = rows
        self._decimator = decimator
        self._factor = factor
        self._next_frame = -1

    def frames_that_fit(self) -> int:
        return self.rows.room() * self._factor

    def feed(self, frame: int, ring: "array[int]", first: int, stride: int, frames: int) -> None:
        if frame != self._next_frame:
            # After a gap, wait for the start of a row, so that rows keep their times.
            skipped = -frame % self._factor
            if skipped >= frames:
                return
            frame, first, frames = frame + skipped, first + skipped * stride, frames - skipped
            self._decimator.restart()
        self._next_frame = frame + frames

        rows = self._decimator.run(ring, first, stride, frames)
        self.rows.add(frame // self._factor, self._decimator.output, 0, rows)
