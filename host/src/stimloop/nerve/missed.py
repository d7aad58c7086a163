"""What sets the seizures that a detector caught apart from those that it missed."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from stimloop.calibration import detect
from stimloop.config import Config
from stimloop.config.wording import detector_in_words
from stimloop.errors import InputError
from stimloop.nerve.heart import ECG_WORDS, ecg_of, heart_of
from stimloop.nerve.traces import named, spoiled
from stimloop.recordings import Recording, read_recording
from stimloop.recordings.files import StrPath
from stimloop.recordings.model import require_rate
from stimloop.studies.bands import BANDS_HZ, band_changes
from stimloop.studies.logistic import Regression, regress
from stimloop.studies.statistics import Comparison, compare_groups

MEASURES = {
    "duration_s": "Duration (s)",
    **{f"{band}_percent": f"Change of {band} power (%)" for band in BANDS_HZ},
    "heart_mean_percent": "Mean change of heart rate (%)",
    "heart_peak_percent": "Peak change of heart rate (%)",
}


@dataclass(frozen=True)
class JudgedSeizure:
    path: Path
    onset_s: float
    delay_s: float | None  # None if it was missed
    measures: dict[str, float]  # those that could be measured


@dataclass(frozen=True)
class MissedAnalysis:
    """`regressions` are of the odds of detection: one for each measure, and then any joint one."""

    detector: str
    simulated: bool
    seizures: tuple[JudgedSeizure, ...]
    comparisons: dict[str, Comparison]
    regressions: tuple[Regression, ...]
    warnings: tuple[str, ...]

    def as_dict(self) -> dict[str, object]:
        """What `stimloop missed --json` prints."""
        return asdict(self)


def analyse_missed(
    config: Config,
    recordings: Sequence[StrPath],
    *,
    eeg: str | int | None = None,
    ecg: str | int | None = None,
    predictors: Sequence[str] = (),
    channels: Sequence[str | int] = (),
    rate_hz: float | None = None,
    unit: str | None = None,
    events: StrPath | None = None,
    on_progress: Callable[[float, float], None] | None = None,
) -> MissedAnalysis:
    """Replay the config's detector, as `detect` does. `predictors` also go into one joint model."""
    if unknown := [name for name in predictors if name not in MEASURES]:
        raise InputError(f"there is no measure {unknown[0]!r}. Choose from {', '.join(MEASURES)}.")
    found = detect(config, recordings, channels=channels, rate_hz=rate_hz, unit=unit, events=events)
    warnings, seizures = list(found.warnings), []
    for done, result in enumerate(found.recordings, 1):
        if result.scores and result.scores.triggers.delays_s:
            opened = read_recording(result.path, rate_hz=rate_hz, unit=unit, events=events)
            rows = zip(
                opened.seizures or (),
                result.scores.triggers.delays_s,
                _measures(opened, eeg, ecg),
                strict=True,
            )
            seizures += [
                JudgedSeizure(result.path, span.onset_s, delay_s, own)
                for span, delay_s, own in rows
            ]
        if on_progress:
            on_progress(done, len(found.recordings))
    is_caught = np.array([each.delay_s is not None for each in seizures], np.bool_)
    if min(is_caught.sum(), (~is_caught).sum()) < 2:
        raise InputError(
            f"{is_caught.sum()} labelled seizures were detected and {(~is_caught).sum()} missed, "
            "and a comparison needs two of each. Add recordings."
        )
    columns = {
        name: np.array([each.measures.get(name, np.nan) for each in seizures]) for name in MEASURES
    }
    if lacking := [name for name in predictors if np.isnan(columns[name]).all()]:
        raise InputError(
            f"{lacking[0]} could not be measured. Name its channel with --eeg or --ecg."
        )
    columns = {name: values for name, values in columns.items() if np.isfinite(values).any()}
    comparisons = {
        name: compare_groups(
            {
                group: values[own & np.isfinite(values)].tolist()
                for group, own in (("missed", ~is_caught), ("detected", is_caught))
            }
        )
        for name, values in columns.items()
    }
    models = [[name] for name in columns] + [list(dict.fromkeys(predictors))] * (
        len(set(predictors)) > 1
    )
    assert config.detector
    return MissedAnalysis(
        detector_in_words(config.detector),
        found.simulated,
        tuple(seizures),
        comparisons,
        tuple(regress({name: columns[name] for name in names}, is_caught) for names in models),
        tuple(warnings),
    )


def _measures(
    recording: Recording, eeg: str | int | None, ecg: str | int | None
) -> list[dict[str, float]]:
    spans = recording.seizures or ()
    brain = named(recording, eeg, "eeg", "ecog")
    heart = named(recording, ecg if ecg is not None else ecg_of(recording), *ECG_WORDS)
    if not brain and not heart:
        names = ", ".join(channel.name for channel in recording.channels)
        raise InputError(
            f"name the EEG or the ECG of {recording.path} with --eeg or --ecg: {names}."
        )
    found: list[dict[str, float | None]] = [{"duration_s": span.duration_s} for span in spans]
    if brain:
        require_rate(recording.path, brain)
        changes = band_changes(brain, spans, spoiled(recording))
        for own, row in zip(found, changes.ictal.tolist(), strict=True):
            own |= {
                f"{band}_percent": value for band, value in zip(changes.names, row, strict=True)
            }
    if heart:
        for own, change in zip(found, heart_of(recording, heart).seizures, strict=True):
            own |= {
                "heart_mean_percent": change.mean_percent,
                "heart_peak_percent": change.peak_percent,
            }
    return [
        {name: value for name, value in own.items() if value is not None and np.isfinite(value)}
        for own in found
    ]
