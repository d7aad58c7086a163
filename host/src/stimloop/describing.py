"""What is in a recording or a label file."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from stimloop.recordings import (
    Interval,
    is_label_file,
    read_recording,
)
from stimloop.recordings.clock_times import Span
from stimloop.recordings.labels import interpret, load_labels, read_notes
from stimloop.recordings.survey import survey


@dataclass(frozen=True)
class ChannelSummary:
    name: str
    rate_hz: float | None
    unit: str | None
    samples: int
    mean: float | None  # in the file's unit
    missing: int = 0  # samples that are NaN or empty


@dataclass(frozen=True)
class Description:
    channels: tuple[ChannelSummary, ...]
    annotations: int
    annotation_counts: dict[str, int]
    seizures: tuple[Interval, ...] | None  # None if there are no labels
    duration_s: float | None = None
    gaps: int = 0
    simulated: bool = False
    warnings: tuple[str, ...] = ()


def describe(
    path: str | os.PathLike[str],
    *,
    channels: Sequence[str | int] = (),
    rate_hz: float | None = None,
    unit: str | None = None,
    events: str | os.PathLike[str] | None = None,
) -> Description:
    if is_label_file(path):
        return _of_labels(Path(path))

    recording = read_recording(path, rate_hz=rate_hz, unit=unit, events=events)
    picked = recording.pick(channels)
    timed = all(channel.rate_hz for channel in recording.channels)
    warnings = list(recording.warnings)
    if not timed:
        warnings.append(f"{path} does not state its rate. Other commands will need --rate HZ.")
    if not all(channel.unit for channel in picked):
        warnings.append(f"{path} does not state its unit. Other commands will need --unit.")
    summaries = []
    for channel in picked:
        name = f"{path}: {channel.name}"
        found = survey(name, channel)
        warnings += found.warnings(name, channel)
        mean = found.mean if found.count else None
        summaries.append(
            ChannelSummary(
                channel.name,
                channel.rate_hz,
                channel.unit,
                channel.samples,
                mean,
                channel.samples - found.count,
            )
        )
    texts = Counter(annotation.text for annotation in recording.annotations)
    return Description(
        channels=tuple(summaries),
        annotations=texts.total(),
        annotation_counts=dict(texts),
        seizures=recording.seizures,
        duration_s=recording.duration_s if timed else None,
        gaps=len(recording.gaps),
        simulated=recording.simulated,
        warnings=tuple(warnings),
    )


def _of_labels(path: Path) -> Description:
    notes, labels = read_notes(path, Span()), load_labels(path, Span())
    texts, seizures = Counter(annotation.text for annotation in notes.annotations), labels.seizures
    if len(notes.files) > 1:  # their times are not on one clock, so they must not be joined
        each = (interpret(path, [note]).seizures or () for note in notes.annotations)
        seizures = tuple(seizure for found in each for seizure in found)
    return Description((), texts.total(), dict(texts), seizures, warnings=labels.warnings)
