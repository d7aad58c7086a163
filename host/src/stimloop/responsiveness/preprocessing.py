"""From a signal to what a model sees. Training and live runs share it, and it never looks ahead."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from stimloop.errors import InputError

Floats = NDArray[np.float64]

FEWEST_SAMPLES = 32  # that EEGNet's two poolings leave something of


@dataclass(frozen=True)
class Recipe:
    """The defaults are the paper's."""

    window_s: float = 30.0
    baseline_s: float = 25.0
    low_hz: float = 0.25
    high_hz: float = 35.0
    order: int = 6
    rate_hz: float = 100.0

    def __post_init__(self) -> None:
        if not 0 < self.low_hz < self.high_hz < self.rate_hz / 2 < math.inf:
            raise InputError(
                f"the band of {self.low_hz:g} to {self.high_hz:g} Hz must lie above 0, and under "
                f"half the models' rate of {self.rate_hz:g} Hz."
            )
        if not FEWEST_SAMPLES <= self.window_s * self.rate_hz < 1e6:
            raise InputError(
                f"a window of {self.window_s:g} s must hold {FEWEST_SAMPLES} samples or more."
            )

    @property
    def samples(self) -> int:
        return round(self.window_s * self.rate_hz)


class Preprocessor:
    """Takes off the mean of the first seconds, filters, and resamples, a piece at a time.

    Output n is the filtered signal one input sample before time (n + 1) / rate.
    """

    def __init__(self, recipe: Recipe, source_hz: float) -> None:
        if source_hz < recipe.rate_hz:
            raise InputError(
                f"a rate of {source_hz:g} Hz is under the models' {recipe.rate_hz:g} Hz."
            )
        band_hz = (recipe.low_hz, recipe.high_hz)
        self._sections = signal.butter(
            recipe.order, band_hz, "bandpass", fs=source_hz, output="sos"
        )
        self._step = source_hz / recipe.rate_hz
        self._baseline_samples = round(recipe.baseline_s * source_hz)
        self._held: list[Floats] = []
        self._baseline: Floats | None = None
        self._taken = self._made = 0

    def feed(self, values: Floats) -> Floats:
        """Samples by channels, in and out. Nothing comes out until the baseline is known."""
        if self._baseline is None:
            self._held.append(values)
            if sum(map(len, self._held)) < self._baseline_samples:
                return values[:0]
            values, self._held = np.concatenate(self._held), []
            self._baseline = values[: self._baseline_samples].mean(axis=0)
            self._state = np.zeros((len(self._sections), 2, values.shape[1]))
            self._last = np.zeros((1, values.shape[1]))
        if not len(values):
            return values
        filtered, self._state = signal.sosfilt(
            self._sections, values - self._baseline, 0, self._state
        )
        filtered = np.concatenate([self._last, filtered])
        before, self._taken, self._last = self._taken, self._taken + len(values), filtered[-1:]
        made, self._made = self._made, math.floor(self._taken / self._step + 1e-9)
        places = np.minimum(np.arange(made + 1, self._made + 1) * self._step - before, len(values))
        lower = np.minimum(places.astype(int), len(values) - 1)
        share = (places - lower)[:, None]
        return np.asarray(filtered[lower] * (1 - share) + filtered[lower + 1] * share)


def scaled(windows: NDArray[np.floating]) -> NDArray[np.float32]:
    """Each channel of each window, from 0 to 1."""
    lowest, reach = windows.min(axis=-1, keepdims=True), np.ptp(windows, axis=-1, keepdims=True)
    return np.asarray((windows - lowest) / np.where(reach, reach, 1), np.float32)


def columns_of(wanted: Sequence[str], offered: Sequence[str], whose: str) -> list[int]:
    keys = [name.casefold() for name in offered]
    if missing := [name for name in wanted if keys.count(name.casefold()) != 1]:
        raise InputError(
            f"the channels {', '.join(missing)} must each be once among {whose}, which are "
            f"{', '.join(offered) or 'none'}."
        )
    return [keys.index(name.casefold()) for name in wanted]
