"""What a reviewer has decided beside the labels themselves. It lies next to the label file."""

import json
import math
from dataclasses import dataclass
from pathlib import Path

from stimloop.errors import InputError
from stimloop.recordings.files import read_text, write_atomically
from stimloop.recordings.model import Interval

_FORMAT = 1


@dataclass(frozen=True)
class Review:
    rejected: tuple[Interval, ...] = ()  # what the detector took for seizures
    finished: bool = False  # the reviewer has been through all of it


def review_path(labels: Path) -> Path:
    return labels.with_suffix(".review.json")


def read_review(labels: Path) -> Review | None:
    path = review_path(labels)
    if not path.is_file():
        return None
    try:
        content = json.loads(read_text(path))
        if content["format"] > _FORMAT:
            raise InputError(
                f"{path} has format {content['format']}, which needs a newer stimloop."
            )
        rejected = tuple(Interval(float(a), float(b)) for a, b in content["rejected"])
        if type(content["finished"]) is bool and all(math.isfinite(s.end_s) for s in rejected):
            return Review(rejected, content["finished"])
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(
        f"{path} is damaged. Restore it, or remove it: the labels stay, but not which detections "
        "were rejected."
    )


def write_review(labels: Path, review: Review) -> None:
    rejected = [(span.onset_s, span.duration_s) for span in review.rejected]
    content = {"format": _FORMAT, "finished": review.finished, "rejected": rejected}
    write_atomically(review_path(labels), json.dumps(content) + "\n")
