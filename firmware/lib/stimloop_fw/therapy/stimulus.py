"""Everything about one kind of train that can be worked out before it is due."""

from array import array

from ..link import problems
from ..link.sections import Electrical, Limits
from ..rhs2116 import registers as reg
from ..rhs2116.commands import DUMMY, write
from ..timed_words import Bus, head
from .limits import Dose
from .pattern import Pattern
from .pulse import Pulse

_MIN_HOLD_MS = 20


class Stimulus:
    def __init__(
        self, asked: Electrical, limits: Limits, bus: Bus, recorded_mask: int, least_step_na: int
    ) -> None:
        self.asked = asked
        self.problems: list[tuple[int, int, int]] = []
        self.pulse = pulse = Pulse(asked, bus, self.problems, least_step_na)
        self.pattern = Pattern(asked, pulse, bus, self.problems)
        self.dose = Dose(pulse, self.pattern, bus, asked.area_um2)
        self.problems += self.dose.beyond(limits)
        wanted_na = asked.recovery_limit_na
        if wanted_na and wanted_na not in reg.RECOVERY_LIMIT_NA:
            nearest_na = min(reg.RECOVERY_LIMIT_NA, key=lambda limit: abs(limit - wanted_na))
            self.problems.append((problems.RECOVERY_LIMIT, wanted_na, nearest_na))

        registers = pulse.amplitude_registers()
        self._serves_first = [first for _, first in registers]
        zeroes = [write(register, reg.NEUTRAL_TRIM) for register, _ in registers]
        # Only the first block unlocks, so a chip that loses its registers in a train stays locked.
        self.opening = head(
            [write(reg.UNLOCK_A, reg.KEY_A), write(reg.UNLOCK_B, reg.KEY_B)] + zeroes
        )
        self._following = head([DUMMY, DUMMY] + zeroes)

        # After the last pulse the electrodes are discharged and the amplifiers settle, together.
        settle = (
            DUMMY,
            write(reg.USE_HIGHPASS_A, reg.ALL_CHANNELS ^ recorded_mask),
            write(reg.FAST_SETTLE, recorded_mask),
        )[asked.settle]
        self.hold = head([write(pulse.recovery_register, pulse.mask), settle] + zeroes)
        self.hold_frames = bus.frames(max(_MIN_HOLD_MS, asked.time_constant_us // 100))
        self.release = head(
            [
                write(pulse.recovery_register, 0),
                write(reg.USE_HIGHPASS_A, reg.ALL_CHANNELS),
                write(reg.FAST_SETTLE, 0),
                write(reg.UNLOCK_A, 0),
                write(reg.UNLOCK_B, 0),
            ]
        )
        self.quiet_body = bus.body(1, [])
        if not self.problems:  # ready now, since a detection is waiting when they are needed
            self.head(0)
            self.first_block = self.pattern.block(0)

    def first_steps(self, index: int) -> int:
        """The first phase's amplitude in a block of the pattern."""
        return self.pulse.first_steps // self.pattern.levels * self.pattern.level(index)

    def head(self, index: int) -> "array[int]":
        words = self._following if index else self.opening
        first = self.first_steps(index)
        second = first * self.pulse.second_steps // self.pulse.first_steps
        at = 10  # the low half of the third command
        for serves_first in self._serves_first:
            words[at] = reg.NEUTRAL_TRIM | (first if serves_first else second)
            at += 4
        return words
