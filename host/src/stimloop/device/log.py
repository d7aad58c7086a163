"""Reads the event log in a board's flash, and puts it into words."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

from stimloop.device import messages
from stimloop.device.client import Client, reason_name, reason_text
from stimloop.device.wire import Message
from stimloop_fw.link import reasons
from stimloop_fw.storage.ring import BODY_BYTES
from stimloop_fw.timed_words import channels_in


@dataclass(frozen=True)
class LogEntry:
    """`sample` and `onset_s` count from the `started` entry before it.

    `time` is known only if a host was connected at some point of that stretch of sampling.
    """

    event: str
    text: str
    sample: int | None = None
    onset_s: float | None = None
    time: datetime | None = None
    pulses: int | None = None
    charge_nc: float | None = None  # of the first phases


def read_log(client: Client, first: int, end: int) -> Iterator[Message | None]:
    """The events between two positions. None stands for one that is damaged."""
    while first < end:
        reply = client.ask(messages.ReadLog(first), messages.Log)
        client.receive(0)  # live events are in the log too
        yield from entries_of(reply)
        if reply.next <= first:
            return
        first = reply.next


def entries_of(reply: messages.Log) -> Iterator[Message | None]:
    for at in range(0, len(reply.entries), BODY_BYTES):
        kind, payload = reply.entries[at], reply.entries[at + 1 : at + BODY_BYTES]
        if kind == 0:
            yield None
        elif kind in messages.BY_ID:
            yield messages.BY_ID[kind].from_payload(payload)


def is_notable(event: Message | None) -> bool:
    """Whether someone would miss it."""
    if isinstance(event, messages.Fault):
        return event.reason != reasons.INTERRUPTED
    return isinstance(event, messages.Detection | messages.Train | messages.Withheld)


def describe_log(events: Iterable[Message | None]) -> list[LogEntry]:
    stretches: list[list[Message | None]] = [[]]
    for event in events:
        if isinstance(event, messages.Booted) or (
            isinstance(event, messages.Started) and not event.repeated
        ):
            stretches.append([])
        stretches[-1].append(event)
    return [entry for stretch in stretches for entry in _describe_stretch(stretch)]


def _describe_stretch(events: Sequence[Message | None]) -> Iterator[LogEntry]:
    started = next((e for e in events if isinstance(e, messages.Started)), None)
    clocks = [event for event in events if isinstance(event, messages.Clock)]
    train: messages.Train | None = None
    for event in events:
        if isinstance(event, messages.Clock) or getattr(event, "repeated", False):
            continue
        sample = 0 if isinstance(event, messages.Started) else getattr(event, "sample", None)
        onset_s = time = pulses = charge_nc = None
        if started and sample is not None:
            onset_s = sample / started.rate_hz
            if clocks:
                near = min(clocks, key=lambda clock: abs(clock.sample - sample))
                unix_s = near.unix_ms / 1000 + (sample - near.sample) / started.rate_hz
                with contextlib.suppress(OverflowError, ValueError, OSError):
                    time = datetime.fromtimestamp(unix_s).astimezone()
        if isinstance(event, messages.Train):
            train = event
        kind = _kind_of(train)
        if isinstance(event, messages.TrainEnd) and kind != "train":
            pulses = 0 if kind == "sham" else event.pulses
            if started:
                first_ns = getattr(train, "first_ns", started.first_ns)
                charge_nc = event.step_sum * started.step_na * first_ns / 1e9 if pulses else 0
        name, text = _words(event, started, kind)
        if charge_nc:
            text += f", {charge_nc / 1000:.4g} µC"
        yield LogEntry(name, text, sample, onset_s, time, pulses, charge_nc)


def _kind_of(train: messages.Train | None) -> str:
    if getattr(train, "blind", False):
        return "train"
    return "sham" if train and train.sham else "stimulation"


def _train_words(train: messages.Train, started: messages.Started | None) -> str:
    planned = train if isinstance(train, messages.PlannedTrain) else None
    cause = ("on a detection", "on schedule", "at random", "to regulate", "by a decoder")[
        planned.trigger if planned else 0
    ]
    text = "manual" if train.manual else "blinded" if planned and planned.blind else cause
    if planned and not planned.first_steps:
        return f"{text}, gate pulses at {planned.frequency_mhz / 1000:g} Hz"
    if started:
        pulse = planned or started
        amplitude_ua = pulse.first_steps * started.step_na / 1000
        text += f", {amplitude_ua:g} µA for {pulse.first_ns / 1000:g} µs"
    return text


def _words(event: Message | None, started: messages.Started | None, kind: str) -> tuple[str, str]:
    match event:
        case messages.Booted(_, watchdog):
            return "reset", "by the watchdog" if watchdog else "power-up, reset or restart"
        case messages.Started(crc, rate_hz):
            return "started", f"config {crc:08x} at {rate_hz} Hz"
        case messages.Armed(_, seconds):
            return "armed", f"for {seconds} s" if seconds < 600 else f"for {seconds / 3600:.4g} h"
        case messages.Detection(_, mask):
            return "detection", ",".join(f"ch{channel}" for channel in channels_in(mask))
        case messages.Train():
            return kind, _train_words(event, started)
        case messages.TrainEnd(_, reason, pulses):
            cut = f", cut short ({reason_name(reason)})" if reason else ""
            return "train end", f"{pulses} pulses{' left out' if kind == 'sham' else ''}{cut}"
        case messages.Withheld(_, reason):
            return "withheld", reason_text(reason)
        case messages.Fault(_, reason):
            return "fault", reason_text(reason)
        case messages.Disarmed(_, reason):
            return "disarmed", reason_text(reason)
        case messages.Sync(_, number):
            return "sync", f"pulse {number}"
        case messages.Halted():
            return "standby", ""
        case messages.Unlogged(everything):
            lost = "events" if everything else "detections and withheld trains"
            return "log full", f"from here on, {lost} may be missing"
    return "damaged", "an entry cannot be read; the power may have failed as it was written"
