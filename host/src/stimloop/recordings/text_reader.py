"""Plain text and CSV files as recordings."""

from pathlib import Path

import numpy as np

from stimloop.errors import InputError
from stimloop.recordings import time_column
from stimloop.recordings.model import Channel, Recording
from stimloop.recordings.sizes import check_channels
from stimloop.recordings.text_layout import Columns, read_columns
from stimloop.recordings.units import unit_in_name

_FEWEST_ROWS_OF_UNNAMED_TIME = 10


def read_text_recording(path: Path, given_hz: float | None) -> Recording:
    columns = read_columns(path)
    warnings = list(columns.warnings)
    width = columns.values.shape[1]
    check_channels(path, width)
    names = columns.names or [""] * width
    units = [unit.strip("()[]-") for unit in columns.units or [""] * width]

    rate_hz, holes = None, time_column.NO_HOLES
    channels: list[int] = []
    for index, name in enumerate(names):
        values = columns.values[:, index]
        if _is_counter(columns, index):
            holes = holes or time_column.timing(path, values, None, None, columns.lines).holes
        elif _is_time(columns, index):
            unit_s = time_column.seconds_per_unit(f"{name} {units[index]}")
            if columns.starts_with_clock and index == 0:
                unit_s = 1.0
            if columns.names is None:
                warnings.append(
                    f"{path}: the first column rises steadily, so it was read as time. If it is "
                    "a signal, add a first line that names the columns."
                )
            timing = time_column.timing(path, values, unit_s, given_hz, columns.lines)
            rate_hz, holes = rate_hz or timing.rate_hz, timing.holes or holes
            warnings += timing.warnings
        else:
            channels.append(index)
    if not channels:
        raise InputError(f"{path} holds times but no signal. Export it again with its channels.")
    return Recording(
        path,
        tuple(
            Channel.from_values(
                names[index] or f"ch{position}",
                rate_hz,
                unit_in_name(names[index]) or units[index] or None,
                columns.values[:, index],
                holes,
            )
            for position, index in enumerate(channels)
        ),
        warnings=tuple(warnings),
        started=columns.started,
    )


def _is_counter(columns: Columns, index: int) -> bool:
    if columns.names is None or len(columns.names) == 1:
        return False
    steps = np.diff(columns.values[:, index])
    counts = len(steps) > 0 and bool(np.mean(steps == 1) > 0.9)
    return counts and time_column.is_counter_name(columns.names[index])


def _is_time(columns: Columns, index: int) -> bool:
    if columns.starts_with_clock and index == 0:
        return True
    if columns.names is not None and time_column.is_time_name(columns.names[index]):
        return True
    rows, width = columns.values.shape
    if columns.names is not None or index or width == 1 or rows < _FEWEST_ROWS_OF_UNNAMED_TIME:
        return False
    # A few steps back do not make it a signal: they are a time that starts again.
    return bool(np.mean(np.diff(columns.values[:, 0]) > 0) > 0.95)
