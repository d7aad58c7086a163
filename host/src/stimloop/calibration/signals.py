"""Recordings as the board would have sampled them."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stimloop.config import Config
from stimloop.errors import InputError
from stimloop.montage import stream_for
from stimloop.recordings import (
    CodeStream,
    Interval,
    Recording,
    RunFolder,
    find_recordings,
    read_recording,
)
from stimloop.recordings.clock_times import Span
from stimloop.recordings.events import TRAINS
from stimloop.recordings.labels import read_notes

_FEWEST_STREAMED_FRAMES = 100_000

StrPath = str | os.PathLike[str]
Progress = Callable[[float, float], None]  # steps done, and steps in all


@dataclass(frozen=True, eq=False)
class Signal:
    """`codes` is frames by recorded channels. Gaps and pauses are (first, one past the last)."""

    path: Path
    rate_hz: int
    codes: NDArray[np.uint16] | CodeStream  # a long file is read as it is sliced
    gaps: tuple[tuple[int, int], ...]
    pauses: tuple[tuple[int, int], ...]
    seizures: tuple[Interval, ...] | None
    simulated: bool
    warnings: tuple[str, ...]
    subject: str = ""

    @property
    def duration_s(self) -> float:
        return len(self.codes) / self.rate_hz


@dataclass(frozen=True)
class Reading:
    """What the user supplies for each recording."""

    channels: tuple[str | int, ...]
    rate_hz: float | None
    unit: str | None
    events: Path | None

    @classmethod
    def of(
        cls,
        channels: Sequence[str | int],
        rate_hz: float | None,
        unit: str | None,
        events: StrPath | None,
    ) -> "Reading":
        return cls(
            tuple(channels), rate_hz, unit, None if events is None else Path(events).absolute()
        )

    def open(self, path: Path) -> Recording:
        return read_recording(path, rate_hz=self.rate_hz, unit=self.unit, events=self.events)


def find(recordings: Sequence[StrPath], events: StrPath | None) -> list[Path]:
    paths = find_recordings(recordings)
    if events is not None and len(paths) > 1 and not read_notes(Path(events), Span()).files:
        raise InputError(
            f"--events labels one recording, and there are {len(paths)}. Give it a column named "
            "file, or put each one's labels beside it as NAME_events.tsv."
        )
    return paths


def as_sampled(config: Config, recording: Recording, channels: Sequence[str | int]) -> Signal:
    rate_hz, run = config.recording.rate_hz, recording.run
    codes = stream_for(config, recording, channels)
    warnings = [*recording.warnings, *codes.warnings]
    pauses = []
    if run:
        unended = _unended_pause(run)
        end = round(recording.duration_s * run.rate_hz)
        if unended is not None and unended < end:
            pauses.append((unended, end))
            warnings.append(
                f"{run.path} does not say when detection resumed after the train at "
                f"{unended / run.rate_hz:g} s, so what follows it is left out."
            )
        pauses = [
            (first * rate_hz // run.rate_hz, -(-resume * rate_hz // run.rate_hz))
            for first, resume in sorted([*run.pauses, *pauses])
        ]
    return Signal(
        path=recording.path,
        rate_hz=rate_hz,
        codes=codes[:] if codes.is_in_memory or len(codes) < _FEWEST_STREAMED_FRAMES else codes,
        gaps=codes.gaps,
        pauses=tuple(pauses),
        seizures=recording.seizures,
        simulated=recording.simulated,
        warnings=tuple(warnings),
        subject=str(run.info.get("subject") or "") if run else "",
    )


def _unended_pause(run: RunFolder) -> int | None:
    """A pause is logged when it ends, so a run that crashed during a train lacks its last."""
    resumed = max((resume for _, resume in run.pauses), default=0)
    trains = (
        event.sample for event in run.events if event.kind in TRAINS and not event.duty_percent
    )
    unlogged = [sample for sample in trains if sample >= resumed]
    return unlogged[0] if unlogged and run.feature_names else None
