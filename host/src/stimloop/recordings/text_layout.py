"""Finds the columns of numbers in a text file, however it is delimited."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stimloop.errors import InputError
from stimloop.recordings.clock_times import moments
from stimloop.recordings.files import text_pieces
from stimloop.recordings.tables import SPREADSHEET_ERROR, is_comment, plain_characters, split_cells
from stimloop.recordings.text_numbers import NO_VALUE, NUMBER, parse_numbers
from stimloop.recordings.time_column import is_time_name

_CLOCK = re.compile(r"(\d{4}-\d\d-\d\d[T ])?\d+:\d\d(:\d\d)?([.,]\d+)?(Z|[+-]\d\d:?\d\d)?")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+(,\d+)?(e[+-]?\d+)?", re.IGNORECASE)
_LONGEST_PREAMBLE = 100


@dataclass(frozen=True)
class Columns:
    """`lines` holds the line number of each row of `values`."""

    names: list[str] | None
    units: list[str] | None
    values: NDArray[np.float64]
    lines: NDArray[np.int64]
    starts_with_clock: bool
    started: datetime | None
    warnings: list[str]


@dataclass(frozen=True)
class _Piece:
    """Its lines with content: as they are, and without empty cells at their ends."""

    numbers: list[int]
    whole: list[str]
    lines: list[str]
    last_line: int

    @classmethod
    def of(cls, text: str, first_line: int) -> "_Piece":
        every = plain_characters(text).split("\n")
        numbers = [n for n, line in enumerate(every, first_line) if _has_content(line)]
        whole = [every[n - first_line].strip(" ") for n in numbers]
        return cls(
            numbers, whole, [line.rstrip(" \t,;") for line in whole], first_line + len(every) - 1
        )

    def rows(self, start: int, delimiter: str, width: int) -> list[str]:
        """With the empty cells that belong to a column."""
        return [
            line + delimiter * lacking
            if 0 < lacking <= whole[len(line) :].count(delimiter)
            else line
            for line, whole in zip(self.lines[start:], self.whole[start:], strict=True)
            for lacking in [len(whole) > len(line) and width - len(split_cells(line, delimiter))]
        ]


def read_columns(path: Path) -> Columns:
    """The layout is taken from the first piece of a long file."""
    texts = text_pieces(path)
    piece = _Piece.of(next(texts, ""), 1)
    numbers, lines = piece.numbers, piece.lines
    if not lines:
        raise InputError(f"{path} is empty. Give a recording that has samples.")

    delimiter = _find_delimiter(path, lines)
    width = _usual_width(lines, delimiter)
    start = _find_first_row(path, lines, delimiter, width)
    above = [split_cells(line, delimiter) for line in lines[:start]]
    units = above.pop() if _ends_with_units(above) else None
    names = above.pop() if above else None
    header_line = numbers[len(above)]

    warnings, kept = [], None
    stored_width = max(width, len(names or ())) if delimiter != " " else width
    if names is not None and len(names) >= width and delimiter != " ":
        with_values = _columns_with_values(lines[start:], delimiter, len(names))
        if len(with_values) < len(names):
            kept = with_values
            dropped = ", ".join(repr(name) for i, name in enumerate(names) if i not in kept)
            warnings.append(f"{path}: left out the columns without numbers: {dropped}.")
            names, units = [names[i] for i in kept], units and [units[i] for i in kept]
            width = len(kept)
    if names is not None and len(names) != width:
        if len(names) > 1 and width > 1 and delimiter != " ":
            raise InputError(
                f"{path}, line {header_line}: there are {len(names)} column names, but the rows "
                f"hold {width} values. Give each column one name, and write decimals with a point."
            )
        above.append(names)
        names, units, header_line = None, None, numbers[0]
    if above:
        warnings.append(f"{path}: skipped the text above line {header_line}.")
    if names is not None and width == 1 and re.search(r"(^|\s)[+-]?\d+[.,]\d", names[0]):
        warnings.append(
            f"{path}: line {header_line}, {names[0]!r}, was read as a name, not a sample."
        )

    def rows_of(piece: _Piece, start: int) -> list[str]:
        rows = piece.rows(start, delimiter, stored_width)
        return [_select(row, delimiter, kept, stored_width) for row in rows] if kept else rows

    rows, between = rows_of(piece, start), "\t" if kept else delimiter
    first_row = split_cells(rows[0], between)
    has_clock = bool(_CLOCK.fullmatch(first_row[0]))
    parts = [parse_numbers(path, rows, numbers[start:], between, width, has_clock)]
    places = [np.array(numbers[start:], np.int64)]
    for text in texts:
        piece = _Piece.of(text, piece.last_line)
        if rows := rows_of(piece, 0):
            parts.append(parse_numbers(path, rows, piece.numbers, between, width, has_clock))
            places.append(np.array(piece.numbers, np.int64))
    values, found = np.concatenate(parts), np.concatenate(places)
    warnings += _about_lines(path, found, piece.last_line)
    if names is None and _is_numbered_header(values):
        warnings.append(f"{path}: line {found[0]} numbers the columns, and was read as a header.")
        names, values, found = first_row, values[1:], found[1:]
    started = moments(first_row[0]).get("year first")
    return Columns(names, units, values, found, has_clock, started, warnings)


def _about_lines(path: Path, numbers: NDArray[np.int64], last_line: int) -> Iterator[str]:
    steps = np.diff(numbers)
    if len(steps) and np.ptp(steps):  # a blank line after every row is only a way of saving
        yield (
            f"{path}: skipped blank or comment lines among the samples, first after line "
            f"{numbers[int(np.argmax(steps > 1))]}. If they stand for lost samples, later times "
            "are early."
        )
    if numbers[-1] == last_line:
        yield (
            f"{path}: line {last_line} has no line end. If the file was cut short there, its "
            "last value is wrong."
        )


def _has_content(line: str) -> bool:
    bare = line.strip(' \t,;"')
    return bool(bare) and not is_comment(bare)


def _is_value(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in (NUMBER, NO_VALUE, _CLOCK, SPREADSHEET_ERROR))


def _find_delimiter(path: Path, lines: list[str]) -> str:
    """The character between columns. A single column gets a tab."""
    sample = [re.sub(r'"[^"]*"', "0", line) for line in lines[len(lines) // 2 :][:50]]

    def most_have(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in sample) >= len(sample)

    for delimiter in "\t;|":
        if most_have(re.escape(delimiter)):
            return delimiter
    if most_have(r"\d +[-+.\d]") and not most_have(r"^\d{4}-\d\d-\d\d \d"):
        return " "
    if not any("," in line for line in sample):
        return "\t"
    return "\t" if _commas_are_decimal(path, lines) else ","


def _commas_are_decimal(path: Path, lines: list[str]) -> bool:
    """Whether rows such as `12,5` hold one number or two."""
    heading = list(itertools.takewhile(lambda line: line[0] not in "+-0123456789", lines))
    rows = lines[len(heading) :]
    if not rows or not all(_DECIMAL_COMMA.fullmatch(row) for row in rows):
        return False
    if heading and len(split_cells(heading[-1], ",")) == 2:
        return False
    # No whole number is written 05 or -0.
    if any(re.search(r",0\d|^-0,", row) for row in rows):
        return True
    if heading and len(heading[-1].split()) == 1:
        return True
    example = next(row for row in rows if "," in row)
    raise InputError(
        f"{path}: {example!r} could be two columns, or one number with a decimal comma. Add a "
        "first line that names the columns, such as 'ch0,ch1' or 'ch0'."
    )


def _usual_width(lines: list[str], delimiter: str) -> int:
    rows = (split_cells(line, delimiter) for line in lines[: 2 * _LONGEST_PREAMBLE])
    widths = Counter(len(row) for row in rows if 2 * sum(map(_is_value, row)) >= len(row))
    return max(widths, key=lambda width: widths[width], default=1)


def _find_first_row(path: Path, lines: list[str], delimiter: str, width: int) -> int:
    for index, line in enumerate(lines[:_LONGEST_PREAMBLE]):
        cells = split_cells(line, delimiter)
        if not cells[0] and cells[1:] == [str(n) for n in range(width - 1)]:
            continue  # the header of a data frame whose columns have no names
        values = [_is_value(cell) for cell in cells]
        # A damaged first row must be reported as one, not taken for a header.
        fits = any(values) and len(cells) == width and not is_time_name(cells[0])
        if fits or all(values[:width]):
            return index
    raise InputError(
        f"{path} has no rows of numbers. A text recording has one row for each sample and one "
        "column for each channel. docs/files.md lists the other formats."
    )


def _ends_with_units(above: list[list[str]]) -> bool:
    return (
        len(above) >= 2
        and len(above[-1]) == len(above[-2])
        and any(re.fullmatch(r"[(\[]?([nuµμm]?[Vs]|sec|-)[)\]]?", cell) for cell in above[-1])
    )


def _columns_with_values(rows: list[str], delimiter: str, width: int) -> list[int]:
    """All but the columns of remarks or of nothing."""
    wordy = set(range(width))
    for row in rows:
        wordy -= {i for i, cell in enumerate(split_cells(row, delimiter)) if _is_value(cell)}
        if not wordy:
            break
    return [i for i in range(width) if i not in wordy]


def _select(row: str, delimiter: str, kept: list[int], width: int) -> str:
    """Some cells of a row. Any beyond the header's width stay, to be reported."""
    cells = enumerate(split_cells(row, delimiter))
    return "\t".join(cell for i, cell in cells if i in kept or i >= width)


def _is_numbered_header(values: NDArray[np.float64]) -> bool:
    """Whether the first row is 0, 1, 2... or 1, 2, 3... above values that are not whole."""
    first, rest = values[0], values[1:100]
    counts = len(first) > 1 and first[0] in (0, 1) and bool(np.all(np.diff(first) == 1))
    return counts and len(rest) > 0 and bool(np.all(np.mean(rest % 1 != 0, axis=0) > 0.8))
