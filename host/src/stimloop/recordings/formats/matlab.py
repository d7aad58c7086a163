"""MAT files of any version: EEGLAB's data sets, LabChart's exports, and plain variables."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import io

from stimloop.errors import InputError
from stimloop.extras import need
from stimloop.recordings.formats.arrays import from_variables
from stimloop.recordings.model import Annotation, Channel, Recording
from stimloop.recordings.sizes import check_channels, check_loaded


def read_matlab(path: Path, given_hz: float | None) -> Recording:
    variables = load_variables(path)
    eeglab = variables.get("EEG", variables)
    if isinstance(eeglab, dict) and {"data", "srate", "nbchan", "pnts"} <= eeglab.keys():
        return _eeglab(path, eeglab)
    if {"data", "datastart", "dataend", "samplerate"} <= variables.keys():
        return _labchart(path, variables)
    return from_variables(path, variables, given_hz)


def load_variables(path: Path) -> dict[str, Any]:
    check_loaded(path, path.stat().st_size)
    with path.open("rb") as file:
        if io.matlab.matfile_version(file)[0] < 2:
            check_loaded(path, sum(8 * math.prod(shape) for _, shape, _ in io.whosmat(file)))
            return dict(io.loadmat(file, simplify_cells=True))
    sizes: list[int] = []
    with need("h5py", "formats", "A MAT v7.3 file").File(path) as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    check_loaded(path, sum(sizes))
    return dict(need("pymatreader", "formats", "A MAT v7.3 file").read_mat(path))


def field_of(structures: Any, name: str) -> list[Any]:
    """Of an array of structures, which the two libraries give in different shapes."""
    if not isinstance(structures, dict):
        return [each.get(name) for each in np.ravel(structures) if isinstance(each, dict)]
    values = structures.get(name, [])
    return list(values) if isinstance(values, list | np.ndarray) else [values]


def _number(value: Any) -> float:
    return float(np.nan_to_num(np.ravel(value)[0])) if value is not None and np.size(value) else 0.0


def _eeglab(path: Path, eeg: dict[str, Any]) -> Recording:
    count, samples, rate_hz = int(eeg["nbchan"]), int(eeg["pnts"]), float(eeg["srate"])
    check_channels(path, count)
    if _number(eeg.get("trials")) > 1:
        raise InputError(
            f"{path} is cut into epochs, which cannot be joined in time. Give the data set from "
            "before it was epoched."
        )
    events = eeg.get("event", [])
    kinds = [f"{k:g}" if isinstance(k, float) else str(k) for k in field_of(events, "type")]
    places = [_number(latency) - 1 for latency in field_of(events, "latency")]
    lengths = list(map(_number, field_of(events, "duration"))) or [0.0] * len(kinds)
    marks = list(zip(kinds, places, lengths, strict=True))
    # A boundary stands where data were cut out, and its duration says how much.
    cuts = sorted(
        (math.ceil(at), round(length)) for kind, at, length in marks if kind == "boundary"
    )
    holes = tuple((at, length) for at, length in cuts if 0 < at < samples and length > 0)
    annotations = tuple(
        Annotation(
            (at + sum(cut for before, cut in holes if before <= at)) / rate_hz, size / rate_hz, kind
        )
        for kind, at, size in marks
    )
    warnings = []
    if any(0 < at < samples and not length for at, length in cuts):
        warnings.append(f"{path} was joined from pieces, with unknown times between them.")

    names = [str(name) for name in field_of(eeg.get("chanlocs", []), "labels")]
    names = names if len(names) == count else [f"ch{index}" for index in range(count)]
    if isinstance(eeg["data"], str):
        beside = _data_file(path, eeg["data"], 4 * count * samples)
        channels = [
            Channel(name, rate_hz, "uV", samples, partial(_floats, beside, count, index), holes)
            for index, name in enumerate(names)
        ]
    else:
        rows = zip(names, np.reshape(eeg["data"], (count, samples)), strict=True)
        channels = [Channel.from_values(name, rate_hz, "uV", row, holes) for name, row in rows]
    return Recording(path, tuple(channels), annotations, warnings=tuple(warnings))


def _data_file(path: Path, stated: str, size: int) -> Path:
    """A pair that was renamed still states its old name."""
    names = (path.with_suffix(".fdt"), path.with_name(stated.replace("\\", "/").split("/")[-1]))
    found = next((each for each in names if each.suffix == ".fdt" and each.is_file()), None)
    if not found or found.stat().st_size != size:
        raise InputError(
            f"{path} keeps its samples in {names[0].name}, which is missing or not {size} bytes "
            "long. Copy both files again."
        )
    return found


def _floats(path: Path, count: int, index: int, first: int, end: int) -> NDArray[np.float64]:
    frames = np.memmap(path, "<f4", "r", 4 * count * first, (end - first, count))
    return np.array(frames[:, index], np.float64)


def _labchart(path: Path, found: dict[str, Any]) -> Recording:
    """All channels lie end to end in one vector."""
    names = [str(name).strip() for name in np.ravel(found["titles"])]
    if np.size(found["datastart"]) != len(names) or "scaleunits" in found:
        raise InputError(
            f"{path} is a LabChart export with several blocks, or of 16-bit counts. Export it as "
            "LabChart text, or one block as floating point."
        )
    keys = ("datastart", "dataend", "samplerate", "unittextmap")
    units, channels = np.ravel(found["unittext"]), []
    for name, first, last, rate_hz, unit in zip(
        names, *(np.ravel(found[k]) for k in keys), strict=True
    ):
        if first > 0:
            values, text = found["data"][int(first) - 1 : int(last)], str(units[int(unit) - 1])
            channels.append(Channel.from_values(name, float(rate_hz), text.strip(), values))
    return Recording(path, tuple(channels))
