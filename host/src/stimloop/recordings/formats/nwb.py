"""The time series and intervals of an NWB file. h5py reads them, a part at a time."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stimloop.errors import InputError
from stimloop.extras import need
from stimloop.recordings import time_column
from stimloop.recordings.model import Annotation, Channel, Recording
from stimloop.recordings.sizes import check_channels, check_loaded

_KINDS = ("ElectricalSeries", "TimeSeries")  # in the order of the channels
_TEXT_COLUMNS = ("label", "type", "eventType", "event_type", "trial_type")


def read_nwb(path: Path, given_hz: float | None) -> Recording:
    with need("h5py", "formats", "An NWB file").File(path) as file:
        every: list[Any] = []
        for place in filter(file.__contains__, ("acquisition", "processing")):
            file[place].visititems(lambda _, item: every.append(item))
        series = [each for kind in _KINDS for each in every if _is_signal(each, kind)]
        origin_s = min(map(_start_s, series), default=0.0)
        channels: list[Channel] = []
        warnings = []
        for each in series:
            try:
                channels += _channels(path, each, origin_s)
            except InputError as error:
                warnings.append(f"{path}: left out {each.name}. {error}")
        if not channels:
            raise InputError(" ".join([f"{path} has no evenly sampled time series.", *warnings]))
        notes = sorted(_annotations(file, origin_s), key=lambda note: note.onset_s)
        zero = datetime.fromisoformat(_text(file["timestamps_reference_time"][()]))
    started = zero.replace(tzinfo=None) + timedelta(seconds=origin_s)
    return Recording(path, tuple(channels), tuple(notes), warnings=tuple(warnings), started=started)


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _is_signal(item: Any, kind: str) -> bool:
    if _text(item.attrs.get("neurodata_type")) != kind:
        return False
    return item["data"].dtype.kind in "iuf" and item["data"].ndim <= 2 and len(item["data"]) > 1


def _start_s(series: Any) -> float:
    return float(
        series["starting_time"][()] if "starting_time" in series else series["timestamps"][0]
    )


def _channels(path: Path, series: Any, origin_s: float) -> list[Channel]:
    data, holes = series["data"], time_column.NO_HOLES
    if "starting_time" in series:
        rate_hz = float(series["starting_time"].attrs["rate"])
    else:
        check_loaded(path, series["timestamps"].nbytes)
        timing = time_column.timing(path, series["timestamps"][()], 1.0, None)
        rate_hz, holes = timing.rate_hz or 0.0, timing.holes
    if late := round((_start_s(series) - origin_s) * rate_hz):
        holes = ((0, late), *holes)
    count = data.shape[1] if data.ndim == 2 else 1
    check_channels(path, count)
    gains = series["channel_conversion"][()] if "channel_conversion" in series else np.ones(count)
    gains = gains * float(data.attrs.get("conversion", 1))
    name, unit = series.name.rpartition("/")[2], _text(data.attrs["unit"])
    load = partial(_values, path, data.name, float(data.attrs.get("offset", 0)))
    return [
        Channel(
            f"{name} {index}" if count > 1 else name,
            rate_hz,
            "V" if unit == "volts" else unit,
            len(data),
            partial(load, index, float(gains[index])),
            holes,
        )
        for index in range(count)
    ]


def _values(
    path: Path, name: str, offset: float, index: int, gain: float, first: int, end: int
) -> NDArray[np.float64]:
    with need("h5py", "formats", "An NWB file").File(path) as file:
        data = file[name]
        raw = data[first:end, index] if data.ndim == 2 else data[first:end]
    return np.asarray(raw, np.float64) * gain + offset


def _annotations(file: Any, origin_s: float) -> Iterator[Annotation]:
    """A row is named by its label or its tags, or else by its table, such as `seizures`."""
    for name, table in file.get("intervals", {}).items():
        starts_s, stops_s = table["start_time"][()].tolist(), table["stop_time"][()].tolist()
        texts = [[name]] * len(starts_s)
        if column := next(filter(table.__contains__, _TEXT_COLUMNS), None):
            texts = [[text] for text in table[column][()]]
        elif "tags_index" in table:
            tags = np.split(table["tags"][()], table["tags_index"][()])[:-1]
            texts = [list(each) or [name] for each in tags]
        for start_s, stop_s, each in zip(starts_s, stops_s, texts, strict=True):
            yield from (Annotation(start_s - origin_s, stop_s - start_s, _text(t)) for t in each)
