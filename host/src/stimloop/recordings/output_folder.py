"""Decides what may be overwritten in an output folder."""

import contextlib
import hashlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from stimloop.errors import InputError
from stimloop.recordings import run_folder
from stimloop.recordings.events import EVENT_COLUMNS
from stimloop.recordings.files import StrPath, read_bytes
from stimloop.recordings.run_folder import (
    CONFIG,
    DECISIONS,
    EVENTS,
    FEATURES,
    INFO,
    LABELS,
    PAUSES,
    REVIEW,
    SEALED,
    SYNC,
)


def check_output_folder(folder: StrPath, force: bool) -> None:
    """Raise InputError unless results may be written to this folder. Changes nothing."""
    folder = Path(folder)
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not existing.is_dir():
            raise InputError(f"{existing} is a file, not a folder. Choose another output folder.")
        if not os.access(existing, os.W_OK | os.X_OK):
            raise InputError(f"{existing} is read-only. Choose another output folder.")
        if existing != folder or all(path.name.startswith(".") for path in folder.iterdir()):
            return
    except OSError as error:
        raise InputError(
            f"{folder} cannot be used: {error.strerror}. Choose another output folder."
        ) from None
    if not force:
        raise InputError(
            f"{folder} is not empty. Choose another output folder, or add --force to replace "
            "stimloop's earlier results in it."
        )
    with holding(folder):
        if run_folder.is_run_folder(folder):
            _refuse_edited_labels(folder)
        elif (folder / EVENTS).exists() and not _is_own_events(folder / EVENTS):
            raise _not_ours(folder / EVENTS)


def clear_for_run(folder: Path) -> None:
    """Remove an earlier run's files from a folder that passed `check_output_folder`."""
    # run.json goes last, since it claims the rest.
    names = (LABELS, EVENTS, FEATURES, PAUSES, SYNC, DECISIONS, SEALED, REVIEW, CONFIG, INFO)
    paths = [*run_folder.signal_files(folder).values(), *(folder / name for name in names)]
    paths = [path for path in paths if os.path.lexists(path)]
    if not run_folder.is_run_folder(folder):
        for path in paths:
            if path.name != EVENTS or not _is_own_events(path):
                raise _not_ours(path)
    for path in paths:
        path.unlink()


def labels_digest(raw: bytes) -> str:
    return hashlib.sha256(raw).hexdigest()


@contextlib.contextmanager
def holding(folder: Path) -> Iterator[None]:
    """Keep other runs out of a folder. The hold ends with the process, however that ends."""
    if sys.platform == "win32":  # there, a file that is open cannot be removed anyway
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{folder} is being written by another run. Stop that run, or choose another "
                "output folder."
            ) from None
        except OSError:
            pass  # some network drives have no locks
        yield
    finally:
        os.close(handle)


def _refuse_edited_labels(folder: Path) -> None:
    info = run_folder.read_info(folder)
    path = folder / LABELS
    if path.exists() and labels_digest(read_bytes(path)) != info.get("labels_sha256"):
        raise InputError(
            f"{path} was made or edited after the run, and --force does not discard such labels. "
            "Choose another output folder, or move the file away first."
        )


def _is_own_events(path: Path) -> bool:
    return read_bytes(path, 200).startswith("\t".join(EVENT_COLUMNS[:-1]).encode())


def _not_ours(path: Path) -> InputError:
    return InputError(
        f"{path} is not from an earlier stimloop run, so --force does not replace it. Choose "
        "another output folder, or move the file away first."
    )
