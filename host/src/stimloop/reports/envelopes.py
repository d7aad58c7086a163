"""Reduces signals and spans to what a figure can show, in memory that no run's length changes."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stimloop.recordings import UV_PER_CODE, Interval
from stimloop.recordings.edf_file import BLOCK_BYTES, open_edf
from stimloop.recordings.run_folder import signal_files
from stimloop.studies.runs import Run

Floats = NDArray[np.float64]

_READ_BYTES = 4_000_000


@dataclass(frozen=True, eq=False)
class Envelope:
    """Each bin's lowest and highest value in µV, as two rows. A bin without samples is NaN."""

    time_s: Floats
    clean: Floats
    stimulated: Floats  # the samples taken during a delivered train and its recovery


def signal_envelope(run: Run, channel: int, view: Interval, bins: int) -> Envelope:
    rate_hz, index = run.folder.stream_rate_hz, run.folder.channels.index(channel)
    start = max(0, math.floor(view.onset_s * rate_hz))
    stop = max(start, min(run.recording.channels[index].samples, math.ceil(view.end_s * rate_hz)))
    per_bin = max(1, math.ceil(view.duration_s * rate_hz / bins))
    count = math.ceil((stop - start) / per_bin)
    clean, stimulated = np.full((2, 2, count), np.nan)
    gaps, trains = (
        _in_samples(run.recording.gaps, rate_hz),
        _in_samples(run.artefacts("stimulation"), rate_hz),
    )
    if run.is_sealed:  # the artefact would tell real from sham
        gaps = np.concatenate([gaps, _in_samples(run.artefacts("train"), rate_hz)])
    for first, digital in _read(run, index, start, stop):
        is_real = ~_covered(gaps, first, len(digital))
        in_train = _covered(trains, first, len(digital))
        first_bin, into = divmod(first - start, per_bin)
        cuts = np.maximum(np.arange(-into, len(digital), per_bin), 0)
        for extremes, is_kept in ((clean, is_real & ~in_train), (stimulated, is_real & in_train)):
            if is_kept.any():
                values = np.where(is_kept, digital, np.float32(np.nan))
                low, high = extremes[:, first_bin : first_bin + len(cuts)]
                np.fmin(low, np.fmin.reduceat(values, cuts), out=low)
                np.fmax(high, np.fmax.reduceat(values, cuts), out=high)
    time_s = (start + np.arange(count) * per_bin + (per_bin - 1) / 2) / rate_hz
    return Envelope(time_s, clean * UV_PER_CODE, stimulated * UV_PER_CODE)


def binned_extremes(time_s: Floats, values: Floats, view: Interval, bins: int) -> Floats:
    """The lowest and highest value in each of `bins` equal parts of the view, as two rows."""
    index = np.clip(((time_s - view.onset_s) / view.duration_s * bins).astype(int), 0, bins - 1)
    extremes = np.full((2, bins), np.nan)
    np.fmin.at(extremes[0], index, values)
    np.fmax.at(extremes[1], index, values)
    return extremes


def visible_spans(spans: Iterable[Interval], view: Interval, least_s: float) -> list[Interval]:
    """Those in view, widened to `least_s` and joined where they touch, so that few remain."""
    joined: list[list[float]] = []
    for onset_s, end_s in sorted((span.onset_s, span.end_s) for span in spans):
        if end_s < view.onset_s or onset_s > view.end_s:
            continue
        spare_s = max(0.0, least_s - (end_s - onset_s)) / 2
        if joined and onset_s - spare_s <= joined[-1][1] + 1e-6:
            joined[-1][1] = max(joined[-1][1], end_s + spare_s)
        else:
            joined.append([onset_s - spare_s, end_s + spare_s])
    return [Interval(onset_s, end_s - onset_s) for onset_s, end_s in joined]


def _in_samples(spans: Sequence[Interval], rate_hz: int) -> NDArray[np.int64]:
    seconds = np.array([(span.onset_s, span.end_s) for span in spans]).reshape(-1, 2)
    return np.array(np.rint(seconds * rate_hz), np.int64)


def _covered(spans: NDArray[np.int64], first: int, count: int) -> NDArray[np.bool_]:
    covered = np.zeros(count, bool)
    inside = np.clip(spans - first, 0, count)
    for start, stop in inside[inside[:, 0] < inside[:, 1]]:
        covered[start:stop] = True
    return covered


def _read(
    run: Run, index: int, start: int, stop: int
) -> Iterator[tuple[int, NDArray[np.signedinteger]]]:
    """Pieces of a channel's digital values, each with the number of its first sample."""
    rate_hz, file_s = run.folder.stream_rate_hz, run.folder.info["file_s"]
    for number, path in signal_files(run.folder.path).items():
        if path.stat().st_size < BLOCK_BYTES * (len(run.folder.channels) + 2):
            continue  # a crash came as this file was begun
        file, offset_s = open_edf(path), (number - 1) * file_s
        last = min(file.whole_records, math.ceil(stop / rate_hz) - offset_s)
        step = max(1, _READ_BYTES // file.record_bytes)
        for record in range(max(0, start // rate_hz - offset_s), last, step):
            end = min(last, record + step)
            digital = file.digital(file.signals[index], record * rate_hz, end * rate_hz)
            first = (offset_s + record) * rate_hz
            piece = digital[max(0, start - first) : stop - first]
            if len(piece):
                yield max(first, start), piece
