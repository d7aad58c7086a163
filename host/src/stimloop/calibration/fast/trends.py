"""The nerve and heart detectors on the host. These run the firmware's own classes."""

from array import array
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stimloop.config.detectors import Breathing, Firing, Heart, Trending
from stimloop.config.detectors.common import Detector
from stimloop_fw.detect.bank import load_kind
from stimloop_fw.detect.section import Section
from stimloop_fw.detect.trend import Trend
from stimloop_fw.dsp.formats import MAX_EVENTS

Codes = NDArray[np.uint16]


def firmware_of(detector: Detector) -> Any:
    """For one channel, and a step at a time."""
    words, window = Section(array("i", detector.own_words())), detector.window_samples
    return load_kind(detector.kind_id)(words, 1, window, detector.steps, window // detector.steps)


def event_times_s(detector: Firing | Heart, pieces: Iterable[Codes]) -> NDArray[np.float64]:
    """The spikes or beats in codes at the detector's rate. The filters make them a little late."""
    firmware, found = firmware_of(detector), []
    (plan,), at = firmware.plans, firmware.events_at
    most = min(detector.window_samples, 8 * MAX_EVENTS if isinstance(detector, Firing) else 500)
    for first, codes in _cut(pieces, most):
        firmware.add(codes, len(codes))
        found += [first + frame for frame in plan[at + 1 : at + 1 + plan[at]]]
        firmware.measure(plan)  # which empties its sums
    return np.array(found, np.float64) / detector.rate_hz


def rates_bpm(detector: Heart, pieces: Iterable[Codes]) -> NDArray[np.float64]:
    """Of each whole window. Negative where it is not known."""
    firmware, found = firmware_of(detector), []
    for first, codes in _cut(pieces, detector.window_samples):
        firmware.add(codes, len(codes))
        if (first + len(codes)) % detector.window_samples == 0:
            firmware.measure(firmware.plans[0])
            found.append(firmware.values[0] / 16)
    return np.array(found)


def envelope(detector: Breathing, pieces: Iterable[Codes]) -> NDArray[np.float64]:
    """At ENVELOPE_HZ, in tenths of an ADC step."""
    firmware, found, made = firmware_of(detector), array("H"), 0
    (plan,), block = firmware.plans, detector.rate_hz // 100
    for first, codes in _cut(pieces, detector.window_samples):
        firmware.add(codes, len(codes))
        before, made = made, (first + len(codes)) // block
        found += firmware.envelope[: made - before]
        firmware.measure(plan)
    return np.array(found, np.float64)


def retrended(
    detector: Trending, measures: NDArray[np.int32], follows: NDArray[np.bool_]
) -> NDArray[np.int32]:
    """The board's features, from the measures of single windows of one channel."""
    features = np.empty((len(measures), 2, measures.shape[1]), np.int32)
    for index, words in enumerate(detector.trend_words()):
        trend, rows = Trend(*words), []
        for value, goes_on in zip(measures[:, index].tolist(), follows.tolist(), strict=True):
            if not goes_on:
                trend.restart()
            trend.push(value)
            rows.append((trend.mean, trend.ratio))
        features[:, :, index] = np.reshape(rows, (-1, 2))
    return features.reshape(len(measures), 2 * measures.shape[1])


def _cut(pieces: Iterable[Codes], size: int) -> Iterator[tuple[int, Codes]]:
    """At every multiple of `size`, each with its first sample."""
    done = 0
    for piece in pieces:
        rest = np.array(piece)  # contiguous and writable, so that one compiled kernel serves
        while len(rest):
            count = min(len(rest), size - done % size)
            yield done, rest[:count]
            rest, done = rest[count:], done + count
