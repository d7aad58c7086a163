"""Half-wave spike counting (Qi et al., J Zhejiang Univ Sci C 15:839, 2014).

The least-squares line is known only at a window's end, so the window is kept and scanned then.
Its slope is sum(weight * code) / divisor, with weight = 2 i - (N - 1) and divisor =
N (N * N - 1) / 6. That is held as a quotient and a remainder, so the extrema are found exactly.
"""

from array import array

from ..dsp.buffers import zeros
from ..dsp.formats import LEVEL_ONE, MAX_SPIKE_WINDOW_SAMPLES, MIN_WINDOW_SAMPLES, checked
from ..runtime import const, micropython, ptr16, ptr32
from .detector import Detector
from .section import Section

# The plan: these fields, then a record for each channel.
_CHANNELS = const(0)
_WINDOW = const(1)
_DIVISOR = const(2)
_MIN_WAVE = const(3)
_SPAN = const(4)
_FILLED = const(5)
_RECORDS = const(6)

_MIRROR = const(0)  # 65535 turns the signal upside down
_HIGH = const(1)
_LOW = const(2)
_MORE_THAN = const(3)
_TOTAL = const(4)
_QUOTIENT = const(5)
_REMAINDER = const(6)
_RECORD_WORDS = const(7)

_ROOM = const(1 << 29)  # division is slow, so a remainder is reduced only beyond this


@micropython.viper
def store_kernel(plan: ptr32, kept: ptr16, codes: ptr16, frames: int) -> int:
    channels = plan[_CHANNELS]
    window = plan[_WINDOW]
    filled = plan[_FILLED]
    end = frames * channels
    for channel in range(channels):
        here = _RECORDS + channel * _RECORD_WORDS
        if filled == 0:
            plan[here + _TOTAL] = 0
            plan[here + _QUOTIENT] = 0
            plan[here + _REMAINDER] = 0
        mirror = plan[here + _MIRROR]
        total = plan[here + _TOTAL]
        remainder = plan[here + _REMAINDER]
        weight = 2 * filled + 1 - window
        to = channel * window + filled
        at = channel
        while at < end:
            code = codes[at] ^ mirror
            kept[to] = code
            total += code
            remainder += weight * (code - 32768)
            if remainder > _ROOM or remainder < 0 - _ROOM:
                plan[here + _QUOTIENT] = plan[here + _QUOTIENT] + remainder // plan[_DIVISOR]
                remainder %= plan[_DIVISOR]
            weight += 2
            to += 1
            at += channels
        plan[here + _TOTAL] = total
        plan[here + _REMAINDER] = remainder
    plan[_FILLED] = filled + frames
    return 0


@micropython.viper
def count_kernel(kept: ptr16, plan: ptr32, features: ptr32) -> int:
    window = plan[_WINDOW]
    divisor = plan[_DIVISOR]
    abnormal = 0
    for channel in range(plan[_CHANNELS]):
        here = _RECORDS + channel * _RECORD_WORDS
        total = plan[here + _TOTAL]
        mean = ((total // window) << 12) + ((total % window) << 12) // window

        slope_floor = plan[here + _QUOTIENT] + plan[here + _REMAINDER] // divisor
        remainder = plan[here + _REMAINDER] % divisor
        slope_ceiling = slope_floor + 1 if remainder > 0 else slope_floor
        fraction = 0
        for _bit in range(24):
            fraction <<= 1
            if remainder >= divisor - remainder:
                remainder -= divisor - remainder
                fraction += 1
            else:
                remainder <<= 1
        slope = slope_floor * 4096 + (fraction >> 12)
        fraction &= 4095

        spikes = 0
        direction = 0
        wave_start = -1  # no extremum yet
        start_level = 0
        fall_start = -1  # no fall is waiting for its rise
        base = channel * window
        end = base + window - 1
        at = base
        while at < end:
            step = kept[at + 1] - 32768 - (kept[at] - 32768)
            heading = direction
            if step > slope_floor:
                heading = 1
            elif step < slope_ceiling:
                heading = -1
            if heading != direction:
                if direction != 0:
                    weight = 2 * (at - base) + 1 - window
                    tilt = (slope * weight + ((fraction * weight) >> 12)) >> 1
                    level = kept[at] * 4096 - mean - tilt
                    if wave_start >= 0 and at - wave_start >= plan[_MIN_WAVE]:
                        high = plan[here + _HIGH]
                        low = plan[here + _LOW]
                        if direction < 0:
                            if start_level > high and level < low:
                                fall_start = wave_start
                        elif fall_start >= 0 and level > high and start_level < low:
                            if wave_start - fall_start <= plan[_SPAN]:
                                spikes += 1
                            fall_start = -1
                    wave_start = at
                    start_level = level
                direction = heading
            at += 1

        features[channel] = spikes
        if spikes > plan[here + _MORE_THAN]:
            abnormal |= 1 << channel
    plan[_FILLED] = 0
    return abnormal


class Halfwave(Detector):
    """A window is abnormal with more than a set number of spikes."""

    feature_count = 1

    def __init__(
        self, section: Section, channels: int, window: int, steps: int, max_frames: int
    ) -> None:
        checked("window", window, MIN_WINDOW_SAMPLES, MAX_SPIKE_WINDOW_SAMPLES)
        min_wave = section.take("shortest wave", 0, window)
        span = section.take("span", 1, window)
        plan = [channels, window, (window - 1) * window * (window + 1) // 6, min_wave, span, 0]
        full_scale = 32768 * LEVEL_ONE
        for _ in range(channels):
            mirror = 65535 * section.take("polarity", 0, 1)
            high = section.take("high level", -full_scale, full_scale)
            low = section.take("low level", -full_scale, full_scale)
            plan += [mirror, high, low, section.take("spike count", 0, window), 0, 0, 0]
        # Windows that overlap are kept apart, and end by turns.
        self.plans = [array("i", plan) for _ in range(steps)]
        self._kept = [zeros("H", channels * window) for _ in range(steps)]
        self._turn = 0

    def restart(self) -> None:
        for plan in self.plans:
            plan[_FILLED] = 0

    def add(self, codes: "array[int]", frames: int) -> None:
        for turn in range(len(self.plans)):
            store_kernel(self.plans[turn], self._kept[turn], codes, frames)

    def skip(self) -> None:
        self.plans[self._turn][_FILLED] = 0
        self._turn = (self._turn + 1) % len(self.plans)

    def finish(self, features: "array[int]", faults: "array[int]") -> int:
        abnormal = count_kernel(self._kept[self._turn], self.plans[self._turn], features)
        self.skip()
        return abnormal
