"""One channel of a recording for an analysis, in any unit, and without what would mislead it."""

import bisect
import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from stimloop.errors import InputError
from stimloop.recordings import UV_PER_CODE, ZERO_CODE, Channel, Interval, Recording
from stimloop.recordings.model import merge, require_rate
from stimloop.recordings.resampling import Resampler
from stimloop.recordings.survey import survey

Floats = NDArray[np.float64]

_PIECE_S = 60
_SETTLING_S = 0.5
_EXCERPTS, _EXCERPT_S = 6, 20
_PEAK_UV = 1500


def named(recording: Recording, selector: str | int | None, *words: str) -> Channel | None:
    """The channel that was asked for, or else the first with one of the words in its name."""
    if selector is not None:
        return recording.pick([selector])[0]
    return next((c for c in recording.pick(()) if any(w in c.name.lower() for w in words)), None)


def main_channel(
    recording: Recording,
    selector: str | int | None,
    warnings: list[str],
    *words: str,
    besides: Sequence[Channel | None] = (),
) -> Channel:
    channel = named(recording, selector, *words)
    free = [each for each in recording.channels if each not in besides] or recording.channels
    if not channel and len(free) > 1:
        warnings.append(
            f"{recording.path} has {len(recording.channels)} channels; using {free[0].name}. "
            "--channel picks another."
        )
    return channel or free[0]


def spoiled(recording: Recording) -> list[Interval]:
    """Gaps, and electrical trains, whose pulses would pass for beats or spikes."""
    run = recording.run
    trains = [
        Interval(event.sample / run.rate_hz, event.duration_s + _SETTLING_S)
        for event in (run.events if run else ())
        if run and event.kind in ("stimulation", "train") and not event.duty_percent
    ]
    return [*recording.gaps, *trains]


def is_within(spans: Sequence[Interval], from_s: Floats, to_s: Floats) -> NDArray[np.bool_]:
    """Whether each stretch touches one of the spans, which are in order and apart."""
    begun = np.searchsorted([span.onset_s for span in spans], to_s, "right")
    return np.asarray(begun > np.searchsorted([span.end_s for span in spans], from_s))


class Trace:
    """At `rate_hz`. What is `left_out` is bridged by straight lines."""

    def __init__(
        self, recording: Recording, channel: Channel, rate_hz: float | None = None
    ) -> None:
        self.name, self.unit = channel.name, channel.unit
        self._channel, self._source_hz = channel, require_rate(recording.path, channel)
        self.rate_hz = rate_hz or self._source_hz
        found = survey(f"{recording.path}: {channel.name}", channel)
        if not found.count or found.lowest == found.highest:
            raise InputError(
                f"{recording.path}: {channel.name} is flat or empty. Pick another channel."
            )
        self._mean = found.mean
        missing = (
            Interval(channel.timed_index(first) / self._source_hz, (end - first) / self._source_hz)
            for first, end, _ in found.missing
        )
        self.left_out = merge([*spoiled(recording), *channel.gaps(), *missing])
        self._resampler, self.samples = None, channel.timed_samples
        if self.rate_hz != self._source_hz:
            self._resampler = Resampler(self.samples, self._source_hz, self.rate_hz)
            self.samples = self._resampler.samples
        self.duration_s = channel.timed_samples / self._source_hz

    def values(self, first: int, end: int) -> Floats:
        end = min(end, self.samples)
        return (
            self._resampler.part(self._read, first, end)
            if self._resampler
            else self._read(first, end)
        )

    def blocks(self, margin_s: float = 0) -> Iterator[tuple[int, Floats, slice]]:
        """Of about a minute: each one's first sample with its margin, and its own part."""
        margin, count = round(margin_s * self.rate_hz), max(1, round(self.duration_s / _PIECE_S))
        for start, stop in itertools.pairwise(
            np.linspace(0, self.samples, count + 1).astype(int).tolist()
        ):
            first = max(0, start - margin)
            yield first, self.values(first, stop + margin), slice(start - first, stop - first)

    def excerpts(self) -> list[Floats]:
        """From all over it."""
        size = round(_EXCERPT_S * self.rate_hz)
        count = min(_EXCERPTS, math.ceil(self.samples / size))
        starts = np.linspace(0, max(0, self.samples - size), count).astype(int).tolist()
        return [self.values(start, start + size) for start in starts]

    def coder(self) -> Callable[[Floats], NDArray[np.uint16]]:
        """Into ADC codes, at a gain that suits the board's kernels."""
        excerpts = self.excerpts()
        peak = np.median([np.percentile(np.abs(each - np.median(each)), 99.9) for each in excerpts])
        gain = _PEAK_UV / UV_PER_CODE / (peak or max(map(np.ptp, excerpts)) or 1)
        centre = np.median(np.concatenate(excerpts))
        return lambda values: np.clip(
            np.rint((values - centre) * gain) + ZERO_CODE, 0, 65535
        ).astype(np.uint16)

    def means(self, bin_s: float) -> Floats:
        """Of each whole bin."""
        count = int(self.duration_s / bin_s + 1e-9)
        sums, sizes = np.zeros((2, count + 1))
        for first, values, _ in self.blocks():
            bins = np.minimum(
                (first + np.arange(len(values))) // (bin_s * self.rate_hz), count
            ).astype(int)
            sums += np.bincount(bins, values, count + 1)
            sizes += np.bincount(bins, minlength=count + 1)
        filled = np.flatnonzero(sizes)
        return np.asarray(np.interp(np.arange(count), filled, sums[filled] / sizes[filled]))

    def _read(self, first: int, end: int) -> Floats:
        values, rate_hz = self._channel.timed_part(first, end), self._source_hz
        at = bisect.bisect_left(self.left_out, first / rate_hz, key=lambda span: span.end_s)
        for span in itertools.takewhile(lambda s: s.onset_s * rate_hz < end, self.left_out[at:]):
            start, stop = (round(at_s * rate_hz) - first for at_s in (span.onset_s, span.end_s))
            values[max(0, start) : max(0, stop)] = np.nan
        is_known = np.isfinite(values)
        if is_known.all():
            return values
        if not is_known.any():
            return np.full(len(values), self._mean)
        return np.asarray(
            np.interp(np.arange(len(values)), np.flatnonzero(is_known), values[is_known])
        )
