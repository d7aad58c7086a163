"""BIDS for intracranial EEG. A run is a session, and each day of it one of BIDS's runs."""

import json
import re
import shutil
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, timedelta
from importlib.metadata import version
from pathlib import Path

from stimloop.errors import InputError
from stimloop.exporting.sessions import COLUMN_MEANINGS, Session, unique
from stimloop.recordings import write_atomically
from stimloop.recordings.edf_file import BLOCK_BYTES, RECORD_COUNT_OFFSET, open_edf
from stimloop.recordings.events import PLAN_COLUMNS
from stimloop.recordings.run_folder import signal_files
from stimloop.recordings.spreadsheets import Cell
from stimloop.recordings.tables import MISSING, format_number, format_row, format_text

_BIDS_VERSION = "1.10.0"
_TASK = "stimloop"
# BIDS has its own `sample`, which counts in the file.
_EVENT_COLUMNS = (*(name.replace("sample", "board_sample") for name in PLAN_COLUMNS), "trial_type")
_README = """{origin}Recorded with stimloop {version} on an Intan RHS2116.

Each session is one run of the board, and each of its runs is a day of that. The EDF files hold the
board's exact codes. Lost samples are padded with the last value, and listed as gaps in the events.
Each session's config lies under sourcedata.

stimloop does not know the authors, the licence, or where the electrodes were. Fill those in.
"""


def write_bids(sessions: Sequence[Session], folder: Path, advance: Callable[[int], None]) -> None:
    labels: dict[str, str] = {}
    for session in sessions:
        plain = re.sub("[^A-Za-z0-9]", "", session.subject) or "animal"
        labels.setdefault(session.subject, unique(plain, list(labels.values()), "x"))
    done, participants = 0, []
    for subject, label in labels.items():
        own = sorted(
            (each for each in sessions if each.subject == subject), key=lambda s: s.started
        )
        for number, session in enumerate(own, 1):
            _write_session(session, folder, f"sub-{label}", f"ses-{number:02}")
            advance(done := done + 1)
        rows = [
            (f"ses-{number:02}", each.run.name, each.group, each.run.mode, each.animal.age_days)
            for number, each in enumerate(own, 1)
        ]
        columns = ("session_id", "run_folder", "group", "mode", "age_days")
        _write_table(folder / f"sub-{label}" / f"sub-{label}_sessions.tsv", columns, rows)
        animal, groups = own[0].animal, {each.group for each in own}
        sex = animal.sex if animal.sex != "U" else None
        participants.append(
            (
                f"sub-{label}",
                animal.species,
                sex,
                groups.pop() if len(groups) == 1 else None,
                subject,
            )
        )
    columns = ("participant_id", "species", "sex", "group", "original_id")
    _write_table(folder / "participants.tsv", columns, participants)
    _describe(folder, any(session.run.folder.simulated for session in sessions))


def _describe(folder: Path, is_simulated: bool) -> None:
    def explained(**meanings: str) -> dict[str, object]:
        return {column: {"Description": text} for column, text in meanings.items()}

    origin = "SIMULATED: some or all of these runs had no animal. " if is_simulated else ""
    description = {
        "Name": f"{'SIMULATED ' if is_simulated else ''}stimloop runs",
        "BIDSVersion": _BIDS_VERSION,
        "DatasetType": "raw",
        "GeneratedBy": [{"Name": "stimloop", "Version": version("stimloop")}],
    }
    group = "The group in the study's table"
    meanings = {
        name.replace("sample", "board_sample"): text for name, text in COLUMN_MEANINGS.items()
    }
    sidecars = {
        "dataset_description": description,
        "participants": explained(group=group, original_id="The animal's name as the lab wrote it"),
        "sessions": explained(
            run_folder="The name of the run's folder",
            group=group,
            mode="The mode of therapy",
            age_days="The animal's age, in days",
        ),
        f"task-{_TASK}_events": explained(**meanings),
    }
    for name, content in sidecars.items():
        _write_json(folder / f"{name}.json", content)
    write_atomically(folder / "README", _README.format(origin=origin, version=version("stimloop")))


def _write_session(session: Session, root: Path, subject: str, visit: str) -> None:
    run, prefix = session.run, f"{subject}_{visit}"
    channels, rate_hz = run.recording.channels, run.folder.stream_rate_hz
    if not channels or not channels[0].samples:
        raise InputError(f"{run.folder.path} has no signals, which BIDS needs. Use --to csv.")
    folder, file_s = root / subject / visit / "ieeg", run.folder.info["file_s"]
    band = run.config.recording if run.config else None
    cutoffs_hz = (band.highpass_hz, band.upper_cutoff_hz) if band else (None, None)
    is_electrical = bool(run.artefacts("stimulation"))
    events, scans = session.events(), []
    days = {
        n: path for n, path in signal_files(run.folder.path).items() if _has_records(path, session)
    }
    for number, source in days.items():
        stem, from_s = folder / f"{prefix}_task-{_TASK}_run-{number:03}", (number - 1) * file_s
        seconds = _copy_whole_records(source, Path(f"{stem}_ieeg.edf"))
        facts = {
            "TaskName": _TASK,
            "TaskDescription": session.description,
            "iEEGReference": MISSING,
            "SamplingFrequency": rate_hz,
            "PowerLineFrequency": MISSING,
            "SoftwareFilters": MISSING
            if rate_hz == run.folder.rate_hz
            else {"Decimation": {"FromHz": run.folder.rate_hz, "ToHz": rate_hz}},
            "Manufacturer": "Intan Technologies",
            "ManufacturersModelName": "RHS2116" + (", simulated" if run.folder.simulated else ""),
            "RecordingType": "continuous",
            "RecordingDuration": (seconds * rate_hz - 1) / rate_hz,
            "ECOGChannelCount": len(channels),
            **({} if run.is_sealed else {"ElectricalStimulation": is_electrical}),
        }
        _write_json(Path(f"{stem}_ieeg.json"), facts)
        _write_table(
            Path(f"{stem}_channels.tsv"),
            ("name", "type", "units", "low_cutoff", "high_cutoff", "sampling_frequency"),
            [(channel.name, "ECOG", "uV", *cutoffs_hz, rate_hz) for channel in channels],
        )
        until_s = float("inf") if number == max(days) else from_s + file_s
        rows = _events_within(events, from_s, until_s)
        _write_table(Path(f"{stem}_events.tsv"), _EVENT_COLUMNS, rows)
        began = session.started.astimezone(UTC) + timedelta(seconds=from_s)
        scans.append(f"ieeg/{stem.name}_ieeg.edf\t{began:%Y-%m-%dT%H:%M:%S.%f}Z\n")
    write_atomically(folder.parent / f"{prefix}_scans.tsv", "filename\tacq_time\n" + "".join(scans))
    electrodes = [(channel.name, None, None, None, None) for channel in channels]
    _write_table(folder / f"{prefix}_electrodes.tsv", ("name", "x", "y", "z", "size"), electrodes)
    unknown = {
        "iEEGCoordinateSystem": "Other",
        "iEEGCoordinateUnits": MISSING,
        "iEEGCoordinateSystemDescription": "The electrodes' places were not recorded.",
    }
    _write_json(folder / f"{prefix}_coordsystem.json", unknown)
    write_atomically(root / "sourcedata" / f"{prefix}_config.toml", run.config_text)


def _events_within(
    events: Sequence[dict[str, Cell]], from_s: float, until_s: float
) -> Iterable[list[Cell]]:
    """One that spans two days is in both, in parts, with its dose in the first."""
    for row in events:
        onset_s = float(row["onset"] or 0)
        end_s = onset_s + float(row["duration"] or 0)
        if onset_s < until_s and (onset_s >= from_s or end_s > from_s):
            start_s = max(onset_s, from_s)
            part = row | {"onset": start_s - from_s, "duration": min(end_s, until_s) - start_s}
            if onset_s < from_s:
                part |= {"pulses": None, "charge_nc": None}
            yield [*part.values(), row["eventType"]]


def _has_records(path: Path, session: Session) -> bool:
    header_bytes = BLOCK_BYTES * (len(session.run.folder.channels) + 2)
    return path.stat().st_size > header_bytes and open_edf(path).whole_records > 0


def _copy_whole_records(source: Path, target: Path) -> int:
    """After a crash, a file may end in part of a record, or miscount them."""
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(source, target)
    edf = open_edf(target)
    with target.open("r+b") as file:
        file.truncate(BLOCK_BYTES * (1 + len(edf.signals)) + edf.whole_records * edf.record_bytes)
        file.seek(RECORD_COUNT_OFFSET)
        file.write(b"%-8d" % edf.whole_records)
    return edf.whole_records


def _write_table(path: Path, columns: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    def cell(value: Cell) -> str:
        return format_text(value) if isinstance(value, str) else format_number(value)

    write_atomically(path, "".join(format_row(map(cell, row)) for row in (columns, *rows)))


def _write_json(path: Path, content: object) -> None:
    write_atomically(path, json.dumps(content, indent=2, ensure_ascii=False) + "\n")
