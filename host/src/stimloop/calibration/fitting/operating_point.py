"""How high a threshold goes, and how long a seizure must last: by errors, or within a budget."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stimloop.calibration.fitting.examples import Examples
from stimloop.calibration.fitting.margins import Margins, raised, sustained, voted
from stimloop.config.detectors import DetectorSettings

MISS_S = 60.0  # a missed seizure counts as one that is caught this late
LATEST_S = 30.0  # and no caught one as later than this

_SOFTNESS = 0.1
_BUDGET_SHARE = 0.5  # aimed at, since another day will differ
_PEAK_S = 10.0  # triggers closer than this have one cause
_FEWEST_PEAKS, _MOST_PEAKS = 5, 30
_PERSISTENCES = (0, 1, 2, 3, 5, 7, 10, 15)
_LONGEST_PERSISTENCE_S = 6.0
_BASELINE_ROOM = 0.2
CONFIRMING_TRIGGERS = 3  # background in which so many are allowed, and none comes, confirms a rate
# What is added to the delay for safety, as a share of it: with such background, and without.
_SLACK, _UNCONFIRMED_SLACK = 0.2, 0.5
_LEAST_SLACK_S = 0.45


@dataclass(frozen=True, eq=False)
class Course:
    """When each seizure's windows end. `windows` index all, and `starts` index `windows`."""

    windows: NDArray[np.int64]
    delays_s: NDArray[np.float64]
    starts: NDArray[np.int64]

    def first_s(self, is_trigger: NDArray[np.bool_]) -> NDArray[np.float64]:
        """For each seizure, the delay of its first trigger, or infinity."""
        delays_s = np.where(is_trigger[self.windows], self.delays_s, np.inf)
        return np.minimum.reduceat(delays_s, self.starts) if len(self.starts) else delays_s

    def cost_s(self, is_trigger: NDArray[np.bool_]) -> float:
        return lateness_s(self.first_s(is_trigger))


def lateness_s(delays_s: NDArray[np.float64]) -> float:
    counted_s = np.where(np.isfinite(delays_s), np.minimum(delays_s, LATEST_S), MISS_S)
    return float(counted_s.mean()) if len(delays_s) else 0.0


def fewest_errors(found: NDArray[np.float64], examples: Examples) -> float:
    """The rise for one channel. Windows near it are part of an error, which keeps it clear."""
    ictal, calm = (
        found[kind & np.isfinite(found)] for kind in (examples.seizure, examples.background)
    )
    if not len(ictal) or not len(calm):
        return 0.0
    usual = float(np.median(calm))
    rises = np.linspace(usual, max(float(np.quantile(ictal, 0.9)), usual + 2 * _SOFTNESS), 100)

    def errors(beyond: NDArray[np.float64]) -> float:
        return float(np.sum(1 + np.tanh(beyond / (2 * _SOFTNESS))))

    costs = [examples.miss_cost * errors(at - ictal) + errors(calm - at) for at in rises]
    return float(rises[np.argmin(costs)])


def can_confirm(background_s: float, per_hour: float) -> bool:
    return background_s / 3600 * per_hour >= CONFIRMING_TRIGGERS


def _counted_rise(calm: NDArray[np.float64], step_s: float, per_hour: float) -> float:
    finite = calm[np.isfinite(calm)]
    place = max(0, len(finite) - 1 - math.floor(per_hour * len(calm) * step_s / 3600))
    return float(np.partition(finite, place)[place]) if len(finite) else 0.0


def lowest_rise(calm: NDArray[np.float64], step_s: float, per_hour: float) -> float:
    """That keeps background, given in order of time, to so many triggers.

    Half an hour cannot show a rate of one an hour. So an exponential tail is fitted to the highest
    peaks and followed beyond them, and the higher of that and the plain count is taken.
    """
    allowed = per_hour * len(calm) * step_s / 3600
    finite = calm[np.isfinite(calm)]
    if not len(finite):
        return 0.0
    counted = _counted_rise(calm, step_s, per_hour)
    peaks = np.maximum.reduceat(calm, np.arange(0, len(calm), math.ceil(_PEAK_S / step_s)))
    peaks = np.sort(peaks[np.isfinite(peaks)])[::-1]
    count = min(max(len(peaks) // 10, _FEWEST_PEAKS), _MOST_PEAKS, len(peaks) - 1)
    triggers = np.count_nonzero(finite > peaks[count])
    if triggers <= allowed:
        return counted
    scale = float(np.mean(peaks[:count] - peaks[count]))
    return max(counted, float(peaks[count]) + scale * math.log(triggers / allowed))


def within_budget(
    detector: DetectorSettings,
    found: Margins,
    unseen: Margins,
    follows: NDArray[np.bool_],
    is_calm: NDArray[np.bool_],
    course: Course,
    per_hour: float,
) -> DetectorSettings:
    """The quickest that keeps to the budget, and then gives up a little speed for more safety.

    `unseen` is each window's margin by a fit that did not know it, and must keep to it as well.
    """
    step_s, each = detector.decision_s, _BUDGET_SHARE * per_hour / len(detector.watched)

    def at_budget(more_than_windows: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        least = sustained(found, follows, more_than_windows)
        held_out = sustained(unseen, follows, more_than_windows)
        rises = np.maximum(
            [lowest_rise(column[is_calm], step_s, each) for column in least.T],
            [_counted_rise(column[is_calm], step_s, each) for column in held_out.T],
        )
        return rises, voted(least - rises, detector.votes)

    if not len(course.starts):  # with no seizure, nothing says how long one lasts
        rises, _ = at_budget(detector.more_than_windows)
        return raised(detector, (rises + _BASELINE_ROOM).tolist())
    is_confirmed = can_confirm(is_calm.sum() * step_s, per_hour)

    def bearable(cost_s: float) -> float:
        slack_s = min(_SLACK * cost_s, 1) if is_confirmed else _UNCONFIRMED_SLACK * cost_s
        # A missed seizure is no price to pay, however late the others are.
        return min(cost_s + max(slack_s, _LEAST_SLACK_S), max(LATEST_S, cost_s + _LEAST_SLACK_S))

    choices = [count for count in _PERSISTENCES if count * step_s <= _LONGEST_PERSISTENCE_S]
    costs_s = [course.cost_s(at_budget(count)[1] > 0) for count in choices]
    # Persistence also stops artefacts that are larger than any seen so far.
    chosen = max(
        n for n, cost_s in zip(choices, costs_s, strict=True) if cost_s <= bearable(min(costs_s))
    )
    rises, joint = at_budget(chosen)
    low, high = 0.0, max(0.0, float(joint[course.windows].max()))
    bearable_s = bearable(costs_s[choices.index(chosen)])
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (middle, high) if course.cost_s(joint > middle) <= bearable_s else (low, middle)
    return raised(detector.changed(more_than_windows=chosen), (rises + low / 2).tolist())
