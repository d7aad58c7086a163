"""Fits one channel's half-wave levels, from spike counts that the firmware makes for each."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from stimloop.calibration.fast.kinds import count_spikes
from stimloop.calibration.fitting.examples import Examples, Fitted, Training
from stimloop.calibration.replay import Windows, runs
from stimloop.config.detectors import Halfwave
from stimloop.config.detectors.common import of_position

PUBLISHED_COUNTS = {"more_than_spikes": 3, "more_than_windows": 2}

# The grid is fixed, so that no held-out window has a say in it. It holds the published levels.
_LOW_UV = tuple(round(-300 * 2 ** (step / 2)) for step in range(-8, 8))
_HIGH_SHARES = (2 / 3, 1 / 3, 0)
_MOST_SPIKES = 12
_MOST_WINDOWS = 8192

Shape = tuple[str, float]  # a polarity, and high_uv as a share of low_uv


def _spike_limits(detector: Halfwave) -> list[int]:
    """The values of `more_than_spikes` that a window has room to exceed."""
    room = detector.window_samples // (
        2 * max(round(detector.min_wave_s * detector.rate_hz), 1) + 2
    )
    return list(range(min(_MOST_SPIKES + 1, max(room, 1))))


def is_at_edge(detector: Halfwave) -> bool:
    """Whether a fitted level is the grid's first or last, so that a better may lie beyond."""
    return bool(np.isin(detector.low_uv, [_LOW_UV[0], _LOW_UV[-1]]).any())


def grid(
    detector: Halfwave,
    position: int,
    windows: Windows,
    examples: Examples,
    cut: Callable[[NDArray[np.bool_]], NDArray[np.uint16]],
    published: bool,
) -> "Grid":
    """`cut` gives the samples of the windows that it is asked for."""
    some, alone = examples.thinned(_MOST_WINDOWS), detector.alone(position)
    kept = (
        np.ones(len(windows.ends), np.bool_) if some is examples else some.seizure | some.background
    )
    codes, windows = cut(kept), windows.only(kept)
    polarities = [of_position(alone.polarity, 0)] if published else ["negative", "positive"]
    shapes = [(polarity, share) for polarity in polarities for share in _HIGH_SHARES]
    spikes = np.empty((len(codes), len(shapes), len(_LOW_UV)), np.int16)
    for shape, (polarity, share) in enumerate(shapes):
        for level, low_uv in enumerate(_LOW_UV):
            levels = {"low_uv": low_uv, "high_uv": _high_uv(low_uv, share)}
            spikes[:, shape, level] = count_spikes(
                alone.changed(polarity=polarity, **levels), codes
            )
    return Grid(
        spikes,
        runs(windows.usable[:, position], windows.follows),
        some.only(kept),
        shapes=shapes,
        limits=[PUBLISHED_COUNTS["more_than_spikes"]] if published else _spike_limits(detector),
        more_than_windows=detector.more_than_windows,
        margin=not published,
    )


class Unchanged:
    """Without seizures, nothing shows what a spike looks like."""

    def __init__(self, detector: Halfwave) -> None:
        self._count = of_position(detector.more_than_spikes, 0)

    def fit(self, training: Training) -> Fitted:
        return {"more_than_spikes": self._count}


def _high_uv(low_uv: int, share: float) -> float:
    return float(round(low_uv * share))


class Grid:
    """Takes the candidate with the least cost over the training folds.

    `spikes` is by window, shape and level. `run` is how many usable windows in a row end at each
    window. With `margin`, a candidate is judged together with its neighbours in the grid.
    """

    def __init__(
        self,
        spikes: NDArray[np.int16],
        run: NDArray[np.int64],
        examples: Examples,
        *,
        shapes: Sequence[Shape],
        limits: Sequence[int],
        more_than_windows: int,
        margin: bool,
    ) -> None:
        self._examples = examples
        self._shapes = shapes
        self._limits = limits
        self._margin = margin
        # A channel votes when the fewest spikes in its last few windows are still too many.
        fewest, ripe = spikes.copy(), examples.seizure & (run > more_than_windows)
        for back in range(1, more_than_windows + 1):
            np.minimum(fewest[back:], spikes[:-back], out=fewest[back:])
            ripe[back:] &= examples.seizure[:-back]
        fewest[run <= more_than_windows] = 0
        # A seizure's first windows can vote only if the background before them was abnormal too.
        # Counting them as missed would reward that.
        due = ripe if ripe.any() else examples.seizure

        def votes(windows: NDArray[np.bool_]) -> NDArray[np.int64]:
            chosen = fewest[windows]
            return np.stack([(chosen > limit).sum(axis=0) for limit in limits], axis=-1)

        parts = {fold: examples.within([fold]) for fold in np.unique(examples.fold).tolist()}
        self._missed = {
            k: (part.seizure & due).sum() - votes(part.seizure & due) for k, part in parts.items()
        }
        self._false = {k: votes(part.background) for k, part in parts.items()}

    def fit(self, training: Training) -> Fitted:
        miss_cost = self._examples.within(training).miss_cost
        folds = sorted(training & self._missed.keys())
        costs = np.sum([miss_cost * self._missed[k] + self._false[k] for k in folds], axis=0)
        if self._margin:
            costs = _blurred(_blurred(costs, axis=1), axis=2)
        best = np.argwhere(costs <= costs.min() + 1e-9)
        best = best[best[:, 0] == np.bincount(best[:, 0]).argmax()]  # the shape with most room
        shape, level, limit = best[np.abs(best - best.mean(axis=0)).sum(axis=1).argmin()]
        polarity, share = self._shapes[shape]
        return {
            "polarity": polarity,
            "high_uv": _high_uv(_LOW_UV[level], share),
            "low_uv": float(_LOW_UV[level]),
            "more_than_spikes": self._limits[limit],
        }


def _blurred(costs: NDArray[np.float64], axis: int) -> NDArray[np.float64]:
    places = np.arange(costs.shape[axis])
    before, after = (np.take(costs, places + step, axis=axis, mode="clip") for step in (-1, 1))
    return np.asarray((before + 4 * costs + after) / 6, np.float64)
