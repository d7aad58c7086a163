"""Named arrays as a recording: NumPy's files, and the variables of MATLAB's."""

import math
import re
import zipfile
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stimloop.errors import InputError
from stimloop.recordings import time_column
from stimloop.recordings.model import Channel, Recording
from stimloop.recordings.sizes import check_channels, check_loaded

_RATE = re.compile(r"(fs|sf|sr|sfreq|srate|rate|(sample|sampling|samp)(rate|freq|frequency))(hz)?")
_STEP = re.compile(r"interval|dt|(sample|sampling)(interval|period)")
_UNIT = re.compile(r"units?")
_NAMES = re.compile(r"(ch|chan|channel)?(names|labels?)|channels")
_SCALE = re.compile(r"scale|gain")
_FEWEST_SAMPLES = 16  # shorter arrays beside a signal only describe it

_Variables = dict[tuple[str, ...], NDArray[Any]]  # by their paths through any structures


def read_numpy(path: Path, given_hz: float | None) -> Recording:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            check_loaded(path, sum(entry.file_size for entry in archive.infolist()))
        with np.load(path, allow_pickle=False) as arrays:
            return from_variables(path, dict(arrays), given_hz)
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    if array.dtype.names:
        check_loaded(path, array.nbytes)
        return from_variables(path, {name: array[name] for name in array.dtype.names}, given_hz)
    if array.dtype.kind not in "iuf" or array.squeeze().ndim not in (1, 2):
        raise _no_signal(path)
    rows = _rows(array)
    check_channels(path, len(rows))
    loads = [partial(_mapped, path, row) for row in range(len(rows))]
    channels = (Channel(f"ch{n}", None, None, rows.shape[1], load) for n, load in enumerate(loads))
    return Recording(path, tuple(channels))


def from_variables(path: Path, tree: Mapping[str, Any], given_hz: float | None) -> Recording:
    variables = dict(_leaves((), tree))
    signals = {
        key: _rows(array)
        for key, array in variables.items()
        if array.dtype.kind in "iuf" and array.ndim in (1, 2) and max(array.shape) > 1
    }
    if any(rows.shape[1] >= _FEWEST_SAMPLES for rows in signals.values()):
        signals = {key: rows for key, rows in signals.items() if rows.shape[1] >= _FEWEST_SAMPLES}
    clocks = {
        key: signals.pop(key)[0] for key in list(signals) if time_column.is_time_name(key[-1])
    }
    if not signals:
        raise _no_signal(path)
    check_channels(path, sum(map(len, signals.values())))
    channels: list[Channel] = []
    warnings = [
        f"{path}: left out {'.'.join(key)}, which has more than two dimensions."
        for key, array in variables.items()
        if array.ndim > 2
    ]
    for key, rows in signals.items():
        rate_hz, holes = _stated_rate(path, variables, key), time_column.NO_HOLES
        for clock, times in clocks.items():
            if clock[:-1] == key[:-1] and len(times) == rows.shape[1]:
                unit_s = time_column.seconds_per_unit(clock[-1])
                timing = time_column.timing(path, times, unit_s, rate_hz or given_hz)
                rate_hz, holes = timing.rate_hz, timing.holes
                warnings += timing.warnings
        unit = next((str(each) for each in _near(variables, key, _UNIT, "U") if not each.ndim), "")
        if rows.dtype.kind != "f" and _near(variables, key, _SCALE, "iuf"):
            unit = ""
            warnings.append(f"{path}: {'.'.join(key)} is in counts, and its scale was not applied.")
        for name, values in zip(_names(variables, key, len(rows)), rows, strict=True):
            channels.append(Channel.from_values(name, rate_hz, unit.strip() or None, values, holes))
    return Recording(path, tuple(channels), warnings=tuple(dict.fromkeys(warnings)))


def _no_signal(path: Path) -> InputError:
    return InputError(
        f"{path} holds no signal. Save real numbers as a vector, or as a matrix with a row or a "
        "column for each channel."
    )


def _rows(array: NDArray[Any]) -> NDArray[Any]:
    """Time is the longer axis."""
    matrix = np.atleast_2d(array.squeeze())
    return matrix.T if matrix.shape[0] >= matrix.shape[1] else matrix


def _mapped(path: Path, row: int, first: int, end: int) -> NDArray[np.float64]:
    return np.array(_rows(np.load(path, mmap_mode="r"))[row, first:end], np.float64)


def _leaves(key: tuple[str, ...], value: Any) -> Iterator[tuple[tuple[str, ...], NDArray[Any]]]:
    if isinstance(value, Mapping):
        for name, inner in value.items():
            if not name.startswith("__"):
                yield from _leaves((*key, name), inner)
    elif isinstance(value, list) or getattr(value, "dtype", None) == "O":
        items = list(value.ravel() if isinstance(value, np.ndarray) else value)
        if items and all(isinstance(item, str) for item in items):
            yield key, np.array(items)
        else:
            for index, inner in enumerate(items):
                yield from _leaves((*key, str(index)), inner)
    else:
        yield key, np.asarray(value).squeeze()


def _near(
    variables: _Variables, key: tuple[str, ...], name: re.Pattern[str], kinds: str
) -> list[NDArray[Any]]:
    """Those of such a name and type, from the innermost structure around `key` that has any."""
    for depth in reversed(range(len(key))):
        found = [
            array
            for other, array in variables.items()
            if other[:-1] == key[:depth]
            and name.fullmatch(other[-1].lower().replace("_", ""))
            and array.dtype.kind in kinds
        ]
        if found:
            return found
    return []


def _stated_rate(path: Path, variables: _Variables, key: tuple[str, ...]) -> float | None:
    rates = [float(each) for each in _near(variables, key, _RATE, "iuf") if not each.ndim]
    steps = [float(each) for each in _near(variables, key, _STEP, "iuf") if not each.ndim]
    rates = rates or [float(f"{1 / step:.12g}") for step in steps if step]
    if len(set(rates)) > 1 or not all(0 < rate < math.inf for rate in rates):
        raise InputError(
            f"{path} gives {'.'.join(key)} a rate of {' and '.join(f'{hz:g}' for hz in rates)}. "
            "Save it with one variable fs, in samples a second."
        )
    return rates[0] if rates else None


def _names(variables: _Variables, key: tuple[str, ...], count: int) -> list[str]:
    for names in _near(variables, key, _NAMES, "U"):
        if names.size == count > 1:
            return [str(name).strip() for name in names.ravel()]
    name, way = ".".join(key), "row" if variables[key].shape[0] == count else "column"
    return [f"{name} {way} {index}" for index in range(count)] if count > 1 else [name]
