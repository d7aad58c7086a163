"""Line length, or differential windowed variance, against a threshold or a slow background.

The background is a running median: it moves a small share towards each window. It stands still
while windows are far above it, unless that lasts so long that it must be the new normal.
"""

from array import array

from ..dsp.buffers import zeros
from ..dsp.features import FEATURE_COUNT, WindowFeatures
from ..runtime import const, micropython, ptr16, ptr32
from .detector import Detector
from .section import Section

_LARGEST = const((1 << 30) - 1)
_MOST_WINDOWS = const(1 << 20)
_FAR_ABOVE = const(384)  # 1.5 times the background

# The plan: these fields, then a record for each channel.
_CHANNELS = const(0)
_OF_STEPS = const(1)  # 1 for DWV, whose level is the deviation of the steps between samples
_PRIMED = const(2)
_SETTLING = const(3)  # in windows, like the next two
_SLOWNESS = const(4)
_PATIENCE = const(5)
_RECORDS = const(6)

_LEVEL = const(0)
_RATIO = const(1)
_PREVIOUS = const(2)
_BACKGROUND = const(3)  # 16 times the level
_SEEN = const(4)
_ABOVE = const(5)
_RECORD_WORDS = const(6)


@micropython.viper
def _widen(plan: ptr32, signal: ptr32, codes: ptr16, frames: int) -> int:
    channels = plan[_CHANNELS]
    for channel in range(channels):
        here = _RECORDS + channel * _RECORD_WORDS
        if plan[_PRIMED] == 0:
            plan[here + _PREVIOUS] = codes[channel]
        at = channel
        while at < frames * channels:
            signal[at] = (codes[at] - plan[here + _PREVIOUS]) << 8
            if plan[_OF_STEPS] != 0:
                plan[here + _PREVIOUS] = codes[at]
            at += channels
    plan[_PRIMED] = 1
    return 0


@micropython.viper
def judge_kernel(plan: ptr32, measured: ptr32, faults: ptr16, features: ptr32) -> int:
    abnormal = 0
    for channel in range(plan[_CHANNELS]):
        here = _RECORDS + channel * _RECORD_WORDS
        level = measured[3 * channel + plan[_OF_STEPS]]
        seen = plan[here + _SEEN]
        background = plan[here + _BACKGROUND] if seen > 0 else level << 4

        ratio = 0  # in Q8, four bits at a time
        if seen >= plan[_SETTLING]:
            divisor = (background >> 4) + 1
            ratio = level // divisor
            rest = level % divisor
            if ratio > 65535:
                ratio = 65535
            for _digit in range(2):
                ratio = (ratio << 4) + (rest << 4) // divisor
                rest = (rest << 4) % divisor
        features[2 * channel] = level
        features[2 * channel + 1] = ratio
        if level > plan[here + _LEVEL] and ratio > plan[here + _RATIO]:
            abnormal |= 1 << channel

        if faults[channel] == 0:
            above = plan[here + _ABOVE] + 1 if ratio > _FAR_ABOVE else 0
            if above == 0 or above > plan[_PATIENCE]:
                # It starts quickly, since the first window may be anything.
                step = background // (seen + 4 if seen + 4 < plan[_SLOWNESS] else plan[_SLOWNESS])
                background += step + 1 if level << 4 > background else 0 - step
            plan[here + _ABOVE] = above if above < _MOST_WINDOWS else plan[_PATIENCE]
            plan[here + _BACKGROUND] = background
            if seen < _MOST_WINDOWS:
                plan[here + _SEEN] = seen + 1
    return abnormal


class LineLength(Detector):
    """Its features are the level, and the level over the background."""

    feature_count = 2
    of_steps = 0

    def __init__(
        self, section: Section, channels: int, window: int, steps: int, max_frames: int
    ) -> None:
        plan = [channels, self.of_steps, 0]
        for name, least in (("settling", 1), ("slowness", 4), ("patience", 0)):
            plan.append(section.take(name, least, _MOST_WINDOWS))
        for _ in range(channels):
            plan += [section.take(name, -1, _LARGEST) for name in ("level", "ratio")] + [0] * 4
        self.plan = array("i", plan)
        self._signal = zeros("i", max_frames * channels)
        self._sums = WindowFeatures(channels, steps)
        self._measured = zeros("i", FEATURE_COUNT * channels)

    def begin(self) -> None:
        for here in range(_RECORDS, len(self.plan), _RECORD_WORDS):
            self.plan[here + _SEEN] = self.plan[here + _ABOVE] = 0

    def restart(self) -> None:
        self.plan[_PRIMED] = 0
        self._sums.restart()

    def add(self, codes: "array[int]", frames: int) -> None:
        _widen(self.plan, self._signal, codes, frames)
        self._sums.add(self._signal, frames)

    def skip(self) -> None:
        self._sums.skip()

    def finish(self, features: "array[int]", faults: "array[int]") -> int:
        self._sums.finish(self._measured)
        return judge_kernel(self.plan, self._measured, faults, features)


class Dwv(LineLength):
    of_steps = 1
