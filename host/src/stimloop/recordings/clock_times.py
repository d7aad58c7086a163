"""Times as people and spreadsheets write them, and which reading of them fits a recording."""

import contextlib
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

_DAY_S = 86_400
_SLACK_S = 60.0  # a seizure may be noted as ending just after the file does
_TIME = r"(\d+):([0-5]?\d)(?::([0-5]?\d))?([.,]\d+)? ?(?:([ap])\.?m\.?)?"
_MOMENT = re.compile(rf"(\d+)[-/.](\d+)[-/.](\d+)(?:[T_]|,? +)({_TIME})(?:Z|[+-]\d\d:?\d\d)?", re.I)

ELAPSED, TIME_OF_DAY = "time since the start", "time of day"


@dataclass(frozen=True)
class Span:
    """What is known of the recording that some labels are for."""

    name: str = ""
    started: datetime | None = None
    duration_s: float = math.inf


def from_day_number(days: float) -> datetime:
    return datetime(1899, 12, 30) + timedelta(days=days)


def elapsed_s(cell: str) -> float | None:
    """Of h:mm:ss or m:ss."""
    found = re.fullmatch(_TIME, cell, re.IGNORECASE)
    if not found or found[5]:
        return None
    parts = [int(part) for part in found.groups()[:3] if part]
    return sum(part * 60**place for place, part in enumerate(parts[::-1])) + _fraction(found[4])


def moments(cell: str) -> dict[str, datetime]:
    """A date with a time, by each order in which its numbers can be read."""
    found = _MOMENT.fullmatch(cell)
    seconds = found and _time_of_day_s(found[4])
    if not found or seconds is None:
        return {}
    a, b, c = map(int, found.groups()[:3])
    orders = (
        {"year first": (a, b, c)} if a > 31 else {"month first": (c, a, b), "day first": (c, b, a)}
    )
    readings = {}
    for order, (year, month, day) in orders.items():
        with contextlib.suppress(ValueError, OverflowError):
            year += 0 if year > 99 else 1900 if year > 84 else 2000
            readings[order] = datetime(year, month, day) + timedelta(seconds=seconds)
    return readings


def fitting_readings(cells: Sequence[str], span: Span) -> dict[str, list[float]]:
    """Seconds from the first sample, by each reading that puts every cell within the recording."""
    readings: dict[str, list[float | None]] = {ELAPSED: list(map(elapsed_s, cells))}
    if started := span.started:
        start_s = (
            started - started.replace(hour=0, minute=0, second=0, microsecond=0)
        ).total_seconds()
        clocks = list(map(_time_of_day_s, cells))
        # The second of slack is for a start whose fraction the labels leave out.
        first = [None if at is None else (at - start_s + 1) % _DAY_S - 1 for at in clocks]
        readings[TIME_OF_DAY] = first
        later = [at if at is None or at + _DAY_S > span.duration_s else at + _DAY_S for at in first]
        readings[f"{TIME_OF_DAY} on a later day"] = later
        dated = list(map(moments, cells))
        for order in dated[0]:
            readings[f"dates with the {order}"] = [
                (each[order] - started).total_seconds() if order in each else None for each in dated
            ]
    fitting: dict[str, list[float]] = {}
    for name, times in readings.items():
        known = [round(at, 6) for at in times if at is not None]
        fits = (
            len(known) == len(cells)
            and min(known) >= -1
            and max(known) <= span.duration_s + _SLACK_S
        )
        if fits and known not in fitting.values():
            fitting[name] = known
    return fitting


def _fraction(text: str | None) -> float:
    return float("0." + text[1:]) if text else 0.0


def _time_of_day_s(cell: str) -> float | None:
    found = re.fullmatch(_TIME, cell, re.IGNORECASE)
    if not found or int(found[1]) > (12 if found[5] else 23) or (found[4] and not found[3]):
        return None
    hours = int(found[1]) % 12 + 12 * (found[5].lower() == "p") if found[5] else int(found[1])
    return 3600 * hours + 60 * int(found[2]) + int(found[3] or 0) + _fraction(found[4])
