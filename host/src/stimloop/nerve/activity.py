"""A nerve's spikes, their clusters, and how their rates go with blood pressure."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stimloop.calibration.measures.noise import has_spikes
from stimloop.errors import InputError
from stimloop.nerve import clusters, spikes
from stimloop.nerve.clusters import Clusters
from stimloop.nerve.traces import Floats, Trace, is_within, main_channel, named
from stimloop.recordings import Interval, read_recording
from stimloop.recordings.files import StrPath
from stimloop.recordings.model import check_band

BIN_S = 1.0
MOST_LAG_S = 30

_SHORTEST_S = 1.0
_FEWEST_BINS = 30


@dataclass(frozen=True)
class Coupling:
    """Between a firing rate and the pressure. At a positive lag, the firing comes later."""

    r: float
    lag_s: float
    r_at_lag: float
    p: float | None  # of `r`, against the pressure rotated in time; None if it is too short


@dataclass(frozen=True)
class Activity:
    """Of one cluster, or of all spikes. Sizes are in the recording's unit."""

    spikes: int
    rate_hz: float
    peak_to_peak: float
    snr_db: float | None  # a spike's RMS over 2 ms, less the noise, against the noise's
    pressure: Coupling | None


@dataclass(frozen=True, eq=False)
class NerveAnalysis:
    path: Path
    channel: str
    unit: str | None
    simulated: bool
    duration_s: float
    spikes_s: Floats
    labels: NDArray[np.int64]  # each spike's place in `clusters`
    waveforms: NDArray[np.float32]  # 4 ms at 12 kHz
    overall: Activity
    clusters: tuple[Activity, ...]
    noise_rms: float
    dropped_in_qrs: int
    left_out: tuple[Interval, ...]
    seed: int
    warnings: tuple[str, ...]
    _rates_hz: Floats = field(repr=False)  # by cluster and bin
    _pressure: tuple[Trace, Floats] | None = field(repr=False)
    _map: Clusters | None = field(repr=False)
    _trace: Trace = field(repr=False)

    def as_dict(self) -> dict[str, object]:
        """What `stimloop nerve --json` prints."""
        keys = ("channel", "unit", "simulated", "duration_s", "noise_rms", "dropped_in_qrs", "seed")
        return {
            **{key: getattr(self, key) for key in keys},
            **asdict(self.overall),
            "clusters": [
                asdict(each) | {"waveform": self.waveforms[self.labels == label].mean(0).tolist()}
                for label, each in enumerate(self.clusters)
            ],
            "left_out": list(map(asdict, self.left_out)),
            "spikes_s": self.spikes_s.round(6).tolist(),
            "labels": self.labels.tolist(),
            "warnings": self.warnings,
        }


def analyse_nerve(
    recording: StrPath,
    *,
    channel: str | int | None = None,
    pressure: str | int | None = None,
    threshold: float = spikes.DEFAULT_THRESHOLD,
    seed: int = 0,
    rate_hz: float | None = None,
    unit: str | None = None,
    on_progress: Callable[[float, float], None] | None = None,
) -> NerveAnalysis:
    """`threshold` is a multiple of the median Teager energy. `pressure` names a channel."""
    if not 1 < threshold < 1000 or not 0 <= seed < 2**32:
        raise InputError("--threshold must be above 1 and under 1000, and --seed 0 or more.")
    opened = read_recording(recording, rate_hz=rate_hz, unit=unit)
    warnings, advance = list(opened.warnings), on_progress or (lambda done, total: None)
    gauge = named(opened, pressure, "pressure", "abp")
    cuff = main_channel(opened, channel, warnings, "eng", "nerve", "cuff", "vag", besides=[gauge])
    check_band(opened.path, cuff, spikes.BAND_HZ, "a nerve's")
    trace = Trace(opened, cuff, spikes.RATE_HZ)
    if trace.duration_s < _SHORTEST_S:
        raise InputError(f"{opened.path} lasts under {_SHORTEST_S:g} s. Check --rate.")
    if gauge is cuff:
        raise InputError(f"{cuff.name} cannot be both the nerve and the pressure. Check --channel.")
    gauge_trace = Trace(opened, gauge) if gauge else None

    found = spikes.find_spikes(trace, threshold, lambda share: advance(60 * share, 100))
    if not has_spikes(*found.tried) or not len(found.times_s):
        raise InputError(
            f"{opened.path}: {cuff.name} has no spikes, or no more than noise alone would give. "
            "Check --channel and --rate. Activity that is too dense to resolve looks like noise "
            "too."
        )
    sorted_ = None
    if len(found.times_s) >= clusters.FEWEST:
        sorted_ = clusters.cluster_waveforms(found.waveforms, seed=seed)
    else:
        warnings.append(
            f"{len(found.times_s)} spikes are too few to cluster; that takes {clusters.FEWEST}."
        )
    labels = sorted_.labels if sorted_ else np.zeros(len(found.times_s), np.int64)
    advance(95, 100)

    edges_s = np.arange(int(trace.duration_s / BIN_S) + 1, dtype=np.float64) * BIN_S
    each = [labels == label for label in range(labels.max() + 1)]
    rates_hz = np.array([np.histogram(found.times_s[own], edges_s)[0] / BIN_S for own in each])
    rates_hz[:, is_within(found.left_out, edges_s[:-1] + 1e-6, edges_s[1:] - 1e-6)] = np.nan
    lost_s = sum(min(span.end_s, trace.duration_s) - span.onset_s for span in found.left_out)
    if lost_s:
        warnings.append(
            f"{lost_s:.1f} s are left out for artefacts, stimulation or missing signal."
        )
    pressures = None
    if gauge_trace:
        pressures, means = (
            np.full(len(edges_s) - 1, np.nan),
            gauge_trace.means(BIN_S)[: len(edges_s) - 1],
        )
        pressures[: len(means)] = means
        pressures[is_within(gauge_trace.left_out, edges_s[:-1], edges_s[1:])] = np.nan

    def activity(waveforms: NDArray[np.float32], rates: Floats) -> Activity:
        power = np.mean(waveforms[:, 12:36].astype(float) ** 2) / found.noise_rms**2 - 1
        return Activity(
            len(waveforms),
            len(waveforms) / (trace.duration_s - lost_s),
            float(np.median(np.ptp(waveforms, axis=1))),
            float(10 * np.log10(power)) if power > 0 else None,
            None if pressures is None else _coupling(rates, pressures),
        )

    overall = activity(found.waveforms, rates_hz.sum(axis=0))
    if gauge and not overall.pressure:
        warnings.append(
            f"{gauge.name} and the firing share under {_FEWEST_BINS} s in which both vary."
        )
    advance(100, 100)
    return NerveAnalysis(
        opened.path,
        cuff.name,
        cuff.unit,
        opened.simulated,
        trace.duration_s,
        found.times_s,
        labels,
        found.waveforms,
        overall,
        tuple(
            activity(found.waveforms[own], rates) for own, rates in zip(each, rates_hz, strict=True)
        ),
        found.noise_rms,
        found.in_qrs,
        found.left_out,
        seed,
        tuple(warnings),
        rates_hz,
        (gauge_trace, pressures) if gauge_trace and pressures is not None else None,
        sorted_,
        trace,
    )


def correlations(rates_hz: Floats, pressures: Floats) -> tuple[Floats, Floats]:
    """The lags in seconds, and Pearson's r at each."""
    count = len(rates_hz)
    most = min(round(MOST_LAG_S / BIN_S), count // 4)
    lags = np.arange(-most, most + 1)
    found = [
        _r(rates_hz[max(0, k) : count + min(0, k)], pressures[max(0, -k) : count - max(0, k)])
        for k in lags.tolist()
    ]
    return np.asarray(lags * BIN_S, np.float64), np.array(found)


def _coupling(rates_hz: Floats, pressures: Floats) -> Coupling | None:
    r = _r(rates_hz, pressures)
    if np.isfinite(rates_hz + pressures).sum() < _FEWEST_BINS or np.isnan(r):
        return None
    lags_s, found = correlations(rates_hz, pressures)
    best, count = int(np.nanargmax(np.abs(found))), len(rates_hz)
    # Both change slowly, so their seconds are far from independent.
    turns = np.unique(np.linspace(1, count - 1, 999).astype(int))
    by_chance = sum(abs(_r(rates_hz, np.roll(pressures, turn))) >= abs(r) for turn in turns)
    p = (by_chance + 1) / (len(turns) + 1) if count >= 4 * _FEWEST_BINS else None
    return Coupling(r, float(lags_s[best]), float(found[best]), p)


def _r(first: Floats, second: Floats) -> float:
    is_known = np.isfinite(first + second)
    first, second = first[is_known], second[is_known]
    if len(first) < 3 or not np.ptp(first) or not np.ptp(second):
        return np.nan
    return float(np.corrcoef(first, second)[0, 1])
