"""Reads the sections of a study's design: its stimuli, their order and their schedule."""

from ..detect.section import FIRING, WITH_OPTIONS
from ..link import plan_sections, problems, sections
from ..link.frames import Queue
from ..ports.base import Port
from ..runtime import const
from .budget import Budget
from .planned import AT_RANDOM, BY_HOST, ON_SCHEDULE, REGULATING, PlannedController
from .pulse import Pulse
from .train import Train

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from ..settings import Settings
    from .heart_floor import HeartFloor

SHAPES: "dict[int, Any]" = {
    kind.TAG: (kind.RANGES, kind.HAS_TAIL)
    for kind in (
        plan_sections.Plan,
        plan_sections.Steps,
        plan_sections.Ultrasound,
        plan_sections.UltrasoundLimits,
        plan_sections.HeartFloor,
        plan_sections.Regulation,
        plan_sections.Decisions,
        plan_sections.Trigger,
    )
}

_MOST_STIMULI = const(8)
_SPARE_MS = const(200)  # for a train's start and its end to be noticed
# The places of the fields that steps may not change.
_FIXED = {
    sections.Electrical.TAG: (0, 1, 14, 16, 17, 18),
    plan_sections.Ultrasound.TAG: (0, 7),
    plan_sections.Trigger.TAG: (4,),
}


class Plan:
    """Adds what is wrong with it to the settings' problems."""

    def __init__(self, settings: "Settings", found: "dict[int, list[int]]") -> None:
        self._settings = settings
        self.asked = plan_sections.Plan(*found[plan_sections.Plan.TAG])
        self.is_ultrasound = plan_sections.Ultrasound.TAG in found
        self.uses_gate = self.is_ultrasound or plan_sections.Trigger.TAG in found
        self.stimuli: list[Any] = []
        self.blocked_intervals = 0  # after the one in which a train begins
        self.is_timed = self.asked.trigger in (ON_SCHEDULE, AT_RANDOM)
        self.floor: HeartFloor | None = None
        if plan_sections.HeartFloor.TAG in found:
            self._read_floor(found[plan_sections.HeartFloor.TAG])
        if self.asked.trigger == REGULATING or plan_sections.Regulation.TAG in found:
            self._read_regulation(found)
        (late_ms,) = found.get(plan_sections.Decisions.TAG, [0])
        self.late_frames = settings.bus.frames(late_ms)
        if bool(late_ms) != (self.asked.trigger == BY_HOST):
            settings.problems.append((problems.LAYOUT, plan_sections.Decisions.TAG, 0))
        rows = self._rows(found)
        if rows and self.uses_gate and settings.bus.cpu_timed:
            settings.problems.append((problems.NO_GATE, 0, 0))
        if rows and self.is_ultrasound:
            self._read_ultrasound(rows, found.get(plan_sections.UltrasoundLimits.TAG))
        elif rows and self.uses_gate:
            from .trigger import Triggering

            self._add([Triggering(plan_sections.Trigger(*row), settings.limits) for row in rows])
        elif rows:
            asked = [sections.Electrical(*row) for row in rows]
            step_na = max(Pulse(each, settings.bus, [], 0).step_na for each in asked)
            self.stimuli = [settings.add_electrical(each, step_na) for each in asked]
        if rows and self.is_timed:
            self._check_schedule(sections.Therapy(*found[sections.Therapy.TAG]).pause_ms)

    def controller(self, port: Port, events: Queue, budget: Budget) -> PlannedController:
        kind: Any = Train
        if self.uses_gate:
            from .ultrasound import GateTrain

            kind = GateTrain
        train = kind(port, events, self.stimuli[0], self._settings.bus)
        kind = PlannedController
        if self.asked.trigger == REGULATING:
            from .regulating import Regulator

            kind = Regulator
        made: PlannedController = kind(port, events, budget, self._settings, self, train)
        return made

    def _read_floor(self, values: "list[int]") -> None:
        from .heart_floor import HeartFloor

        settings = self._settings
        try:
            self.floor = HeartFloor(values, len(settings.channels), settings.chunk_frames)
        except ValueError:
            settings.problems.append((problems.LAYOUT, plan_sections.HeartFloor.TAG, 0))

    def _read_regulation(self, found: "dict[int, list[int]]") -> None:
        tag, kind = plan_sections.Regulation.TAG, found.get(sections.Detection.TAG, [])[:1]
        is_firing = kind in ([FIRING], [FIRING + WITH_OPTIONS])
        if tag in found and self.asked.trigger == REGULATING and is_firing and not self.uses_gate:
            self.regulation = plan_sections.Regulation(*found[tag])
        else:
            self._settings.problems.append((problems.LAYOUT, tag, 0))

    def _rows(self, found: "dict[int, list[int]]") -> "list[list[int]]":
        """The fields of each stimulus; none if any is wrong."""
        tags = [tag for tag in _FIXED if tag in found]
        if len(tags) == 1:
            first = found[tags[0]]
            words = first + found.get(plan_sections.Steps.TAG, [])
            rows = [words[at : at + len(first)] for at in range(0, len(words), len(first))]
            if (
                len(rows) <= _MOST_STIMULI
                and len(rows[-1]) == len(first)
                and all(row[at] == first[at] for row in rows for at in _FIXED[tags[0]])
            ):
                return rows if all(self._settings.in_range(tags[0], row) for row in rows) else []
        self._settings.problems.append((problems.LAYOUT, plan_sections.Steps.TAG, 0))
        return []

    def _read_ultrasound(self, rows: "list[list[int]]", named: "list[int] | None") -> None:
        from .ultrasound import DEFAULT_LIMITS, Sonication

        pairs = zip(named or DEFAULT_LIMITS, DEFAULT_LIMITS)
        self.limits = plan_sections.UltrasoundLimits(
            *[default if value < 0 else value for value, default in pairs]
        )
        self._add([Sonication(plan_sections.Ultrasound(*row), self.limits) for row in rows])

    def _add(self, gated: "list[Any]") -> None:
        self.stimuli = gated
        for each in gated:
            self._settings.problems += each.problems
        self._settings.train_ms = gated[0].train_ms

    def _check_schedule(self, pause_ms: int) -> None:
        asked, found = self.asked, self._settings.problems
        busy_ms = max(each.dose.train_ms for each in self.stimuli) + pause_ms + _SPARE_MS
        if not self.uses_gate:
            busy_ms += self.stimuli[0].hold_frames * 1000 // self._settings.bus.rate_hz
        self.blocked_intervals = (busy_ms - 1) // asked.interval_ms
        most_trains = asked.draws // (self.blocked_intervals + 1)
        if asked.trigger == ON_SCHEDULE:
            if self.blocked_intervals and asked.trains != 1:
                found.append((problems.INTERVAL, asked.interval_ms, busy_ms))
        elif asked.trains > most_trains:
            found.append((problems.CROWDED, asked.trains, most_trains))
