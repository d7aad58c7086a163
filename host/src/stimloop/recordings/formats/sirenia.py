"""Sirenia's export of signals as a table."""

from pathlib import Path

from stimloop.recordings import time_column
from stimloop.recordings.clock_times import moments
from stimloop.recordings.formats.rows import Rows, delimiter_of, numbered_lines
from stimloop.recordings.model import Channel, Recording
from stimloop.recordings.tables import column_key, split_cells
from stimloop.recordings.units import unit_in_name

_TIME = 3  # the column of seconds, after the date, the time of day and the day's number


def read_sirenia(path: Path, given_hz: float | None) -> Recording:
    lines, started = numbered_lines(path), None
    header = next(line for _, line in lines if "timefromstart" in column_key(line))
    delimiter = delimiter_of(header)
    names = split_cells(header.rstrip(delimiter), delimiter)[_TIME + 1 :]
    rows = Rows(path, 1 + len(names))
    for line_number, line in lines:
        cells = split_cells(line, delimiter)
        if not rows.count:
            readings = moments(f"{cells[0]} {cells[1]}")
            started = readings.get("month first") or next(iter(readings.values()), None)
        width = _TIME + 1 + len(names)
        rows.add(line_number, cells[_TIME:] if any(cells[width:]) else cells[_TIME:width])
    times_s, *columns = rows.values().T
    timing = time_column.timing(path, times_s, 1.0, given_hz)
    channels = tuple(
        Channel.from_values(name, timing.rate_hz, unit_in_name(name), values, timing.holes)
        for name, values in zip(names, columns, strict=True)
    )
    return Recording(path, channels, warnings=timing.warnings, started=started)
