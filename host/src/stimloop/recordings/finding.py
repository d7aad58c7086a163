"""Turns the paths that a user names into a list of recordings."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from stimloop.errors import InputError
from stimloop.recordings.files import StrPath, decode, read_bytes
from stimloop.recordings.formats import BY_SUFFIX
from stimloop.recordings.labels import is_label_file, sibling_labels
from stimloop.recordings.reading import OTHER_FORMATS
from stimloop.recordings.run_folder import is_run_folder

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_SUFFIXES = (".edf", ".bdf", *_TEXT_SUFFIXES)
_PARTS = (".dat", ".fdt", ".atr", ".seizures")  # of a recording that another file opens
_COMPANION_NAME = re.compile(
    r"(readme|licen[cs]e|changes|sha\d*sums|md5sums).*|notes?|index|records|recordings"
    r"|(.*[_-])?(events|labels|annotations|features|performance|channels|electrodes|participants|scans|sessions|summary)",
    re.IGNORECASE,
)
_INDEX_HEADER = re.compile(r'"?(file|file_?name|path)"?[\t,;]', re.IGNORECASE)


def find_recordings(paths: Iterable[StrPath] | StrPath) -> list[Path]:
    """Each recording once: files and run folders as named, other folders searched in depth."""
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    named = [Path(path) for path in paths]
    found: dict[Path, Path] = {}
    for path in named:
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the name and the folder.")
        if path.is_dir():
            recordings = list(_search(path, set()))
            if not recordings:
                raise InputError(
                    f"{path} holds no recordings. stimloop looks for run folders and for "
                    f"{', '.join((*_SUFFIXES, *BY_SUFFIX))} files."
                )
        else:  # a shell pattern such as data/* names the label files too
            recordings = [] if len(named) > 1 and _is_companion(path) else [path]
        for recording in recordings:
            found.setdefault(recording.resolve(), recording)
    if not found:
        raise InputError("None of the files is a recording. Name a recording or a run folder.")
    return list(found.values())


def _search(folder: Path, seen: set[Path]) -> Iterator[Path]:
    if folder.resolve() in seen:  # links can form a loop
        return
    seen.add(folder.resolve())
    if is_run_folder(folder):
        yield folder
        return
    try:
        entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(
            f"{folder} cannot be searched: {error.strerror}. Name the recordings themselves."
        ) from None
    readable = {path.stem for path in entries if path.suffix.lower() in _SUFFIXES}
    for path in entries:
        suffix = path.suffix.lower()
        if path.is_dir():
            yield from _search(path, seen)
        elif suffix in _SUFFIXES:
            if not _is_companion(path):
                yield path
        elif suffix in BY_SUFFIX:  # an export beside its original must not count twice
            if path.stem not in readable and not _is_companion(path):
                yield path
        elif suffix in OTHER_FORMATS and path.stem not in readable and sibling_labels(path):
            yield path  # it was labelled to be used, so it is refused aloud, not passed over


def _is_companion(path: Path) -> bool:
    """Whether a file only describes recordings."""
    suffix = path.suffix.lower()
    if suffix in (".edf", ".bdf"):
        return is_label_file(path)
    if suffix in BY_SUFFIX:
        return suffix != ".hea" and path.with_suffix(".hea").is_file()
    return (
        suffix in (".md", ".json", ".toml", ".html")
        or (suffix in _PARTS and any(path.with_suffix(s).is_file() for s in (".hea", ".set")))
        or (_COMPANION_NAME.fullmatch(path.stem) is not None and not sibling_labels(path))
        or _INDEX_HEADER.match(decode(read_bytes(path, 100))) is not None
        or is_label_file(path)
    )
