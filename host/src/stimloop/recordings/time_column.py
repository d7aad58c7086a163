"""Recognises a text file's column of times or sample numbers, and takes the rate from it."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stimloop.errors import InputError
from stimloop.recordings.model import Holes

NO_HOLES: Holes = ()

_SECONDS_PER = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "micros", "microseconds"), 1e-6),
    **dict.fromkeys(("min", "minutes"), 60.0),
}
_TIME_WORDS = {"t", "time", "times", "timestamp", "timestamps", "datetime", "elapsed"}
_COUNTER_NAME = re.compile(
    r"|n|i|idx|index|unnamed: 0|(sample|frame|row)s?[ _]?(index|number|no|#)?", re.IGNORECASE
)
# Steps this short are seconds: as milliseconds they would mean 50 kHz or more.
_LONGEST_PLAIN_STEP = 0.02
_MOST_JUMPS = 0.1  # of the steps; with more, the times are not those of a sampling clock


@dataclass(frozen=True)
class Timing:
    rate_hz: float | None  # None if the times' unit is unknown
    holes: Holes
    warnings: tuple[str, ...]


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def is_time_name(name: str) -> bool:
    words = set(_words(name))
    known = _TIME_WORDS | _SECONDS_PER.keys() | {"in", "stamp", "from", "start", "unix"}
    return bool(words) and words <= known


def is_counter_name(name: str) -> bool:
    return _COUNTER_NAME.fullmatch(name) is not None


def seconds_per_unit(name: str) -> float | None:
    return next((_SECONDS_PER[word] for word in _words(name) if word in _SECONDS_PER), None)


def timing(
    path: Path,
    times: NDArray[np.float64],
    unit_s: float | None,
    given_hz: float | None,
    lines: NDArray[np.int64] | None = None,
) -> Timing:
    """Rounded times pass, and a jump forward is a gap. `lines` are the rows' line numbers."""
    if len(times) < 2:
        return Timing(given_hz, (), ())
    times = np.asarray(times, np.float64)
    steps = np.diff(times)
    is_wrong = ~(steps > 0)
    is_jump = steps > 1.75 * np.median(steps)
    if not is_wrong.any() and is_jump.mean() > _MOST_JUMPS:
        is_wrong = is_jump
    if not is_wrong.any():
        counts = np.where(is_jump, np.rint(np.minimum(steps / steps[~is_jump].mean(), 1e15)), 1)
        places = np.concatenate([[0], np.cumsum(counts)])
        step = float((times[-1] - times[0]) / places[-1])
        offsets = np.abs(times - times[0] - places * step)
        is_wrong = offsets[1:] > 1.001 * step
    if is_wrong.any():
        row = int(np.argmax(is_wrong)) + 1
        raise InputError(
            f"{path}, {f'sample {row}' if lines is None else f'line {lines[row]}'}: the time goes "
            f"from {times[row - 1]:.15g} to {times[row]:.15g}, so the samples are not evenly "
            "spaced. Split the recording there. If no sample is missing, remove the times and "
            "give --rate HZ; if they are a signal, name it."
        )
    holes = tuple((int(at) + 1, int(counts[at]) - 1) for at in np.flatnonzero(is_jump))
    doubt = 2 * float(offsets.max()) / (step * places[-1]) + 1e-9
    rate_hz, warnings = _rate(path, step, doubt, unit_s, given_hz)
    if holes:
        warnings.append(
            f"{path}: the time jumps {len(holes)} times, first after "
            f"{times[holes[0][0] - 1]:.15g}. The jumps count as gaps."
        )
    return Timing(rate_hz, holes, tuple(warnings))


def _rate(
    path: Path, step: float, doubt: float, unit_s: float | None, given_hz: float | None
) -> tuple[float | None, list[str]]:
    if given_hz is not None:
        for scale in [unit_s] if unit_s else [1.0, 1e-3, 1e-6, 1 / given_hz]:
            if math.isclose(given_hz * step * scale, 1, rel_tol=doubt + 1e-4):
                return given_hz, []
        raise InputError(
            f"{path}: --rate {given_hz:g} contradicts the time column, which steps by {step:g}"
            f"{f' ({1 / (step * unit_s):g} Hz)' if unit_s else ''}. Leave out --rate, or remove "
            "the column if it is wrong."
        )
    if unit_s is None and step > _LONGEST_PLAIN_STEP * (1 + 1e-6):
        return None, [
            f"{path}: the time column has no unit. Name it time_s or time_ms, or give --rate HZ."
        ]
    measured_hz = 1 / (step * (unit_s or 1.0))
    # The times are rounded, so take the plainest rate that fits them.
    rounded = (round(measured_hz, digits) for digits in range(10))
    rate_hz = next((hz for hz in rounded if abs(hz / measured_hz - 1) <= doubt), measured_hz)
    if unit_s:
        return rate_hz, []
    return rate_hz, [f"{path}: the time column was read as seconds, which gives {rate_hz:g} Hz."]
