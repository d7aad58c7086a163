"""The amplifier channels of Intan's .rhd and .rhs files, in any of their three layouts."""

from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stimloop.errors import InputError
from stimloop.extras import need
from stimloop.recordings.model import Channel, Recording

_AMPLIFIERS = 0  # the type of signal, and the first of neo's streams


def read_intan(path: Path, given_hz: float | None) -> Recording:
    intan = need("neo.rawio.intanrawio", "formats", "An Intan file")
    read_header = intan.read_rhs if path.suffix.lower() == ".rhs" else intan.read_rhd
    _, signals, _, header_bytes, *_ = read_header(path, "header-attached")
    amplifiers = [each for each in signals if each["signal_type"] == _AMPLIFIERS]
    if not amplifiers:
        raise InputError(f"{path} has no amplifier channels. Give a recording that does.")
    samples, holes, warnings = 0, [], []
    source = (path, path.stat().st_mtime_ns)
    if path.stat().st_size > header_bytes or (
        path.stem == "info" and any(path.parent.glob("*.dat"))
    ):
        reader = _open(*source)
        samples = int(reader.get_signal_size(0, 0, _AMPLIFIERS))
        steps = np.diff(reader.get_intan_timestamps())  # in 32 bits, so a wrap is a step of 1
        holes = [(int(at) + 1, int(steps[at]) - 1) for at in np.flatnonzero(steps != 1)]
        if any(length < 0 for _, length in holes):
            raise InputError(f"{path}: its timestamps run backwards. Give the unmerged files.")
    else:
        warnings.append(
            f"{path} is only a header. Its samples are in .dat files, which are absent."
        )
    channels = tuple(
        Channel(
            each["custom_channel_name"],
            float(each["sampling_rate"]),
            "uV",
            samples,
            partial(_microvolts, source, index),
            tuple(holes),
        )
        for index, each in enumerate(amplifiers)
    )
    return Recording(path, channels, warnings=tuple(warnings))


@lru_cache(maxsize=1)
def _open(path: Path, changed_ns: int) -> Any:
    intan = need("neo.rawio.intanrawio", "formats", "An Intan file")
    reader = intan.IntanRawIO(path, ignore_integrity_checks=True)  # jumps in time become gaps
    reader.parse_header()
    return reader


def _microvolts(source: tuple[Path, int], index: int, first: int, end: int) -> NDArray[np.float64]:
    reader, which = _open(*source), {"stream_index": _AMPLIFIERS, "channel_indexes": [index]}
    raw = reader.get_analogsignal_chunk(0, 0, first, end, **which)
    return np.array(reader.rescale_signal_raw_to_float(raw, "float64", **which)[:, 0], np.float64)
