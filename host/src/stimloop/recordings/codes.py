"""The one conversion from a recording to the codes that the board's amplifier would give."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stimloop.errors import InputError
from stimloop.recordings.model import Channel, Interval, Recording, merge, require_rate
from stimloop.recordings.sizes import check_days
from stimloop.recordings.survey import survey
from stimloop.recordings.units import FULL_SCALE_UV, UV_PER_CODE, ZERO_CODE, microvolts_per

_BLOCK = 1 << 18
_TOP = 2 * ZERO_CODE - 1
_MOST_OVERSHOOT = 2.5  # of the resampling filter


@dataclass(frozen=True, eq=False)
class Codes:
    """`values` is frames by channels. Each gap is (first sample, sample after its last)."""

    values: NDArray[np.uint16]
    gaps: tuple[tuple[int, int], ...]
    warnings: tuple[str, ...]


class CodeStream:
    """Like `Codes`, but converted only as its frames are sliced. A channel of None is silent."""

    def __init__(
        self, recording: Recording, channels: Sequence[Channel | None], rate_hz: float
    ) -> None:
        given = [channel for channel in channels if channel]
        if not given or not all(channel.samples for channel in given):
            raise InputError(f"{recording.path} holds no samples. Give a recording that does.")
        if any(c.rate_hz is None and c.unit is None for c in given):
            raise InputError(
                f"{recording.path} states neither its sampling rate nor its unit. Give them with "
                "--rate HZ and --unit uV (or mV, V)."
            )
        self._columns = [channel and _Column(recording, channel, rate_hz) for channel in channels]
        columns = [column for column in self._columns if column]
        self._frames = frames = min(column.frames for column in columns)
        self.is_in_memory = any(channel.is_in_memory for channel in given)
        self.warnings = tuple(text for column in columns for text in column.warnings)
        # The margin keeps a gap that lies on the sample grid from growing by rounding noise.
        gaps = (
            (math.floor(gap.onset_s * rate_hz + 0.01), math.ceil(gap.end_s * rate_hz - 0.01))
            for gap in merge([*recording.gaps, *(gap for each in columns for gap in each.gaps)])
        )
        self.gaps = tuple((at, min(end, frames)) for at, end in gaps if at < min(end, frames))

    def __len__(self) -> int:
        return self._frames

    def __getitem__(self, frames: slice) -> NDArray[np.uint16]:
        first, end, _ = frames.indices(self._frames)
        values = np.full((max(0, end - first), len(self._columns)), ZERO_CODE, np.uint16)
        for start in range(first, end, _BLOCK):
            stop = min(start + _BLOCK, end)
            for index, column in enumerate(self._columns):
                if column:
                    values[start - first : stop - first, index] = column.codes(start, stop)
        return values

    def whole(self) -> Codes:
        return Codes(self[:], self.gaps, self.warnings)


def to_codes(recording: Recording, channels: Sequence[Channel], rate_hz: float) -> Codes:
    """Resample channels to `rate_hz` and round them to ADC codes. Gaps keep their time."""
    return CodeStream(recording, channels, rate_hz).whole()


class _Column:
    def __init__(self, recording: Recording, channel: Channel, rate_hz: float) -> None:
        source_hz = require_rate(recording.path, channel)
        check_days(recording.path, channel.timed_samples / source_hz)
        self._channel, self._resampler = channel, None
        self._load_codes = channel._load_codes if source_hz == rate_hz else None
        self.frames = channel.timed_samples
        self.warnings: list[str] = []
        self.gaps = channel.gaps()
        if self._load_codes:
            return
        name = f"{recording.path}: {channel.name}"
        self._scale = scale = _scale_uv(name, channel)
        found = survey(name, channel)
        if not found.count:
            raise InputError(f"{name} has only missing samples. Pick another with --channel.")
        self.warnings += found.warnings(name, channel)
        self._missing = [
            (channel.timed_index(first), channel.timed_index(end), value)
            for first, end, value in found.missing
        ]
        self.gaps += [
            Interval(at / source_hz, (to - at) / source_hz) for at, to, _ in self._missing
        ]
        self._offset = 0.0
        if found.is_plausible(scale) and abs(found.mean * scale) > FULL_SCALE_UV:
            self._offset = found.mean * scale
            self.warnings.append(
                f"{name} has an offset of {self._offset:.0f} µV, beyond the amplifier's range. It "
                "was removed, as the amplifier's AC coupling would."
            )
        peak_uv = max(abs(level * scale - self._offset) for level in (found.lowest, found.highest))
        if source_hz != rate_hz:
            from stimloop.recordings.resampling import Resampler  # numba is slow to import

            self._resampler = Resampler(self.frames, source_hz, rate_hz)
            self.frames, peak_uv = self._resampler.samples, peak_uv * _MOST_OVERSHOOT
        if peak_uv > FULL_SCALE_UV - 1 and (clipped := self._count_clipped()):
            self.warnings.append(
                f"{name}: {clipped} of {self.frames} samples lie beyond the amplifier's "
                f"±{FULL_SCALE_UV:.0f} µV and were clipped. If that is a surprise, check --unit."
            )

    def codes(self, first: int, end: int) -> NDArray[np.uint16]:
        if self._load_codes:
            return self._load_codes(first, end)
        levels = self._levels(first, end)
        return np.clip(levels, 0, _TOP, out=levels).astype(np.uint16)

    def _count_clipped(self) -> int:
        starts = range(0, self.frames, _BLOCK)
        blocks = (self._levels(at, min(at + _BLOCK, self.frames)) for at in starts)
        return sum(int(np.count_nonzero((each < 0) | (each > _TOP))) for each in blocks)

    def _levels(self, first: int, end: int) -> NDArray[np.float64]:
        read, resampler = self._microvolts, self._resampler
        levels = resampler.part(read, first, end) if resampler else read(first, end)
        levels /= UV_PER_CODE
        np.rint(levels, out=levels)
        levels += ZERO_CODE
        return levels

    def _microvolts(self, first: int, end: int) -> NDArray[np.float64]:
        values, missing = self._channel.timed_part(first, end), self._missing
        at = bisect.bisect_right(missing, first, key=lambda stretch: stretch[1])
        while at < len(missing) and missing[at][0] < end:
            start, stop, value = missing[at]
            values[max(0, start - first) : stop - first] = value
            at += 1
        values *= self._scale
        values -= self._offset
        return values


def _scale_uv(name: str, channel: Channel) -> float:
    if channel.unit is None:
        raise InputError(f"{name} does not state its unit. Give it with --unit uV (or mV, V).")
    scale = microvolts_per(channel.unit)
    if scale is None:
        raise InputError(
            f"{name} is in {channel.unit}, and the amplifier measures a voltage. Pick another "
            "channel with --channel, or export this one as the sensor's voltage."
        )
    return scale
