"""Finds channels that must not vote: flat, saturated, or swamped by mains hum.

Extremes are taken before decimation, which would smooth a brief saturation away. Hum is measured
after it, in what the detector sees, by resonators wide enough for the mains to drift.
"""

from array import array

from ..dsp.buffers import zeros
from ..dsp.formats import RESONATOR_ONE
from ..runtime import const, micropython, ptr16, ptr32
from .section import Section

QUIET = const(0)
ABNORMAL = const(1)
FLAT = const(2)
SATURATED = const(3)
MAINS = const(4)
QUALITY_WORDS = const(8)

# The plan: these fields, then a record for each channel.
_CHANNELS = const(0)
_PRIMED = const(1)
_FIRST = const(2)
_STRIDE = const(3)
_FLAT_CODES = const(4)
_SATURATION_CODES = const(5)
_HUM_FLOOR = const(6)
_BASELINE_SHIFT = const(7)
_RESONATORS = const(8)  # gain and a1, twice
_RECORDS = const(12)

_SLOT = const(0)
_LOWEST = const(1)
_HIGHEST = const(2)
_WAS_SATURATED = const(3)
_BASELINE = const(4)
_ACTIVITY = const(5)
_INPUTS = const(6)  # the last two
_HUM = const(8)  # a sum and the last two outputs, for each resonator
_RECORD_WORDS = const(14)

_HUM_LIMIT = const(49152)  # above what full scale gives; bounds the products for any coefficients


@micropython.viper
def extremes_kernel(source: ptr16, plan: ptr32, frames: int) -> int:
    stride = plan[_STRIDE]
    for channel in range(plan[_CHANNELS]):
        here = _RECORDS + channel * _RECORD_WORDS
        at = plan[_FIRST] + plan[here + _SLOT]
        end = at + frames * stride
        lowest = plan[here + _LOWEST]
        highest = plan[here + _HIGHEST]
        while at < end:
            code = source[at] - 32768
            if code < lowest:
                lowest = code
            if code > highest:
                highest = code
            at += stride
        plan[here + _LOWEST] = lowest
        plan[here + _HIGHEST] = highest
    return 0


@micropython.viper
def _track_hum(plan: ptr32, codes: ptr16, frames: int) -> int:
    channels = plan[_CHANNELS]
    shift = plan[_BASELINE_SHIFT]
    end = frames * channels
    for channel in range(channels):
        here = _RECORDS + channel * _RECORD_WORDS
        if plan[_PRIMED] == 0:
            code = codes[channel] - 32768
            plan[here + _BASELINE] = code * 4096
            plan[here + _INPUTS] = code
            plan[here + _INPUTS + 1] = code

        x1 = 0
        x2 = 0
        for resonator in range(2):
            gain = plan[_RESONATORS + 2 * resonator]
            a1 = plan[_RESONATORS + 2 * resonator + 1]
            a2 = 4096 - 2 * gain
            hum = here + _HUM + 3 * resonator
            x1 = plan[here + _INPUTS]
            x2 = plan[here + _INPUTS + 1]
            total = plan[hum]
            y1 = plan[hum + 1]
            y2 = plan[hum + 2]
            at = channel
            while at < end:
                code = codes[at] - 32768
                y = (gain * (code - x2) - a1 * y1 - a2 * y2 + 2048) >> 12
                if y < 0:
                    if y < 0 - _HUM_LIMIT:
                        y = 0 - _HUM_LIMIT
                    total -= y
                else:
                    if y > _HUM_LIMIT:
                        y = _HUM_LIMIT
                    total += y
                x2 = x1
                x1 = code
                y2 = y1
                y1 = y
                at += channels
            plan[hum] = total
            plan[hum + 1] = y1
            plan[hum + 2] = y2
        plan[here + _INPUTS] = x1
        plan[here + _INPUTS + 1] = x2

        baseline = plan[here + _BASELINE]
        total = plan[here + _ACTIVITY]
        at = channel
        while at < end:
            y = (codes[at] - 32768) * 4096 - baseline
            baseline += y >> shift
            total += (y if y > 0 else 0 - y) >> 12
            at += channels
        plan[here + _BASELINE] = baseline
        plan[here + _ACTIVITY] = total
    plan[_PRIMED] = 1
    return 0


@micropython.viper
def _judge(plan: ptr32, faults: ptr16) -> int:
    for channel in range(plan[_CHANNELS]):
        here = _RECORDS + channel * _RECORD_WORDS
        lowest = plan[here + _LOWEST]
        highest = plan[here + _HIGHEST]
        limit = plan[_SATURATION_CODES]
        saturated = 1 if highest >= limit or lowest <= 0 - limit else 0
        hum = plan[here + _HUM]
        if plan[here + _HUM + 3] > hum:
            hum = plan[here + _HUM + 3]

        # The amplifier and the filters still ring in the window after a saturation.
        if saturated + plan[here + _WAS_SATURATED] > 0:
            faults[channel] = SATURATED
        elif highest - lowest <= plan[_FLAT_CODES]:
            faults[channel] = FLAT
        elif hum > plan[_HUM_FLOOR] and 4 * hum >= 3 * plan[here + _ACTIVITY]:
            # Three quarters of the mean magnitude is about half of the power.
            faults[channel] = MAINS
        else:
            faults[channel] = QUIET

        plan[here + _WAS_SATURATED] = saturated
        plan[here + _LOWEST] = 32767
        plan[here + _HIGHEST] = -32768
        plan[here + _ACTIVITY] = 0
        plan[here + _HUM] = 0
        plan[here + _HUM + 3] = 0
    return 0


@micropython.viper
def _forget(plan: ptr32) -> int:
    plan[_PRIMED] = 0
    for channel in range(plan[_CHANNELS]):
        here = _RECORDS + channel * _RECORD_WORDS
        for word in range(_WAS_SATURATED, _RECORD_WORDS):
            plan[here + word] = 0
        plan[here + _LOWEST] = 32767
        plan[here + _HIGHEST] = -32768
    return 0


class Quality:
    """Watches the channels in `slots` over windows of `window` samples at the detector's rate."""

    def __init__(self, section: Section, slots: "array[int]", window: int) -> None:
        plan = [len(slots), 0, 0, 0]
        plan.append(section.take("flat level", 0, 65535))
        plan.append(section.take("saturation level", 1, 32767))
        plan.append(section.take("hum floor", 0, 32767) * window)
        plan.append(section.take("baseline shift", 1, 12))
        for _ in range(2):
            gain = section.take("resonator gain", 0, RESONATOR_ONE // 2)
            stable = 2 * (RESONATOR_ONE - gain) - 1
            plan += [gain, section.take("resonator a1", -stable, stable)]
        for slot in slots:
            plan += [slot] + [0] * (_RECORD_WORDS - 1)
        self._plan = array("i", plan)
        self._faults = zeros("H", len(slots))
        self.restart()

    def restart(self) -> None:
        _forget(self._plan)

    def add_recorded(self, source: "array[int]", first: int, stride: int, frames: int) -> None:
        """The caller has checked that the block lies within `source`."""
        plan = self._plan
        plan[_FIRST] = first
        plan[_STRIDE] = stride
        extremes_kernel(source, plan, frames)

    def add_decimated(self, codes: "array[int]", frames: int) -> None:
        if self._plan[_RESONATORS] or self._plan[_RESONATORS + 2]:
            _track_hum(self._plan, codes, frames)

    def finish(self) -> "array[int]":
        """Ends the window, and returns each channel's fault or QUIET."""
        _judge(self._plan, self._faults)
        return self._faults
