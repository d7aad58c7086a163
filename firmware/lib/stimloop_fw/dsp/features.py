"""Coastline, standard deviation and log energy of a window, summed as its samples arrive.

The sums outgrow a word, so they are kept as digits of 13 bits, the lowest first.
"""

from array import array

from ..runtime import const, micropython, ptr32
from .buffers import zeros

FEATURE_COUNT = const(3)

_LOW = const(8191)
_HALF_STEP = const(128)

# The sums: these fields, then a record for each channel.
_CHANNELS = const(0)
_SAMPLES = const(1)
_RECORDS = const(2)

_ORIGIN = const(0)  # the window's first sample
_PREVIOUS = const(1)
_COAST = const(2)  # two digits
_TOTAL = const(4)  # two digits
_SQUARES = const(6)  # four digits
_LOGS = const(10)
_RECORD_WORDS = const(11)


@micropython.viper
def _accumulate(sums: ptr32, signal: ptr32, frames: int) -> int:
    channels = sums[_CHANNELS]
    end = frames * channels
    for channel in range(channels):
        here = _RECORDS + channel * _RECORD_WORDS
        if sums[_SAMPLES] == 0:
            for word in range(_RECORD_WORDS):
                sums[here + word] = 0
            sums[here + _ORIGIN] = signal[channel]
            sums[here + _PREVIOUS] = signal[channel]
        at = channel
        while at < end:
            sample = signal[at]
            at += channels

            size = sample - sums[here + _PREVIOUS]
            sums[here + _PREVIOUS] = sample
            if size < 0:
                size = 0 - size
            sums[here + _COAST] = sums[here + _COAST] + (size & _LOW)
            sums[here + _COAST + 1] = sums[here + _COAST + 1] + (size >> 13)

            # Measured from the first sample, an offset costs the variance no precision.
            size = sample - sums[here + _ORIGIN]
            low = size & _LOW
            high = size >> 13
            sums[here + _TOTAL] = sums[here + _TOTAL] + low
            sums[here + _TOTAL + 1] = sums[here + _TOTAL + 1] + high
            digit = sums[here + _SQUARES] + low * low
            sums[here + _SQUARES] = digit & _LOW
            digit = sums[here + _SQUARES + 1] + 2 * low * high + (digit >> 13)
            sums[here + _SQUARES + 1] = digit & _LOW
            digit = sums[here + _SQUARES + 2] + high * high + (digit >> 13)
            sums[here + _SQUARES + 2] = digit & _LOW
            sums[here + _SQUARES + 3] = sums[here + _SQUARES + 3] + (digit >> 13)

            # log2 is the place of the top bit, plus a cubic in the 12 bits below it.
            size = sample if sample > 0 else 0 - sample
            if size < _HALF_STEP:
                size = _HALF_STEP
            place = 7
            step = 16
            while step > 0:
                if place + step < 26 and size >> (place + step) > 0:
                    place += step
                step >>= 1
            part = (size >> (place - 12) if place > 12 else size << (12 - place)) - 4096
            bow = (part * (4096 - part)) >> 8
            part += (bow * (1734 - ((640 * part) >> 12)) + 32768) >> 16
            sums[here + _LOGS] = sums[here + _LOGS] + (place << 12) + part
    sums[_SAMPLES] = sums[_SAMPLES] + frames
    return 0


@micropython.viper
def _finish(sums: ptr32, features: ptr32) -> int:
    count = sums[_SAMPLES]
    sums[_SAMPLES] = 0
    for channel in range(sums[_CHANNELS]):
        here = _RECORDS + channel * _RECORD_WORDS
        out = channel * FEATURE_COUNT

        steps = count - 1
        digit = sums[here + _COAST + 1]
        rest = ((digit % steps) << 13) + sums[here + _COAST] + (steps >> 1)
        features[out] = ((digit // steps) << 13) + rest // steps

        digit = sums[here + _TOTAL + 1]
        rest = ((digit % count) << 13) + sums[here + _TOTAL] + (count >> 1)
        mean = ((digit // count) << 13) + rest // count

        # The mean square by long division, then the variance as two halves of 26 bits.
        rest = 0
        for word in range(4):
            at = here + _SQUARES + 3 - word
            digit = (rest << 13) + sums[at]
            sums[at] = digit // count
            rest = digit % count
        low = mean & _LOW
        high = mean >> 13
        middle = sums[here + _SQUARES + 1] - 2 * low * high
        lower = sums[here + _SQUARES] - low * low + ((middle & _LOW) << 13)
        upper = (sums[here + _SQUARES + 3] << 13) + sums[here + _SQUARES + 2] - high * high
        upper += (middle >> 13) + (lower >> 26)
        lower &= (1 << 26) - 1

        # Its square root, a bit at a time. Rounding the mean can take a variance under zero.
        root = 0
        rest = 0
        place = 50 if upper >= 0 else -1
        while place >= 0:
            digit = upper >> (place - 26) if place >= 26 else lower >> place
            rest = (rest << 2) + (digit & 3)
            root <<= 1
            if rest > 2 * root:
                rest -= 2 * root + 1
                root += 1
            place -= 2
        features[out + 1] = root

        features[out + 2] = sums[here + _LOGS]
    return 0


class WindowFeatures:
    """Takes the output of a `Bandpass`. The caller keeps a window within the limits in `formats`.

    For each channel it gives the mean absolute step and the standard deviation, in the signal's
    own unit, and the sum of log2 of the magnitudes in Q12. Windows that overlap each have sums of
    their own, and end by turns.
    """

    def __init__(self, channels: int, steps: int = 1) -> None:
        self._sums = [zeros("i", _RECORDS + channels * _RECORD_WORDS) for _ in range(steps)]
        for sums in self._sums:
            sums[_CHANNELS] = channels
        self._turn = 0

    def restart(self) -> None:
        for sums in self._sums:
            sums[_SAMPLES] = 0

    def add(self, signal: "array[int]", frames: int) -> None:
        for sums in self._sums:
            _accumulate(sums, signal, frames)

    def skip(self) -> None:
        """Starts a window without ending one."""
        self._sums[self._turn][_SAMPLES] = 0
        self._turn = (self._turn + 1) % len(self._sums)

    def finish(self, features: "array[int]") -> None:
        """Writes the oldest window's features, and starts a window."""
        _finish(self._sums[self._turn], features)
        self.skip()
