"""A self-contained HTML report of one or more runs. `docs/reports.md` explains the page."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

from stimloop.errors import InputError
from stimloop.recordings import run_folder
from stimloop.recordings.files import StrPath
from stimloop.reports.attachments import Attachments
from stimloop.reports.output import check_report_file, save_report
from stimloop.reports.page import render_page
from stimloop.studies.runs import load_run

__all__ = ["write_report"]


def write_report(
    runs: Sequence[StrPath],
    output: StrPath | None = None,
    *,
    force: bool = False,
    files: StrPath | None = None,
    keep_blind: bool = False,
    on_warning: Callable[[str], None] | None = None,
    on_progress: Callable[[float, float], None] | None = None,
) -> Path:
    """Write the page, by default as report.html in the first run folder, and return its path.

    Every warning is also on the page. `on_progress` is given the runs done, and their number.
    `files` is a folder that also gets the page's CSV and SVG. It shows a blinded run's assignment,
    unless told to `keep_blind`.
    """
    folders = [Path(runs)] if isinstance(runs, str | os.PathLike) else [Path(run) for run in runs]
    _check_folders(folders)
    path = folders[0] / "report.html" if output is None else Path(output)
    check_report_file(path, force)
    loaded = [load_run(folder, unblind=not keep_blind) for folder in folders]
    if on_warning:
        for run in loaded:
            for warning in run.warnings:
                on_warning(warning)
    attachments = Attachments()
    page = render_page(loaded, attachments, on_progress or (lambda done, total: None))
    save_report(path, page, attachments, files, force)
    return path


def _check_folders(folders: list[Path]) -> None:
    if not folders:
        raise InputError("a report needs a run. Name a folder that `stimloop run` wrote.")
    for index, folder in enumerate(folders):
        if folder.is_file():
            raise InputError(f"{folder} is a file. Name a folder that `stimloop run` wrote.")
        run_folder.read_info(folder)
        if any(folder.samefile(earlier) for earlier in folders[:index]):
            raise InputError(f"{folder} is named twice. Name each run once.")
