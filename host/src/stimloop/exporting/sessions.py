"""What every export needs to know of each run."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stimloop.errors import InputError
from stimloop.recordings import UV_PER_CODE, run_folder
from stimloop.recordings.events import PLAN_COLUMNS, event_cells
from stimloop.recordings.spreadsheets import Cell
from stimloop.recordings.tables import Row
from stimloop.studies.runs import Run, load_run
from stimloop.studies.seizures import source_of_labels
from stimloop.studies.tables import SUFFIXES, read_study

COLUMN_MEANINGS = {
    "eventType": "What happened; sz is a labelled seizure, and train a blinded train, real or sham",
    "sample": "The board's sample number, at the rate at which it sampled",
    "channels": "Chip channels: those that voted, or the stimulating and the return electrode",
    "reason": "What started a train, or why one was withheld; for a seizure, its source",
    "amplitude_ua": "Current of the first phase, in µA; for a sham, what it stands for",
    "phase_us": "Width of the first phase, or of the ultrasound gate's pulse, in µs",
    "frequency_hz": "Rate of the pulses, in Hz",
    "pulses": "Pulses in the train; for a sham, those left out",
    "charge_nc": "Charge of one phase of every pulse, in nC; for a sham, what it stands for",
    "parameter_set": "Which of the config's parameter sets the train had, counted from 1",
    "pressure_peak_mpa": "Peak ultrasound pressure as the config states it, in MPa",
    "duty_percent": "Share of each period in which the ultrasound gate is open, in %",
    "note": "Free text",
}

_SEXES = {"m": "M", "male": "M", "f": "F", "female": "F", "u": "U", "unknown": "U"}
_SPECIES = {"rat": "Rattus norvegicus", "mouse": "Mus musculus"}
_PIECE_VALUES = 1 << 20


@dataclass(frozen=True)
class Animal:
    species: str | None
    sex: str | None
    age_days: int | None


@dataclass(frozen=True, eq=False)
class Session:
    run: Run
    name: str  # fit for a file, and unlike every other's
    subject: str
    group: str | None
    animal: Animal

    @property
    def started(self) -> datetime:
        """Of the first sample."""
        try:
            stated = datetime.fromisoformat(self.run.folder.info["started_at"]).astimezone()
        except (KeyError, ValueError, TypeError):
            raise InputError(f"{self.run.folder.path} does not say when it began.") from None
        unix_s = None if self.run.folder.simulated else self.run.folder.unix_s(0)
        return datetime.fromtimestamp(unix_s, UTC) if unix_s else stated

    @property
    def description(self) -> str:
        origin = "SIMULATED: no animal was stimulated. " if self.run.folder.simulated else ""
        return f"{origin}A stimloop run; mode: {self.run.mode}."

    def events(self) -> list[dict[str, Cell]]:
        """The board's, and the labelled seizures, in order."""
        run = self.run
        rows: list[dict[str, Cell]] = [
            dict(zip(PLAN_COLUMNS, event_cells(event, run.folder.rate_hz), strict=True))
            for event in run.folder.events
        ]
        empty: dict[str, Cell] = dict.fromkeys(PLAN_COLUMNS)
        empty |= {"eventType": "sz", "channels": "", "reason": source_of_labels(run), "note": ""}
        rows += [
            empty | {"onset": seizure.onset_s, "duration": seizure.duration_s}
            for seizure in run.recording.seizures or ()
        ]
        return sorted(rows, key=lambda row: float(row["onset"] or 0))

    def pieces(self) -> Iterator[tuple[int, NDArray[np.int16]]]:
        """The signals in ADC steps from zero, samples by channels, each with its first sample."""
        channels = self.run.recording.channels
        step = _PIECE_VALUES // max(1, len(channels))
        for first in range(0, channels[0].samples if channels else 0, step):
            microvolts = np.stack([channel.part(first, first + step) for channel in channels], 1)
            yield first, np.rint(microvolts / UV_PER_CODE).astype(np.int16)


def sessions_of(paths: Sequence[Path], animal: Animal, unblind: bool) -> list[Session]:
    """A study's table names each animal, and may give it a species, sex and age_days."""
    listed: list[tuple[Path, str | None, str | None, Animal]] = []
    for path in paths:
        if path.suffix.lower() in SUFFIXES and path.is_file():
            listed += [(e.run, e.animal, e.group, _in_row(e.row, animal)) for e in read_study(path)]
        elif path.is_file():
            raise InputError(f"{path} is a file. Name a run folder, or a study's table of them.")
        else:
            run_folder.read_info(path)
            listed.append((path, None, None, animal))
    if not listed:
        raise InputError("name a run folder to export.")
    sessions: list[Session] = []
    for path, subject, group, own in listed:
        if any(path.samefile(earlier.run.folder.path) for earlier in sessions):
            raise InputError(f"{path} is named twice. Name each run once.")
        run = load_run(path, unblind)
        name = unique(re.sub(r"[^\w.-]", "_", run.name), [each.name for each in sessions], "_")
        group = None if run.is_sealed else group
        sessions.append(Session(run, name, subject or run.subject, group, _checked(own)))
    return sessions


def unique(name: str, taken: Sequence[str], joint: str) -> str:
    """Also where a file system ignores case."""
    found, number, used = name, 1, {each.casefold() for each in taken}
    while found.casefold() in used:
        number += 1
        found = f"{name}{joint}{number}"
    return found


def _in_row(row: Row, otherwise: Animal) -> Animal:
    has_age = row.optional_number("age_days") is not None
    age_days = row.whole_number("age_days") if has_age else otherwise.age_days
    return Animal(
        row.text("species") or otherwise.species, row.text("sex") or otherwise.sex, age_days
    )


def _checked(animal: Animal) -> Animal:
    if animal.sex and animal.sex.lower() not in _SEXES:
        raise InputError(f"the sex is {animal.sex!r}, but must be M, F or U for unknown.")
    if animal.age_days is not None and animal.age_days < 0:
        raise InputError(f"the age is {animal.age_days} days, but must be 0 or more.")
    species = _SPECIES.get((animal.species or "").lower(), animal.species)
    return Animal(species, _SEXES.get((animal.sex or "").lower()), animal.age_days)
