"""A session from a run folder, or from any recording with its events and a performance trace."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from stimloop.config.model import NO_STIMULUS, stimulus_names
from stimloop.errors import InputError
from stimloop.recordings import Channel, Recording, read_recording
from stimloop.recordings.clock_times import Span
from stimloop.recordings.files import read_text
from stimloop.recordings.labels import read_notes, sibling_labels
from stimloop.recordings.model import require_rate
from stimloop.recordings.tables import find_table
from stimloop.responsiveness.cutting import Session, Stimulus
from stimloop.responsiveness.preprocessing import Floats
from stimloop.studies.runs import load_run

_SHAM = ("sham", "nostim", NO_STIMULUS)


def read_session(
    path: Path,
    channels: Sequence[str],
    performance: str | None,
    conditions: Sequence[str],
    rate_hz: float | None,
    events: Path | None,
) -> Session:
    recording = read_recording(path, rate_hz=rate_hz)
    trace, own = _performance(recording, performance)
    picked = (
        recording.pick(channels) if channels else [c for c in recording.channels if c is not own]
    )
    if own in picked:
        raise InputError(f"{performance} is the performance, and so cannot also be a --channel.")
    person = next(
        reversed(re.findall(r"sub-[A-Za-z0-9]+", path.absolute().as_posix())),
        path.absolute().parent.name,
    )
    if recording.run:
        person, stimuli = str(recording.run.info.get("subject")), _of_run(path)
    else:
        stimuli = _of_notes(recording, conditions, events)
    return Session(
        path, person, picked, stimuli, trace, recording.gaps, simulated=recording.simulated
    )


def _of_run(path: Path) -> list[Stimulus]:
    run = load_run(path, unblind=True)
    if not run.config or run.events("train"):
        raise InputError(f"{path} lacks its config or its seal, which say what each stimulus was.")
    names = stimulus_names(run.config)
    return [
        Stimulus(
            run.onset_s(each),
            each.duration_s,
            NO_STIMULUS if each.kind == "sham" else names[(each.parameter_set or 1) - 1],
            not each.note,
        )
        for each in run.events("stimulation", "sham")
    ]


def _of_notes(
    recording: Recording, conditions: Sequence[str], events: Path | None
) -> list[Stimulus]:
    path, notes = events or sibling_labels(recording.path), recording.annotations
    if path:
        notes = read_notes(
            path, Span(recording.path.name, recording.started, recording.duration_s)
        ).annotations
    names = {name.casefold(): name for name in conditions} | dict.fromkeys(_SHAM, NO_STIMULUS)
    stimuli = [
        Stimulus(n.onset_s, n.duration_s, names[n.text.casefold()])
        for n in notes
        if n.text.casefold() in names
    ]
    if all(each.condition == NO_STIMULUS for each in stimuli) and not (stimuli and conditions):
        types = ", ".join(sorted({note.text for note in notes})[:12]) or "none"
        raise InputError(
            f"name the events that are stimuli with --condition. {recording.path} has these: "
            f"{types}."
        )
    return sorted(stimuli, key=lambda each: each.onset_s)


def _performance(
    recording: Recording, name: str | None
) -> tuple[tuple[Floats, Floats], Channel | None]:
    """And the recording's own channel, if that is where it came from."""
    path = recording.path
    beside = (
        path / "performance.csv"
        if recording.run
        else path.with_name(f"{path.stem}_performance.csv")
    )
    if name is not None:
        (channel,) = recording.pick([name])
        errors = channel.timed_values()
        times_s = np.arange(len(errors), dtype=np.float64) / require_rate(path, channel)
        for gap in recording.gaps:
            errors[slice(*np.searchsorted(times_s, [gap.onset_s, gap.end_s]))] = np.nan
        return (times_s, errors), channel
    if not beside.is_file():
        raise InputError(
            f"{path} has no performance trace. Name its channel with --performance, or write "
            f"{beside}, with the columns time_s and error."
        )
    table = find_table(beside, read_text(beside), lambda columns: {"time", "error"} <= set(columns))
    if not table:
        raise InputError(f"{beside} has no line that names the columns time_s and error.")
    rows: list[tuple[float, float]] = []
    for row in table.rows():
        time_s, error = row.number("time"), row.optional_number("error")
        if rows and time_s <= rows[-1][0]:
            raise row.error("the times must rise.")
        rows.append((time_s, np.nan if error is None else error))
    times_s, errors = np.array(rows, np.float64).reshape(-1, 2).T
    if np.isnan(errors).all():
        raise InputError(f"{beside} has no value under error. Fill it in.")
    return (times_s, errors), None
