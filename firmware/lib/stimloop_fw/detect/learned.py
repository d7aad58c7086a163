"""A small network over the logarithms of band levels, coastline and peaks.

Each measure is taken over short blocks. A window gives two inputs for it: the log of the mean over
its blocks, and the mean of their logs. A lone spike or knock raises only the first.
Logarithms are in 1/256 octave, and straight between powers of two, so a shift undoes them.
"""

from array import array

from ..dsp.bandpass import SECTION_WORDS, Bandpass
from ..dsp.buffers import zeros
from ..dsp.formats import MAX_BANDS, MAX_BLOCK_SAMPLES, MAX_BLOCKS, MAX_UNITS, MAX_WEIGHT, checked
from ..runtime import const, micropython, ptr16, ptr32
from .detector import Detector
from .section import Section

_SECTIONS = const(2)  # of each filter
_LARGEST = const((1 << 30) - 1)
_FURTHEST = const(2047)  # that an input counts from its centre
_MOST_ACTIVE = const(16383)

# The plan: these fields, then a total and the last sample for each channel and measure.
_CHANNELS = const(0)
_MEASURES = const(1)  # the peak, the coastline, and each filter's mean magnitude
_BLOCK = const(2)
_BLOCKS = const(3)
_UNITS = const(4)
MEASURE = const(5)  # the one that `measure_kernel` takes
POSITION = const(6)  # in the window's ring, in samples
_TOTALS = const(7)


@micropython.viper
def measure_kernel(plan: ptr32, logs: ptr16, signal: ptr32, frames: int) -> int:
    """Returns the position after these frames."""
    channels = plan[_CHANNELS]
    measure = plan[MEASURE]
    block = plan[_BLOCK]
    slot = 0
    filled = 0
    for channel in range(channels):
        row = channel * plan[_MEASURES] + measure
        total = plan[_TOTALS + 2 * row]
        previous = plan[_TOTALS + 2 * row + 1]
        slot = plan[POSITION] // block
        filled = plan[POSITION] - slot * block
        at = channel
        end = frames * channels
        while at < end:
            size = signal[at] - previous
            if measure == 1:
                previous = signal[at]
            size = (size if size > 0 else 0 - size) >> 4
            if measure > 0:
                total += size
            elif size > total:
                total = size
            at += channels
            filled += 1
            if filled == block:
                size = (total // block if measure > 0 else total) + 1
                place = 0
                while size >> place > 1:
                    place += 1
                size = size >> (place - 8) if place > 8 else size << (8 - place)
                logs[row * plan[_BLOCKS] + slot] = (place << 8) + size - 256
                slot = slot + 1 if slot + 1 < plan[_BLOCKS] else 0
                total = 0
                filled = 0
        plan[_TOTALS + 2 * row] = total
        plan[_TOTALS + 2 * row + 1] = previous
    return slot * block + filled


@micropython.viper
def inputs_kernel(plan: ptr32, logs: ptr16, inputs: ptr32) -> int:
    blocks = plan[_BLOCKS]
    for row in range(plan[_CHANNELS] * plan[_MEASURES]):
        sum_of_logs = 0
        size = 0
        at = row * blocks
        while at < (row + 1) * blocks:
            log = logs[at] + 0
            sum_of_logs += log
            place = log >> 8
            part = (log & 255) + 256
            size += part << (place - 8) if place > 8 else part >> (8 - place)
            at += 1
        size //= blocks
        place = 0
        while size >> place > 1:
            place += 1
        size = size >> (place - 8) if place > 8 else size << (8 - place)
        inputs[2 * row] = (place << 8) + size - 256
        inputs[2 * row + 1] = sum_of_logs // blocks
    return 0


@micropython.viper
def score_kernel(plan: ptr32, model: ptr32, inputs: ptr32, scores: ptr32) -> int:
    """Unit 0 is linear, and the others are rectified. Returns a mask of the abnormal channels."""
    count = 2 * plan[_MEASURES]
    at = 0
    abnormal = 0
    for channel in range(plan[_CHANNELS]):
        centres = at
        at += count
        score = 0
        for unit in range(plan[_UNITS] + 1):
            total = 0
            for index in range(count):
                away = inputs[channel * count + index] - model[centres + index]
                if away > _FURTHEST:
                    away = _FURTHEST
                elif away < 0 - _FURTHEST:
                    away = 0 - _FURTHEST
                total += model[at + index] * away
            at += count
            total = (total >> 8) + model[at]
            at += 1
            if unit == 0:
                score = total
            else:
                if total > 0:
                    score += (model[at] * (total if total < _MOST_ACTIVE else _MOST_ACTIVE)) >> 8
                at += 1
        scores[channel] = score
        if score > model[at]:
            abnormal |= 1 << channel
        at += 1
    return abnormal


class Learned(Detector):
    """Its one feature is the network's score."""

    feature_count = 1

    def __init__(
        self, section: Section, channels: int, window: int, steps: int, max_frames: int
    ) -> None:
        block = section.take("block", 1, MAX_BLOCK_SAMPLES)
        if window // steps % block:
            raise ValueError("a step is not a whole number of blocks")
        blocks = checked("block count", window // block, 1, MAX_BLOCKS)
        bands, units = section.take("bands", 1, MAX_BANDS), section.take("units", 0, MAX_UNITS)
        self._filters = [  # the first passes all the bands
            Bandpass(section.take_many("filter", _SECTIONS * SECTION_WORDS), channels, max_frames)
            for _ in range(1 + bands)
        ]
        measures = bands + 3
        size = (2 * measures + 2) * (units + 2) - 2
        self.model = section.take_many("model", channels * size)
        for at in range(len(self.model)):
            most = _LARGEST if at % size == size - 1 else MAX_WEIGHT
            checked("model word", self.model[at], -most, most)
        self.plan = zeros("i", _TOTALS + 2 * channels * measures)
        self.plan[:MEASURE] = array("i", [channels, measures, block, blocks, units])
        self.logs = zeros("H", channels * measures * blocks)
        self._inputs = zeros("i", 2 * channels * measures)

    def restart(self) -> None:
        for band in self._filters:
            band.restart()
        for at in range(POSITION, len(self.plan)):
            self.plan[at] = 0

    def add(self, codes: "array[int]", frames: int) -> None:
        plan, filters, position = self.plan, self._filters, 0
        for band in filters:
            band.run(codes, frames)
        for measure in range(plan[_MEASURES]):
            plan[MEASURE] = measure
            position = measure_kernel(plan, self.logs, filters[max(0, measure - 2)].output, frames)
        plan[POSITION] = position

    def finish(self, features: "array[int]", faults: "array[int]") -> int:
        inputs_kernel(self.plan, self.logs, self._inputs)
        return score_kernel(self.plan, self.model, self._inputs, features)
