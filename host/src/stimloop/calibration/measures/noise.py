"""Tells spikes from what noise of the same spectrum would give."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft


def scrambled(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Gaussian noise with the spectrum of these, and a mean of 0."""
    size = fft.next_fast_len(len(values), real=True)
    spectrum = fft.rfft(values - values.mean(), size)
    turns = np.exp(2j * np.pi * np.random.default_rng(0).random(len(spectrum)))
    return np.asarray(fft.irfft(spectrum * turns, size)[: len(values)])


def has_spikes(found: int, in_noise: int) -> bool:
    return bool(found > 2 * in_noise + 4 * (in_noise + 4) ** 0.5)
