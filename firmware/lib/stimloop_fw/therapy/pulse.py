"""One pulse, rounded to what the chip and the port's clock can deliver."""

from ..link import problems
from ..link.sections import Electrical
from ..rhs2116 import registers as reg
from ..rhs2116.commands import UPDATE, write
from ..timed_words import Bus, Edge

_NS = 1000000000
_MAX_STEPS = 255
_EDGE_WORDS = 3  # two commands, and the word during which they act
_MAX_PHASE_NS = 10000000
_MAX_PULSE_NS = 30000000  # with its recovery; a block must end well before the heartbeat's timeout
_BALANCED_PERMILLE = 10


def rounded(numerator: int, denominator: int) -> int:
    return (2 * numerator + denominator) // (2 * denominator)


class Pulse:
    def __init__(
        self, asked: Electrical, bus: Bus, found: "list[tuple[int, int, int]]", least_step_na: int
    ) -> None:
        """Appends to `found` a (problem, value, limit) for whatever cannot be delivered."""
        self._asked = asked
        self._tick_hz = bus.tick_hz
        self.mask = 1 << asked.channel
        if asked.return_channel >= 0:
            self.mask |= 1 << asked.return_channel
        if asked.return_channel == asked.channel:
            found.append((problems.SAME_ELECTRODE, asked.channel, 0))
        self._round_phases(found, least_step_na)

        first = self.first_steps * self.first_ticks
        second = self.second_steps * self.second_ticks
        self._largest, self._imbalance = max(first, second), abs(first - second)
        self.unbalanced = self._imbalance * 1000 > self._largest * _BALANCED_PERMILLE
        if self.unbalanced and not asked.allow_unbalanced:
            permille = rounded(self._imbalance * 1000, self._largest)
            found.append((problems.UNBALANCED, permille, _BALANCED_PERMILLE))

        self.active_ticks = self.first_ticks + self.gap_ticks + self.second_ticks
        self._plan_recovery(bus)
        self.total_ticks = self.active_ticks + self.recovery_ticks
        self._check_widths(_EDGE_WORDS * bus.word_ticks, found)

    def ns(self, ticks: int) -> int:
        return rounded(ticks * _NS, self._tick_hz)

    def charge_fc(self) -> int:
        """Of the larger phase, rounded up."""
        return self._femtocoulombs(self._largest)

    def residual_fc(self) -> int:
        """What a pulse leaves behind. Only the switch is trusted to take any of it away."""
        halvings = 0
        if self.recovery_register == reg.RECOVERY_SWITCH:
            halving_ns = self._asked.time_constant_us * 694  # ln 2, rounded up
            halvings = min(60, self.ns(self.recovery_ticks) // halving_ns)
        return -(-self._femtocoulombs(self._imbalance) >> halvings)

    def amplitude_registers(self) -> "list[tuple[int, bool]]":
        """Each register that sets a current, and whether it serves the first phase."""
        asked = self._asked
        anodic = bool(asked.anodic_first)
        pairs = [(reg.POSITIVE + asked.channel, anodic), (reg.NEGATIVE + asked.channel, not anodic)]
        if asked.return_channel >= 0:
            pairs.append((reg.NEGATIVE + asked.return_channel, anodic))
            pairs.append((reg.POSITIVE + asked.return_channel, not anodic))
        return pairs

    def edges(self, tick: int) -> "list[Edge]":
        mask = self.mask
        positive = 1 << self._asked.channel
        if not self._asked.anodic_first:
            positive ^= mask
        on, off = write(reg.STIM_ON, mask, UPDATE), write(reg.STIM_ON, 0, UPDATE)
        reverse = write(reg.POLARITY, positive ^ mask)

        edges = [Edge(tick, [write(reg.POLARITY, positive), on], mask)]
        tick += self.first_ticks
        if self.gap_ticks:
            edges += [Edge(tick, [off], 0), Edge(tick + self.gap_ticks, [reverse, on], mask)]
        elif self.second_ticks:
            edges.append(Edge(tick, [reverse | UPDATE], mask))
        tick += self.gap_ticks + self.second_ticks
        if not self.recovery_ticks:
            return edges + [Edge(tick, [off], 0)]
        return edges + [
            Edge(tick, [write(self.recovery_register, mask), off], 0),
            Edge(tick + self.recovery_ticks, [write(self.recovery_register, 0, UPDATE)], 0),
        ]

    def _ticks(self, ns: int) -> int:
        return max(1, rounded(ns * self._tick_hz, _NS)) if ns else 0

    def _femtocoulombs(self, step_ticks: int) -> int:
        return -(-step_ticks * self.step_na * 1000000 // self._tick_hz)

    def _round_phases(self, found: "list[tuple[int, int, int]]", least_step_na: int) -> None:
        asked = self._asked
        self.first_ticks = self._ticks(asked.phase_ns)
        self.second_ticks = self._ticks(asked.second_phase_ns)
        self.gap_ticks = self._ticks(asked.gap_ns) if self.second_ticks else 0
        second_na = 0
        if self.second_ticks:
            balancing_na = rounded(asked.amplitude_na * self.first_ticks, self.second_ticks)
            second_na = asked.second_amplitude_na or balancing_na

        # All channels share one step: take the finest that reaches the larger phase.
        largest_na = max(asked.amplitude_na, second_na)
        steps = [step for step in reg.STEP_NA if rounded(largest_na, step) <= _MAX_STEPS]
        self.step_na = max(min(steps), least_step_na) if steps else max(reg.STEP_NA)
        self.first_steps = rounded(asked.amplitude_na, self.step_na)
        self.second_steps = rounded(second_na, self.step_na)
        if not steps:
            found.append((problems.SECOND_TOO_LARGE, second_na, _MAX_STEPS * self.step_na))
        if not self.first_steps or (self.second_ticks and not self.second_steps):
            smaller_na = min(asked.amplitude_na, second_na)
            found.append((problems.AMPLITUDE_TOO_SMALL, smaller_na, self.step_na))
        elif self.second_ticks and not asked.second_amplitude_na:
            # Time has finer steps than current, so the width makes up for the rounding.
            self.second_ticks = rounded(self.first_steps * self.first_ticks, self.second_steps)

    def _plan_recovery(self, bus: Bus) -> None:
        asked = self._asked
        limited = asked.recovery_limit_na and not self.unbalanced
        self.recovery_register = reg.RECOVERY_LIMITED if limited else reg.RECOVERY_SWITCH
        self.recovery_ticks = self._ticks(asked.recovery_ns)
        if self.unbalanced and not self.recovery_ticks:
            idle_ticks = bus.tick_hz * 1000 // asked.frequency_mhz - self.active_ticks
            fitting = min(
                self._ticks(asked.time_constant_us * 8000),
                (idle_ticks - bus.head_ticks - 4 * bus.word_ticks) * 4 // 5,
                self._ticks(_MAX_PULSE_NS) - self.active_ticks,
            )
            self.recovery_ticks = max(fitting, _EDGE_WORDS * bus.word_ticks)

    def _check_widths(self, shortest_ticks: int, found: "list[tuple[int, int, int]]") -> None:
        widths = (self.first_ticks, self.gap_ticks, self.second_ticks, self.recovery_ticks)
        narrowest = min(ticks for ticks in widths if ticks)
        if narrowest < shortest_ticks:
            found.append((problems.TOO_SHORT, self.ns(narrowest), self.ns(shortest_ticks)))
        if self.second_ticks > self._ticks(_MAX_PHASE_NS):
            found.append((problems.TOO_LONG, self.ns(self.second_ticks), _MAX_PHASE_NS))
        elif self.total_ticks > self._ticks(_MAX_PULSE_NS):
            found.append((problems.TOO_LONG, self.ns(self.total_ticks), _MAX_PULSE_NS))
