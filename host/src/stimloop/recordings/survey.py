"""One pass over a channel, for its mean and for whatever is wrong with it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from stimloop.errors import InputError
from stimloop.recordings.model import Channel
from stimloop.recordings.sizes import MOST_GAPS
from stimloop.recordings.units import FULL_SCALE_UV, microvolts_per

_BLOCK = 1 << 20  # fixed, so that the sums do not depend on who asks
_QUIETEST_PLAUSIBLE_UV = 1.0  # under the amplifier's own noise
_MOST_CLIPPED_SHARE = 0.25  # more than this at an extreme is a square wave, or a trigger


@dataclass
class _Extreme:
    value: float = -math.inf
    count: int = 0
    has_plateau: bool = False

    def add(self, values: NDArray[np.float64], value: float, sign: int) -> None:
        if sign * value > self.value:
            self.value, self.count, self.has_plateau = sign * value, 0, False
        if sign * value == self.value:
            places = np.flatnonzero(values == value)
            self.count += len(places)
            self.has_plateau |= bool((places[2:] - places[:-2] == 2).any())


@dataclass
class Survey:
    """In the file's unit. Each stretch of `missing` is (first, end, the value that fills it)."""

    count: int = 0
    mean: float = 0.0
    deviation: float = 0.0
    lowest: float = 0.0
    highest: float = 0.0
    clipped: int = 0
    missing: list[tuple[int, int, float]] = field(default_factory=list)

    def is_plausible(self, scale_uv: float) -> bool:
        return _QUIETEST_PLAUSIBLE_UV <= self.deviation * scale_uv <= FULL_SCALE_UV

    def warnings(self, name: str, channel: Channel) -> Iterator[str]:
        if self.missing:
            yield (
                f"{name}: {channel.samples - self.count} of {channel.samples} samples are missing "
                f"(NaN or empty), the first being sample {self.missing[0][0]}. They count as gaps."
            )
        scale_uv = microvolts_per(channel.unit or "")
        if self.count and self.lowest == self.highest:
            yield f"{name} is flat. Check --channel."
        elif self.count and scale_uv and not self.is_plausible(scale_uv):
            spread_uv = self.deviation * scale_uv
            size = "small" if spread_uv < _QUIETEST_PLAUSIBLE_UV else "large"
            yield (
                f"{name} varies by {spread_uv:.3g} µV RMS, which is implausibly {size}. Check that "
                f"its unit is {channel.unit} (--unit)."
            )
        if 0 < self.clipped < _MOST_CLIPPED_SHARE * self.count:
            yield (
                f"{name}: {self.clipped} of {self.count} samples sit at its lowest or highest "
                "value, so it seems to have been clipped when it was recorded."
            )


def survey(name: str, channel: Channel) -> Survey:
    found, top, bottom = Survey(), _Extreme(), _Extreme()
    origin = last = math.nan
    total = squares = 0.0
    for first in range(0, channel.samples, _BLOCK):
        values = channel.part(first, first + _BLOCK)
        if not (is_known := np.isfinite(values)).all():
            _note_missing(found.missing, first, values, is_known, last)
            if len(found.missing) > MOST_GAPS:
                raise InputError(f"{name} has over {MOST_GAPS:,} gaps. Export it at its own rate.")
            values = values[is_known]
        if not len(values):
            continue
        if not found.count:
            origin = float(values[0])
        last = float(values[-1])
        top.add(values, float(values.max()), 1)
        bottom.add(values, float(values.min()), -1)
        with np.errstate(over="ignore", invalid="ignore"):
            values -= origin  # so that an offset costs the variance no precision
            total += float(values.sum())
            squares += float(np.einsum("i,i", values, values))
        found.count += len(values)
    if not math.isfinite(squares):
        raise InputError(f"{name} holds numbers too large to be a signal. Export it again.")
    if found.count:
        found.mean = origin + total / found.count
        found.deviation = math.sqrt(max(0.0, squares / found.count - (total / found.count) ** 2))
        found.lowest, found.highest = -bottom.value, top.value
        found.clipped = sum(each.count for each in (top, bottom) if each.has_plateau)
    if found.missing and found.missing[0][0] == 0:
        found.missing[0] = (*found.missing[0][:2], origin)
    return found


def _note_missing(
    missing: list[tuple[int, int, float]],
    first: int,
    values: NDArray[np.float64],
    is_known: NDArray[np.bool_],
    last: float,
) -> None:
    edges = np.flatnonzero(np.diff(is_known, prepend=True, append=True)).reshape(-1, 2)
    for start, end in edges.tolist():
        if missing and missing[-1][1] == first + start:
            missing[-1] = (missing[-1][0], first + end, missing[-1][2])
        else:
            missing.append((first + start, first + end, values[start - 1] if start else last))
