"""Where a report may be written."""

import os
import re
from pathlib import Path

from stimloop.errors import InputError
from stimloop.recordings import is_run_folder, run_folder, write_atomically
from stimloop.recordings.files import StrPath
from stimloop.reports.attachments import Attachments

_RUN_FILES = (
    run_folder.INFO,
    run_folder.CONFIG,
    run_folder.EVENTS,
    run_folder.FEATURES,
    run_folder.PAUSES,
    run_folder.LABELS,
    run_folder.SYNC,
    run_folder.DECISIONS,
    run_folder.REVIEW,
    run_folder.SEALED,
)


def check_report_file(path: Path, force: bool) -> None:
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        raise InputError(f"{path} is a folder. Give -o a file, such as {path / 'report.html'}.")
    if blocking := next(filter(os.path.isfile, path.parents), None):
        raise InputError(f"{blocking} is a file, so it cannot hold {path.name}. Check -o.")
    if _is_run_data(path) or _is_run_data(Path(os.path.realpath(path))):
        raise InputError(
            f"{path} is part of a run's data, which a report never replaces. Give -o another "
            "name, such as report.html."
        )
    if os.path.lexists(path) and not force:
        raise InputError(f"{path} exists. Add --force to replace it, or give -o another file.")


def save_report(
    path: Path, page: str, attachments: Attachments, files: StrPath | None, force: bool
) -> None:
    check_report_file(path, force)  # again, since long runs take a while to draw
    if files is not None:
        attachments.check_folder(Path(files), force)
        attachments.write(Path(files))
    write_atomically(path, page)


def _is_run_data(path: Path) -> bool:
    name = path.name.lower()  # some file systems ignore case
    is_reserved = name in _RUN_FILES or re.fullmatch(r"signals(_\d+)?\.edf", name) is not None
    return is_reserved and is_run_folder(path.parent)
