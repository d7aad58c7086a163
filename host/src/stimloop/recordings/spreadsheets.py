"""CSV in which users' text stays text."""

import csv
import io
import math
from collections.abc import Iterable, Sequence

from stimloop.recordings.tables import format_text

Cell = str | float | bool | None


def csv_text(columns: Sequence[str], rows: Iterable[Sequence[Cell]]) -> str:
    """It begins with a byte order mark, without which Excel garbles µ."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows(map(_cell, row) for row in (columns, *rows))
    return "\ufeff" + text.getvalue()


def _cell(value: Cell) -> str:
    if isinstance(value, str):
        # Where a semicolon separates columns, what follows one would begin a cell.
        return format_text(value).replace(";", "; ").replace(";  ", "; ") if value else ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None or not math.isfinite(value) else f"{value:.12g}"
