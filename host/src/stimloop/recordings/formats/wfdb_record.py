"""PhysioNet's WFDB records, by their .hea file."""

from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stimloop.extras import need
from stimloop.recordings.model import Channel, Recording


def read_wfdb(path: Path, given_hz: float | None) -> Recording:
    wfdb = need("wfdb", "formats", "A WFDB record")
    name = str(path.absolute().with_suffix(""))
    header = wfdb.rdheader(name)
    if isinstance(header, wfdb.MultiRecord) or not header.sig_len:
        record = wfdb.rdrecord(name)
        columns = zip(record.sig_name, record.units, record.p_signal.T, strict=True)
        whole = (Channel.from_values(title, float(record.fs), *rest) for title, *rest in columns)
        return Recording(path, tuple(whole), started=header.base_datetime)
    frames = header.sig_len
    wfdb.rdrecord(name, sampfrom=frames - 1, smooth_frames=False)  # fails now if a file is short
    channels = tuple(
        Channel(
            title or f"ch{index}",
            float(header.fs * per_frame),
            unit,
            frames * per_frame,
            partial(_physical, name, index, per_frame),
        )
        for index, (title, unit, per_frame) in enumerate(
            zip(header.sig_name, header.units, header.samps_per_frame, strict=True)
        )
    )
    return Recording(path, channels, started=header.base_datetime)


def _physical(name: str, index: int, per_frame: int, first: int, end: int) -> NDArray[np.float64]:
    frames = {"sampfrom": first // per_frame, "sampto": -(-end // per_frame)}
    wfdb = need("wfdb", "formats", "A WFDB record")
    record = wfdb.rdrecord(name, channels=[index], smooth_frames=False, **frames)
    return np.array(record.e_p_signal[0][first % per_frame :][: end - first], np.float64)
