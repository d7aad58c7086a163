"""Trains one channel's network: the mean of a logistic model and a small rectified one."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stimloop.calibration.fast.kinds import learned_scores
from stimloop.calibration.fitting.examples import Examples, Fitted, Training
from stimloop.config.detectors import Learned
from stimloop.config.detectors.learned import SCORE_ONE, Model
from stimloop_fw.dsp.formats import MAX_WEIGHT

_UNITS_BY_CHANNELS = {1: 16, 2: 16, 3: 8, 4: 8}  # with more, the config would outgrow the board
_MOST_SHIFTS = 5
_MOST_WINDOWS = 8000
_HARDEST = 2000
_LEAST_SPREAD = 0.25  # octaves; an input that hardly varies must not get a huge weight
_OCTAVE = 256


def overlapped(detector: Learned, windows: int) -> Learned | None:
    """The same with shifted windows, which are more examples, where there are few."""
    blocks = detector.window_samples // detector.block_samples
    shifts = max(count for count in range(1, _MOST_SHIFTS + 1) if blocks % count == 0)
    if detector.steps > 1 or shifts == 1 or windows > _MOST_WINDOWS:
        return None
    return detector.changed(step_s=detector.window_samples // shifts / detector.rate_hz)


class Network:
    def __init__(self, detector: Learned, inputs: NDArray[np.int16], examples: Examples) -> None:
        self._units = _UNITS_BY_CHANNELS.get(len(detector.watched), 0)
        self._detector = detector.alone(0)
        self._inputs = inputs
        self._examples = examples

    def fit(self, training: Training) -> Fitted:
        examples = self._examples.within(training)
        some = examples.thinned(_MOST_WINDOWS)
        weights = some.seizure * some.miss_cost + some.background
        model = self._train(weights)
        if some.background_stands_for > 1:
            # Rare artefacts matter most, and thinning drops them. Those that fool it come back.
            calm = np.flatnonzero(examples.background)
            scores = learned_scores(self._detector.changed(model=[model]), self._inputs[calm])
            weights[calm[np.argsort(scores, kind="stable")[-_HARDEST:]]] = 1
            model = self._train(weights)
        return {"model": model, "threshold": 0.0}

    def _train(self, weights: NDArray[np.float64]) -> Model:
        from sklearn.linear_model import LogisticRegression
        from sklearn.neural_network import MLPClassifier
        from threadpoolctl import threadpool_limits

        used = weights > 0
        inputs, is_seizure = self._inputs[used], self._examples.seizure[used]
        weights = weights[used] / weights[used].mean() / self._detector.steps  # overlap adds little
        centres = np.rint(np.average(inputs, axis=0, weights=weights))
        octaves = np.clip(inputs - centres, -2047, 2047) / _OCTAVE
        spreads = np.maximum(
            np.sqrt(np.average(octaves**2, axis=0, weights=weights)), _LEAST_SPREAD
        )

        def fitted(model: Any) -> Any:
            # It warns of stopping before it has converged. Threads only slow such small products.
            with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
                return model.fit(octaves / spreads, is_seizure, sample_weight=weights)

        logistic = fitted(LogisticRegression(max_iter=500))
        rows = [np.append(logistic.coef_[0] / spreads, logistic.intercept_)]
        if self._units:
            settings = {"solver": "lbfgs", "alpha": 1.0, "max_iter": 150, "random_state": 0}
            network = fitted(MLPClassifier([self._units], **settings))
            (hidden, output), (biases, last_bias) = network.coefs_, network.intercepts_
            rows[0][-1] += last_bias[0]
            rows[0] /= 2
            rows += list(np.column_stack([hidden.T / spreads, biases, output / 2]))
        words = (np.clip(np.rint(row * SCORE_ONE), -MAX_WEIGHT, MAX_WEIGHT) for row in rows)
        return [each.astype(int).tolist() for each in (centres, *words)]
