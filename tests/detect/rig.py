"""Drives a Bank with whole signals."""

from array import array
from itertools import cycle
from types import SimpleNamespace

import numpy as np

from stimloop.config.detectors import KINDS, Multilevel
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


def bank_of(settings, rate_hz=500):
    return Bank(array("i", settings.words([0], rate_hz)), 1, 1000)


def run(settings, codes, rate_hz=500, blocks=(1 << 20,)):
    """As `feed_all`, with `units[window, position, feature]`. Slot n is chip channel n."""
    codes = np.asarray(codes).reshape(len(codes), -1)
    recorded = range(codes.shape[1])
    bank = Bank(array("i", settings.words(recorded, rate_hz)), len(recorded), max(blocks))
    result = feed_all(bank, codes, blocks)
    shape = (-1, len(bank.slots), bank.feature_count)
    result.units = settings.to_units(np.reshape(result.features, shape))
    return result


def random_model(random, units=3, most=300):
    """For the usual six bands."""
    sizes = [19, *[20] * units]
    return [[3000] * 18, *(random.integers(-most, most + 1, size).tolist() for size in sizes)]


def random_detector(kind, random, **settings):
    """On channels 2 and 0 of four, with thresholds that `eventful_codes` cross both ways."""

    def one_of(*choices):
        return choices[random.integers(len(choices))]

    shared = {
        "channels": [2, 0],
        "votes": one_of(1, 1, 2),
        "rate_hz": one_of(125, 250),
        "window_s": 0.8,
        "step_s": one_of(None, 0.2, 0.4),
        "more_than_windows": one_of(0, 1),
        "notch_hz": one_of(None, None, 50, 60),
        "reference": one_of(None, None, 1, [3, 1]),
    }
    if kind == "multilevel":
        return multilevel(
            (10, 60, 500), (80, 200, 1900), order=one_of(1, 2, 3, 4), **shared | settings
        )
    own = {
        "halfwave": {
            "high_uv": -10,
            "low_uv": [-80, -50],
            "polarity": one_of("negative", "positive"),
        },
        "linelength": one_of({"threshold_uv": [30, 60]}, {"ratio": 1.5, "background_s": 5}),
        "dwv": one_of({"threshold_uv2": 900}, {"ratio": [2, 3], "threshold_uv2": 100}),
        "learned": {"model": [random_model(random), random_model(random)], "threshold": [-1, 1]},
    }
    return KINDS[kind](**shared | own[kind] | settings)


def eventful_codes(random, frames, rate_hz):
    """Four channels of noise that comes and goes, each with a spell of every fault."""
    time_s = np.arange(frames) / rate_hz
    sizes_uv = np.exp(random.uniform(1, 6, (frames // rate_hz + 1, 4)))[time_s.astype(int)]
    uv = random.normal(size=(frames, 4)) * sizes_uv + random.uniform(-900, 900, 4)
    for column in uv.T:
        flat, hum, rails = (abs(time_s - random.uniform(0, time_s[-1])) < 1 for _ in range(3))
        column[hum] = 2000 * np.sin(2 * np.pi * 50 * time_s[hum])
        column[flat] = 100
        column[rails] = 9000 * np.sign(np.sin(40 * time_s[rails]))
    return to_codes(uv)
