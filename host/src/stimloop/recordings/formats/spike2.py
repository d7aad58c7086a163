"""Spike2's text export: a summary of the channels, then each channel's own section."""

import itertools
import re
from pathlib import Path

from stimloop.errors import InputError
from stimloop.recordings.formats.rows import Rows, delimiter_of, number, numbered_lines
from stimloop.recordings.model import Annotation, Channel, Recording
from stimloop.recordings.tables import split_cells

_WAVEFORMS = ("waveform", "realwave")
_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?|nan", re.IGNORECASE)


def read_spike2(path: Path, given_hz: float | None) -> Recording:
    summary: dict[str, list[str]] = {}
    waves: dict[str, Rows] = {}
    starts: dict[str, list[tuple[int, float]]] = {}  # the row and time of each stretch
    marks: list[tuple[float, str]] = []
    section, delimiter = "", ""
    for line_number, line in numbered_lines(path):
        if section == "summary" and not delimiter:
            delimiter = delimiter_of(line)
        first, *rest = split_cells(line.rstrip("\t;,"), delimiter or "\t")
        word = first.lower()
        if word in ("summary", "channel"):
            section = rest[0] if word == "channel" else word
        elif section == "summary":
            summary[first] = rest
        elif section not in summary:
            continue
        elif word == "start":
            rows = waves.setdefault(section, Rows(path, 1))
            starts.setdefault(section, []).append((rows.count, number(rest[0])))
        elif section in waves and word != "gap":
            waves[section].add(line_number, [first, *rest])
        elif summary[section][0].lower() not in _WAVEFORMS and _NUMBER.fullmatch(first):
            text = next((cell for cell in rest if cell.strip("?") and not cell.isdecimal()), "")
            marks.append((number(first), text or summary[section][1]))
    if not waves:
        raise InputError(f"{path} has no waveform. Export it with its summary and its data.")

    origin_s = min(stretches[0][1] for stretches in starts.values())
    channels = []
    for key, rows in waves.items():
        _, title, unit, _, actual_hz, *_ = summary[key]  # each section's interval is rounded
        rate_hz, holes, filled = number(actual_hz), [], 0
        for row, start_s in starts[key]:
            if (length := round((start_s - origin_s) * rate_hz) - row - filled) > 0:
                holes.append((row, length))
                filled += length
        values = rows.values()[:, 0]
        channels.append(Channel.from_values(title, rate_hz, unit or None, values, tuple(holes)))
    notes = itertools.starmap(
        lambda at_s, text: Annotation(at_s - origin_s, 0, text), sorted(marks)
    )
    return Recording(path, tuple(channels), tuple(notes))
