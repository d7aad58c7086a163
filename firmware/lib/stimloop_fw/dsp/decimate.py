"""Lowers the sample rate through an anti-alias FIR filter, computing only the kept samples.

Each input is added at once to the few outputs that it has a part in, so no input has to be kept.
"""

from array import array

from ..runtime import const, micropython, ptr16, ptr32
from .buffers import check_block, zeros
from .formats import MAX_FACTOR, MAX_TAPS, TAP_ONE, checked

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

# The plan: these fields, the taps, the slots, and what a constant past adds to each pending output.
_FIRST = const(0)
_STRIDE = const(1)
_FRAMES = const(2)
_FACTOR = const(3)
_TAP_COUNT = const(4)
_CHANNELS = const(5)
_BIAS = const(6)
_PRIMED = const(7)
_DUE = const(8)  # inputs until the next output
_PENDING = const(9)  # outputs that one input can have a part in
_TAPS = const(25)  # the Thumb kernel keeps its locals before them


@micropython.viper
def decimate_kernel(sums: ptr32, plan: ptr32, source: ptr16, output: ptr16) -> int:
    # A channel's sums are that of its last output, and then those of the pending ones.
    channels = plan[_CHANNELS]
    stride = plan[_STRIDE]
    pending = plan[_PENDING]
    taps_end = _TAPS + plan[_TAP_COUNT]
    produced = 0
    due = 0
    for channel in range(channels):
        here = channel * (pending + 1)
        at = plan[_FIRST] + plan[taps_end + channel]
        if plan[_PRIMED] == 0:
            for index in range(pending):
                past = plan[taps_end + channels + index]  # centred, so that it stays under 2**30
                sums[here + 1 + index] = plan[_BIAS] + 32768 * past + past * (source[at] - 32768)
        produced = 0
        due = plan[_DUE]
        left = plan[_FRAMES]
        while left > 0:
            run = due if due < left else left
            left -= run
            due -= run
            at += run * stride
            for index in range(pending):
                tap = _TAPS + due + index * plan[_FACTOR]
                end = tap + run if tap + run < taps_end else taps_end
                total = sums[here + 1 + index] + 0
                older = at
                while tap < end:
                    older -= stride
                    total += plan[tap] * source[older]
                    tap += 1
                sums[here + index + (1 if due > 0 else 0)] = total  # an output moves all up
            if due == 0:
                due = plan[_FACTOR]
                sums[here + pending] = plan[_BIAS]
                total = (sums[here] >> 14) + 32768
                total = 0 if total < 0 else 65535 if total > 65535 else total
                output[produced * channels + channel] = total
                produced += 1
    plan[_PRIMED] = 1
    plan[_DUE] = due
    return produced


@micropython.viper
def _gather(plan: ptr32, source: ptr16, output: ptr16) -> int:
    """What `decimate_kernel` gives for a factor of 1 and a single tap of 1."""
    channels = plan[_CHANNELS]
    stride = plan[_STRIDE]
    end = plan[_FRAMES] * channels
    for channel in range(channels):
        at = plan[_FIRST] + plan[_TAPS + 1 + channel]
        to = channel + 0
        while to < end:
            output[to] = source[at]
            at += stride
            to += channels
    return plan[_FRAMES]


class Decimator:
    """Gives one frame for every `factor` that it is given, counted across calls.

    `taps` are in Q14, the newest sample's first. The filter starts as if the first sample had
    always been there. `output` holds offset codes, frame by frame, in the order of `slots`.
    """

    def __init__(
        self, taps: "array[int]", factor: int, slots: "Sequence[int]", max_frames: int
    ) -> None:
        checked("decimation factor", factor, 1, MAX_FACTOR)
        checked("tap count", len(taps), 1, MAX_TAPS)
        weight = 0
        for tap in taps:
            weight += abs(checked("tap", tap, -TAP_ONE, TAP_ONE))
        checked("sum of tap magnitudes", weight, 1, 2 * TAP_ONE - 1)
        if not slots or min(slots) < 0 or max_frames < 1:
            raise ValueError("a decimator needs slots from 0 up, and room for a frame")

        self._plan = zeros("i", _TAPS)
        pasts = [sum(taps[first + factor :]) for first in range(0, len(taps), factor)]
        self._plan.extend(array("i", list(taps) + list(slots) + pasts))
        self._plan[_PENDING] = len(pasts)
        self._plan[_FACTOR] = factor
        self._plan[_TAP_COUNT] = len(taps)
        self._plan[_CHANNELS] = len(slots)
        # Takes the codes' offset out of the sum, and rounds it.
        self._plan[_BIAS] = TAP_ONE // 2 - 32768 * sum(taps)
        self._sums = zeros("i", (len(pasts) + 1) * len(slots))
        self._only_gathers = factor == 1 and list(taps) == [TAP_ONE]
        self._last_slot = max(slots)
        self._max_frames = max_frames
        self.output = zeros("H", (max_frames + factor - 1) // factor * len(slots))
        self.restart()

    def restart(self) -> None:
        plan = self._plan
        plan[_PRIMED] = 0
        plan[_DUE] = plan[_FACTOR]

    def run(self, source: "array[int]", first: int, stride: int, frames: int) -> int:
        """Reads `source[first + frame * stride + slot]`; returns the frames now in `output`."""
        check_block(len(source), first, stride, frames, self._last_slot)
        if frames > self._max_frames:
            raise ValueError("block is longer than max_frames")
        if frames == 0:
            return 0
        plan = self._plan
        plan[_FIRST] = first
        plan[_STRIDE] = stride
        plan[_FRAMES] = frames
        if self._only_gathers:
            return _gather(plan, source, self.output)
        return decimate_kernel(self._sums, plan, source, self.output)
