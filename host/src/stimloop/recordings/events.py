"""What happened during a run, and its rows in events.tsv."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from stimloop.recordings.files import StrPath, write_atomically
from stimloop.recordings.tables import (
    MISSING,
    Row,
    format_number,
    format_row,
    format_seconds,
    format_text,
    parse_text,
)

KINDS = ("detection", "stimulation", "sham", "train", "withheld", "gap", "fault", "marker")
TRAINS = ("stimulation", "sham", "train")  # the last is either, in a blinded run
EVENT_COLUMNS = (
    "onset",
    "duration",
    "eventType",
    "sample",
    "channels",
    "reason",
    "amplitude_ua",
    "phase_us",
    "frequency_hz",
    "pulses",
    "charge_nc",
    "note",
)
# Those of run format 2.
PLAN_COLUMNS = (*EVENT_COLUMNS[:-1], "parameter_set", "pressure_peak_mpa", "duty_percent", "note")


@dataclass(frozen=True)
class Event:
    """`sample` counts at the recording rate, and `channels` are chip channels."""

    kind: str
    sample: int
    duration_s: float = 0.0
    channels: tuple[int, ...] = ()
    reason: str = ""
    amplitude_ua: float | None = None
    phase_us: float | None = None
    frequency_hz: float | None = None
    pulses: int | None = None
    charge_nc: float | None = None
    note: str = ""
    parameter_set: int | None = None  # counted from 1
    pressure_peak_mpa: float | None = None  # only of ultrasound
    duty_percent: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise ValueError(f"an event's kind is one of {', '.join(KINDS)}, not {self.kind!r}")


def format_event(event: Event, rate_hz: float, has_plan: bool = False) -> str:
    dose = (event.amplitude_ua, event.phase_us, event.frequency_hz, event.pulses, event.charge_nc)
    planned = (event.parameter_set, event.pressure_peak_mpa, event.duty_percent)
    return format_row(
        (
            format_seconds(event.sample / rate_hz),
            format_seconds(event.duration_s),
            event.kind,
            str(event.sample),
            ",".join(f"ch{channel}" for channel in event.channels) or MISSING,
            format_text(event.reason),
            *map(format_number, (*dose, *planned) if has_plan else dose),
            format_text(event.note),
        )
    )


def event_cells(event: Event, rate_hz: float) -> list[str | float | None]:
    """For PLAN_COLUMNS, as values."""
    channels = " ".join(f"ch{channel}" for channel in event.channels)
    times = (event.sample / rate_hz, event.duration_s, event.kind, event.sample, channels)
    return [*times, *(getattr(event, column) for column in PLAN_COLUMNS[len(times) :])]


def parse_event(row: Row, rate_hz: float) -> Event:
    kind = row.text("eventType").lower()
    if kind not in KINDS:
        raise row.error(
            f"eventType is {kind!r}, not one of {', '.join(KINDS)}. Use marker for a note of "
            "your own, and put seizures in labels.tsv."
        )
    onset_s = row.number("onset")
    if row.optional_number("sample") is None:  # a row that the user added
        sample = round(onset_s * rate_hz)
    else:
        sample = row.whole_number("sample")
    # A spreadsheet may round the onset. More than that means that one of the two was edited.
    if abs(sample / rate_hz - onset_s) > 0.5:
        raise row.error(
            f"onset {onset_s:g} s is not sample {sample} at {rate_hz:g} Hz. Correct the onset, "
            f"or set the sample to {MISSING}."
        )
    number = row.optional_number("parameter_set")
    return Event(
        kind,
        sample,
        duration_s=row.optional_number("duration") or 0.0,
        channels=tuple(map(int, re.findall(r"\d+", row.text("channels")))),
        reason=parse_text(row.text("reason")),
        amplitude_ua=row.optional_number("amplitude_ua"),
        phase_us=row.optional_number("phase_us"),
        frequency_hz=row.optional_number("frequency_hz"),
        pulses=None if row.optional_number("pulses") is None else row.whole_number("pulses"),
        charge_nc=row.optional_number("charge_nc"),
        note=parse_text(row.text("note")),
        parameter_set=None if number is None else row.whole_number("parameter_set"),
        pressure_peak_mpa=row.optional_number("pressure_peak_mpa"),
        duty_percent=row.optional_number("duty_percent"),
    )


def write_events(path: StrPath, events: Iterable[Event], rate_hz: float) -> None:
    """Write a whole events.tsv, in order of time."""
    rows = (format_event(event, rate_hz) for event in sorted(events, key=lambda e: e.sample))
    write_atomically(path, format_row(EVENT_COLUMNS) + "".join(rows))
