"""EDF, EDF+ and BDF files as recordings."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stimloop.errors import InputError
from stimloop.recordings.clock_times import moments
from stimloop.recordings.edf_file import (
    EQUIPMENT,
    GAP,
    PADDING,
    SIMULATED,
    EdfFile,
    Signal,
    decode_field,
    open_edf,
)
from stimloop.recordings.model import Annotation, Channel, Interval, Recording, clip, merge

# One entry of an annotation signal: onset, optional duration, then texts that each end in 0x14.
_ENTRY = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*)?)?\x14(.*)", re.DOTALL)


def read_edf(path: Path) -> Recording:
    file = open_edf(path)
    warnings = _check_length(file)
    signals = [signal for signal in file.signals if not signal.is_annotations]
    if signals and not file.whole_records:
        raise InputError(f"{path} has a header but no samples. Give a recording that has some.")
    annotations, unreadable = read_notes(file)
    if unreadable:
        warnings.append(f"{path}: {unreadable} damaged annotations were left out.")

    breaks = _find_breaks(file) if signals else []
    gaps = [gap for _, gap in breaks]
    stored_s = file.whole_records * file.record_s
    marks = file.fields["recording"].split()
    if EQUIPMENT in marks:
        stored_s -= padding_s(file)
        annotations = [note for note in annotations if note.text != PADDING]
        marked = [Interval(n.onset_s, n.duration_s) for n in annotations if n.text == GAP]
        gaps += clip(marked, stored_s)

    channels = []
    for index, signal in enumerate(signals):
        name = signal.label or f"ch{index}"
        rate_hz = float(f"{signal.samples_per_record / file.record_s:.12g}")
        samples = round(stored_s / file.record_s * signal.samples_per_record)
        unit = signal.unit or None
        if not signal.is_calibrated:
            unit = None
            warnings.append(f"{path}: {name} has no valid scale, so its values are raw counts.")
        holes = _holes(breaks, signal.samples_per_record, rate_hz)
        load = partial(file.physical, signal)
        channels.append(Channel(name, rate_hz, unit, samples, load, holes))
    return Recording(
        path,
        tuple(channels),
        tuple(annotations),
        gaps=merge(gaps),
        warnings=tuple(warnings),
        simulated=SIMULATED in marks,
        started=_started(file),
    )


def padding_s(file: EdfFile) -> float:
    """How much of the last record of one of stimloop's files only fills it up."""
    notes, _ = read_notes(file, first_record=file.whole_records - 1)
    return next((note.duration_s for note in notes if note.text == PADDING), 0.0)


def read_notes(file: EdfFile, first_record: int = 0) -> tuple[list[Annotation], int]:
    """The annotations in order of time, and a count of those that could not be parsed."""
    signals = [signal for signal in file.signals if signal.is_annotations]
    if not signals or not file.whole_records:
        return [], 0
    start_s = _first_record_s(file)
    notes, unreadable = [], 0
    for signal in signals:
        for record in _records(file, signal, first_record, only_with_texts=True):
            for entry in filter(None, record.rstrip(b"\0").split(b"\0")):
                match = _ENTRY.fullmatch(entry)
                if match is None:
                    unreadable += 1
                    continue
                onset_s, duration_s = round(float(match[1]) - start_s, 9), float(match[2] or 0)
                for text in filter(None, match[3].split(b"\x14")):
                    notes.append(Annotation(onset_s, duration_s, decode_field(text)))
    return sorted(notes, key=lambda note: note.onset_s), unreadable


def _records(
    file: EdfFile, signal: Signal, first: int = 0, only_with_texts: bool = False
) -> Iterator[bytes]:
    for rows in file.signal_bytes(signal, first, file.whole_records):
        if only_with_texts:  # most hold only their own time, and days have a million of them
            rows = rows[((rows == 0x14).sum(axis=1) != 2) | _has_words(rows)]
        yield from (row.tobytes() for row in rows)


def _has_words(rows: NDArray[np.uint8]) -> NDArray[np.bool_]:
    """Whether anything but another such mark, or the end, follows a mark that ends a time."""
    return np.asarray(
        ((rows[:, :-1] == 0x14) & (rows[:, 1:] != 0x14) & (rows[:, 1:] != 0)).any(axis=1)
    )


def _first_record_s(file: EdfFile) -> float:
    """After the header's start time, which has only whole seconds."""
    clock = next((signal for signal in file.signals if signal.is_annotations), None)
    start = _ENTRY.match(next(_records(file, clock), b"")) if clock else None
    return float(start[1]) if start and start[3].startswith(b"\x14") else 0.0


def _started(file: EdfFile) -> datetime | None:
    stated = f"{file.fields['start_date']} {file.fields['start_time'].replace('.', ':')}"
    started = moments(stated).get("day first")
    return started and started + timedelta(seconds=min(_first_record_s(file), 1e9))


def _check_length(file: EdfFile) -> list[str]:
    stated, whole = file.stated_records, file.whole_records
    if stated > whole:
        raise InputError(
            f"{file.path} is truncated: it holds {whole} of the {stated} records that its header "
            "promises. Copy it again from its source. If this is all there is, set the record "
            "count (8 characters at byte 236) to -1 in a copy, and the whole records are read."
        )
    warnings = []
    if stated < whole:
        warnings.append(
            f"{file.path} was not finished: its header counts {stated} records. All {whole} "
            f"whole records ({whole * file.record_s:g} s) were recovered."
        )
    if file.spare_bytes:
        warnings.append(
            f"{file.path}: the last {file.spare_bytes} bytes are not a whole record, and were "
            "left out."
        )
    return warnings


def _find_breaks(file: EdfFile) -> list[tuple[int, Interval]]:
    """Each gap of a discontinuous file, with the index of the record that follows it."""
    if file.fields["variant"][3:5] != "+D":
        return []
    clock = next((signal for signal in file.signals if signal.is_annotations), None)
    matches = map(_ENTRY.match, _records(file, clock) if clock else ())
    starts_s = np.array([float(match[1]) for match in matches if match])
    if len(starts_s) != file.whole_records:
        raise InputError(
            f"{file.path} is discontinuous, but does not say when each record starts. "
            "Export it again from its source."
        )
    starts_s -= starts_s[0]
    half_sample_s = file.record_s / max(signal.samples_per_record for signal in file.signals) / 2
    breaks = []
    skipped_s = 0.0
    for index, start_s in enumerate(starts_s.tolist()):
        due_s = index * file.record_s + skipped_s
        if start_s < due_s - max(half_sample_s, 1e-3):
            raise InputError(
                f"{file.path}: record {index} starts at {start_s:g} s, before the one ahead of "
                "it ends. Export it again from its source."
            )
        if start_s > due_s + half_sample_s:
            breaks.append((index, Interval(round(due_s, 9), round(start_s - due_s, 9))))
            skipped_s += start_s - due_s
    return breaks


def _holes(
    breaks: list[tuple[int, Interval]], samples_per_record: int, rate_hz: float
) -> tuple[tuple[int, int], ...]:
    """Gaps in samples. Each ends at its own time, so that rounding does not add up."""
    holes = []
    filled = 0
    for record, gap in breaks:
        before = record * samples_per_record
        length = max(round(gap.end_s * rate_hz) - before - filled, 0)
        holes.append((before, length))
        filled += length
    return tuple(holes)
