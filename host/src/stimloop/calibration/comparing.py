"""The SVM and the LSTM of Zou et al. (2024), as yardsticks on the detector's own folds."""

import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stimloop.calibration.fitting.examples import Examples
from stimloop.calibration.folds import GUARD, Folds
from stimloop.calibration.labelled import Labelled
from stimloop.calibration.scoring import WindowScores
from stimloop.calibration.yardsticks import Yardstick, lstm_logits, lstm_network, svm_features
from stimloop.config.detectors import Multilevel
from stimloop.extras import need
from stimloop.recordings import UV_PER_CODE
from stimloop_fw.dsp.formats import SIGNAL_ONE

_MOST_WINDOWS = 3000
_SVM_GRID = list(itertools.product((1, 10, 100, 1000), (0.3, 3, 30)))  # C and gamma
_LSTM_UNITS = 250
_LSTM_WINDOWS = 100  # of each class, as in the paper
_LSTM_EPOCHS = 12
_LSTM_BATCH = 20


@dataclass(frozen=True)
class Comparator:
    """`window_us` is this PC's time for one window, features included."""

    name: str
    windows: WindowScores
    window_us: float


class Yardsticks:
    """On the first watched channel. Of a long recording they see an even share of the windows."""

    def __init__(self, detector: Multilevel, data: Labelled, folds: Folds) -> None:
        fold = data.fold_of_each(folds)
        usable = data.joined.usable[:, 0] & (fold != GUARD)
        every = Examples(data.is_seizure & usable, ~data.is_seizure & usable, fold)
        self._some = some = every.thinned(_MOST_WINDOWS)
        kept = some.seizure | some.background
        self._windows_uv = data.excerpts(detector, 0, kept) * (UV_PER_CODE / SIGNAL_ONE)
        self._is_seizure, self._fold = some.seizure[kept], fold[kept]
        self._is_example = self._is_seizure | (data.share[kept] == 0)
        self._rate_hz, self._front = detector.rate_hz, (detector, data.signals[0].rate_hz)

    def svm(self) -> Comparator:
        return self._held_out("SVM", self._fit_svm)

    def lstm(self) -> Comparator:
        return self._held_out("LSTM", self._fit_lstm)

    def fitted_to_all(self, name: str) -> Yardstick:
        return (self._fit_svm if name == "SVM" else self._fit_lstm)(self._is_example)

    def _held_out(self, name: str, fit: Callable[[NDArray[np.bool_]], Yardstick]) -> Comparator:
        found, seconds = np.zeros(len(self._fold), np.bool_), 0.0
        for fold in np.unique(self._fold):
            tested = self._fold == fold
            model = fit(~tested & self._is_example)
            start_s = time.perf_counter()
            found[tested] = model.chances(self._windows_uv[tested]) > 0.5
            seconds += time.perf_counter() - start_s
        tn, fp, fn, tp = np.bincount(2 * self._is_seizure + found, minlength=4).tolist()
        ictal, calm = self._some.seizure_stands_for, self._some.background_stands_for
        scores = WindowScores(tp * ictal, fn * ictal, fp * calm, tn * calm)
        return Comparator(name, scores, 1e6 * seconds / len(found))

    def _fit_svm(self, known: NDArray[np.bool_]) -> Yardstick:
        from sklearn.metrics import balanced_accuracy_score
        from sklearn.pipeline import make_pipeline
        from sklearn.preprocessing import MinMaxScaler
        from sklearn.svm import SVC

        features = svm_features(self._windows_uv[known], self._rate_hz)
        truth, fold = self._is_seizure[known], self._fold[known]

        def fitted(settings: tuple[float, float], rows: NDArray[np.bool_]) -> Any:
            svm = SVC(C=settings[0], gamma=settings[1], class_weight="balanced")
            return make_pipeline(MinMaxScaler(), svm).fit(features[rows], truth[rows])

        tests = [fold == each for each in np.unique(fold)]
        tests = [rows for rows in tests if len(set(truth[rows])) == len(set(truth[~rows])) == 2]

        def inner_score(settings: tuple[float, float]) -> float:
            return sum(
                float(
                    balanced_accuracy_score(
                        truth[rows], fitted(settings, ~rows).predict(features[rows])
                    )
                )
                for rows in tests
            )

        best = fitted(max(_SVM_GRID, key=inner_score) if tests else (10, 3), fold == fold)
        scaler, svm = best[0], best[1]
        arrays = {"scale": scaler.scale_, "shift": scaler.min_, "gamma": np.array(svm.gamma)}
        arrays |= {
            "vectors": svm.support_vectors_,
            "weights": svm.dual_coef_[0],
            "bias": svm.intercept_,
        }
        return Yardstick("svm", *self._front, arrays)

    def _fit_lstm(self, known: NDArray[np.bool_]) -> Yardstick:
        torch = need("torch", "ml", "The LSTM")
        random = np.random.default_rng(0)
        classes = (np.flatnonzero(known & (self._is_seizure == each)) for each in (False, True))
        rows = np.concatenate([np.resize(random.permutation(c), _LSTM_WINDOWS) for c in classes])
        scale_uv = self._windows_uv[rows].std()
        network = lstm_network(_LSTM_UNITS)
        weights = list(network.parameters())
        optimiser = torch.optim.Adam(weights, 0.001)
        torch.set_flush_denormal(True)  # gradients that fade over a window would slow it tenfold
        for _ in range(_LSTM_EPOCHS):
            for batch in random.permutation(rows).reshape(-1, _LSTM_BATCH):
                optimiser.zero_grad()
                truth = torch.tensor(self._is_seizure[batch], dtype=torch.long)
                logits = lstm_logits(network, self._windows_uv[batch] / scale_uv)
                torch.nn.functional.cross_entropy(logits, truth).backward()
                torch.nn.utils.clip_grad_norm_(weights, 1.0)
                optimiser.step()
        torch.set_flush_denormal(False)
        arrays = {name: each.numpy() for name, each in network.state_dict().items()}
        return Yardstick("lstm", *self._front, arrays | {"scale_uv": np.array(scale_uv)})
