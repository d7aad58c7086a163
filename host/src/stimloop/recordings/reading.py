"""Opens any recording: picks its reader, then applies the user's options and the labels."""

import math
from dataclasses import replace
from pathlib import Path

from stimloop.errors import InputError
from stimloop.recordings import formats
from stimloop.recordings import labels as label_files
from stimloop.recordings.clock_times import Span
from stimloop.recordings.edf_file import is_edf
from stimloop.recordings.edf_reader import read_edf
from stimloop.recordings.files import StrPath, read_text
from stimloop.recordings.labels import Labels
from stimloop.recordings.model import Recording, clip, merge
from stimloop.recordings.reviewing import read_review
from stimloop.recordings.run_folder import LABELS, is_run_folder
from stimloop.recordings.run_signals import read_run_recording
from stimloop.recordings.sizes import check_channels, check_days
from stimloop.recordings.text_reader import read_text_recording
from stimloop.recordings.units import microvolts_per, same_unit

OTHER_FORMATS = {
    ".abf": "Axon",
    ".acq": "AcqKnowledge",
    ".adicht": "LabChart",
    ".fif": "FIF",
    ".h5": "HDF5",
    ".smr": "Spike2",
    ".vhdr": "BrainVision",
    ".xls": "Excel",
    ".xlsx": "Excel",
}
_OPENING_BYTES = 8192
_LABEL_SLACK_S = 0.05  # label times are rounded


def read_recording(
    path: StrPath,
    *,
    rate_hz: float | None = None,
    unit: str | None = None,
    events: StrPath | None = None,
) -> Recording:
    """Read a run folder, or a file in any format of docs/files.md.

    `rate_hz` and `unit` supply what the file lacks, and must agree with what it states.
    `events` is a label file that takes the place of the recording's own labels.
    """
    path = Path(path)
    if rate_hz is not None and not 0 < rate_hz < math.inf:
        raise InputError(f"{path}: --rate {rate_hz:g} is not a rate. Give samples per second.")
    recording = _read(path, rate_hz)
    if rate_hz is not None:
        recording = _with_rate(recording, rate_hz)
    if unit is not None:
        recording = _with_unit(recording, unit.strip())
    check_channels(path, len(recording.channels))
    if all(channel.rate_hz for channel in recording.channels):
        check_days(path, recording.duration_s)
    if recording.channels and not recording.gaps:
        recording = replace(recording, gaps=merge(recording.channels[0].gaps()))
    return _with_labels(recording, None if events is None else Path(events))


def _read(path: Path, rate_hz: float | None) -> Recording:
    if is_run_folder(path):
        return read_run_recording(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder without run.json. Name one recording in it.")
    if is_edf(path):
        return read_edf(path)
    if path.suffix.lower() in (".dat", ".mat") and path.with_suffix(".hea").is_file():
        path = path.with_suffix(".hea")  # which alone has its scale and rate
    if reader := formats.BY_SUFFIX.get(path.suffix.lower()):
        return formats.read_with(reader, path, rate_hz)
    if name := OTHER_FORMATS.get(path.suffix.lower()):
        raise InputError(
            f"{path} is in {name} format, which stimloop does not read. Export it as EDF, or as "
            "CSV with one column for each channel."
        )
    if label_files.is_label_file(path):
        raise InputError(
            f"{path} holds labels, not signals. Name the recording, and give this file with "
            "--events FILE."
        )
    if reader := formats.reader_of_text(read_text(path, _OPENING_BYTES)):
        return formats.read_with(reader, path, rate_hz)
    return read_text_recording(path, rate_hz)


def _with_rate(recording: Recording, rate_hz: float) -> Recording:
    stated = sorted({channel.rate_hz for channel in recording.channels if channel.rate_hz})
    if stated and not any(math.isclose(rate_hz, hz, rel_tol=1e-4) for hz in stated):
        raise InputError(
            f"{recording.path} states a rate of {' and '.join(f'{hz:g}' for hz in stated)} Hz, "
            f"which --rate {rate_hz:g} contradicts. Leave out --rate: it is only for files that "
            "state none."
        )
    channels = (replace(c, rate_hz=c.rate_hz or float(rate_hz)) for c in recording.channels)
    return replace(recording, channels=tuple(channels))


def _with_unit(recording: Recording, unit: str) -> Recording:
    stated = sorted({channel.unit for channel in recording.channels if channel.unit})
    agrees = any(same_unit(unit, other) for other in stated)
    if not agrees and microvolts_per(unit) is None:
        raise InputError(f"{recording.path}: --unit {unit!r} is unknown. Use nV, uV, mV or V.")
    if stated and not agrees:
        contradiction = f"{recording.path} states its unit as {' and '.join(stated)}"
        if all(channel.unit for channel in recording.channels):
            raise InputError(
                f"{contradiction}, which --unit {unit} contradicts. Leave out --unit: it is only "
                "for files that state none."
            )
        warning = f"{contradiction}, so --unit {unit} applies only to channels without one."
        recording = replace(recording, warnings=(*recording.warnings, warning))
    channels = (replace(c, unit=c.unit or unit) for c in recording.channels)
    return replace(recording, channels=tuple(channels))


def _with_labels(recording: Recording, events: Path | None) -> Recording:
    own = recording.path / LABELS if recording.run else None
    sources = [events] if events else [label_files.sibling_labels(recording.path), own]
    warnings = list(recording.warnings)
    for source in sources:
        if source is None or not (events or source.is_file()):
            continue
        labels = label_files.load_labels(source, _span(recording))
        if labels.seizures is not None:
            if (review := read_review(source)) and not review.finished:
                warnings.append(
                    f"The review of {source} is not finished, and all that it leaves unlabelled "
                    "counts as free of seizures. Tick Finished in `stimloop view` when it is."
                )
            found = replace(recording, warnings=tuple(warnings), labels_path=source)
            return _fit(found, labels, source)
        if events:
            raise InputError(label_files.no_labels_message(source, labels))
        warnings.append(label_files.no_labels_message(source, labels))
    recording = replace(recording, warnings=tuple(warnings))
    if recording.run:
        return recording  # its annotations are the detector's output, not labels
    labels = label_files.interpret(recording.path, recording.annotations)
    return _fit(recording, labels, recording.path)


def _span(recording: Recording) -> Span:
    is_timed = all(channel.rate_hz for channel in recording.channels)
    duration_s = recording.duration_s if is_timed else math.inf
    return Span(recording.path.resolve().name, recording.started, duration_s)


def _fit(recording: Recording, labels: Labels, source: Path) -> Recording:
    """Attach labels, cut to the recording's length if that is known."""
    seizures = labels.seizures
    warnings = [*recording.warnings, *labels.warnings]
    if seizures is not None and all(channel.rate_hz for channel in recording.channels):
        duration_s = recording.duration_s
        start_s = seizures[0].onset_s if seizures else 0.0
        inside = clip(seizures, duration_s)
        mismatch = (
            f"{source}: the labels run from {start_s:g} to {labels.end_s:g} s, but "
            f"{recording.path.name} lasts {duration_s:g} s. Check --rate HZ, that the times are "
            "in seconds, and that these are its labels (--events FILE)."
        )
        # Going on would pass the recording off as free of seizures. A run that was cut short is.
        if seizures and not inside and source != recording.path / LABELS:
            raise InputError(mismatch)
        if start_s < -_LABEL_SLACK_S or labels.end_s > duration_s + _LABEL_SLACK_S:
            warnings.append(f"{mismatch} What lies outside was left out.")
        seizures = inside
    return replace(recording, seizures=seizures, warnings=tuple(warnings))
