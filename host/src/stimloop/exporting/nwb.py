"""Neurodata Without Borders: a file for each run, written a piece at a time."""

import math
import uuid
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from stimloop.exporting.sessions import COLUMN_MEANINGS, Session
from stimloop.extras import need
from stimloop.recordings import UV_PER_CODE
from stimloop.recordings.spreadsheets import Cell

_SERIES = "ElectricalSeries"
_CHUNK_VALUES = 1 << 18
_TABLES = {
    "stimulation": (("stimulation", "sham", "train"), "Trains: delivered, sham, or blinded"),
    "seizures": (("sz",), "Labelled seizures"),
    "board_events": (("detection", "withheld", "fault", "marker"), "Moments, each one sample long"),
}


def write_nwb(sessions: Sequence[Session], folder: Path, advance: Callable[[int], None]) -> None:
    pynwb = need("pynwb", "formats", "NWB")
    for done, session in enumerate(sessions, 1):
        file = _described(pynwb, session)
        signals = _add_signals(pynwb, file, session)
        _add_events(pynwb, file, session)
        with pynwb.NWBHDF5IO(folder / f"{session.name}.nwb", "w") as stream:
            stream.write(file)
            for first, steps in session.pieces():
                signals.dataset[first : first + len(steps)] = steps
        advance(done)


def _text(text: str) -> str:
    return text.replace("\0", " ")  # HDF5 would end the string there


def _described(pynwb: Any, session: Session) -> Any:
    run, animal = session.run, session.animal
    notes = [
        run.config.subject.notes if run.config else "",
        session.group and f"Group: {session.group}",
    ]
    subject = pynwb.file.Subject(
        subject_id=_text(session.subject),
        species=animal.species,
        sex=animal.sex or "U",
        age=None if animal.age_days is None else f"P{animal.age_days}D",
        description=_text("\n".join(filter(None, notes))) or None,
    )
    return pynwb.NWBFile(
        session_description=session.description,
        identifier=str(uuid.uuid4()),
        session_start_time=session.started,
        session_id=session.name,
        protocol=_text(run.config_text) or None,
        was_generated_by=[["stimloop", version("stimloop")]],
        subject=subject,
    )


def _add_signals(pynwb: Any, file: Any, session: Session) -> Any:
    """Returns their room in the file, which is filled once that exists."""
    run, channels = session.run, session.run.recording.channels
    if not channels or not channels[0].samples:
        return None
    name = "RHS2116" + (", simulated" if run.folder.simulated else "")
    device = file.create_device(name="headstage", description=f"Intan {name}, run by stimloop")
    group = file.create_electrode_group(
        name="electrodes", description="The recorded channels", location="unknown", device=device
    )
    file.add_electrode_column(name="label", description="The chip's channel")
    for channel in channels:
        file.add_electrode(group=group, location="unknown", label=channel.name)
    band = run.config.recording if run.config else None
    shape = (channels[0].samples, len(channels))
    chunks = (min(shape[0], _CHUNK_VALUES // shape[1]), shape[1])
    data = pynwb.H5DataIO(
        shape=shape, dtype=np.int16, chunks=chunks, compression="gzip", shuffle=True
    )
    series = pynwb.ecephys.ElectricalSeries(
        name=_SERIES,
        description="The board's exact codes. Lost samples hold the last value; see invalid_times.",
        data=data,
        electrodes=file.create_electrode_table_region(
            region=list(range(len(channels))), description="All of them"
        ),
        filtering=band and f"Amplifier: {band.highpass_hz:g} to {band.upper_cutoff_hz:g} Hz",
        conversion=UV_PER_CODE / 1e6,
        resolution=UV_PER_CODE / 1e6,
        starting_time=0.0,
        rate=float(run.folder.stream_rate_hz),
    )
    file.add_acquisition(series)
    return data


def _add_events(pynwb: Any, file: Any, session: Session) -> None:
    events, sample_s = session.events(), 1 / session.run.folder.rate_hz
    column_of = pynwb.core.VectorData
    for name, (kinds, description) in _TABLES.items():
        if rows := [row for row in events if row["eventType"] in kinds]:
            onsets_s = _numbers([row["onset"] for row in rows])
            lengths_s = np.maximum(_numbers([row["duration"] for row in rows]), sample_s)
            columns = [
                column_of(name="start_time", description="In seconds", data=onsets_s),
                column_of(name="stop_time", description="In seconds", data=onsets_s + lengths_s),
            ]
            for column, meaning in COLUMN_MEANINGS.items():
                cells = [row[column] for row in rows]
                if any(cell not in (None, "") for cell in cells):
                    texts = [_text(cell) for cell in cells if isinstance(cell, str)]
                    data = texts or _numbers(cells)
                    columns.append(column_of(name=column, description=meaning, data=data))
            table = pynwb.epoch.TimeIntervals(name=name, description=description, columns=columns)
            file.add_time_intervals(table)
    for gap in session.run.recording.gaps:
        file.add_invalid_time_interval(
            start_time=float(gap.onset_s), stop_time=float(gap.end_s), tags=["gap"]
        )


def _numbers(cells: Sequence[Cell]) -> Any:
    return np.array([math.nan if cell is None else cell for cell in cells], float)
