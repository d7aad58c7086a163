"""Drives a Bank with whole signals."""

from array import array
from itertools import cycle
from types import SimpleNamespace

import numpy as np

from stimloop.config.detectors import Multilevel
from stimloop_fw.detect.bank import Bank


def to_codes(uv):
    return np.clip(np.rint(np.asarray(uv) / 0.195) + 32768, 0, 65535).astype(np.uint16)


def to_uv(codes):
    return (np.asarray(codes, dtype=float) - 32768) * 0.195


def as_source(codes):
    return array("H", np.ascontiguousarray(codes, dtype=np.uint16).tobytes())


def sine(amplitude_uv, frequency_hz, duration_s, rate_hz=500):
    time_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    return amplitude_uv * np.sin(2 * np.pi * frequency_hz * time_s + 0.3)


def multilevel(stage1=(5, 50, 1000), stage2=(500, 5000, 9000), **settings):
    if "channels" not in settings:
        settings.setdefault("channel", 0)
    for stage, levels in (("stage1", stage1), ("stage2", stage2)):
        for name, level in zip(Multilevel.feature_names, levels, strict=True):
            settings.setdefault(f"{stage}_{name}", float(level))
    return Multilevel(**settings)


def feed_all(bank, codes, blocks=(1 << 20,)):
    """Feeds `codes[frame, slot]`. Each field of the result has a row for each window."""
    frames, stride = codes.shape
    source = as_source(codes)
    rows, at = [], 0
    for block in cycle(blocks):
        at += bank.feed(source, at * stride, stride, min(block, frames - at))
        if bank.window_done:
            rows.append((at, bank.detected, bank.voters, list(bank.states), list(bank.features)))
        if at == frames:
            break
    names = ("ends", "detected", "voters", "states", "features")
    return SimpleNamespace(**{name: [row[k] for row in rows] for k, name in enumerate(names)})


def run(settings, codes, rate_hz=500, blocks=(1 << 20,)):
    """As `feed_all`, with `units[window, position, feature]`. Slot n is chip channel n."""
    codes = np.asarray(codes).reshape(len(codes), -1)
    recorded = range(codes.shape[1])
    bank = Bank(array("i", settings.words(recorded, rate_hz)), len(recorded), max(blocks))
    result = feed_all(bank, codes, blocks)
    shape = (-1, len(bank.slots), bank.feature_count)
    result.units = settings.to_units(np.reshape(result.features, shape))
    return result
