"""Designs the board's filters and rounds them to its integers."""

import math
from functools import lru_cache

import numpy as np

from stimloop.errors import InputError
from stimloop_fw.dsp.formats import COEFFICIENT_ONE, MAX_FACTOR, RESONATOR_ONE, TAP_ONE

_TAPS_PER_FACTOR = 10
_KAISER_BETA = 5.65  # side lobes of -60 dB
_RESONATOR_WIDTH_HZ = 4


def decimator_taps(factor: int) -> list[int]:
    """Q14 taps with a gain of exactly 1, which delay the signal by five output samples.

    They are flat up to 0.32 of the output rate, and stop all that would alias into that band.
    """
    if not 1 <= factor <= MAX_FACTOR:
        raise InputError(
            f"the board divides a rate by 1 to {MAX_FACTOR}, not by {factor}; "
            "bring the two rates closer together"
        )
    if factor == 1:
        return [TAP_ONE]
    half = _TAPS_PER_FACTOR * factor // 2
    ideal = np.sinc(np.arange(-half, half + 1) / factor) * np.kaiser(2 * half + 1, _KAISER_BETA)
    ideal *= TAP_ONE / ideal.sum()
    taps = np.rint(ideal).astype(int)
    # Rounding leaves the sum a little off. The pairs that were rounded furthest take that up.
    missing = TAP_ONE - int(taps.sum())
    step = 1 if missing > 0 else -1
    pairs = np.argsort(step * (taps - ideal)[:half], kind="stable")[: abs(missing) // 2]
    taps[pairs] += step
    taps[2 * half - pairs] += step
    taps[half] += TAP_ONE - taps.sum()
    return [int(tap) for tap in taps]


@lru_cache(maxsize=32)
def bandpass_sections(low_hz: float, high_hz: float, order: int, rate_hz: int) -> tuple[int, ...]:
    """A Butterworth band-pass as gain, b1, b2, a1, a2 for each of `order` sections.

    The gains give the cascade a peak of 1 after every section, so none clips or loses precision.
    """
    prototype = -np.exp(1j * np.pi * np.arange(1 - order, order, 2) / (2 * order))
    low, high = (math.tan(math.pi * corner / rate_hz) for corner in (low_hz, high_hz))
    shapes = []
    # The most damped poles go first, and each resonant high-pass has its low-pass right after it.
    for pole in sorted((p for p in prototype if p.imag > -1e-9), key=lambda p: p.imag):
        analog = sorted(np.roots([1, -pole * (high - low), low * high]), key=abs)
        lower, upper = ((1 + s) / (1 - s) for s in analog)
        if pole.imag < 1e-9:
            shapes.append((0, -1, -(lower + upper).real, (lower * upper).real))
        else:
            shapes.append((-2, 1, -2 * lower.real, abs(lower) ** 2))
            shapes.append((2, 1, -2 * upper.real, abs(upper) ** 2))

    # The response of the whole filter is exactly 1 at the geometric centre of its band.
    grid = np.append(np.geomspace(low / 4, high * 4, 512), math.sqrt(low * high))
    delay = np.exp(-2j * np.arctan(grid))
    response = np.ones_like(delay)
    words: list[int] = []
    for b1, b2, a1, a2 in shapes:
        response *= (1 + b1 * delay + b2 * delay**2) / (1 + a1 * delay + a2 * delay**2)
        gain = round(COEFFICIENT_ONE / np.abs(response).max())
        response *= gain / COEFFICIENT_ONE
        words += [gain, b1, b2, round(a1 * COEFFICIENT_ONE), round(a2 * COEFFICIENT_ONE)]
    return tuple(words)


def mains_resonator(mains_hz: int, rate_hz: int) -> list[int]:
    """Gain and a1, in Q12, of a peak filter that passes `mains_hz` unchanged."""
    width = math.tan(math.pi * _RESONATOR_WIDTH_HZ / rate_hz)
    gain = round(RESONATOR_ONE * width / (1 + width))
    a1 = round(-2 * (RESONATOR_ONE - gain) * math.cos(2 * math.pi * mains_hz / rate_hz))
    return [gain, a1]
