"""Rows of text as numbers. A missing sample becomes NaN, and anything doubtful is refused."""

import itertools
import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stimloop.errors import InputError
from stimloop.recordings.tables import split_cells

NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
NO_VALUE = re.compile(r"[+-]?(nan|inf|infinity)|#?n/?a|null", re.IGNORECASE)
_MISSING_CELL = re.compile(rf"(?<![^\t\n]) *({NO_VALUE.pattern})? *(?![^\t\n])", re.IGNORECASE)


def parse_numbers(
    path: Path,
    rows: list[str],
    numbers: list[int],
    delimiter: str,
    width: int,
    has_clock: bool = False,
) -> NDArray[np.float64]:
    if delimiter == " " or any('"' in row for row in rows):
        body = "\n".join("\t".join(split_cells(row, delimiter)) for row in rows)
    else:
        body = "\n".join(rows).replace(delimiter, "\t")
    if "," in body:
        _refuse_thousands(path, body, ",")
        body = body.replace(",", ".")
    elif delimiter == ";":
        _refuse_thousands(path, body, ".")
    for attempt in range(2):  # looking for missing cells is slow, and seldom needed
        plain = (_MISSING_CELL.sub("nan", body) if attempt else body).split("\n")
        if has_clock:
            plain = [_clock_to_seconds(row) for row in plain]
        try:
            values = (
                np.loadtxt(plain, delimiter="\t", comments=None, ndmin=2) if any(plain) else None
            )
        except ValueError:
            continue
        if values is not None and values.shape == (len(rows), width) and not np.isinf(values).any():
            return values
    raise _first_fault(path, plain, numbers, width)


def _refuse_thousands(path: Path, body: str, mark: str) -> None:
    """Stop if the mark may group thousands, as in 1,234, instead of starting the decimals."""
    grouped = re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(?!\d)")
    cells = (match[0] for match in re.finditer(r"\S+", body) if mark in match[0])
    example = next(cells, None)
    if example is None:
        return
    advice = "Save it with a decimal point, commas between columns and no thousands separators."
    if mark == "," and "." in body:
        raise InputError(
            f"{path} has numbers with points and with commas, such as {example!r}, so either "
            f"could separate thousands. {advice}"
        )
    if all(map(grouped.match, itertools.chain([example], cells))):
        raise InputError(
            f"{path}: in {example!r} the {mark!r} could separate thousands or decimals. {advice}"
        )


def _clock_to_seconds(row: str) -> str:
    """The row with its leading date or time of day in seconds; unchanged if that is not one."""
    cell, tab, rest = row.partition("\t")
    cell = cell.strip()
    try:
        if "-" in cell[:5]:
            moment = datetime.fromisoformat(cell)
            seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        else:
            seconds = sum(float(part) * 60**i for i, part in enumerate(cell.split(":")[::-1]))
    except ValueError:
        return row
    return f"{seconds!r}{tab}{rest}"


def _first_fault(path: Path, rows: list[str], numbers: list[int], width: int) -> InputError:
    for row, number in zip(rows, numbers, strict=True):
        cells = [cell.strip() for cell in row.split("\t")]
        if len(cells) != width:
            is_cut = number == numbers[-1] and len(cells) < width
            advice = "The file looks cut short: remove that line." if is_cut else "Repair that row."
            return InputError(
                f"{path}, line {number}: there are {len(cells)} values, where other rows have "
                f"{width}. {advice}"
            )
        for column, cell in enumerate(cells, 1):
            place = f"{path}, line {number}, column {column}"
            if cell != "nan" and (not NUMBER.fullmatch(cell) or cell.count(".") > 1):
                return InputError(
                    f"{place}: {cell[:40]!r} is not a number. Correct it, or remove the column "
                    "or line if it holds no signal."
                )
    return InputError(f"{path} holds a number that is out of range. Export it again.")
