"""Any kind of detector as one number for each window: how far it is above its thresholds.

For the kinds that measure amplitude it is a natural logarithm, so 0.1 is about 10 %.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stimloop.calibration.fast.kinds import learned_scores
from stimloop.calibration.fitting.multilevel import as_logs, two_stage_margins
from stimloop.calibration.replay import Windows, runs
from stimloop.config.detectors import DetectorSettings, Dwv, Halfwave, Learned, Level, Multilevel
from stimloop.config.detectors.common import of_position

Margins = NDArray[np.float64]  # by window and position

_LEAST = 1e-9
_LEAST_RATIO = 1.05


def margins(detector: DetectorSettings, windows: Windows) -> Margins:
    """`windows` may be another fit's, but for `halfwave`. An unusable one is at minus infinity."""
    found = np.stack(
        [_of(detector.alone(at), windows, at) for at in range(len(detector.watched))], 1
    )
    return np.where(windows.usable, found, -np.inf)


def _of(detector: DetectorSettings, windows: Windows, position: int) -> NDArray[np.float64]:
    values = detector.to_units(windows.features[:, position])
    levels = [list(each.values()) for each in detector.thresholds(0).values()]
    if isinstance(detector, Multilevel):
        samples = detector.window_samples
        found = two_stage_margins(as_logs(values, samples), as_logs(np.array(levels).T, samples).T)
        return np.asarray(found, np.float64)
    if isinstance(detector, Halfwave):
        return np.asarray(values[:, 0] - levels[0][0] - 0.5)
    if isinstance(detector, Learned):
        assert windows.inputs is not None
        scores = learned_scores(detector, windows.inputs[:, position])
        return np.asarray(detector.to_units(scores) - levels[0][0])
    assert isinstance(detector, Level)
    judged = int(detector.ratio is not None)
    logs = np.log(np.maximum(values[:, judged], _LEAST) / max(levels[judged][0], _LEAST))
    is_enough = values[:, 0] > levels[0][0] if judged and levels[0] else True
    return np.where(is_enough & (values[:, judged] > 0), logs / _power(detector), -np.inf)


def _power(detector: Level) -> int:
    return 2 if isinstance(detector, Dwv) else 1


def raised(detector: DetectorSettings, rises: Sequence[float]) -> DetectorSettings:
    """With each channel's thresholds higher by so much margin."""

    def moved(key: str, position: int) -> float:
        value, rise = of_position(getattr(detector, key), position), rises[position]
        if isinstance(detector, Halfwave):
            return int(min(max(math.floor(value + 0.5 + rise), 0), detector.most_spikes - 1))
        if isinstance(detector, Learned):
            return float(round(value + rise, 3))
        if key.endswith("e_log"):
            return float(round(value + 2 * detector.window_samples * rise, 2))
        value *= math.exp(min(rise, 20) * (_power(detector) if isinstance(detector, Level) else 1))
        return float(f"{max(value, _LEAST_RATIO if key == 'ratio' else 0):.5g}")

    if isinstance(detector, Level):
        keys = [detector.threshold_key if detector.ratio is None else "ratio"]
    else:
        names = type(detector).model_fields
        keys = [key for key in names if key.startswith(("stage", "more_than_spikes", "threshold"))]
    positions = range(len(rises))
    return detector.changed(**{key: for_each([moved(key, at) for at in positions]) for key in keys})


def for_each(values: Sequence[Any]) -> Any:
    """One channel's setting needs no brackets."""
    return tuple(values) if len(values) > 1 else values[0]


def sustained(found: Margins, follows: NDArray[np.bool_], more_than_windows: int) -> Margins:
    """The least of each window and so many before it, which is what decides a channel's vote."""
    least = found.copy()
    for back in range(1, more_than_windows + 1):
        np.minimum(least[back:], found[:-back], out=least[back:])
    least[runs(np.ones(len(found), np.bool_), follows) <= more_than_windows] = -np.inf
    return least


def voted(found: Margins, votes: int) -> NDArray[np.float64]:
    """Above 0 where enough channels are."""
    return found[:, 0] if found.shape[1] == 1 else np.sort(found, axis=1)[:, -votes]
