"""LabChart's text export: blocks of rows, each under its own header."""

import re
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stimloop.errors import InputError
from stimloop.recordings import time_column
from stimloop.recordings.clock_times import from_day_number
from stimloop.recordings.formats.rows import Rows, delimiter_of, number, numbered_lines
from stimloop.recordings.model import Annotation, Channel, Recording
from stimloop.recordings.tables import split_cells

_KEY = re.compile(r'"?([a-z]+)=', re.IGNORECASE)
_COMMENT = re.compile(r"#(\*|\d+) ")


@dataclass
class _Block:
    header: dict[str, list[str]] = field(default_factory=dict)
    rows: Rows | None = None
    comments: list[tuple[int, str]] = field(default_factory=list)  # each with its row
    times_s: list[float] = field(default_factory=list)  # of the first row, and the latest


def read_labchart(path: Path, given_hz: float | None) -> Recording:
    blocks = _read_blocks(path)
    if not blocks:
        raise InputError(f"{path} has a header but no samples. Export it again.")
    names, units, interval_s = layout = _layout(path, blocks[0])
    rate_hz, started = float(f"{1 / interval_s:.12g}"), _started(blocks[0])
    parts: list[NDArray[np.float64]] = []
    holes, annotations, warnings, stored, end = [], [], [], 0, 0
    for index, block in enumerate(blocks, 1):
        assert block.rows
        if _layout(path, block) != layout:
            raise InputError(
                f"{path}: block {index} has other channels, units or another rate than the first. "
                "Export each block to a file of its own."
            )
        _require_every_row(path, block, block.rows.count, interval_s)
        began = _started(block)
        first = round((began - started).total_seconds() * rate_hz) if began and started else end
        if index > 1 and (not began or first < end - 1):
            warnings.append(f"{path}: block {index} has no later time, and was put straight on.")
        if first > end:
            holes.append((stored, first - end))
        first = max(first, end)
        annotations += [Annotation((first + at) / rate_hz, 0, text) for at, text in block.comments]
        parts.append(block.rows.values())
        stored, end = stored + block.rows.count, first + block.rows.count
    columns = zip(names, units, np.concatenate(parts).T, strict=True)
    channels = [Channel.from_values(n, rate_hz, unit, v, tuple(holes)) for n, unit, v in columns]
    return Recording(
        path, tuple(channels), tuple(annotations), warnings=tuple(warnings), started=started
    )


def _read_blocks(path: Path) -> list[_Block]:
    blocks: list[_Block] = []
    delimiter = "\t"
    for line_number, line in numbered_lines(path):
        if key := _KEY.match(line):
            if not blocks or blocks[-1].rows:
                blocks.append(_Block())
                delimiter = delimiter_of(line)
            cells = split_cells(line.rstrip(delimiter), delimiter)
            blocks[-1].header[key[1].lower()] = cells[1:]
        elif blocks:
            block, cells = blocks[-1], split_cells(line, delimiter)
            width = len(block.header.get("channeltitle", ()))
            if not width:
                raise InputError(f"{path} lacks its channel titles. Export it with block headers.")
            remark = next((at for at, cell in enumerate(cells) if _COMMENT.match(cell)), len(cells))
            cells, comment = cells[:remark], " ".join(cells[remark:])
            while len(cells) > width and not cells[-1]:
                cells.pop()
            block.rows = block.rows or Rows(path, width)
            for text in _COMMENT.split(comment)[2::2]:
                block.comments.append((block.rows.count, text.strip()))
            # The time, and a date, may each be left out of an export.
            if len(cells) > width and re.fullmatch(r"[-\d.,e+]+", time := cells[-width - 1], re.I):
                block.times_s[1:] = [number(time)]
            block.rows.add(line_number, cells[-width:] if len(cells) <= width + 2 else cells)
    return [block for block in blocks if block.rows]


def _layout(path: Path, block: _Block) -> tuple[list[str], list[str | None], float]:
    header, names = block.header, block.header["channeltitle"]
    size, _, unit = header["interval"][0].partition(" ")
    ranges = [each.partition(" ")[2] for each in header.get("range", [""] * len(names))]
    stated = header.get("unitname", ["*"] * len(names))
    # Without a name of its own, a channel is in the unit of its range.
    pairs = zip(stated, ranges, strict=True)
    units = [(of_range if name == "*" else name).strip("*") or None for name, of_range in pairs]
    return names, units, number(size) * (time_column.seconds_per_unit(unit) or 1.0)


def _started(block: _Block) -> datetime | None:
    stated = block.header.get("exceldatetime")
    if not stated:
        return None
    return from_day_number(number(stated[0])) + timedelta(seconds=_first_time_s(block))


def _first_time_s(block: _Block) -> float:
    """An exported selection begins later than its block."""
    is_from_start = [text.lower() for text in block.header.get("timeformat", [])] == [
        "startofblock"
    ]
    return block.times_s[0] if is_from_start and block.times_s else 0.0


def _require_every_row(path: Path, block: _Block, rows: int, interval_s: float) -> None:
    span_s = block.times_s[-1] - block.times_s[0] if block.times_s else (rows - 1) * interval_s
    if abs(span_s - (rows - 1) * interval_s) > interval_s / 2 + 1e-5 * span_s:
        raise InputError(
            f"{path}: a block has {rows} rows, {interval_s:g} s apart, but its times span "
            f"{span_s:g} s. Export it again, whole and without downsampling."
        )
