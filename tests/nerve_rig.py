"""Signals of the simulated nerve, and ways to score what is found in them."""

from functools import cache
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

from seizure_excerpt import codes_of
from stimloop.calibration.signals import Signal
from stimloop.sim.vagus import Vagus


@cache
def simulated(seed, seconds, *roles, rate_hz=8000, **options):
    """The animal, and its codes with a column for each role."""
    animal = Vagus(seed, wiring=dict(enumerate(roles or ["cuff"])), **options)
    animal.start(rate_hz)
    pieces = (animal.take_uv(rate_hz // 4)[:, : len(roles) or 1] for _ in range(4 * seconds))
    return animal, np.concatenate(list(map(codes_of, pieces)))


def signal_of(codes, rate_hz=8000, pauses=()):
    return Signal(Path(), rate_hz, codes, (), pauses, None, True, ())


def matches(true_s, found_s, within_s):
    """Pairs of indices. Neither kind of event is used twice."""
    pairs, at = [], 0
    for index, time_s in enumerate(true_s):
        while at < len(found_s) and found_s[at] < time_s - within_s:
            at += 1
        if at < len(found_s) and found_s[at] <= time_s + within_s:
            pairs.append((index, at))
            at += 1
    return np.array(pairs).reshape(-1, 2)


def sensitivity_and_precision(true_s, found_s, within_s):
    right = len(matches(true_s, found_s, within_s))
    return right / len(true_s), right / len(found_s)


def accuracy(labels, classes):
    """Each class may claim one cluster, so a split or a merge counts against it."""
    counts = np.zeros((labels.max() + 1, classes.max() + 1))
    np.add.at(counts, (labels, classes), 1)
    return counts[linear_sum_assignment(-counts)].sum() / len(labels)


def ecg_uv(beats_s, seconds, qrs_s=0.002, rate_hz=1000):
    """An R wave of 800 µV, a T wave of a quarter of that, and noise."""
    times_s = np.arange(seconds * rate_hz) / rate_hz
    microvolts = np.random.default_rng(0).normal(0, 15, len(times_s))
    for beat_s in beats_s:
        near = slice(max(0, round((beat_s - 0.5) * rate_hz)), round((beat_s + 0.6) * rate_hz))
        since = (times_s[near] - beat_s) / qrs_s
        microvolts[near] += 800 * np.exp(-(since**2) / 2) + 200 * np.exp(-((since - 18) ** 2) / 50)
    return microvolts
