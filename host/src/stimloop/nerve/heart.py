"""Beats, the heart rate around seizures, and breathing as the ECG shows it."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np
from scipy import ndimage, signal

from stimloop.calibration.fast.trends import envelope, event_times_s, rates_bpm
from stimloop.calibration.measures.beats import usual_bpm
from stimloop.calibration.measures.rhythm import Floats, Rhythm, find_rhythm, tamed
from stimloop.config import load_config
from stimloop.config.detectors import Breathing, Heart, parts_of
from stimloop.config.detectors.nerve import BREATHS_PER_MIN, ENVELOPE_HZ
from stimloop.errors import InputError
from stimloop.nerve.traces import Trace, is_within, main_channel, named
from stimloop.recordings import Channel, Interval, Recording, read_recording
from stimloop.recordings.files import StrPath
from stimloop.recordings.model import check_band, merge

ECG_WORDS = ("ecg", "ekg", "mlii", "mcl")
MEAN_S = 10

_RATE_HZ = 1000
_UNHEARD_S = 5
_LEAST_HEIGHT = 0.15  # of its neighbours


@dataclass(frozen=True)
class IctalChange:
    """Against a time as long as the seizure, just before it. None with too few beats."""

    onset_s: float
    duration_s: float
    before_bpm: float | None
    mean_percent: float | None
    peak_percent: float | None  # of the 10 s mean that differs most


@dataclass(frozen=True, eq=False)
class Agreement:
    """Another witness of breathing, beside the ECG."""

    name: str
    breaths_per_min: float | None
    difference_per_min: float | None  # the ECG's less its own
    coherence: float | None  # at the ECG's breathing rate, from 0 to 1
    _rhythm: Rhythm = field(repr=False)


@dataclass(frozen=True, eq=False)
class HeartAnalysis:
    path: Path
    channel: str
    simulated: bool
    duration_s: float
    beats_s: Floats
    intervals_s: Floats  # before each beat; NaN where some signal is missing between
    left_out: tuple[Interval, ...]
    seizures: tuple[IctalChange, ...]
    breaths_per_min: float | None
    agreements: tuple[Agreement, ...]
    warnings: tuple[str, ...]
    _rhythm: Rhythm = field(repr=False)
    _trace: Trace = field(repr=False)

    @property
    def mean_bpm(self) -> float:
        return float(60 / np.nanmean(self.intervals_s))

    def rates_bpm(self, mean_s: float = MEAN_S) -> tuple[Floats, Floats]:
        """The starts of stretches of this length, and the rate in each."""
        starts_s = np.arange(0, self.duration_s, mean_s)
        ends_s = np.minimum(starts_s + mean_s, self.duration_s)
        return starts_s, _mean_bpm(self.beats_s, self.intervals_s, starts_s, ends_s)

    def as_dict(self) -> dict[str, object]:
        """What `stimloop heart --json` prints."""
        keys = ("name", "breaths_per_min", "difference_per_min", "coherence")
        return {
            "channel": self.channel,
            "simulated": self.simulated,
            "duration_s": self.duration_s,
            "mean_bpm": self.mean_bpm,
            "breaths_per_min": self.breaths_per_min,
            "agreements": [{key: getattr(each, key) for key in keys} for each in self.agreements],
            "seizures": list(map(asdict, self.seizures)),
            "left_out": list(map(asdict, self.left_out)),
            "bpm_each_10_s": list(map(_known, self.rates_bpm()[1])),
            "beats_s": self.beats_s.tolist(),
            "warnings": self.warnings,
        }


def analyse_heart(
    recording: StrPath,
    *,
    channel: str | int | None = None,
    nerve: str | int | None = None,
    breathing: str | int | None = None,
    rate_hz: float | None = None,
    unit: str | None = None,
    events: StrPath | None = None,
) -> HeartAnalysis:
    """Find the beats with the board's own detector, at any gain and for any species.

    `nerve` and `breathing` name a cuff and a respiration channel to compare the breathing with.
    """
    opened = read_recording(recording, rate_hz=rate_hz, unit=unit, events=events)
    warnings = list(opened.warnings)
    cuff, chest = named(opened, nerve), named(opened, breathing, "resp")
    ecg = main_channel(
        opened,
        channel if channel is not None else ecg_of(opened),
        warnings,
        *ECG_WORDS,
        besides=(cuff, chest),
    )
    return heart_of(opened, ecg, cuff, chest, warnings)


def ecg_of(recording: Recording) -> str | None:
    """The channel that a run's own config takes for the ECG."""
    try:
        config = load_config(recording.run.config_path) if recording.run else None
    except InputError:
        return None
    if not config or not recording.run:
        return None
    chips = [part.watched[0] for part in parts_of(config.detector) if isinstance(part, Heart)]
    chips += [config.heart_floor.channel] if config.heart_floor else []
    return next((f"ch{chip}" for chip in chips if chip in recording.run.channels), None)


def heart_of(
    recording: Recording,
    ecg: Channel,
    cuff: Channel | None = None,
    chest: Channel | None = None,
    warnings: Sequence[str] = (),
) -> HeartAnalysis:
    detector = Heart.model_validate({"channel": 0, "usual_bpm": 70})
    check_band(recording.path, ecg, detector.band_hz, "a QRS's")
    trace = Trace(recording, ecg, _RATE_HZ)
    coded = trace.coder()
    bpm = usual_bpm(detector, coded(np.concatenate(trace.excerpts())))
    if not bpm:
        raise InputError(
            f"{recording.path}: no heartbeat stands out from the noise in {ecg.name}. Pick the ECG "
            "with --channel, and check --rate. It takes a few seconds of signal."
        )
    detector = detector.changed(usual_bpm=bpm)
    check_band(
        recording.path, ecg, detector.band_hz, f"a heart at {bpm:.0f} a minute, with its QRS's"
    )

    rough_s = event_times_s(detector, (coded(values) for _, values, _ in trace.blocks()))
    unheard = _unheard(rates_bpm(detector, (coded(values) for _, values, _ in trace.blocks())))
    left_out = merge([*trace.left_out, *unheard])
    beats_s, heights = _r_peaks(trace, detector, rough_s)
    is_kept = ~is_within(left_out, beats_s, beats_s)
    beats_s, heights = beats_s[is_kept], heights[is_kept]
    intervals_s = np.diff(beats_s, prepend=np.nan)
    intervals_s[1:][is_within(left_out, beats_s[:-1], beats_s[1:])] = np.nan
    if not np.isfinite(intervals_s).any():
        raise InputError(f"{recording.path}: {ecg.name} has no two beats in a row that are clear.")

    warnings = list(warnings)
    if left_out:
        warnings.append(
            f"{sum(span.duration_s for span in left_out):.1f} s are left out, in {len(left_out)} "
            "stretches of missing signal, of stimulation, or without a clear heartbeat."
        )
    # The R peaks sample the breathing, so they show none that is faster than half their rate.
    series_hz, range_per_min = bpm / 30, (max(4, bpm / 25), bpm / 2)
    times_s = (np.arange(int(trace.duration_s * series_hz)) + 0.5) / series_hz
    series = np.interp(times_s, beats_s, heights)
    rhythm = find_rhythm(series, series_hz, range_per_min)
    witnesses = []
    if cuff:
        strength = _envelope(recording, cuff)
        smooth = ndimage.uniform_filter1d(strength, max(1, round(ENVELOPE_HZ / series_hz)))
        own = np.interp(times_s, np.arange(len(strength)) / ENVELOPE_HZ, smooth)
        witnesses.append(
            (
                f"the envelope of {cuff.name}",
                own,
                find_rhythm(strength, ENVELOPE_HZ, BREATHS_PER_MIN),
            )
        )
    if chest:
        own = np.resize(Trace(recording, chest).means(1 / series_hz), len(series))
        witnesses.append((chest.name, own, find_rhythm(own, series_hz, range_per_min)))
    for name, found in [
        ("the R peaks' heights", rhythm),
        *((name, own) for name, _, own in witnesses),
    ]:
        if not found.per_min:
            warnings.append(f"There is no breathing peak in the spectrum of {name}.")
    return HeartAnalysis(
        recording.path,
        ecg.name,
        recording.simulated,
        trace.duration_s,
        beats_s,
        intervals_s,
        left_out,
        tuple(_ictal_changes(recording.seizures or (), beats_s, intervals_s)),
        rhythm.per_min,
        tuple(_agreement(*each, series, series_hz, rhythm.per_min) for each in witnesses),
        tuple(warnings),
        rhythm,
        trace,
    )


def _unheard(rates: Floats) -> list[Interval]:
    """From the rate of each second."""
    edges = np.flatnonzero(np.diff(rates < 0, prepend=False, append=False)).reshape(-1, 2)
    return [
        Interval(first, end - first) for first, end in edges.tolist() if end - first >= _UNHEARD_S
    ]


def _r_peaks(trace: Trace, detector: Heart, rough_s: Floats) -> tuple[Floats, Floats]:
    """Each moved to the extreme of the lightly filtered signal, in the QRS's usual direction."""
    low_hz, high_hz = detector.band_hz
    band = signal.butter(2, (low_hz / 8, 2 * high_hz), "bandpass", fs=_RATE_HZ, output="sos")
    reach = np.arange(-round(detector.qrs_s * _RATE_HZ), round(detector.qrs_s * _RATE_HZ / 3) + 1)
    rough, places, heights = np.rint(rough_s * _RATE_HZ).astype(int).clip(0), [], []
    for first, values, own in trace.blocks(margin_s=2):
        near = rough[(rough >= first + own.start) & (rough < first + own.stop)] - first
        around = np.clip(near[:, None] + reach, 0, len(values) - 1)
        shapes, rows = signal.sosfiltfilt(band, values)[around], np.arange(len(near))[:, None]
        extremes = np.c_[shapes.argmax(axis=1), shapes.argmin(axis=1)]
        places.append(first + around[rows, extremes])
        heights.append(np.abs(shapes[rows, extremes]))
    at, size = np.concatenate(places), np.concatenate(heights)
    usual = int(np.median(size, axis=0).argmax())
    # An ectopic beat may point the other way.
    side = np.where(size[:, 1 - usual] > 2 * size[:, usual], 1 - usual, usual)
    samples, kept = np.unique(at[np.arange(len(at)), side], return_index=True)
    # Before it has heard a beat, and after a long pause, the detector takes noise for some.
    largest = size[kept].max(axis=1)
    is_beat = largest > _LEAST_HEIGHT * ndimage.median_filter(largest, 101)
    return samples[is_beat] / _RATE_HZ, size[kept, usual][is_beat]


def _mean_bpm(beats_s: Floats, intervals_s: Floats, starts_s: Floats, ends_s: Floats) -> Floats:
    """Of the intervals that end in each stretch. NaN unless they cover half of it."""
    counts, totals_s = (
        np.r_[0, np.nancumsum(each)] for each in (np.isfinite(intervals_s), intervals_s)
    )
    first, end = np.searchsorted(beats_s, starts_s), np.searchsorted(beats_s, ends_s)
    covered_s = totals_s[end] - totals_s[first]
    is_enough = (covered_s > 0) & (covered_s >= (ends_s - starts_s) / 2)
    return np.asarray(60 * (counts[end] - counts[first]) / np.where(is_enough, covered_s, np.nan))


def _ictal_changes(
    seizures: Sequence[Interval], beats_s: Floats, intervals_s: Floats
) -> Iterator[IctalChange]:
    for last, seizure in zip([Interval(0, 0), *seizures], seizures, strict=False):
        onset_s, length_s = seizure.onset_s, min(MEAN_S, seizure.duration_s)
        slid_s = onset_s + np.arange(0, seizure.duration_s - length_s + 1e-9)
        starts_s = np.r_[max(last.end_s, onset_s - seizure.duration_s), onset_s, slid_s]
        ends_s = np.r_[onset_s, seizure.end_s, slid_s + length_s]
        before, *during = _mean_bpm(beats_s, intervals_s, starts_s, ends_s)
        mean, *means = 100 * (np.array(during) / before - 1)
        peak = max(filter(np.isfinite, means), key=abs, default=np.nan)
        yield IctalChange(onset_s, seizure.duration_s, *map(_known, (before, mean, peak)))


def _envelope(recording: Recording, cuff: Channel) -> Floats:
    detector = Breathing.model_validate({"channel": 0})
    check_band(recording.path, cuff, detector.band_hz, "a nerve's")
    trace = Trace(recording, cuff, detector.rate_hz)
    coded = trace.coder()
    return envelope(detector, (coded(values) for _, values, _ in trace.blocks()))


def _agreement(
    name: str, own: Floats, rhythm: Rhythm, series: Floats, rate_hz: float, per_min: float | None
) -> Agreement:
    if not rhythm.per_min or not per_min:
        return Agreement(name, rhythm.per_min, None, None, rhythm)
    size = round(8 * 60 / per_min * rate_hz)  # so that bin 8 is the breathing rate
    coherence = None
    if len(series) >= 4 * size:  # of one segment it is always 1
        coherence = float(signal.coherence(tamed(series), tamed(own), nperseg=size)[1][8])
    return Agreement(name, rhythm.per_min, per_min - rhythm.per_min, coherence, rhythm)


def _known(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
