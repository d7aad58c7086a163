"""The run folder's layout, and reading all of it but the signals."""

import codecs
import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stimloop.errors import InputError
from stimloop.recordings.events import EVENT_COLUMNS, Event, parse_event
from stimloop.recordings.files import StrPath, decode, is_in_code_page, read_bytes, read_text
from stimloop.recordings.tables import Row, column_key, find_table

FORMAT = 2  # adds ultrasound, parameter sets and blinding; a run without them is of format 1
INFO = "run.json"
CONFIG = "config.toml"
EVENTS = "events.tsv"
FEATURES = "features.tsv"
PAUSES = "pauses.tsv"
SYNC = "sync.tsv"
DECISIONS = "decisions.tsv"
LABELS = "labels.tsv"
REVIEW = "labels.review.json"
SEALED = "assignment.sealed"
FEATURE_COLUMNS = ("sample", "channel", "state")
PAUSE_COLUMNS = ("first_sample", "resume_sample")
SYNC_COLUMNS = ("sample", "onset")
DECISION_COLUMNS = ("onset", "sample", "choice", "outcome", "delay_s", "probabilities", "note")
STATES = ("quiet", "abnormal", "flat", "saturated", "mains")


@dataclass(frozen=True, eq=False)
class Features:
    """One entry for each window and channel. `values` has a column for each feature name."""

    sample: NDArray[np.int64]
    channel: NDArray[np.int64]
    state: NDArray[np.str_]
    values: NDArray[np.float64]


@dataclass(frozen=True)
class RunFolder:
    """`complete` is False while the run goes on, and after a crash. `info` is all of run.json."""

    path: Path
    info: dict[str, Any]
    rate_hz: int
    stream_rate_hz: int
    channels: tuple[int, ...]
    simulated: bool
    complete: bool
    config_path: Path
    events: tuple[Event, ...]
    pauses: tuple[tuple[int, int], ...]
    feature_names: tuple[str, ...]
    warnings: tuple[str, ...]

    def unix_s(self, sample: int) -> float | None:
        """The PC's time of a sample at the recording rate, with the board's drift taken out."""
        pairs = sorted(self.info.get("clock_pairs") or ())
        if not pairs:
            return None
        starts_s = [unix_s - paired / self.rate_hz for paired, unix_s in pairs]
        return (
            float(np.interp(sample, [pair[0] for pair in pairs], starts_s)) + sample / self.rate_hz
        )

    def features(self) -> Features:
        """What the detector measured, read afresh on each call."""
        samples, channels, states = [], [], []
        values: list[float | None] = []
        columns = (*FEATURE_COLUMNS, *self.feature_names)
        for row in _rows(self.path / FEATURES, columns, self.complete):
            samples.append(row.whole_number("sample"))
            channels.append(row.whole_number("channel"))
            states.append(row.text("state").lower())
            if states[-1] not in STATES:
                raise row.error(f"the state must be one of {', '.join(STATES)}. Correct it.")
            values.extend(row.optional_number(name) for name in self.feature_names)
        return Features(
            np.array(samples, np.int64),
            np.array(channels, np.int64),
            np.array(states, np.str_),
            np.array(values, np.float64).reshape(len(samples), len(self.feature_names)),
        )


def signals_name(number: int) -> str:
    return "signals.edf" if number == 1 else f"signals_{number:03}.edf"


def signal_files(folder: Path) -> dict[int, Path]:
    """The signal files that exist, by their number from 1."""
    matches = (re.fullmatch(r"signals(?:_(\d+))?\.edf", path.name) for path in folder.iterdir())
    numbered = ((int(match[1] or 1), match[0]) for match in matches if match)
    return {n: folder / name for n, name in sorted(numbered) if n and name == signals_name(n)}


def is_run_folder(path: StrPath) -> bool:
    path = Path(path)
    try:
        return (path / INFO).is_file() and (
            (path / signals_name(1)).exists() or '"stream_rate_hz"' in read_text(path / INFO)
        )
    except (OSError, InputError):
        return False


def read_run(folder: StrPath) -> RunFolder:
    """Read a run folder, finished or not."""
    folder = Path(folder)
    info = read_info(folder)
    rate_hz, complete = info["rate_hz"], info["complete"]
    warnings = []
    if not complete:
        cause = info.get("write_error") or "It is still going, or it crashed."
        warnings.append(f"{folder} was not finished, and was read as far as it goes. {cause}")
    warnings += [
        f"{folder / name} is missing, so what it held is unknown. Copy the whole folder."
        for name in (EVENTS, PAUSES, FEATURES, CONFIG)
        if not (folder / name).is_file()
    ]
    if (folder / EVENTS).is_file() and is_in_code_page(folder / EVENTS):
        warnings.append(
            f"{folder / EVENTS} is not UTF-8, and was read as Windows-1252. If its notes look "
            "wrong, save it as UTF-8."
        )
    events = (parse_event(row, rate_hz) for row in _rows(folder / EVENTS, EVENT_COLUMNS, complete))
    pauses = (
        (row.whole_number("first_sample"), row.whole_number("resume_sample"))
        for row in _rows(folder / PAUSES, PAUSE_COLUMNS, complete)
    )
    return RunFolder(
        path=folder,
        info=info,
        rate_hz=rate_hz,
        stream_rate_hz=info["stream_rate_hz"],
        channels=tuple(info["channels"]),
        simulated=info["simulated"],
        complete=complete,
        config_path=folder / CONFIG,
        events=tuple(sorted(events, key=lambda event: event.sample)),
        pauses=tuple(pauses),
        feature_names=tuple(info["feature_names"]),
        warnings=tuple(warnings),
    )


def read_info(folder: Path) -> dict[str, Any]:
    path = folder / INFO
    if not path.is_file():
        problem = f"has no {INFO}" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {problem}. Name a folder that `stimloop run` wrote.")

    def damaged(cause: str) -> InputError:
        return InputError(
            f"{path} is damaged: {cause}. Restore it from a copy, or name {signals_name(1)} "
            "itself to read the signals alone."
        )

    try:
        info = json.loads(read_text(path))
    except ValueError as error:
        raise damaged(str(error)) from None
    if not isinstance(info, dict) or not _is_count(info.get("format"), 1):
        raise damaged("it states no format")
    if info["format"] > FORMAT:
        raise InputError(
            f"{folder} is in run format {info['format']}, and this stimloop reads up to format "
            f"{FORMAT}. Upgrade stimloop to open it."
        )
    channels, names = info.get("channels"), info.get("feature_names")
    duration_s = info.get("duration_s")
    valid = {
        "rate_hz": _is_count(info.get("rate_hz"), 1),
        "stream_rate_hz": _is_count(info.get("stream_rate_hz"), 1 if channels else 0),
        "file_s": _is_count(info.get("file_s"), 1),
        "channels": isinstance(channels, list) and all(_is_count(c, 0) for c in channels),
        "feature_names": isinstance(names, list) and all(isinstance(n, str) for n in names),
        "simulated": isinstance(info.get("simulated"), bool),
        "complete": isinstance(info.get("complete"), bool),
        "duration_s": isinstance(duration_s, int | float) and 0 <= duration_s < math.inf,
    }
    if wrong := [key for key, is_valid in valid.items() if not is_valid]:
        raise damaged(f"{wrong[0]} is missing or not valid")
    return info


def _is_count(value: object, least: int) -> bool:
    return type(value) is int and value >= least


def _rows(path: Path, columns: Sequence[str], complete: bool) -> Iterator[Row]:
    if not path.is_file():
        return
    text = read_text(path) if complete else _whole_lines(path)
    if not text and not complete:
        return
    keys = {column_key(name) for name in columns}
    table = find_table(path, text, keys.issubset)
    if table is None:
        raise InputError(
            f"{path} lacks some of the columns {', '.join(columns)}. Restore it from a copy."
        )
    for row in table.rows():
        if column_key(columns[-1]) not in row.cells and row.line == len(table.lines):
            raise row.error("the row is cut short. Copy the file again, or remove the row.")
        yield row


def _whole_lines(path: Path) -> str:
    """A table without what a crash left of its last row, which after a power cut may be zeros."""
    raw = read_bytes(path)
    if not raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raw = raw[: raw.rfind(b"\n") + 1]
    return decode(raw)
