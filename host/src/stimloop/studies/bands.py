"""Power in the EEG's bands around each seizure, against the time just before it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.signal import spectrogram

from stimloop.recordings import Channel, Interval
from stimloop.recordings.model import merge

BANDS_HZ = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 80)}
BEFORE_S, AFTER_S = 20, 60  # of the time course, around an onset

_SEGMENT_S = 2  # and they overlap by half
_LONGEST_S = 300
_MAINS_HZ = (50, 60)

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class BandChanges:
    """In % of the pre-ictal power, by seizure and band. NaN where no clean signal was left."""

    names: tuple[str, ...]
    ictal: Floats
    post_ictal: Floats
    course: Floats  # also by second, from BEFORE_S before the onset


def band_changes(
    channel: Channel, seizures: Sequence[Interval], spoiled: Sequence[Interval]
) -> BandChanges:
    """Before and after each last as long as the seizure. Spoiled time is left out."""
    rate_hz = round(channel.rate_hz or 0)
    frequencies_hz = np.fft.rfftfreq(_SEGMENT_S * rate_hz, 1 / rate_hz)
    is_clear = np.abs(np.subtract.outer(frequencies_hz, _MAINS_HZ)).min(axis=1) > 2
    bands = {name: edges for name, edges in BANDS_HZ.items() if edges[0] * 1.5 < rate_hz / 2}
    weights = np.array(
        [
            is_clear & (frequencies_hz >= low) & (frequencies_hz < high)
            for low, high in bands.values()
        ]
    ).reshape(len(bands), -1)
    spoiled_s, seizures_s = (_edges_s(merge(spans)) for spans in (spoiled, seizures))
    ictal, post_ictal = np.full((2, len(seizures), len(bands)), np.nan)
    course = np.full((len(seizures), len(bands), BEFORE_S + AFTER_S), np.nan)
    for index, seizure in enumerate(seizures):
        length_s = min(seizure.duration_s, _LONGEST_S)
        reach_s = max(math.ceil(length_s), BEFORE_S)
        span_s = (-reach_s - 1, max(AFTER_S, math.ceil(length_s)) + 1)
        centres_s, power = _power(channel, weights, seizure.onset_s, *span_s)
        power[:, _overlaps(centres_s, spoiled_s)] = np.nan
        is_calm = ~_overlaps(centres_s, seizures_s)
        since_s = centres_s - seizure.onset_s
        before = _mean(power, is_calm & (since_s < 0) & (since_s >= -max(length_s, 2) + 0.999))
        before[before == 0] = np.nan
        ictal[index] = _mean(power, (since_s > 0.999) & (since_s <= length_s - 0.999)) / before
        course[index] = power[:, reach_s - BEFORE_S :][:, : BEFORE_S + AFTER_S] / before[:, None]
        centres_s, power = _power(channel, weights, seizure.end_s, 0, max(2, round(length_s)))
        is_calm = ~_overlaps(centres_s, seizures_s) & ~_overlaps(centres_s, spoiled_s)
        post_ictal[index] = _mean(power, is_calm) / before
    return BandChanges(tuple(bands), *(100 * (each - 1) for each in (ictal, post_ictal, course)))


def _power(
    channel: Channel, weights: NDArray[np.bool_], origin_s: float, from_s: int, to_s: int
) -> tuple[Floats, Floats]:
    """The segments' centres, and their power by band. Those beyond the recording are NaN."""
    rate_hz = round(channel.rate_hz or 0)
    first, count = round(origin_s * rate_hz) + from_s * rate_hz, (to_s - from_s) * rate_hz
    values, skipped = np.full(count, np.nan), max(0, -first)
    inside = channel.timed_part(first + skipped, first + count)
    values[skipped : skipped + len(inside)] = inside
    size = _SEGMENT_S * rate_hz
    _, _, density = spectrogram(values, rate_hz, "hann", size, rate_hz)
    return origin_s + from_s + 1 + np.arange(density.shape[1], dtype=float), weights @ density


def _edges_s(spans: Sequence[Interval]) -> Floats:
    return np.array([(span.onset_s, span.end_s) for span in spans]).reshape(-1, 2)


def _overlaps(centres_s: Floats, edges_s: Floats) -> NDArray[np.bool_]:
    begun = np.searchsorted(edges_s[:, 0], centres_s + _SEGMENT_S / 2 - 1e-6)
    return begun > np.searchsorted(edges_s[:, 1], centres_s - _SEGMENT_S / 2 + 1e-6)


def _mean(power: Floats, is_wanted: NDArray[np.bool_]) -> Floats:
    kept = power[:, is_wanted & np.isfinite(power).all(axis=0)]
    return np.asarray(kept.mean(axis=1)) if kept.size else np.full(len(power), np.nan)
