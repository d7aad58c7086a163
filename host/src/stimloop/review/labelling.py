"""Saves a reviewer's labels where `calibrate` looks first, and loses nothing that was there."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from stimloop.errors import InputError
from stimloop.recordings import Annotation, Interval, Recording, write_atomically
from stimloop.recordings.clock_times import Span
from stimloop.recordings.files import read_bytes, write_failure
from stimloop.recordings.labels import (
    format_labels,
    interpret,
    is_seizure_edge,
    read_notes,
    sibling_labels,
)
from stimloop.recordings.model import clip, merge
from stimloop.recordings.reviewing import Review, read_review, review_path, write_review
from stimloop.recordings.run_folder import LABELS
from stimloop.recordings.tables import MISSING, format_row, format_seconds, format_text, parse_text


class ChangedElsewhere(InputError):
    pass


class LabelFile:
    def __init__(self, recording: Recording, events: Path | None = None) -> None:
        """`events` is the file that the labels came from, if the user named one."""
        self.path = _target(recording)
        if events and self.path.exists() and not self.path.samefile(events):
            raise InputError(
                f"labels are saved in {self.path}, which holds others than {events}. Leave out "
                "--events, or move that file away."
            )
        self._was_unlabelled = recording.seizures is None and not self.path.exists()
        self._span = Span(recording.path.resolve().name, recording.started, recording.duration_s)
        source = recording.labels_path
        self.origin = source if source and source.resolve() != self.path.resolve() else None

    def version(self) -> str:
        files = (path for path in (self.path, review_path(self.path)) if path.is_file())
        return hashlib.sha256(b"\0".join(map(read_bytes, files))).hexdigest()

    def review(self) -> Review:
        return read_review(self.path) or Review()

    def save(
        self, seizures: Sequence[Interval], review: Review, duration_s: float, version: str
    ) -> None:
        """`version` is that which the reviewer saw."""
        if version != self.version():
            raise ChangedElsewhere(
                f"{self.path.name} was changed elsewhere, so your last edit was not saved. "
                "The page now shows the file."
            )
        seizures = merge(clip(seizures, duration_s))
        text = self._text(seizures, duration_s)
        try:
            self._keep_the_original()
            write_review(self.path, review)  # first, so that no label passes for finished
            if seizures or review.finished or not self._was_unlabelled:
                write_atomically(self.path, text)
            else:  # a file without seizures would say that there are none
                self.path.unlink(missing_ok=True)
        except OSError as error:
            raise write_failure(self.path, error) from None

    def _keep_the_original(self) -> None:
        """Of a file that no review has touched yet."""
        if not self.path.is_file() or review_path(self.path).exists():
            return
        copy, number = self.path.with_name(f"{self.path.name}.original"), 1
        while copy.exists():
            number += 1
            copy = self.path.with_name(f"{self.path.name}.original{number}")
        copy.write_bytes(read_bytes(self.path))

    def _text(self, seizures: Sequence[Interval], duration_s: float) -> str:
        """The file's rows of other types stay, and so does the type of a seizure that is kept."""
        header, *lines = format_labels(seizures, duration_s).splitlines()
        rows = [line.split("\t") for line in lines]
        notes = read_notes(self.path, self._span).annotations if self.path.is_file() else ()
        by_times = {tuple(row[:2]): row for row in rows}
        for note in notes:
            alone, times = interpret(self.path, [note]), _times(note)
            if alone.seizures and times in by_times:
                by_times[times][2] = note.text
            elif alone.other_types and not is_seizure_edge(note.text):
                text = format_text(parse_text(note.text))
                rows.append([*times, text, MISSING, MISSING, MISSING, format_seconds(duration_s)])
        rows.sort(key=lambda row: float(row[0]))
        return f"{header}\n" + "".join(map(format_row, rows))


def _times(note: Annotation) -> tuple[str, ...]:
    return format_seconds(note.onset_s), format_seconds(note.duration_s)


def _target(recording: Recording) -> Path:
    """The place that readers try first. A run's events.tsv is never among them."""
    path = recording.path.resolve() if recording.run else recording.path
    beside = path.with_name(f"{path.name if recording.run else path.stem}_events.tsv")
    if recording.run and not sibling_labels(path):
        return recording.path / LABELS
    return beside
