"""Tables of events: BIDS and SzCORE, Sirenia's exports, and lists typed into a spreadsheet."""

import re
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from pathlib import Path

from stimloop.errors import InputError
from stimloop.extras import need
from stimloop.recordings import clock_times
from stimloop.recordings.clock_times import Span
from stimloop.recordings.files import read_text
from stimloop.recordings.model import Annotation
from stimloop.recordings.sizes import MOST_LABEL_BYTES, check_bytes
from stimloop.recordings.tables import MISSING, Row, Table, find_table, plain_characters

_OF_A_TIME = r"(seizure|sz|event)?(%s)(time)?(\(?(h+:?)?mm:?ss\)?|\(?(clock|timeofday|elapsed)\)?)?"
_ONSET = re.compile(_OF_A_TIME % "onset|start|begin|beginning")
_END = re.compile(_OF_A_TIME % "end|stop|offset|finish")
_DURATION = re.compile(_OF_A_TIME % "duration|dur|length")
_TYPES = ("eventtype", "trialtype", "label", "type", "event", "description", "annotation", "score")
_FILES = ("file", "filename", "recording")
_SUBJECTS = ("animal", "animalid", "subject", "rat", "mouse")
_OF_BIDS_TASKS = ("value", "stimfile", "responsetime")
_ADVICE = "A label file is far smaller; check that this is one."


@dataclass(frozen=True)
class Notes:
    """`files` are the recordings that a file of labels names, if it names any."""

    annotations: tuple[Annotation, ...]
    warnings: tuple[str, ...] = ()
    files: tuple[str, ...] = ()
    rows: tuple[Row, ...] = ()


def is_same_recording(named: str, name: str) -> bool:
    """With or without its folder and its ending."""
    named = re.split(r"[\\/]", named)[-1]
    return len({re.sub(r"\.[a-z]{3}$", "", each.casefold()) for each in (named, name)}) == 1


def open_table(path: Path, limit: int = -1) -> Table | None:
    if path.suffix.lower() != ".xlsx":
        if limit < 0 and path.is_file():
            check_bytes(path, path.stat().st_size, MOST_LABEL_BYTES, _ADVICE)
        return find_table(path, read_text(path, limit), _is_header)
    tables = {name: find_table(path, text, _is_header) for name, text in sheets_of(path).items()}
    found = {name: table for name, table in tables.items() if table}
    if len(found) > 1:
        raise InputError(f"{path} has labels on sheets {' and '.join(found)}. Keep one to a file.")
    return next(iter(found.values()), None)


def read_table(table: Table, span: Span | None) -> Notes:
    """Without a span, clock times are refused. With one that has no name, they are only listed."""
    path, columns = table.path, table.columns
    rows, warnings = list(table.rows()), []
    files: tuple[str, ...] = ()
    if column := next(filter(columns.__contains__, _FILES), None):
        files = tuple(dict.fromkeys(_filled(row, column) for row in rows))
        if span and span.name:
            rows = [row for row in rows if is_same_recording(row.text(column), span.name)]
    for column in filter(columns.__contains__, _SUBJECTS):
        if span and span.name and len({row.text(column) for row in rows} - {""}) > 1:
            raise InputError(
                f"{path} lists more than one {column}. Add a column named file, with each row's "
                "recording, or keep one table for each recording."
            )
    type_column = next(filter(columns.__contains__, _TYPES), None)
    plain = MISSING if any(name in columns for name in _OF_BIDS_TASKS) else "sz"
    if rows and not type_column and plain == "sz":
        warnings.append(f"{path} has no column of types, so every row was read as a seizure.")

    onset, end, duration = (_column(columns, each) for each in (_ONSET, _END, _DURATION))
    if "timefromstart" in columns:  # Sirenia's, whose other times give only the duration
        onsets_s = _times(rows, ["timefromstart"], span, warnings)[0]
        durations_s = [_sirenia_duration_s(row, onset, end) for row in rows]
    elif duration:
        onsets_s = _times(rows, [onset], span, warnings)[0]
        durations_s = [
            clock_times.elapsed_s(row.text(duration)) or _seconds(row, duration) or 0.0
            for row in rows
        ]
    else:
        onsets_s, ends_s = _times(rows, [onset, end], span, warnings)
        pairs = zip(onsets_s, ends_s, strict=True)
        durations_s = [0.0 if to is None else round(to - (at or 0), 9) for at, to in pairs]

    annotations = []
    for row, onset_s, duration_s in zip(rows, onsets_s, durations_s, strict=True):
        text = row.text(type_column) if type_column else plain
        if not text:
            raise row.error("the event has no type. Write sz for a seizure or bckg for background.")
        if onset_s is None:
            raise row.error("the onset is missing. Give it in seconds from the first sample.")
        if duration_s < 0 and span and not span.name and ":" in row.text(end):
            duration_s += 86_400  # without its recording, midnight is not yet known to be between
        if duration_s < 0:
            raise row.error("the event ends before it starts. Correct its times.")
        annotations.append(Annotation(onset_s, duration_s, text))
    return Notes(tuple(annotations), tuple(warnings), files, tuple(rows))


def _filled(row: Row, column: str) -> str:
    if not row.text(column):
        raise row.error(f"{column} is empty. Name the recording in every row.")
    return row.text(column)


def _column(columns: Sequence[str], pattern: re.Pattern[str]) -> str:
    """The shortest name, so that `onset` goes before `start time`."""
    found = filter(pattern.fullmatch, columns)
    return min(found, key=lambda name: (name != "onset", len(name)), default="")


def _is_header(columns: list[str]) -> bool:
    return bool(
        _column(columns, _ONSET) and (_column(columns, _END) or _column(columns, _DURATION))
    )


def _sirenia_duration_s(row: Row, onset: str, end: str) -> float:
    first, last = (clock_times.moments(row.text(column)) for column in (onset, end))
    for order in filter(last.__contains__, first):
        return (last[order] - first[order]).total_seconds()
    raise row.error("its start or end is not a date with a time. Export the annotations again.")


def _times(
    rows: Sequence[Row], columns: Sequence[str], span: Span | None, warnings: list[str]
) -> list[list[float | None]]:
    """For each column, in seconds from the first sample."""
    clocks = {
        (row.line, column): f"{row.text('date').partition(' ')[0]} {cell}".strip()
        if len(cell) < 16  # it has no date of its own
        else cell
        for row in rows
        for column in columns
        if ":" in (cell := plain_characters(row.text(column)))
    }
    found: dict[tuple[int, str], float] = {}
    if clocks:
        line, column = next(iter(clocks))
        row = next(row for row in rows if row.line == line)
        times_s = _clock_times(row, column, list(clocks.values()), span, warnings)
        found = dict(zip(clocks, times_s, strict=True))
    return [
        [found[r.line, each] if (r.line, each) in found else _seconds(r, each) for r in rows]
        for each in columns
    ]


def _clock_times(
    row: Row, column: str, cells: list[str], span: Span | None, warnings: list[str]
) -> list[float]:
    example = f"{column} is {row.text(column)!r}"
    if span is None:
        raise row.error(f"{example}, which may be a time of day. Give it with its recording.")
    if not span.name:
        warnings.append(f"{row.path} has clock times. Their seconds depend on the recording.")
        span = Span(started=next(iter(clock_times.moments(cells[0]).values()), datetime.min))
        return next(iter(clock_times.fitting_readings(cells, span).values()), [0.0] * len(cells))
    readings = clock_times.fitting_readings(cells, span)
    if said := re.search("elapsed|clock|timeofday", column):
        is_elapsed = said[0] == "elapsed"
        readings = {k: v for k, v in readings.items() if (k == clock_times.ELAPSED) == is_elapsed}
    if len(readings) > 1:
        raise row.error(
            f"{example}, which fits {span.name} as {' and as '.join(readings)}. Name the columns "
            "`start (elapsed)` or `start (clock)`, add dates such as 2026-03-01, or give seconds."
        )
    if not readings:
        began = f"began at {span.started}" if span.started else "does not say when it began"
        raise row.error(
            f"{example}, but the times do not all fit as a time of day or as time since the start: "
            f"{span.name} {began}, and lasts {span.duration_s:g} s. Correct them, or give seconds."
        )
    ((name, times_s),) = readings.items()
    warnings.append(f"{row.path}: {row.text(column)!r} was read as {name}, at {times_s[0]:g} s.")
    return times_s


def _seconds(row: Row, column: str) -> float | None:
    cell = row.text(column)
    if clock_times.elapsed_s(cell) == 0:
        return 0.0
    # Such a cell is plainly a decimal only beside another that cannot be a group of thousands.
    grouped = re.compile(r"[1-9]\d{0,2},\d{3}")
    commas = [other for other in row.cells.values() if re.fullmatch(r"\d+,\d+", other)]
    if grouped.fullmatch(cell) and all(map(grouped.fullmatch, commas)):
        raise row.error(
            f"{column} is {cell!r}, where the comma could separate thousands or decimals. Write "
            f"{cell.replace(',', '')} or {cell.replace(',', '.')}."
        )
    return row.optional_number(column)


def sheets_of(path: Path) -> dict[str, str]:
    """Each as tab-separated text."""
    openpyxl = need("openpyxl", "formats", "An Excel file")
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        check_bytes(path, size, MOST_LABEL_BYTES, _ADVICE)
        with path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs state them wrongly
                lines = ("\t".join(map(_cell, row)) for row in sheet.iter_rows(values_only=True))
                sheets[sheet.title] = "\n".join(lines)
    except (OSError, zipfile.BadZipFile, KeyError, ValueError, SyntaxError) as error:
        raise InputError(f"{path} cannot be opened as xlsx ({error}). Save it again.") from None
    return sheets


def _cell(value: object) -> str:
    if isinstance(value, datetime) and value.year <= 1900:  # a time that has passed 24 hours
        value = value - datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, datetime | time):
        return str(value)
    return "" if value is None else " ".join(str(value).replace('"', "'").split())
