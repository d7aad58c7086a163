"""Replays combined detectors: each part alone, and then the board's rule over their detections."""

from collections.abc import Sequence

import numpy as np

from stimloop.calibration.replay import Replayer, Windows, watched_stretches
from stimloop.calibration.signals import Signal
from stimloop.config.detectors import Combined


class GroupReplayer:
    def __init__(self, detector: Combined, recorded: Sequence[int], rate_hz: int) -> None:
        self._detector = detector
        self._parts = [Replayer(part, recorded, rate_hz) for part in detector.parts]

    def replay(self, signal: Signal) -> Windows:
        return combine(self._detector, signal, [part.replay(signal) for part in self._parts])


def combine(detector: Combined, signal: Signal, parts: Sequence[Windows]) -> Windows:
    """It has no features, and a channel's state is the worst that any part last gave it."""
    step = detector.step_frames(signal.rate_hz)
    stretches = list(watched_stretches(signal))
    each = [np.arange(start + step, stop + 1, step) for start, stop in stretches]
    ends = np.concatenate(each)
    begun = np.repeat([start for start, _ in stretches], list(map(len, each)))
    lasts = step * (detector.lasts_steps(signal.rate_hz) if detector.rule == "and" else 1)
    fresh, agreeing = np.zeros((2, len(ends)), np.uint8)
    voters = np.zeros(len(ends), np.uint16)
    states = np.zeros((len(ends), len(detector.watched)), np.uint8)
    for part, windows in zip(detector.parts, parts, strict=True):
        found = windows.only(windows.detected)
        latest = np.searchsorted(found.ends, ends, "right")
        latest_ends, latest_voters = np.r_[-1, found.ends][latest], np.r_[0, found.voters][latest]
        agrees = (latest_ends > begun) & (ends - latest_ends < lasts)
        fresh += latest_ends == ends
        agreeing += agrees
        judged = np.searchsorted(windows.ends, ends, "right")
        for position, own in enumerate(map(detector.watched.index, part.watched)):
            voters[agrees & (latest_voters >> position & 1 > 0)] |= 1 << own
            last_states = np.r_[0, windows.states[:, position]][judged]
            states[:, own] = np.maximum(states[:, own], last_states)
    detected = (fresh > 0) & (agreeing >= (len(parts) if detector.rule == "and" else 1))
    steps = round(detector.looks_back_s / detector.decision_s)
    features = np.zeros((*states.shape, 0), np.int32)
    joined = Windows(steps * step, ends, detected, voters, states, features, steps=steps)
    is_whole = np.ones(len(ends), np.bool_)
    for first, end in signal.gaps:
        is_whole[slice(*np.searchsorted(ends, [first + 1, end + step]))] = False
    return joined.only(is_whole)
