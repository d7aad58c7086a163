"""Ultrasound: a train's bursts measured against the limits, and their passage to the gate."""

from ..link import messages, problems
from ..link.frames import Queue
from ..link.plan_sections import Ultrasound, UltrasoundLimits
from ..ports.base import Port
from ..runtime import const
from ..timed_words import Bus

# In the order of the `ultrasound_limits` section.
DEFAULT_LIMITS = (1900, 720000, 500, 30000, 1800)
TISSUE_RAYL = 1540000

LEAST_LOW_US = const(20)
_LEAST_CYCLE_US = const(100000)
_LEAST_REST_MS = const(1000)
_GROUP_US = const(50000)
_HORIZON_US = const(90000)
_LEEWAY_US = const(1000)


def _rounded_up(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)


def _root_rounded_up(square: int) -> int:
    root = square
    while root * root > square:
        root = (root + square // root) // 2
    return root + (root * root < square)


class Sonication:
    """One kind of train. It is its own dose, in which each figure is rounded up."""

    train_nc = 0

    def __init__(self, asked: Ultrasound, limits: UltrasoundLimits) -> None:
        self.asked, self.dose = asked, self
        period_us, off_us = asked.period_us, asked.off_ms * 1000
        self.cycle_us = asked.on_ms * 1000 + off_us
        self.burst_pulses = burst = asked.on_ms * 1000 // period_us
        cycles, rest_us = divmod(asked.train_ms * 1000, self.cycle_us)
        last_pulses = min(burst, rest_us // period_us)
        self.pulses = cycles * burst + last_pulses
        # The last burst has its rest too, or trains in a row would pass the average.
        last_us = self.cycle_us - (burst - last_pulses) * period_us if last_pulses else 0
        self.train_ms = self.sonication_ms = _rounded_up(cycles * self.cycle_us + last_us, 1000)

        square_pa = asked.peak_pa * asked.peak_pa
        mi_milli = _root_rounded_up(_rounded_up(square_pa, 1000 * asked.carrier_khz))
        ispta_uw_cm2 = _rounded_up(
            square_pa * 100 * burst * asked.pulse_us, 2 * TISSUE_RAYL * self.cycle_us
        )
        on_ms = asked.on_ms if asked.off_ms >= _LEAST_REST_MS else asked.train_ms
        checks = (
            (problems.MECHANICAL_INDEX, mi_milli, limits.mi_milli),
            (problems.ISPTA, ispta_uw_cm2, limits.ispta_uw_cm2),
            (problems.DUTY, _rounded_up(1000 * asked.pulse_us, period_us), limits.duty_permille),
            (problems.ON_TIME, min(on_ms, asked.train_ms), limits.on_ms),
            (problems.SONICATION, _rounded_up(self.train_ms, 1000), limits.hour_s),
        )
        self.problems = [check for check in checks if check[1] > check[2]]
        is_crowded = period_us - asked.pulse_us < LEAST_LOW_US
        if is_crowded or not self.pulses or self.cycle_us < _LEAST_CYCLE_US:
            self.problems.append((problems.GATE_TIMING, 0, 0))


class GateTrain:
    """As `Train`: pulses are queued shortly before they are due, so a hang ends them.

    Times are kept within a cycle, since those of a whole train would be long integers.
    """

    def __init__(self, port: Port, events: Queue, stimulus: Sonication, bus: Bus) -> None:
        self._stimulus, self._sham = stimulus, False
        self._queued = self._ahead_us = self._cycles = self._in_cycle_us = 0
        self._port = port
        self._gate = port.open_gate()
        self._events = events
        self._frame_us = 1000000 // bus.rate_hz
        self.active = False
        self.next_frame = 0  # after a train, its end

    def start(self, stimulus: Sonication, sham: bool) -> int:
        self._stimulus, self._sham, self.active = stimulus, sham, True
        self._queued = self._ahead_us = self._cycles = self._in_cycle_us = 0
        self._port.heartbeat()
        self.next_frame = self._port.frames_done()
        self._fill()
        return self.next_frame

    def advance(self) -> bool:
        """False if the gate may have run dry."""
        if not self.active:
            return True
        self._port.heartbeat()
        self._keep_time()
        if self._queued < self._stimulus.pulses:
            if self._ahead_us < self._frame_us + _LEEWAY_US:
                return False
            self._fill()
        elif self._ahead_us < -self._frame_us - _LEEWAY_US:
            self.next_frame += self._ahead_us // self._frame_us
            self._end(0, self._queued)
        return True

    def cut(self, reason: int) -> None:
        """At once, even within a pulse."""
        if self.active:
            self._gate.stop()
            self._keep_time()
            stimulus = self._stimulus
            begun = min(stimulus.burst_pulses, self._in_cycle_us // stimulus.asked.period_us + 1)
            self._end(reason, min(self._queued, self._cycles * stimulus.burst_pulses + begun))

    def abandon(self, reason: int) -> None:
        self.cut(reason)

    def _keep_time(self) -> None:
        now = self._port.frames_done()
        elapsed_us, self.next_frame = (now - self.next_frame) * self._frame_us, now
        self._ahead_us -= elapsed_us
        self._in_cycle_us += elapsed_us
        self._cycles += self._in_cycle_us // self._stimulus.cycle_us
        self._in_cycle_us %= self._stimulus.cycle_us

    def _fill(self) -> None:
        stimulus = self._stimulus
        period_us, burst = stimulus.asked.period_us, stimulus.burst_pulses
        group = _rounded_up(_GROUP_US, period_us)
        while self._queued < stimulus.pulses and self._ahead_us < _HORIZON_US:
            left = min(burst - self._queued % burst, stimulus.pulses - self._queued)
            count = left if left < 2 * group else group  # a short group would leave no margin
            rest_us = stimulus.cycle_us - burst * period_us if count == left else 0
            if not (
                self._sham or self._gate.queue(count, stimulus.asked.pulse_us, period_us, rest_us)
            ):
                return
            self._queued += count
            self._ahead_us += count * period_us + rest_us

    def _end(self, reason: int, pulses: int) -> None:
        self._gate.stop()
        self.active = False
        messages.send_train_end(self._events, self.next_frame, reason, pulses, 0)
