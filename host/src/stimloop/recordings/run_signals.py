"""A run folder as a recording: its daily files joined on one clock."""

from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stimloop.errors import InputError
from stimloop.recordings.clock_times import moments
from stimloop.recordings.edf_file import BLOCK_BYTES, EdfFile, open_edf
from stimloop.recordings.edf_reader import padding_s
from stimloop.recordings.events import Event
from stimloop.recordings.model import Annotation, Channel, Interval, Recording, clip, merge
from stimloop.recordings.run_folder import RunFolder, read_run, signal_files, signals_name
from stimloop.recordings.units import UV_PER_CODE, ZERO_CODE

_Pieces = list[tuple[int, EdfFile]]  # each file with the number of its first sample


def read_run_recording(folder: Path) -> Recording:
    run = read_run(folder)
    warnings = list(run.warnings)
    annotations = tuple(_annotation(event, run.rate_hz) for event in run.events)
    gaps = [
        Interval(event.sample / run.rate_hz, event.duration_s)
        for event in run.events
        if event.kind == "gap"
    ]
    channels: tuple[Channel, ...] = ()
    if run.channels:
        pieces, samples = _open_pieces(run, gaps, warnings)
        gaps = list(clip(gaps, samples / run.stream_rate_hz))
        loaders = [partial(_codes, pieces, i) for i in range(len(run.channels))]
        channels = tuple(
            Channel(
                f"ch{channel}",
                float(run.stream_rate_hz),
                "uV",
                samples,
                partial(_microvolts, loaders[index]),
                _load_codes=loaders[index],
            )
            for index, channel in enumerate(run.channels)
        )
    return Recording(
        folder,
        channels,
        annotations,
        None,
        merge(gaps),
        tuple(warnings),
        run.simulated,
        run,
        _started(run),
    )


def _started(run: RunFolder) -> datetime | None:
    return moments(str(run.info.get("started_at"))).get("year first")


def _annotation(event: Event, rate_hz: int) -> Annotation:
    detail = event.note or event.reason
    text = f"{event.kind}: {detail}" if detail and event.kind != "gap" else event.kind
    return Annotation(event.sample / rate_hz, event.duration_s, text)


def _open_pieces(run: RunFolder, gaps: list[Interval], warnings: list[str]) -> tuple[_Pieces, int]:
    """The files and the samples they span. What is missing is added to `gaps` and `warnings`."""
    rate_hz = run.stream_rate_hz
    expected = [(f"ch{channel}", rate_hz) for channel in run.channels]
    paths = signal_files(run.path)
    if not paths and run.complete:
        raise InputError(f"{run.path / signals_name(1)} is missing. Copy the whole folder.")
    pieces: _Pieces = []
    end = 0
    for number, path in paths.items():
        if not run.complete and path.stat().st_size < BLOCK_BYTES * (len(expected) + 2):
            continue  # the crash came as this file was begun
        file = open_edf(path)
        first = (number - 1) * run.info["file_s"] * rate_hz
        found = [(s.label, s.samples_per_record) for s in file.signals if not s.is_annotations]
        if found != expected or file.record_s != 1 or first < end:
            raise InputError(
                f"{path} does not match run.json in its channels, rate or length. Restore the "
                "file that the run wrote, or name this one alone."
            )
        if first > end:
            gaps.append(Interval(end / rate_hz, (first - end) / rate_hz))
            warnings.append(
                f"{run.path}: the signals from {end / rate_hz:g} to {first / rate_hz:g} s are "
                "missing, and count as a gap. Copy the whole folder."
            )
        if file.spare_bytes or file.stated_records > file.whole_records:
            warnings.append(
                f"{path} is cut short. Its {file.whole_records} whole records were recovered."
            )
        pieces.append((first, file))
        end = first + file.whole_records * rate_hz - round(padding_s(file) * rate_hz)
    if run.complete and end < round(run.info["duration_s"] * rate_hz):
        warnings.append(
            f"{run.path}: the run lasted {run.info['duration_s']:g} s, but its signals end at "
            f"{end / rate_hz:g} s. Copy the whole folder again."
        )
    return pieces, end


def _codes(pieces: _Pieces, index: int, first: int, end: int) -> NDArray[np.uint16]:
    """Where a file is missing, the last value before it is held."""
    codes = np.full(end - first, ZERO_CODE, np.uint16)
    for (start, file), until in zip(pieces, [*(at for at, _ in pieces[1:]), end], strict=True):
        signal = file.signals[index]
        held = file.whole_records * signal.samples_per_record
        low, high = max(first, start), min(end, until)
        if held and low < high:
            signed = file.digital(signal, min(low - start, held - 1), min(high - start, held))
            filled = np.pad(signed, (0, high - low - len(signed)), "edge")
            codes[low - first : high - first] = filled.view("<u2") ^ np.uint16(ZERO_CODE)
    return codes


def _microvolts(load: "partial[NDArray[np.uint16]]", first: int, end: int) -> NDArray[np.float64]:
    values = load(first, end).astype(np.float64)
    values -= ZERO_CODE
    values *= UV_PER_CODE
    return values
