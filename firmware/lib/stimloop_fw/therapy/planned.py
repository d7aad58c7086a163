"""Follows a plan: when a train is due, which stimulus it has, and whether it is sham."""

from ..link import messages, reasons
from ..link.frames import Queue
from ..ports.base import Port
from ..runtime import const
from .budget import Budget
from .modes import Controller

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from typing import Any

    from ..settings import Settings
    from .plan import Plan

ON_DETECTION = 0
ON_SCHEDULE = 1
AT_RANDOM = 2
REGULATING = 3
BY_HOST = 4

_MILLION = const(1000000)
_DRAWS = const(0x10000000)


class Dice:
    """Wichmann and Hill's generator, whose products all stay small integers."""

    def __init__(self, first: int, second: int, third: int) -> None:
        self._first, self._second, self._third = first, second, third

    def below(self, count: int) -> int:
        while True:
            value = self._bits() << 14 | self._bits()
            if value < _DRAWS - _DRAWS % count:  # or the lowest would come more often
                return value % count

    def _bits(self) -> int:
        self._first = self._first * 171 % 30269
        self._second = self._second * 172 % 30307
        self._third = self._third * 170 % 30323
        total = (self._first << 14) // 30269 + (self._second << 14) // 30307
        return (total + (self._third << 14) // 30323) & 0x3FFF


class PlannedController(Controller):
    def __init__(
        self,
        port: Port,
        events: Queue,
        budget: Budget,
        settings: "Settings",
        plan: "Plan",
        train: "Any",
    ) -> None:
        assert settings.therapy
        first, bus = plan.stimuli[0], settings.bus
        super().__init__(port, events, budget, settings.therapy, first, train, settings.limits, bus)
        self._plan, self._asked = plan, plan.asked
        self.pauses_detector = not plan.is_ultrasound
        self._dice = Dice(plan.asked.seed_a, plan.asked.seed_b, plan.asked.seed_c)
        self._shown = [_as_shown(each, plan.uses_gate, bus.rate_hz) for each in plan.stimuli]
        self._index = self._turn = 0
        self._episode_is_drawn = self._drew_sham = self._gave_sham = False
        self._wait_ms = self._blocked = self._draws_left = self._trains_left = 0
        self._heard = 0  # the frame after the last that the floor was given
        if plan.floor:
            plan.floor.begin()

    def listen(self, frame: int, ring: "array[int]", first: int, stride: int, frames: int) -> None:
        floor, skipped = self._plan.floor, 0
        if not floor:
            return
        if self.pauses_detector:  # pulses would pass for beats
            skipped = frames if self.train.active else max(0, self.resume_frame() - frame)
        if skipped or frame != self._heard:
            floor.lose()
        self._heard = frame + frames
        if skipped < frames:
            floor.feed(ring, first + skipped * stride, stride, frames - skipped)

    def arm(self, seconds: int) -> int:
        if not self.armed_ms:  # more time for an armed board leaves its schedule as it is
            self._wait_ms, self._trains_left = self._asked.first_ms, self._asked.trains
            self._blocked = self._draws_left = 0
            self.is_due = False
        return super().arm(seconds)

    def on_request(self, index: int) -> int:
        if index >= len(self._plan.stimuli):
            return reasons.NO_THERAPY
        self._choose(index)
        return super().on_request(0)

    def on_decision(self, frame: int, index: int) -> int:
        now = self._port.frames_done()
        if self._asked.trigger != BY_HOST or index >= len(self._plan.stimuli):
            return reasons.NO_THERAPY
        if frame > now:
            return reasons.MALFORMED
        if now - frame > self._plan.late_frames:
            messages.send_withheld(self._events, now, reasons.TOO_LATE)
            return reasons.TOO_LATE
        self._choose(index)
        self._budget.prolong_episode()  # also if withheld, so that a stuck decoder gets no more
        reason = self._give(now, False)
        if not reason:
            self._needs_host = True
        return reason

    def give_due(self) -> bool:
        self.is_due = False
        self._choose_next()
        if self._give(self._port.frames_done(), False):
            return False
        self._budget.prolong_episode()
        return True

    def tick(self, elapsed_ms: int, host_silent_ms: int) -> bool:
        if not self._budget.episode_trains:
            self._episode_is_drawn = False
        if self.armed_ms and self._plan.is_timed:
            self._wait_ms -= elapsed_ms
            while self._wait_ms <= 0:
                self._wait_ms += self._asked.interval_ms
                self.is_due |= self._interval_has_train()
        return super().tick(elapsed_ms, host_silent_ms)

    def _answers_detection(self, frame: int) -> bool:
        if self._asked.trigger != ON_DETECTION:
            return False
        if not self.pauses_detector and self._busy(frame):  # it is being answered
            self._budget.prolong_episode()
            return False
        self._choose_next()
        return super()._answers_detection(frame)

    def _interval_has_train(self) -> bool:
        asked, blocked = self._asked, self._plan.blocked_intervals
        if asked.trigger == ON_SCHEDULE:
            self._trains_left = max(self._trains_left - 1, -1)
            return not asked.trains or self._trains_left >= 0
        if not self._draws_left:
            self._draws_left, self._trains_left = asked.draws, asked.trains
        # With this chance, every way to place the period's trains is as likely as any other.
        places = self._draws_left - self._trains_left * blocked
        self._draws_left -= 1
        if self._blocked:
            self._blocked -= 1
            return False
        if asked.trains:
            has_train = self._dice.below(places) < self._trains_left
            self._trains_left -= has_train
        else:
            has_train = self._dice.below(_MILLION) < asked.chance_ppm
        self._blocked = blocked if has_train else 0
        return has_train

    def _choose(self, index: int) -> None:
        self._index, self._stimulus = index, self._plan.stimuli[index]

    def _choose_next(self) -> None:
        count = len(self._plan.stimuli)
        if not self._asked.step_by_episode:
            self._choose(min(self._budget.episode_trains, count - 1))
        else:
            self._choose((self._turn - self._episode_is_drawn) % count)

    def _obstacle(self) -> int:
        if self._plan.is_ultrasound:
            left_ms = self._plan.limits.hour_s * 1000 - self._budget.hour_sonication_ms
            if self._stimulus.dose.sonication_ms > left_ms:
                return reasons.SONICATION_LIMIT
        floor = self._plan.floor
        return (floor.obstacle() if floor else 0) or super()._obstacle()

    def _book_and_start(self) -> None:
        asked, dose, sham = self._asked, self._stimulus.dose, self._is_sham
        if not self._manual:
            if not (self._episode_is_drawn and asked.sham_by_episode):
                self._drew_sham = self._dice.below(_MILLION) < asked.sham_ppm
            self._turn += not self._episode_is_drawn
            self._episode_is_drawn = True
            sham = sham or self._drew_sham
        self._budget.book(dose.train_nc, dose.sonication_ms)
        self._first_frame, self._gave_sham = self.train.start(self._stimulus, sham), sham

    def _announce(self) -> None:
        asked = self._asked
        steps, first_ns, frequency_mhz, pulses = self._shown[self._index]
        messages.send_planned_train(
            self._events,
            self._first_frame,
            self._gave_sham,
            self._manual,
            asked.trigger,
            asked.blind,
            self._index,
            steps,
            first_ns,
            frequency_mhz,
            pulses,
        )


def _as_shown(stimulus: "Any", uses_gate: bool, rate_hz: int) -> "tuple[int, int, int, int]":
    """The last fields of `planned_train`."""
    if uses_gate:
        asked = stimulus.asked
        return 0, asked.pulse_us * 1000, 1000000000 // asked.period_us, stimulus.pulses
    pulse, pattern = stimulus.pulse, stimulus.pattern
    frequency_mhz = pattern.cycle_pulses * rate_hz * 1000 // pattern.cycle_frames
    return pulse.first_steps, pulse.ns(pulse.first_ticks), frequency_mhz, pattern.pulses
