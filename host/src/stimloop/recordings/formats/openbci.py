"""The EXG columns of the OpenBCI GUI's text files, and of BrainFlow's."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stimloop.errors import InputError
from stimloop.recordings.formats.rows import Rows, delimiter_of, number, numbered_lines
from stimloop.recordings.model import Annotation, Channel, Holes, Recording
from stimloop.recordings.tables import split_cells

# By the number of columns: the EXG channels, and the rates that such a board has.
_BRAINFLOW_BOARDS = {15: (4, [200.0]), 24: (8, [250.0]), 32: (16, [125.0, 250.0])}
_STAMP_DOUBT_S = 0.15  # packets reach the PC in bursts, and get their times there


def read_openbci(path: Path, given_hz: float | None) -> Recording:
    facts: dict[str, float] = {}
    header: list[str] = []
    rows, kept, delimiter = None, [0], ""
    for line_number, line in numbered_lines(path):
        if line.lstrip('"').startswith("%") or not facts:
            if fact := re.search(r"(channels|sample rate) *= *(\d+([.,]\d+)?)", line.lower()):
                facts[fact[1]] = number(fact[2])
            continue
        delimiter = delimiter or delimiter_of(line)
        cells = split_cells(line, delimiter)
        if not rows:
            if "channels" not in facts:
                raise InputError(
                    f"{path} is from an OpenBCI GUI before version 4, and does not say how many "
                    "channels it has. Add the line `%Number of channels = 8` at its top."
                )
            kept, keys = list(range(1 + int(facts["channels"]))), [c.lower() for c in cells]
            is_header = keys[0].startswith("sample")
            kept.append(keys.index("timestamp") if "timestamp" in keys else 0)
            kept.append(keys.index("marker channel") if "marker channel" in keys else 0)
            rows, header = Rows(path, len(kept)), cells if is_header else []
            if is_header:
                continue
        rows.add(line_number, [cells[at] for at in kept] if len(cells) > max(kept) else cells)
    values = (rows or Rows(path, 1)).values()
    values[:, -2:] *= np.array(kept[-2:]) > 0
    return _recording(path, values, header[1:], facts["sample rate"], [])


def read_brainflow(path: Path, given_hz: float | None) -> Recording:
    rows, delimiter, width, count = None, "", 0, 0
    for line_number, line in numbered_lines(path):
        delimiter = delimiter or delimiter_of(line)
        cells = split_cells(line, delimiter)
        if not rows:
            width = len(cells)
            if width not in _BRAINFLOW_BOARDS:
                raise InputError(
                    f"{path} looks like BrainFlow's, but its {width} columns are not those of a "
                    "Ganglion, Cyton or Daisy. Add a first line that names them, and give --rate."
                )
            count = _BRAINFLOW_BOARDS[width][0]
            rows = Rows(path, count + 3)
        rows.add(line_number, cells[: count + 1] + cells[-2:] if len(cells) == width else cells)
    values = (rows or Rows(path, 1)).values()
    span_s, rates_hz = values[-1, -2] - values[0, -2], _BRAINFLOW_BOARDS[width][1]
    rate_hz = given_hz or min(rates_hz, key=lambda hz: abs(len(values) / hz - span_s))
    warnings = []
    if abs(len(values) / rate_hz - span_s) > 1 + 0.1 * span_s:
        warnings.append(
            f"{path} has {len(values)} rows in {span_s:.1f} s, which does not fit {rate_hz:g} Hz. "
            "Unless samples were lost, give its --rate."
        )
    return _recording(path, values, [], rate_hz, warnings)


def _recording(
    path: Path, values: NDArray[np.float64], names: list[str], rate_hz: float, warnings: list[str]
) -> Recording:
    """The columns are the counter, the signals, then the PC's time and the markers, or zeros."""
    counter, *signals, stamps, markers = values.T
    holes = _losses(counter, stamps / 1000 if stamps[-1] > 1e11 else stamps, rate_hz)
    channels = [
        Channel.from_values(names[at] if names else f"column {at + 1}", rate_hz, "uV", each, holes)
        for at, each in enumerate(signals)
    ]
    if holes:
        warnings.append(f"{path}: its counter skips {len(holes)} times. The losses count as gaps.")
    notes = tuple(
        Annotation(channels[0].timed_index(at) / rate_hz, 0, f"marker {markers[at]:g}")
        for at in np.flatnonzero(np.nan_to_num(markers)).tolist()
    )
    return Recording(path, tuple(channels), notes, warnings=tuple(warnings))


def _losses(counter: NDArray[np.float64], stamps_s: NDArray[np.float64], rate_hz: float) -> Holes:
    """The counter is exact but wraps or starts again, so the PC's times can overrule it."""
    if len(counter) < 2 or not np.isfinite(counter).all():
        return ()
    steps = np.diff(counter)
    usual = max(1.0, float(np.median(steps)))
    steps %= counter.max() + usual if counter.max() < 250 else 256
    lags_s, near = stamps_s - np.arange(len(counter)) / rate_hz, round(rate_hz)
    holes = []
    for at in (np.flatnonzero(steps > usual) + 1).tolist():
        length = round(steps[at - 1] / usual) - 1
        before = lags_s[max(0, at - near) : at]
        if np.min(before) > 0:
            by_clock_s = float(lags_s[at : at + near].min() - before.min())
            if abs(by_clock_s - length / rate_hz) > _STAMP_DOUBT_S:
                length = round(by_clock_s * rate_hz)
        if length > 0:
            holes.append((at, length))
    return tuple(holes)
