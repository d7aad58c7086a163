"""The breathing rate, as the main peak in the spectrum of anything that follows breathing."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import signal, stats

Floats = NDArray[np.float64]

_SEGMENT_CYCLES = 8  # of the slowest rate that is looked for
_LEAST_PROMINENCE = 2.5
_BY_CHANCE = 1e-6  # that one bin of noise stands out


@dataclass(frozen=True, eq=False)
class Rhythm:
    """`per_min` is None where no peak stands out from its surroundings."""

    per_min: float | None
    rates_per_min: Floats
    power: Floats


def find_rhythm(series: Floats, rate_hz: float, range_per_min: tuple[float, float]) -> Rhythm:
    slowest, fastest = range_per_min
    size = min(round(_SEGMENT_CYCLES * 60 / slowest * rate_hz), len(series) // 2)
    if size < 2 * 60 / slowest * rate_hz or not np.ptp(series):
        return Rhythm(None, np.zeros(0), np.zeros(0))
    frequencies_hz, power = signal.welch(tamed(series), rate_hz, nperseg=size, detrend="linear")
    rates, freedom = 60 * frequencies_hz, 3.6 * (len(series) / size - 0.5)
    least = max(_LEAST_PROMINENCE, stats.chi2.isf(_BY_CHANCE, freedom) / stats.chi2.median(freedom))

    def stands_out(at: int) -> bool:
        # Each side on its own, or the slope of a drift would pass for a peak.
        below, above = power[max(1, at // 2) : at - 1], power[at + 2 : 2 * at + 2]
        sides = [np.median(side) for side in (below, above) if len(side)]
        return bool(
            len(sides) == 2
            and power[at] > least * np.sqrt(sides[0] * sides[1])
            and power[at] > 2 * max(sides)
        )

    peaks = [at for at in signal.find_peaks(power)[0] if slowest <= rates[at] <= fastest]
    best = max(filter(stands_out, peaks), key=power.__getitem__, default=None)
    is_shown = (rates >= slowest / 2) & (rates <= 1.2 * fastest)
    if best is None:
        return Rhythm(None, rates[is_shown], power[is_shown])
    near = slice(best - 1, best + 2)
    return Rhythm(
        float(np.average(rates[near], weights=power[near])), rates[is_shown], power[is_shown]
    )


def tamed(series: Floats) -> Floats:
    """Clipped, so that a few artefacts do not outweigh the rest."""
    low, high = np.percentile(series, (5, 95))
    return np.asarray(np.clip(series, low - (high - low) / 2, high + (high - low) / 2))
