"""Scores decisions against labels: by window, by event (SzCORE), and trigger by trigger."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass, field

import numpy as np
from numpy.typing import NDArray
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

from stimloop.calibration import intervals
from stimloop.calibration.replay import Windows
from stimloop.calibration.signals import Signal
from stimloop.recordings import Interval

_SZCORE_HZ = 10
_FEWEST_SEIZURES = 6  # with fewer, even catching all is compatible with missing half
_CLUSTER_S = 300  # windows within such a stretch are not taken as independent
_BURST_S = 10  # nor are false triggers this close


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None


@dataclass(frozen=True)
class WindowScores:
    """A window is seizure when at least half of it is labelled so. A ratio of nothing is None."""

    tp: int
    fn: int
    fp: int
    tn: int

    @property
    def sensitivity(self) -> float | None:
        return _ratio(self.tp, self.tp + self.fn)

    @property
    def specificity(self) -> float | None:
        return _ratio(self.tn, self.tn + self.fp)

    @property
    def accuracy(self) -> float | None:
        return _ratio(self.tp + self.tn, sum(astuple(self)))

    def as_dict(self) -> dict[str, object]:
        return _table(self, "sensitivity", "specificity", "accuracy")


@dataclass(frozen=True)
class EventScores:
    """By the SzCORE rules, which merge events less than 90 s apart."""

    reference: int
    detected: int
    false: int
    duration_s: float

    @property
    def sensitivity(self) -> float | None:
        return _ratio(self.detected, self.reference)

    @property
    def precision(self) -> float | None:
        return _ratio(self.detected, self.detected + self.false)

    @property
    def f1(self) -> float | None:
        return _ratio(2 * self.detected, self.reference + self.detected + self.false)

    @property
    def false_per_day(self) -> float | None:
        return _ratio(self.false * 86400, self.duration_s)


@dataclass(frozen=True)
class TriggerScores:
    """Nothing merged and no tolerance: a trigger is in a seizure if its window overlaps one."""

    in_seizure: int
    outside: int
    delays_s: tuple[float | None, ...]  # from each labelled onset to its first trigger, if any
    background_s: float = field(default=0.0, compare=False)  # that was judged
    bursts: int = field(default=0, compare=False)  # into which those outside fall

    @property
    def outside_per_hour(self) -> float | None:
        return _ratio(self.outside * 3600, self.background_s)

    @property
    def seizures_caught(self) -> int:
        return sum(delay_s is not None for delay_s in self.delays_s)

    @property
    def median_delay_s(self) -> float | None:
        delays_s = [delay_s for delay_s in self.delays_s if delay_s is not None]
        return statistics.median(delays_s) if delays_s else None


@dataclass(frozen=True)
class Scores:
    windows: WindowScores
    events: EventScores
    triggers: TriggerScores
    # (right, all) of the windows of each stretch: those of seizure, and those of background.
    _clusters: tuple[tuple[tuple[int, int], ...], ...] = field(default=((), ()), repr=False)

    @property
    def intervals(self) -> dict[str, tuple[float, float] | None]:
        """At 95 %. None where there is too little for one."""
        events, triggers = self.events, self.triggers
        delays_s = [delay_s for delay_s in triggers.delays_s if delay_s is not None]
        return {
            "window_sensitivity": intervals.of_clustered_share(self._clusters[0]),
            "window_specificity": intervals.of_clustered_share(self._clusters[1]),
            "event_sensitivity": intervals.of_share(events.detected, events.reference),
            "event_precision": intervals.of_share(events.detected, events.detected + events.false),
            "seizures_caught": intervals.of_share(len(delays_s), len(triggers.delays_s)),
            "median_delay_s": intervals.of_median(delays_s),
            "outside_per_hour": intervals.of_rate(
                triggers.outside, triggers.bursts, triggers.background_s / 3600
            ),
        }

    def as_dict(self) -> dict[str, dict[str, object]]:
        """The counts and their ratios, ready for JSON."""
        return {
            "windows": self.windows.as_dict(),
            "events": _table(self.events, "sensitivity", "precision", "f1", "false_per_day"),
            "triggers": _table(
                self.triggers, "seizures_caught", "median_delay_s", "outside_per_hour"
            ),
            "intervals": dict(self.intervals),
        }

    def too_few(self) -> list[str]:
        """A warning, if there are too few seizures to judge a detector by."""
        count, interval = len(self.triggers.delays_s), self.intervals["seizures_caught"]
        if not interval or count >= _FEWEST_SEIZURES:
            return []
        return [
            f"There are too few seizures to tell: with {count}, the share that it catches could be "
            f"anything from {100 * interval[0]:.0f} to {100 * interval[1]:.0f} %."
        ]

    def describe(self) -> list[tuple[str, str]]:
        """A label and a line of text for each kind of score."""
        windows, events, triggers, found = self.windows, self.events, self.triggers, self.intervals

        def within(name: str, scale: float = 100, unit: str = " %") -> str:
            ends = [f"{float(f'{scale * end:.3g}'):g}" for end in found[name] or ()]
            return f" [{ends[0]} to {ends[1]}{unit}]" if ends else ""

        caught = f"{triggers.seizures_caught} of {len(triggers.delays_s)} triggered it"
        caught += within("seizures_caught")
        if triggers.median_delay_s is not None:
            caught += f", a median of {triggers.median_delay_s:.1f} s after onset"
            caught += within("median_delay_s", 1, " s")
        counts = f"{triggers.in_seizure} in seizures, {triggers.outside} outside"
        if triggers.outside_per_hour is not None:
            counts += (
                f", or {triggers.outside_per_hour:.2f} an hour{within('outside_per_hour', 1, '')}"
            )
        return [
            (
                "Windows",
                f"sensitivity {_share(windows.tp, windows.fn)}{within('window_sensitivity')}, "
                f"specificity {_share(windows.tn, windows.fp)}{within('window_specificity')}",
            ),
            ("Events", f"{events.detected} of {events.reference}, {events.false} false (SzCORE)"),
            ("Seizures", caught),
            ("Triggers", counts),
        ]


def _table(part: WindowScores | EventScores | TriggerScores, *more: str) -> dict[str, object]:
    return asdict(part) | {name: getattr(part, name) for name in more}


def _share(right: int, wrong: int) -> str:
    total = right + wrong
    return f"{100 * right / total:.1f} % ({right} of {total})" if total else "n/a"


def overlapping(seizure: Interval, signal: Signal, windows: Windows) -> tuple[int, int]:
    """The first of the windows that overlap it, and the one after the last."""
    first, end = (round(at_s * signal.rate_hz, 4) for at_s in (seizure.onset_s, seizure.end_s))
    bounds = [math.floor(first) + 1, math.ceil(end) + windows.frames]
    low, high = np.searchsorted(windows.ends, bounds).tolist()
    return low, high


def seizure_share(signal: Signal, windows: Windows) -> NDArray[np.float64]:
    """How much of each window is labelled as seizure, from 0 to 1."""
    labelled = np.zeros(len(windows.ends))
    for seizure in signal.seizures or ():
        first, end = seizure.onset_s * signal.rate_hz, seizure.end_s * signal.rate_hz
        near = slice(*overlapping(seizure, signal, windows))
        ends = windows.ends[near]
        labelled[near] += np.minimum(ends, end) - np.maximum(ends - windows.frames, first)
    return np.round(labelled / windows.frames, 8)  # or float noise would decide an exact half


def is_seizure(share: NDArray[np.float64]) -> NDArray[np.bool_]:
    return share >= 0.5


def score(signal: Signal, windows: Windows) -> Scores:
    seizures = signal.seizures or ()
    share = seizure_share(signal, windows)
    truth, detected = is_seizure(share), windows.detected
    tn, fp, fn, tp = np.bincount(2 * truth + detected, minlength=4).tolist()

    delays_s = []
    for seizure in seizures:
        near = slice(*overlapping(seizure, signal, windows))
        first = windows.ends[near][detected[near]][:1].tolist()
        delays_s.append(round(first[0] / signal.rate_hz - seizure.onset_s, 6) if first else None)
    is_calm = share == 0
    false_ends = windows.ends[detected & is_calm]
    triggers = TriggerScores(
        int(detected.sum()) - len(false_ends),
        len(false_ends),
        tuple(delays_s),
        int(is_calm.sum()) * windows.frames / windows.steps / signal.rate_hz,
        len(bursts(false_ends, windows.frames, signal.rate_hz)),
    )
    stretch = windows.ends // (_CLUSTER_S * signal.rate_hz)
    spans = bursts(windows.ends[detected], windows.frames, signal.rate_hz, 0)
    return Scores(
        WindowScores(tp=tp, fn=fn, fp=fp, tn=tn),
        score_events(seizures, spans, signal.duration_s),
        triggers,
        (_clusters(stretch[truth], detected[truth]), _clusters(stretch[~truth], ~detected[~truth])),
    )


def bursts(
    ends: NDArray[np.int64], frames: int, rate_hz: int, apart_s: float = _BURST_S
) -> list[Interval]:
    """Windows, joined where they are no further apart than this."""
    starts = np.flatnonzero(np.diff(ends, prepend=-1 << 40) > frames + apart_s * rate_hz)
    firsts, lasts = (ends[starts] - frames).tolist(), ends[np.roll(starts, -1) - 1].tolist()
    return [
        Interval(at / rate_hz, (to - at) / rate_hz) for at, to in zip(firsts, lasts, strict=True)
    ]


def _clusters(
    stretch: NDArray[np.int64], is_right: NDArray[np.bool_]
) -> tuple[tuple[int, int], ...]:
    counts = zip(
        np.bincount(stretch, is_right).tolist(), np.bincount(stretch).tolist(), strict=True
    )
    return tuple((round(right), count) for right, count in counts if count)


def score_events(
    seizures: Sequence[Interval], detections: Sequence[Interval], duration_s: float
) -> EventScores:
    """Both lists are in order of time."""
    steps = max(round(duration_s * _SZCORE_HZ), 1)
    reference, found = (
        Annotation([(each.onset_s, each.end_s) for each in spans], _SZCORE_HZ, steps)
        for spans in (seizures, detections)
    )
    result = EventScoring(reference, found)
    return EventScores(result.refTrue, result.tp, result.fp, duration_s)


def total(scores: Sequence[Scores]) -> Scores:
    """The scores of several recordings together."""
    windows = zip(*(astuple(each.windows) for each in scores), strict=True)
    events = zip(*(astuple(each.events) for each in scores), strict=True)
    return Scores(
        WindowScores(*map(sum, windows)),
        EventScores(*map(sum, events)),
        TriggerScores(
            sum(each.triggers.in_seizure for each in scores),
            sum(each.triggers.outside for each in scores),
            tuple(delay_s for each in scores for delay_s in each.triggers.delays_s),
            sum(each.triggers.background_s for each in scores),
            sum(each.triggers.bursts for each in scores),
        ),
        tuple(tuple(c for each in scores for c in each._clusters[kind]) for kind in (0, 1)),
    )
