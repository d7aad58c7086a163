"""The strength of the breathing rhythm in a nerve's envelope, after Acedo Reina et al."""

from array import array

from ..dsp.bandpass import SECTION_WORDS, Bandpass
from ..dsp.buffers import zeros
from ..runtime import const, micropython, ptr16, ptr32
from .section import Section
from .trend import Trending

_BLOCKS = const(10)  # that the envelope is summed over

_CHANNEL = const(0)
_STRIDE = const(1)
_BLOCK = const(2)  # its samples
_FILLED = const(3)  # from here on, forgotten at a restart
_LOWEST = const(4)
_HIGHEST = const(5)
_AT = const(6)
_TOTAL = const(7)
_STRENGTH = const(8)
_PRIMED = const(9)
_RANGES = const(10)


@micropython.viper
def _envelope(plan: ptr32, signal: ptr32, output: ptr16, frames: int) -> int:
    """For each block that ends, the summed ranges of the latest blocks. Returns their number."""
    stride = plan[_STRIDE]
    at = plan[_CHANNEL]
    end = frames * stride
    left = plan[_BLOCK] - plan[_FILLED]
    lowest = plan[_LOWEST]
    highest = plan[_HIGHEST]
    made = 0
    while at < end:
        x = signal[at]
        at += stride
        if x < lowest:
            lowest = x
        if x > highest:
            highest = x
        left -= 1
        if left == 0:
            size = (highest - lowest) >> 8
            for _block in range(1 if plan[_PRIMED] != 0 else _BLOCKS):
                here = plan[_AT]
                plan[_TOTAL] = plan[_TOTAL] + size - plan[_RANGES + here]
                plan[_RANGES + here] = size
                plan[_AT] = here + 1 if here < _BLOCKS - 1 else 0
            plan[_PRIMED] = 1
            output[made] = plan[_TOTAL] if plan[_TOTAL] < 65535 else 65535
            made += 1
            left = plan[_BLOCK]
            lowest = 0
            highest = 0
    plan[_FILLED] = plan[_BLOCK] - left
    plan[_LOWEST] = lowest
    plan[_HIGHEST] = highest
    return made


class Breathing(Trending):
    feature_count = 2

    def read_plan(self, section: Section, channels: int, max_frames: int) -> "list[int]":
        block = section.take("block", 16, self.window)
        if self.window % block:
            raise ValueError("the window does not divide into such blocks")
        words, most = section.take_many("rhythm filter", 2 * SECTION_WORDS), max_frames // block + 1
        self._rhythms = [Bandpass(words, 1, most) for _ in range(channels)]
        self.envelope = zeros("H", most)
        return [block] + [0] * (_RANGES + _BLOCKS - _FILLED)

    def restart(self) -> None:
        Trending.restart(self)
        for plan in self.plans:
            self._rhythms[plan[_CHANNEL]].restart()
            for at in range(_FILLED, len(plan)):
                plan[at] = 0

    def add(self, codes: "array[int]", frames: int) -> None:
        self.filter.run(codes, frames)
        for plan in self.plans:
            made = _envelope(plan, self.filter.output, self.envelope, frames)
            if made:
                rhythm = self._rhythms[plan[_CHANNEL]]
                rhythm.run(self.envelope, made)
                plan[_STRENGTH] += _magnitudes(rhythm.output, made)

    def measure(self, plan: "array[int]") -> None:
        self.values[0] = plan[_STRENGTH] // (self.window // plan[_BLOCK])
        plan[_STRENGTH] = 0


@micropython.viper
def _magnitudes(signal: ptr32, count: int) -> int:
    total = 0
    for at in range(count):
        total += (signal[at] if signal[at] > 0 else 0 - signal[at]) >> 6
    return total
