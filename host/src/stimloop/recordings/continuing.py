"""Makes a stopped or crashed run folder ready for more data."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stimloop.errors import InputError
from stimloop.recordings import run_folder
from stimloop.recordings.edf_file import BLOCK_BYTES, open_edf
from stimloop.recordings.edf_reader import padding_s
from stimloop.recordings.files import GrowingFile, read_bytes
from stimloop.recordings.run_folder import RunFolder
from stimloop.recordings.units import ZERO_CODE


@dataclass(frozen=True, eq=False)
class SignalsEnd:
    """Where the signals stop. The last record may have been filled up with padding."""

    samples: int
    last_record: NDArray[np.uint16]  # frames by channels


def find_end(run: RunFolder) -> SignalsEnd:
    """Changes nothing."""
    rate_hz, count = run.stream_rate_hz, len(run.channels)
    for number, path in reversed(run_folder.signal_files(run.path).items()):
        if path.stat().st_size < BLOCK_BYTES * (count + 2) or not open_edf(path).whole_records:
            continue
        file = open_edf(path)
        signals = [signal for signal in file.signals if not signal.is_annotations]
        if [(s.label, s.samples_per_record) for s in signals] != [
            (f"ch{channel}", rate_hz) for channel in run.channels
        ]:
            raise InputError(f"{path} does not match run.json. Start a new run in another folder.")
        end = file.whole_records * rate_hz
        last = np.stack([file.digital(each, end - rate_hz, end) for each in signals], axis=1)
        records = (number - 1) * run.info["file_s"] + file.whole_records
        samples = records * rate_hz - round(padding_s(file) * rate_hz)
        return SignalsEnd(samples, last.view("<u2") ^ np.uint16(ZERO_CODE))
    return SignalsEnd(0, np.full((rate_hz, count), ZERO_CODE, np.uint16))


def check_table(path: Path, columns: Sequence[str]) -> None:
    if path.exists() and not read_bytes(path, 4096).startswith("\t".join(columns).encode()):
        raise InputError(
            f"{path} was saved in another layout, so rows cannot be added to it. Restore the file "
            "that the run wrote, or start a new run in another folder."
        )


def end_last_row(file: GrowingFile, run: RunFolder) -> None:
    """A last row without a line end is the user's in a finished run, and else what a crash left."""
    content = file.read(0, file.size)
    if not run.complete:
        file.cut_to(content.rfind(b"\n") + 1)
    elif content and not content.endswith(b"\n"):
        file.append(b"\n")
