"""What any kind of detector may have in front of it: a bipolar montage, a notch, and overlap."""

from array import array

from ..dsp.buffers import check_block, zeros
from ..dsp.formats import MAX_STEPS, RESONATOR_ONE, checked
from ..runtime import const, micropython, ptr16, ptr32
from .quality import QUALITY_WORDS, SATURATED, Quality
from .section import Section

_HUM_LIMIT = const(49152)  # as in `quality`


@micropython.viper
def _subtract(plan: ptr32, source: ptr16, output: ptr16, frames: int) -> int:
    """`plan` holds the channels, the first code and the stride, then slots and references."""
    channels = plan[0]
    for channel in range(channels):
        at = plan[1]
        to = channel + 0
        while to < frames * channels:
            code = source[at + plan[3 + channel]] + 32768
            code -= source[at + plan[3 + channels + channel]]
            output[to] = 0 if code < 0 else 65535 if code > 65535 else code
            at += plan[2]
            to += channels
    return 0


@micropython.viper
def notch_kernel(plan: ptr32, codes: ptr16, frames: int) -> int:
    """Takes a resonator's output from its input. `plan` is laid out in `Options`."""
    channels = plan[0]
    gain = plan[2]
    for channel in range(channels):
        here = 4 + 4 * channel
        if plan[1] == 0:
            plan[here] = codes[channel]
            plan[here + 1] = codes[channel]
            plan[here + 2] = 0
            plan[here + 3] = 0
        at = channel + 0
        while at < frames * channels:
            code = codes[at] + 0
            y = gain * (code - plan[here + 1]) - plan[3] * plan[here + 2]
            y = (y - (4096 - 2 * gain) * plan[here + 3] + 2048) >> 12
            y = _HUM_LIMIT if y > _HUM_LIMIT else 0 - _HUM_LIMIT if y < 0 - _HUM_LIMIT else y
            plan[here + 1] = plan[here]
            plan[here] = code
            plan[here + 3] = plan[here + 2]
            plan[here + 2] = y
            code -= y
            codes[at] = 0 if code < 0 else 65535 if code > 65535 else code
            at += channels
    plan[1] = 1
    return 0


class Options:
    """Takes its first four words at once, and the references in `set_up`."""

    def __init__(self, section: Section) -> None:
        self.steps = section.take("step count", 1, MAX_STEPS)
        gain = section.take("notch gain", 0, RESONATOR_ONE // 2)
        stable = 2 * (RESONATOR_ONE - gain) - 1
        self._notch_words = [gain, section.take("notch a1", -stable, stable)]
        self.is_bipolar = section.take("bipolar", 0, 1)

    def set_up(self, section: Section, slots: "array[int]", recorded: int, max_frames: int) -> None:
        """`section` is at the references, if there are any, and else at the words of `Quality`."""
        channels = len(slots)
        # The channels, whether it has begun, the two words, and each channel's memory.
        self._notch = array("i", [channels, 0] + self._notch_words + [0] * (4 * channels))
        self._holds = zeros("H", channels)
        self._held = zeros("H", channels)
        if not self.is_bipolar:
            return
        electrodes = slots + section.take_many("references", channels)
        for position in range(channels):
            reference = checked("reference", electrodes[channels + position], 0, recorded - 1)
            if reference == slots[position]:
                raise ValueError("a channel is its own reference")
        self._pairs = array("i", [channels, 0, 0]) + electrodes
        self._last_slot = max(electrodes)
        # A difference can look sound when both electrodes are at the rail, or one is dead.
        self._electrodes = Quality(Section(section.peek(QUALITY_WORDS)), electrodes, 1)
        self.differences = zeros("H", max_frames * channels)

    def restart(self) -> None:
        self._notch[1] = 0
        for position in range(len(self._holds)):
            self._holds[position] = 0
        if self.is_bipolar:
            self._electrodes.restart()

    def subtract(self, source: "array[int]", first: int, stride: int, frames: int) -> None:
        check_block(len(source), first, stride, frames, self._last_slot)
        self._electrodes.add_recorded(source, first, stride, frames)
        self._pairs[1] = first
        self._pairs[2] = stride
        _subtract(self._pairs, source, self.differences, frames)

    def remove_hum(self, codes: "array[int]", frames: int) -> None:
        if self._notch[2]:
            notch_kernel(self._notch, codes, frames)

    def widen(self, faults: "array[int]") -> None:
        """From a step's faults to its window's: those of either electrode, in any of its steps."""
        holds, held, channels = self._holds, self._held, len(faults)
        electrodes = self._electrodes.finish() if self.is_bipolar else None
        for position in range(channels):
            fault = faults[position]
            if electrodes:
                fault = max(electrodes[position], electrodes[channels + position]) or fault
            if fault:
                # The step after a saturation has the fault too, so a whole window follows it.
                steps = 2 * self.steps - 1 if fault == SATURATED else self.steps
                holds[position] = max(holds[position], steps)
                held[position] = fault
            if holds[position]:
                holds[position] -= 1
                faults[position] = held[position]
