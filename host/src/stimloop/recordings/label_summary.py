"""CHB-MIT's summaries, which list the seizures of each file of a patient."""

import re
from pathlib import Path

from stimloop.errors import InputError
from stimloop.recordings.label_tables import Notes, is_same_recording
from stimloop.recordings.model import Annotation

_FILE = re.compile(r'^\W*file name: *"?([^\s",;]+)', re.IGNORECASE | re.MULTILINE)
_COUNT = re.compile(r"number of seizures in file: *(\d+)", re.IGNORECASE)
_TIME = re.compile(r"seizure *\d* *(start|end) time: *(\d+(?:[.,]\d+)?) *s", re.IGNORECASE)


def is_summary(text: str) -> bool:
    return bool(_FILE.search(text) and _COUNT.search(text))


def read_summary(path: Path, text: str, name: str) -> Notes:
    """The seizures of one recording, or without a name those of all."""
    _, *parts = _FILE.split(text)
    annotations = []
    for file, entry in zip(parts[::2], parts[1::2], strict=True):
        if name and not is_same_recording(file, name):
            continue
        count, times = _COUNT.search(entry), _TIME.findall(entry)
        seconds = [float(each.replace(",", ".")) for _, each in times]
        pairs = list(zip(seconds[::2], seconds[1::2], strict=False))
        is_whole = count and [edge.lower() for edge, _ in times] == ["start", "end"] * int(count[1])
        if not is_whole or any(end_s <= start_s for start_s, end_s in pairs):
            raise InputError(
                f"{path}: the entry of {file} does not have a start and a later end, in seconds, "
                "for each seizure that it counts. Correct it."
            )
        annotations += [Annotation(start_s, end_s - start_s, "sz") for start_s, end_s in pairs]
    return Notes(tuple(annotations), files=tuple(parts[::2]))
