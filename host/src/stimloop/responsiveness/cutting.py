"""Cuts labelled trials out of one continuous session."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from stimloop.config.model import NO_STIMULUS
from stimloop.errors import InputError
from stimloop.recordings import Channel, Interval
from stimloop.responsiveness.preprocessing import Floats, Preprocessor, Recipe

_SMOOTHING_S = 5.0
_TRACE_HZ = 100
_WASHOUT_S = 30.0
_PIECE = 1 << 16


@dataclass(frozen=True)
class Stimulus:
    onset_s: float
    duration_s: float
    condition: str
    is_whole: bool = True  # or it only spoils its neighbours


@dataclass(frozen=True, eq=False)
class Session:
    path: Path
    person: str
    channels: Sequence[Channel]
    stimuli: Sequence[Stimulus]
    performance: tuple[Floats, Floats]  # times on the signals' clock, and the error at each
    gaps: Sequence[Interval] = ()
    rests: Sequence[Interval] | None = None  # by default, wherever no stimulus is near
    simulated: bool = False


@dataclass(frozen=True)
class Timing:
    """The error in `before_s` up to the onset is set against that in `during_s` after the ramp."""

    before_s: float = 30.0
    ramp_s: float = 5.0
    during_s: float = 30.0


def cut(
    session: Session, recipe: Recipe, timing: Timing, dropped: Counter[str]
) -> Iterator[tuple[Stimulus, NDArray[np.float32], bool]]:
    """Each trial's stimulus, window and whether it got better. `dropped` counts the others."""
    rows, missing = _preprocessed(session, recipe)
    errors = _smoothed(*session.performance)
    reach_s = max(recipe.window_s, timing.before_s)
    for each in sorted(
        [*session.stimuli, *_pauses(session, len(rows) / recipe.rate_hz, reach_s, timing)],
        key=lambda s: s.onset_s,
    ):
        onset_s, begins_s = each.onset_s, each.onset_s + timing.ramp_s
        end = int(onset_s * recipe.rate_hz + 1e-6)
        before, during = (
            _mean(errors, onset_s - timing.before_s, onset_s),
            _mean(errors, begins_s, begins_s + timing.during_s),
        )
        others = (Interval(s.onset_s, s.duration_s) for s in session.stimuli if s is not each)
        if not each.is_whole:
            dropped["a stimulus that did not run its course"] += 1
        elif not recipe.samples <= end <= len(rows) or onset_s < recipe.baseline_s:
            dropped["too little signal before them"] += 1
        elif _touches(others, onset_s - reach_s, begins_s + timing.during_s):
            dropped["another stimulus too near"] += 1
        elif _touches([*session.gaps, *missing], onset_s - recipe.window_s, onset_s):
            dropped["missing signal"] += 1
        elif not np.isfinite(before + during):
            dropped["no performance at that time"] += 1
        else:
            yield each, np.ascontiguousarray(rows[end - recipe.samples : end].T), during < before


def _pauses(
    session: Session, duration_s: float, reach_s: float, timing: Timing
) -> Iterator[Stimulus]:
    """Stretches without stimulation, cut alike."""
    rests = session.rests
    if rests is None:
        starts_s = [0.0, *(s.onset_s + s.duration_s + _WASHOUT_S for s in session.stimuli)]
        ends_s = [*(s.onset_s for s in session.stimuli), duration_s]
        rests = [Interval(start, end - start) for start, end in zip(starts_s, ends_s, strict=True)]
    for rest in rests:
        last_s = rest.end_s - timing.ramp_s - timing.during_s
        for onset_s in np.arange(rest.onset_s + reach_s, last_s + 1e-6, timing.during_s).tolist():
            yield Stimulus(onset_s, 0, NO_STIMULUS)


def _preprocessed(session: Session, recipe: Recipe) -> tuple[NDArray[np.float32], list[Interval]]:
    rates_hz = {channel.rate_hz for channel in session.channels}
    if len(rates_hz) > 1 or not (rate_hz := rates_hz.pop()):
        raise InputError(
            f"{session.path}: the channels need one known rate. Check --channel and --rate."
        )
    stream, rows, missing = Preprocessor(recipe, rate_hz), [], []
    last = np.zeros((1, len(session.channels)))
    for first in range(0, min(channel.timed_samples for channel in session.channels), _PIECE):
        values = np.stack(
            [channel.timed_part(first, first + _PIECE) for channel in session.channels], 1
        )
        is_known = np.isfinite(values).all(axis=1)
        edges = np.flatnonzero(np.diff(~is_known, prepend=False, append=False)).reshape(-1, 2)
        missing += [Interval((first + a) / rate_hz, (b - a) / rate_hz) for a, b in edges.tolist()]
        values = np.concatenate([last, values])[
            np.maximum.accumulate(is_known * np.arange(1, len(values) + 1))
        ]
        last = values[-1:]
        rows.append(stream.feed(values).astype(np.float32))
    return np.concatenate(rows or [np.zeros((0, len(session.channels)), np.float32)]), missing


def _smoothed(times_s: Floats, errors: Floats) -> Floats:
    """At _TRACE_HZ from time 0. NaN where the trace has nothing for over _SMOOTHING_S."""
    is_known = np.isfinite(errors)
    times_s, errors = times_s[is_known], errors[is_known]
    if len(times_s) < 2:
        return np.zeros(0)
    grid_s = np.arange(int(times_s[-1] * _TRACE_HZ) + 1) / _TRACE_HZ
    size = round(_SMOOTHING_S * _TRACE_HZ)
    found = ndimage.uniform_filter1d(np.interp(grid_s, times_s, errors), size, mode="nearest")
    after = np.searchsorted(times_s, grid_s).clip(1, len(times_s) - 1)
    is_lost = (times_s[after] - times_s[after - 1] > _SMOOTHING_S) | (grid_s < times_s[0] - 1)
    return np.where(is_lost, np.nan, found)


def _mean(errors: Floats, from_s: float, to_s: float) -> float:
    first, end = round(from_s * _TRACE_HZ), round(to_s * _TRACE_HZ)
    return (
        float(errors[first:end].mean()) if 0 <= first < end <= len(errors) + _TRACE_HZ else np.nan
    )


def _touches(spans: Iterable[Interval], from_s: float, to_s: float) -> bool:
    return any(span.onset_s < to_s and span.end_s > from_s for span in spans)
