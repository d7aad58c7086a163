"""Seizure labels: finding a recording's own, and picking the seizures out of its notes."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from stimloop.errors import InputError
from stimloop.recordings.clock_times import Span
from stimloop.recordings.edf_file import is_edf, open_edf
from stimloop.recordings.edf_reader import read_edf
from stimloop.recordings.files import StrPath, read_text, write_atomically
from stimloop.recordings.label_summary import is_summary, read_summary
from stimloop.recordings.label_tables import Notes, is_same_recording, open_table, read_table
from stimloop.recordings.model import Annotation, Interval, merge
from stimloop.recordings.sizes import MOST_LABEL_BYTES
from stimloop.recordings.tables import MISSING, format_row, format_seconds, plain_characters

_OPENING_BYTES = 8192
_SIBLINGS = ("_events.tsv", "_events.csv", "_events.xlsx", "_annotations.txt")

_SEIZURE = re.compile(r"sz([_-]\w[\w-]*)?|seiz|(seizure|sz)( ?#?\d+)?|seizures|ictal", re.I)
_EDGE = re.compile(r"(?:sz|seizure)[ _-](?:(onset|start|begin)|end|offset|stop)s?", re.I)
_BACKGROUND = re.compile(r"bckg|background|interictal|(non|no)[ _-]?seizure", re.I)
_HINT = re.compile(r"seiz|sz\b|\bsz", re.I)


@dataclass(frozen=True)
class Labels:
    """`seizures` is None if nothing names a seizure or background. `end_s` is where they end."""

    seizures: tuple[Interval, ...] | None
    end_s: float
    other_types: tuple[str, ...]
    warnings: tuple[str, ...]


def is_label_file(path: StrPath) -> bool:
    """Whether this is a table of onsets, or an EDF+ file that holds only annotations."""
    path = Path(path)
    try:
        if is_edf(path):
            return all(signal.is_annotations for signal in open_edf(path).signals)
        if path.suffix.lower() == ".xlsx":
            return True
        return is_summary(read_text(path, _OPENING_BYTES)) or bool(open_table(path, _OPENING_BYTES))
    except InputError:
        return False


def read_notes(path: Path, span: Span | None = None) -> Notes:
    """Every row of a label file that is about this recording, whatever its type."""
    if is_edf(path):
        return Notes(read_edf(path).annotations)
    if path.suffix.lower() != ".xlsx" and is_summary(read_text(path, _OPENING_BYTES)):
        return read_summary(path, read_text(path, MOST_LABEL_BYTES), span.name if span else "")
    table = open_table(path)
    if table is None:
        raise InputError(
            f"{path} is not a label file: no line names the columns onset and duration, or start "
            "and end. Begin it with such a line, and give times in seconds or as h:mm:ss."
        )
    notes = read_table(table, span)
    for row, note in zip(notes.rows, notes.annotations, strict=True):
        if not note.duration_s and _SEIZURE.fullmatch(note.text) and not _EDGE.fullmatch(note.text):
            raise row.error("the seizure has no duration. Give its length in seconds.")
    return notes


def read_annotations(path: StrPath) -> tuple[Annotation, ...]:
    return read_notes(Path(path)).annotations


def read_labels(path: StrPath) -> tuple[Interval, ...]:
    """The seizures of a label file, in order, with overlapping ones joined."""
    path = Path(path)
    labels = load_labels(path)
    if labels.seizures is None:
        raise InputError(no_labels_message(path, labels))
    return labels.seizures


def write_labels(path: StrPath, seizures: Iterable[Interval], duration_s: float) -> None:
    """Write one `sz` row for each seizure, or one `bckg` row if there is none."""
    write_atomically(path, format_labels(seizures, duration_s))


def format_labels(seizures: Iterable[Interval], duration_s: float) -> str:
    rows = [(seizure, "sz") for seizure in sorted(seizures)]
    for seizure, _ in rows:
        if not (seizure.onset_s >= 0 and 0 < seizure.duration_s < float("inf")):
            raise InputError(
                f"A seizure at {seizure.onset_s:g} s that lasts {seizure.duration_s:g} s cannot "
                "be saved. Give an onset of 0 or later, and a duration above 0."
            )
    text = "onset\tduration\teventType\tconfidence\tchannels\tdateTime\trecordingDuration\n"
    for interval, kind in rows or [(Interval(0, duration_s), "bckg")]:
        times = map(format_seconds, (interval.onset_s, interval.duration_s))
        text += format_row((*times, kind, MISSING, MISSING, MISSING, format_seconds(duration_s)))
    return text


def load_labels(path: Path, span: Span | None = None) -> Labels:
    notes = read_notes(path, span)
    if span and span.name and notes.files and not _names(notes, span.name):
        raise InputError(
            f"{path} lists other recordings, such as {notes.files[0]}, but not {span.name}. Add "
            "it, with a row of type bckg if it has no seizure."
        )
    if not notes.annotations and not is_edf(path):
        return Labels((), 0.0, (), ())  # a list of seizures that has no entries
    labels = interpret(path, notes.annotations)
    warnings = [*notes.warnings, *labels.warnings]
    if labels.seizures is not None and labels.other_types:
        warnings.append(
            f"{path}: rows of type {_listing(labels.other_types)} do not count as seizures."
        )
    return Labels(labels.seizures, labels.end_s, labels.other_types, tuple(warnings))


def _names(notes: Notes, name: str) -> bool:
    return any(is_same_recording(file, name) for file in notes.files)


def no_labels_message(path: Path, labels: Labels) -> str:
    found = f", only {_listing(labels.other_types)}" if labels.other_types else ""
    return (
        f"{path} holds no seizure labels{found}. Give each seizure a duration and the eventType "
        "sz, or a recording without seizures one row of type bckg that covers all of it."
    )


def interpret(path: Path, annotations: Sequence[Annotation]) -> Labels:
    """Pick the seizures out of annotations, be they spans or pairs of onset and end marks."""
    seizures: list[Interval] = []
    endless: list[float] = []
    others: dict[str, None] = {}
    opened_s = None
    background: list[Interval] = []
    unknown: list[Interval] = []
    end_s = 0.0
    for note in sorted(annotations, key=lambda note: note.onset_s):
        text = plain_characters(note.text).strip(" .")
        edge = _EDGE.fullmatch(text)
        if edge and not edge[1] and opened_s is not None and note.onset_s > opened_s:
            seizures.append(Interval(opened_s, note.onset_s - opened_s))
            opened_s = None
        elif (edge and edge[1]) or (not edge and _SEIZURE.fullmatch(text)):
            if opened_s is not None:
                endless.append(opened_s)
            opened_s = None if note.duration_s else note.onset_s
            if note.duration_s:
                seizures.append(Interval(note.onset_s, note.duration_s))
        elif _BACKGROUND.fullmatch(text):
            background.append(Interval(note.onset_s, note.duration_s))
        else:
            others[text] = None
            if note.duration_s:
                unknown.append(Interval(note.onset_s, note.duration_s))
            continue
        end_s = max(end_s, note.onset_s + note.duration_s)
    if opened_s is not None:
        endless.append(opened_s)

    warnings = []
    if endless:
        warnings.append(
            f"{path}: {len(endless)} seizure marks have no duration or end (the first at "
            f"{endless[0]:g} s), and were not used. Give full labels with --events FILE."
        )
    if unclear := [text for text in others if _HINT.search(text)]:
        warnings.append(
            f"{path}: {_listing(unclear)} may mean a seizure, but only sz, seizure or ictal "
            "counts as one. Give full labels with --events FILE."
        )
    # A span of unknown type that background does not cover may be the user's word for a seizure.
    is_clear = (
        bool(background) and not warnings and merge(background + unknown) == merge(background)
    )
    is_labelled = bool(seizures) or is_clear
    return Labels(merge(seizures) if is_labelled else None, end_s, tuple(others), tuple(warnings))


def is_seizure_edge(text: str) -> bool:
    return _EDGE.fullmatch(plain_characters(text).strip(" .")) is not None


def _listing(texts: Sequence[str]) -> str:
    return ", ".join(map(repr, texts[:6])) + (" and more" if len(texts) > 6 else "")


def sibling_labels(path: Path) -> Path | None:
    """NAME_events.tsv and the like beside a recording, or else a summary there that lists it.

    BIDS drops the recording's `_eeg` from that name.
    """
    if path.is_dir():
        path = path.resolve()
    name = path.name if path.is_dir() else path.stem
    for stem in (name, re.sub(r"_i?eeg$", "", name)):
        for ending in _SIBLINGS:
            if (sibling := path.with_name(stem + ending)).is_file():
                return sibling
    for summary in sorted(path.parent.glob("*-summary.txt")):
        if is_label_file(summary) and _names(read_notes(summary, Span(path.name)), path.name):
            return summary
    return None
