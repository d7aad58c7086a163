"""Where `linelength` and `dwv` start from. Their one threshold is then moved like any other."""

import numpy as np
from numpy.typing import NDArray

from stimloop.calibration.fitting.examples import Examples, Fitted, Training
from stimloop.config.detectors import Level

_LEAST = 1e-3


class Usual:
    def __init__(self, detector: Level, features: NDArray[np.float64], examples: Examples) -> None:
        self._detector = detector
        self._levels = features[:, 0]
        self._examples = examples

    def fit(self, training: Training) -> Fitted:
        if self._detector.ratio is not None:
            return {"ratio": 2.0}
        usual = np.median(self._levels[self._examples.within(training).background])
        return {self._detector.threshold_key: max(float(usual), _LEAST)}
