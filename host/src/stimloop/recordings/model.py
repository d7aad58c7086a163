"""What every reader returns. Times are seconds from the first sample."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stimloop.errors import InputError

if TYPE_CHECKING:
    from stimloop.recordings.run_folder import RunFolder

# (stored samples before it, length) of each stretch of time that a file leaves out.
Holes = tuple[tuple[int, int], ...]

_BRACKETED_END = re.compile(r"\s*[(\[][^(\[]*[)\]]$")  # the unit in "EEG (uV)"


@dataclass(frozen=True, order=True)
class Interval:
    onset_s: float
    duration_s: float

    @property
    def end_s(self) -> float:
        return self.onset_s + self.duration_s


@dataclass(frozen=True)
class Annotation:
    """A note on a recording. One that marks an instant has a duration of 0."""

    onset_s: float
    duration_s: float
    text: str


@dataclass(frozen=True, eq=False)
class Channel:
    """One signal. A rate or unit that neither the file nor the user gave is None."""

    name: str
    rate_hz: float | None
    unit: str | None
    samples: int
    # Both loaders take (first, end), and can be pickled for another process.
    _load: Callable[[int, int], NDArray[np.float64]] = field(repr=False)
    _holes: Holes = field(default=(), repr=False)
    # Run folders can give the board's codes without a detour through floats.
    _load_codes: Callable[[int, int], NDArray[np.uint16]] | None = field(default=None, repr=False)
    is_in_memory: bool = field(default=False, repr=False)

    @classmethod
    def from_values(
        cls,
        name: str,
        rate_hz: float | None,
        unit: str | None,
        values: ArrayLike,
        holes: Holes = (),
    ) -> Channel:
        """A channel held in memory."""
        array = np.asarray(values)
        return cls(name, rate_hz, unit, len(array), partial(_cut, array), holes, is_in_memory=True)

    def values(self) -> NDArray[np.float64]:
        """The stored samples in the file's unit, read afresh on each call. NaN is missing."""
        return self.part(0, self.samples)

    def part(self, first: int, end: int) -> NDArray[np.float64]:
        """As `values()[first:end]`, reading no more than that."""
        end = min(end, self.samples)
        return self._load(first, end) if first < end else np.empty(0)

    def timed_values(self) -> NDArray[np.float64]:
        """The samples with index i at time i / rate_hz: use this wherever time matters.

        It differs from `values` where a file leaves time out, which is filled with the last value.
        """
        return self.timed_part(0, self.timed_samples)

    def timed_part(self, first: int, end: int) -> NDArray[np.float64]:
        end = min(end, self.timed_samples)
        if not self._holes or first >= end:
            return self.part(first, end)
        befores, filled = self._filled
        places = np.arange(first, end)
        passed = np.searchsorted(befores + filled[1:], places, "right")
        limits = np.append(befores, self.samples)[passed] - 1
        stored = np.maximum(np.minimum(places - filled[passed], limits), 0)
        return np.asarray(self.part(int(stored[0]), int(stored[-1]) + 1)[stored - stored[0]])

    @property
    def timed_samples(self) -> int:
        return self.samples + int(self._filled[1][-1])

    def timed_index(self, stored: int) -> int:
        befores, filled = self._filled
        return stored + int(filled[np.searchsorted(befores, stored, "right")])

    def gaps(self) -> list[Interval]:
        """The time that the file leaves out, if the rate is known."""
        pairs = zip(self._holes, self._filled[1].tolist(), strict=False)
        rate_hz = self.rate_hz or 0
        return [
            Interval((before + filled) / rate_hz, length / rate_hz)
            for (before, length), filled in pairs
            if rate_hz and length
        ]

    @cached_property
    def _filled(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Where each hole is, and the length of all before it and at last of all."""
        befores, lengths = np.array(self._holes, np.int64).reshape(-1, 2).T
        return befores, np.concatenate([[0], np.cumsum(lengths)])


def _cut(array: NDArray[np.generic], first: int, end: int) -> NDArray[np.float64]:
    return array[first:end].astype(np.float64)


@dataclass(frozen=True)
class Recording:
    """`seizures` is None when there are no labels, and empty when the labels say there is none."""

    path: Path
    channels: tuple[Channel, ...]
    annotations: tuple[Annotation, ...] = ()
    seizures: tuple[Interval, ...] | None = None
    gaps: tuple[Interval, ...] = ()
    warnings: tuple[str, ...] = ()
    simulated: bool = False
    run: RunFolder | None = None
    started: datetime | None = None  # by the local clock, if the file says
    labels_path: Path | None = None  # of `seizures`, unless they are the file's own notes

    @property
    def duration_s(self) -> float:
        """The time from the first sample to the end, gaps included."""
        if self.channels:
            return max(c.timed_samples / require_rate(self.path, c) for c in self.channels)
        if self.run is not None and self.run.info.get("duration_s"):
            return float(self.run.info["duration_s"])
        return max((note.onset_s + note.duration_s for note in self.annotations), default=0.0)

    def pick(self, selectors: Iterable[str | int] | str | int | None) -> tuple[Channel, ...]:
        """Channels by name or by index from 0, in the order asked. No selector means all."""
        if not self.channels:
            raise InputError(f"{self.path} holds no signals. Give a recording that does.")
        if isinstance(selectors, str | int):
            selectors = [selectors]
        return tuple(self._pick_one(selector) for selector in selectors or ()) or self.channels

    def _pick_one(self, selector: str | int) -> Channel:
        text = str(selector).strip()
        names = [channel.name for channel in self.channels]
        found: set[int] = set()
        if isinstance(selector, str):
            found = {i for i, name in enumerate(names) if name == text} or {
                i
                for i, name in enumerate(names)
                if text.casefold() in (name.casefold(), _BRACKETED_END.sub("", name).casefold())
            }
        digits = text.removeprefix("#")
        if digits.isdecimal() and int(digits) < len(names):
            found.add(int(digits))
        if len(found) == 1:
            return self.channels[found.pop()]
        listing = ", ".join(f"{i}: {name}" for i, name in enumerate(names))
        if found:
            choices = " or ".join(f"--channel '#{i}'" for i in sorted(found))
            raise InputError(
                f"{self.path}: channel {text!r} is ambiguous. Give its index: {choices}. "
                f"The channels are {listing}."
            )
        raise InputError(
            f"{self.path} has no channel {text!r}. Give --channel a name or index from {listing}."
        )


def require_rate(path: Path, channel: Channel) -> float:
    if channel.rate_hz is None:
        raise InputError(f"{path} does not state its sampling rate. Give it with --rate HZ.")
    return channel.rate_hz


def check_band(path: Path, channel: Channel, band_hz: tuple[float, float], whose: str) -> None:
    low_hz, high_hz = band_hz
    if channel.rate_hz is not None and channel.rate_hz < 2 * high_hz:
        raise InputError(
            f"{path}: {channel.name} is sampled at {channel.rate_hz:g} Hz, which is too low for "
            f"{whose} band of {low_hz:.0f} to {high_hz:.0f} Hz. It needs {2 * high_hz:.0f} Hz."
        )


def merge(intervals: Iterable[Interval]) -> tuple[Interval, ...]:
    """Sort intervals, and join those that overlap or touch."""
    merged: list[Interval] = []
    for interval in sorted(intervals):
        if not merged or interval.onset_s > merged[-1].end_s + 1e-9:
            merged.append(interval)
        elif interval.end_s > merged[-1].end_s:
            merged[-1] = Interval(merged[-1].onset_s, interval.end_s - merged[-1].onset_s)
    return tuple(merged)


def clip(intervals: Iterable[Interval], duration_s: float) -> tuple[Interval, ...]:
    """The parts of intervals that lie within a recording."""
    clipped = []
    for interval in intervals:
        onset_s, end_s = max(interval.onset_s, 0.0), min(interval.end_s, duration_s)
        if end_s > onset_s:
            is_whole = interval.onset_s >= 0 and interval.end_s <= duration_s + 1e-9
            clipped.append(interval if is_whole else Interval(onset_s, end_s - onset_s))
    return tuple(clipped)
