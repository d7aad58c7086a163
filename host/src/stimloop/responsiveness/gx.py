"""The GX data set (Gebodh et al., Sci Data 8:274, 2021), in its BIDS and its .mat layout."""

import itertools
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.io.matlab import MatReadError

from stimloop.errors import InputError
from stimloop.recordings import Channel, Interval, read_recording
from stimloop.recordings.files import read_text
from stimloop.recordings.formats.matlab import field_of, load_variables
from stimloop.recordings.tables import find_table
from stimloop.responsiveness.cutting import Session, Stimulus
from stimloop.responsiveness.preprocessing import Floats, columns_of

CHANNELS = (
    *("FPz", "Fz", "FC1", "FC2", "Cz", "C3", "C4", "CP2", "CP6", "P4", "POz", "O1", "Oz", "O2"),
    "ECG",
)

_EVENTS = "_task-GXtESCTT_events.tsv"
_BLOCK, _START, _STOP = "2", "16", "32"
_SAME_PERSON = {19: 12, 18: 15, 25: 21, 26: 21, 23: 22, 24: 22}
_PLANNED = 20  # trials in a session of the second experiment
_STIMULUS_S = (30, 40)
_NEXT_MONTAGE_S = 300  # of rest between two
_NAMES = {"BIP1": "ECG", "BIP2": "EOG", "RESP1": "RESP"}


@dataclass(frozen=True)
class Protocol:
    """What was done in a session."""

    path: Path
    person: str
    first_trigger_s: float
    stimuli: tuple[Stimulus, ...]
    rests: tuple[Interval, ...]


def find_gx(path: Path) -> list[Path]:
    """The event files and .mat files at or under a path. Of both layouts it takes the first."""
    if not path.is_dir():
        is_own = path.name.endswith(_EVENTS) or re.fullmatch(r"EEG_DS_Struct_\d{4}\.mat", path.name)
        return [path] if is_own else []
    return sorted(path.rglob(f"sub-*{_EVENTS}")) or sorted(path.rglob("EEG_DS_Struct_*.mat"))


def person_of(number: int) -> str:
    """Several took part under more than one number."""
    return f"sub-{_SAME_PERSON.get(number, number):03}"


def read_protocol(path: Path) -> Protocol:
    """Of a BIDS session, from its events and its sidecar."""
    table = find_table(path, read_text(path), lambda columns: {"onset", "value"} <= set(columns))
    number = re.match(r"sub-(\d+)", path.name)
    if not table or not number:
        raise InputError(f"{path} lacks the columns onset and value, or a subject's number.")
    sidecar = _beside(path, "eeg.json")
    try:
        notes = json.loads(read_text(sidecar))["SubjectArtefactDescription"]
    except (ValueError, KeyError, TypeError):
        notes = ""
    listed = re.search(r"Montages:([^;]*)", notes)
    if not listed or not (montages := re.findall(r"[FMP]\d+", listed[1])):
        raise InputError(f"{sidecar} names no Montages in SubjectArtefactDescription.")
    triggers = [(row.number("onset"), row.text("value")) for row in table.rows()]
    starts_s = sorted(at_s for at_s, code in triggers if code == _START)
    turns = np.cumsum(np.diff(starts_s, prepend=starts_s[:1]) > _NEXT_MONTAGE_S) * (
        len(montages) > 1
    )
    if len(turns) and turns[-1] >= len(montages):
        raise InputError(
            f"{path} has {turns[-1] + 1} blocks of trials, for {len(montages)} montages."
        )
    return _protocol(path, int(number[1]), triggers, [montages[turn] for turn in turns])


def read_gx(path: Path, channels: Sequence[str]) -> Session:
    if path.suffix == ".mat":
        return _read_mat(path, channels)
    protocol, signals = read_protocol(path), _beside(path, "eeg.set")
    subject, visit = path.name.split("_")[:2]
    source = path.resolve().parents[3] / "sourcedata" / subject / visit
    trackers = sorted(source.rglob("ptracker-*.csv"))
    if not signals.exists() or len(trackers) != 1:
        raise InputError(
            f"{signals} and one ptracker file under {source} are both needed. Download them, or "
            "use --list to see the trials alone."
        )
    try:
        times_ms, errors = np.loadtxt(
            trackers[0], delimiter=",", skiprows=1, usecols=(2, 10), ndmin=2
        ).T
    except ValueError as error:
        raise InputError(f"{trackers[0]} is not a tracker's table of 13 columns: {error}") from None
    recording = read_recording(signals)
    times_s = protocol.first_trigger_s + (times_ms - times_ms[0]) / 1000
    return _session(protocol, recording.channels, channels, times_s, errors)


def _read_mat(path: Path, channels: Sequence[str]) -> Session:
    try:
        data = load_variables(path)["DSamp"]
        onsets_s, types, kinds = (
            field_of(data["triggers"], key) for key in ("time", "type", "StimType")
        )
        triggers = [
            (float(at_s), str(int(code))) for at_s, code in zip(onsets_s, types, strict=True)
        ]
        starts = sorted(
            (at_s, str(kind))
            for (at_s, code), kind in zip(triggers, kinds, strict=True)
            if code == _START
        )
        labels = [str(label).strip() for label in np.ravel(data["label"])]
        values = np.asarray(data["EEGdata"])
        rows = values if len(values) == len(labels) else values.T
        offered = [
            Channel.from_values(name, float(data["fs"]), "uV", row)
            for name, row in zip(labels, rows, strict=True)
        ]
        errors = np.ravel(data["ptrackerPerf"]).astype(float)
        times_s = np.arange(len(errors)) / float(data["ptrackerfs"])
    except (KeyError, TypeError, ValueError, MatReadError) as error:
        raise InputError(f"{path} is not a GX file with a whole DSamp ({error!r}).") from None
    protocol = _protocol(path, int(path.stem[-4:-2]), triggers, [kind for _, kind in starts])
    return _session(protocol, offered, channels, protocol.first_trigger_s + times_s, errors)


def _protocol(
    path: Path, number: int, triggers: Sequence[tuple[float, str]], montages: Sequence[str]
) -> Protocol:
    blocks_s, starts_s, stops_s = (
        sorted(at_s for at_s, code in triggers if code == kind) for kind in (_BLOCK, _START, _STOP)
    )
    if not blocks_s:
        raise InputError(f"{path} has no triggers of a block's start.")
    stimuli: list[Stimulus] = []
    for start_s, montage in zip(starts_s, montages, strict=True):
        lengths_s = [s - start_s for s in stops_s if _STIMULUS_S[0] < s - start_s < _STIMULUS_S[1]]
        is_planned = montage != "Mistrigger" and sum(each.is_whole for each in stimuli) < _PLANNED
        stimuli.append(
            Stimulus(
                start_s,
                min(lengths_s, default=_STIMULUS_S[1]),
                montage,
                bool(lengths_s) and is_planned,
            )
        )
    # A block's first stimulus can come a moment before the block's own trigger.
    rests = (
        Interval(start_s, end_s - start_s)
        for start_s, end_s in itertools.pairwise(blocks_s)
        if not any(start_s - _STIMULUS_S[1] < at_s < end_s - 1 for at_s in starts_s)
    )
    return Protocol(path, person_of(number), min(blocks_s + starts_s), tuple(stimuli), tuple(rests))


def _session(
    protocol: Protocol,
    offered: Sequence[Channel],
    wanted: Sequence[str],
    times_s: Floats,
    errors: Floats,
) -> Session:
    if (np.diff(times_s) < 0).any():
        raise InputError(f"the tracker's times of {protocol.path} do not rise.")
    offered = [replace(each, name=_NAMES.get(each.name, each.name)) for each in offered]
    columns = columns_of(
        wanted or CHANNELS, [each.name for each in offered], f"those of {protocol.path}"
    )
    picked = [offered[column] for column in columns]
    return Session(
        protocol.path,
        protocol.person,
        picked,
        protocol.stimuli,
        (times_s, errors),
        rests=protocol.rests,
    )


def _beside(events: Path, ending: str) -> Path:
    return events.with_name(events.name.removesuffix("events.tsv") + ending)
