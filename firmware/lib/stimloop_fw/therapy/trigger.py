"""Pulses on the gate that start an outside stimulator, whose dose the board cannot know."""

from ..link import problems
from ..link.plan_sections import Trigger
from ..link.sections import Limits
from .ultrasound import LEAST_LOW_US


class Triggering:
    """To the gate it is one burst, whose rest lasts until the outside stimulus is over."""

    train_nc = sonication_ms = 0

    def __init__(self, asked: Trigger, limits: Limits) -> None:
        self.asked, self.dose = asked, self
        self.pulses = self.burst_pulses = asked.pulses
        self.train_ms, self.cycle_us = asked.train_ms, 1000 * asked.train_ms
        self.problems: list[tuple[int, int, int]] = []
        if asked.train_ms > limits.train_ms:
            self.problems.append((problems.TRAIN_LENGTH, asked.train_ms, limits.train_ms))
        is_crowded = asked.period_us - asked.pulse_us < LEAST_LOW_US
        if is_crowded or asked.pulses * asked.period_us > self.cycle_us:
            self.problems.append((problems.GATE_TIMING, 1, 0))
