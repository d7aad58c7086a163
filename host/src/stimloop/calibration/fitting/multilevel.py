"""Fits one channel's six two-stage thresholds."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stimloop.calibration.fitting.examples import Examples, Fitted, Training
from stimloop.calibration.folds import GUARD
from stimloop.config.detectors import Multilevel

# The search works on logarithms of amplitude, where a step of 0.1 is 10 % in any of the features.
_Levels = NDArray[np.float32]
_SOFTNESS = (0.2, 0.1, 0.05)  # widest first, so that it wins a tie
_UNTESTED_SOFTNESS = 0.1
_STEPS = np.array([sign * 0.01 * 2**k for k in range(7) for sign in (1, -1)], np.float32)
_LEAST_GAIN = 1e-3  # of the cost; for less than this a threshold stays where it is
_MOST_SWEEPS = 30
_LEAST_UV = 1e-3
_MOST_WINDOWS = 3000
_USUAL_STAGE2 = 0.3  # above stage 1


class Published:
    """Stage 1 is the minimum over the seizure windows, and stage 2 their mean."""

    def __init__(self, features: NDArray[np.float64], examples: Examples) -> None:
        self._features = features
        self._examples = examples

    def fit(self, training: Training) -> Fitted:
        ictal = self._features[self._examples.within(training).seizure]
        levels = np.array([ictal.min(axis=0), ictal.mean(axis=0)])
        # Rounded up, and by far less than the board's step: the weakest window is not above itself.
        return _named(np.ceil(levels * 1e5) / 1e5)


class Usual:
    """Without seizures: stage 1 at the background's medians, from where both stages are raised."""

    def __init__(self, features: NDArray[np.float64], examples: Examples, samples: int) -> None:
        self._logs = as_logs(features, samples)
        self._examples = examples
        self._samples = samples

    def fit(self, training: Training) -> Fitted:
        usual = np.median(self._logs[:, self._examples.within(training).background], axis=1)
        return _from_logs(np.array([usual, usual + _USUAL_STAGE2]), self._samples)


class Search:
    """Minimises a softened count of errors. Cross-validation chooses how soft."""

    def __init__(
        self, features: NDArray[np.float64], examples: Examples, samples: int, picks_softness: bool
    ) -> None:
        some = examples.thinned(_MOST_WINDOWS)
        kept = some.seizure | some.background
        self.is_thinned = some is not examples
        self._logs = as_logs(features[kept], samples).astype(np.float32)
        self._examples = some.only(kept)
        self._samples = samples
        self._picks_softness = picks_softness
        self._found: dict[tuple[Training, float], _Levels] = {}

    def fit(self, training: Training) -> Fitted:
        softness = self._best_softness(training) if self._picks_softness else _UNTESTED_SOFTNESS
        return _from_logs(self._levels(training, softness).astype(np.float64), self._samples)

    def _best_softness(self, training: Training) -> float:
        examples = self._examples
        folds = training - {GUARD}
        tests = [fold for fold in sorted(folds) if examples.within(folds - {fold}).has_both]
        if not tests:
            return _UNTESTED_SOFTNESS
        miss_cost = examples.within(training).miss_cost

        def held_out_cost(softness: float) -> float:
            missed = false = 0
            for fold in tests:
                test = examples.within([fold])
                abnormal = two_stage_margins(self._logs, self._levels(folds - {fold}, softness)) > 0
                missed += int(np.count_nonzero(test.seizure & ~abnormal))
                false += int(np.count_nonzero(test.background & abnormal))
            return miss_cost * missed + false

        return min(_SOFTNESS, key=held_out_cost)

    def _levels(self, training: Training, softness: float) -> _Levels:
        if (training, softness) not in self._found:
            examples = self._examples.within(training)
            self._found[training, softness] = _descend(self._logs, examples, softness)
        return self._found[training, softness]


def as_logs(features: NDArray[np.float64], samples: int) -> NDArray[np.float64]:
    """From a row for each window to a row for each feature."""
    sizes = np.log(np.maximum(features[:, :2], _LEAST_UV))
    return np.vstack([sizes.T, features[:, 2] / (2 * samples)])


def _from_logs(logs: NDArray[np.float64], samples: int) -> Fitted:
    return _named(np.round(np.column_stack([np.exp(logs[:, :2]), logs[:, 2] * 2 * samples]), 2))


def _named(levels: NDArray[np.float64]) -> Fitted:
    return {
        f"stage{stage + 1}_{name}": float(levels[stage, index])
        for stage in range(2)
        for index, name in enumerate(Multilevel.feature_names)
    }


def two_stage_margins(logs: NDArray[Any], levels: NDArray[Any]) -> NDArray[Any]:
    """How far each window is inside the abnormal region. `levels` ends in stage by feature."""
    a, b, c = (logs[k] - levels[..., 0, k, None] for k in range(3))
    all_three = np.minimum(np.minimum(a, b), c)
    a, b, c = (logs[k] - levels[..., 1, k, None] for k in range(3))
    any_two = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
    margins: NDArray[Any] = np.maximum(all_three, any_two)
    return margins


def _descend(all_logs: _Levels, examples: Examples, softness: float) -> _Levels:
    """Makes the best move of one threshold, or of a whole stage, until none is worth making."""
    ictal, calm = all_logs[:, examples.seizure], all_logs[:, examples.background]
    logs = np.hstack([ictal, calm])
    counts = [ictal.shape[1], calm.shape[1]]
    sharpness = np.repeat(np.array([1, -1], np.float32) / softness, counts)
    weights = np.repeat([examples.miss_cost, 1.0], counts)

    def costs(levels: _Levels) -> NDArray[np.float64]:
        # A window near the boundary is part of an error, which keeps the boundary clear of both
        # classes. None is more than one error, so a stray label cannot drag it away.
        errors = 1 / (1 + np.exp(np.clip(two_stage_margins(logs, levels) * sharpness, -60, 60)))
        return np.asarray((errors * weights).sum(axis=-1), np.float64)

    # Every feature has to ask for more than usual background, even one that adds nothing here.
    usual = np.median(calm, axis=1)
    typical = np.maximum(np.median(ictal, axis=1), usual)
    lowest = np.minimum(usual, np.quantile(ictal, 0.05, axis=1) - softness).astype(np.float32)
    highest = logs.max(axis=1) + np.float32(math.log(2))
    levels: _Levels = np.array([(usual + typical) / 2, typical], np.float32)
    cost = float(costs(levels))

    stages = np.repeat(np.eye(2, dtype=np.float32), 3, axis=1)
    directions = np.vstack([stages, np.eye(6, dtype=np.float32)]).reshape(-1, 2, 3)
    for _ in range(_MOST_SWEEPS):
        before = cost
        for direction in directions:
            tried = np.clip(levels + _STEPS[:, None, None] * direction, lowest, highest)
            tried[:, 1] = tried.max(axis=1)  # stage 2 is never the lower one
            tried_costs = costs(tried)
            best = int(tried_costs.argmin())
            if tried_costs[best] < cost * (1 - _LEAST_GAIN):
                levels, cost = tried[best], float(tried_costs[best])
        if cost == before:
            break
    return levels
