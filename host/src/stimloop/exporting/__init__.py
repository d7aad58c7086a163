"""Runs in other tools' formats: BIDS, NWB and CSV. `docs/export.md` describes them."""

import os
import shutil
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from stimloop.errors import InputError
from stimloop.exporting.bids import write_bids
from stimloop.exporting.nwb import write_nwb
from stimloop.exporting.sessions import Animal, Session, sessions_of
from stimloop.exporting.tables import write_csv
from stimloop.recordings import is_run_folder
from stimloop.recordings.files import StrPath, write_failure

__all__ = ["export"]

_FORMATS = ("bids", "nwb", "csv")


def export(
    runs: Sequence[StrPath],
    output: StrPath,
    to: str,
    *,
    species: str | None = None,
    sex: str | None = None,
    age_days: int | None = None,
    unblind: bool = False,
    force: bool = False,
    on_warning: Callable[[str], None] | None = None,
    on_progress: Callable[[float, float], None] | None = None,
) -> list[Path]:
    """Write run folders, or those of a study's table, to a folder. Returns the files written.

    One run can also go to a file whose name ends in .nwb. A blinded run stays so unless `unblind`.
    """
    output, to = Path(output), to.lower()
    if to not in _FORMATS:
        raise InputError(f"--to is {to!r}, but must be one of {', '.join(_FORMATS)}.")
    paths = [Path(runs)] if isinstance(runs, str | os.PathLike) else list(map(Path, runs))
    sessions = sessions_of(paths, Animal(species, sex, age_days), unblind)
    is_file = to == "nwb" and output.suffix.lower() == ".nwb"
    folder = output.parent if is_file else output
    _check_output(output, is_file, len(sessions), force)
    if is_file:
        sessions = [replace(sessions[0], name=output.stem)]
    for warning in _warnings(sessions, to):
        (on_warning or (lambda _: None))(warning)

    def advance(done: int) -> None:
        if on_progress:
            on_progress(done, len(sessions))

    # It is built aside, so that a full disk or Ctrl-C leaves no half of an export.
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".export", dir=folder) as name:
            draft = Path(name)
            {"bids": write_bids, "nwb": write_nwb, "csv": write_csv}[to](sessions, draft, advance)
            made = sorted(path for path in draft.rglob("*") if path.is_file())
            targets = [output] if is_file else [folder / path.relative_to(draft) for path in made]
            _refuse_leftovers(folder, targets, to)
            for path, target in zip(made, targets, strict=True):
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.move(path, target)
    except OSError as error:
        raise write_failure(output, error) from error
    return targets


def _check_output(output: Path, is_file: bool, count: int, force: bool) -> None:
    if is_file and count > 1:
        raise InputError(f"{output} can hold one run, and there are {count}. Give -o a folder.")
    folders = list(output.absolute().parents) if is_file else [output, *output.absolute().parents]
    if blocking := next(filter(Path.is_file, folders), None):
        raise InputError(f"{blocking} is a file. Give -o a folder.")
    if output.is_dir() and (is_file or is_run_folder(output)):
        raise InputError(f"{output} is a {'' if is_file else 'run '}folder. Give -o another name.")
    if not force and output.exists() and (is_file or any(output.iterdir())):
        raise InputError(f"{output} exists. Choose another name, or replace it with --force.")


def _refuse_leftovers(folder: Path, targets: Sequence[Path], to: str) -> None:
    """A BIDS set describes all its files, so those of another would be passed off as its own."""
    others = set(folder.glob("sub-*/**/*.*")) - set(targets) if to == "bids" else ()
    if others:
        raise InputError(
            f"{min(others)} is not part of this export, and --force does not remove it. Choose "
            "another folder."
        )


def _warnings(sessions: Sequence[Session], to: str) -> list[str]:
    found = [warning for session in sessions for warning in session.run.warnings]
    if any(session.run.is_sealed for session in sessions):
        found.append("Blinded trains stay blinded. --unblind exports what they were.")
    if to == "nwb" and any(None in vars(session.animal).values() for session in sessions):
        found.append(
            "DANDI asks for the species, sex and age. Give --species, --sex and --age-days."
        )
    return found
