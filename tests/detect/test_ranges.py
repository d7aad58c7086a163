"""Runs the kernels' source with every operation and index checked.

numba computes in 64 bits and viper checks nothing, so neither would show these faults. The limit
is 2**30: it is inside the board's registers, and above it bytecode would allocate.
"""

import ast
import inspect
from array import array
from functools import cache

import numpy as np
import pytest
from scipy import signal

from detect import rig
from stimloop.config.detectors import Dwv, Halfwave, Learned, LineLength
from stimloop_fw.detect import (
    bank,
    breathing,
    firing,
    halfwave,
    heart,
    learned,
    level,
    multilevel,
    options,
    quality,
)
from stimloop_fw.dsp import bandpass, decimate, features

HEAVIEST = [[-8191] * 18, [8191] * 19, *[[8191] * 20] * 16]


def in_range(value):
    if not -(2**30) <= value < 2**30:
        raise OverflowError(value)
    return value


def not_negative(index):
    if index < 0:
        raise IndexError(index)
    return index


def shift_count(count):
    if not 0 <= count < 32:
        raise OverflowError(f"shift by {count}")
    return count


class AddChecks(ast.NodeTransformer):
    def call(self, check, node):
        return ast.Call(ast.Name(check.__name__, ast.Load()), [node], [])

    def visit_BinOp(self, node):
        self.generic_visit(node)
        if isinstance(node.op, ast.LShift | ast.RShift):
            node.right = self.call(shift_count, node.right)
        return self.call(in_range, node)

    def visit_AugAssign(self, node):
        value = ast.BinOp(ast.Name(node.target.id, ast.Load()), node.op, node.value)
        return ast.Assign([node.target], self.visit(value))

    def visit_Subscript(self, node):
        self.generic_visit(node)
        node.slice = self.call(not_negative, node.slice)
        return node


@cache
def with_checks(function):
    tree = ast.parse(inspect.getsource(function))
    tree.body[0].decorator_list = []
    tree = ast.fix_missing_locations(AddChecks().visit(tree))
    names = function.__globals__ | {f.__name__: f for f in (in_range, not_negative, shift_count)}
    exec(compile(tree, f"<checked {function.__name__}>", "exec"), names)
    return names[function.__name__]


def check_kernels(monkeypatch):
    for module in (
        decimate,
        bandpass,
        features,
        quality,
        multilevel,
        halfwave,
        level,
        learned,
        options,
        breathing,
        firing,
        heart,
    ):
        kernels = {name: k.py_func for name, k in vars(module).items() if hasattr(k, "py_func")}
        assert kernels
        for name, function in kernels.items():
            monkeypatch.setattr(module, name, with_checks(function))


@pytest.fixture
def checked_kernels(monkeypatch):
    check_kernels(monkeypatch)


def square(half_period, length):
    return 65535 * (np.arange(length) // half_period % 2)


def hard_inputs(length):
    """Full-scale columns of two windows each."""
    sections = signal.butter(3, [1, 40], "bandpass", fs=125, output="sos")
    response = signal.sosfilt(sections, signal.unit_impulse(2 * length))
    columns = [square(half, 2 * length) for half in (1, 2, 9, length // 2, length)]
    columns += [65535 - columns[3], np.full(2 * length, 65535), np.zeros(2 * length)]
    columns.append(65535 * (response[::-1] > 0))  # the input that gives the largest output
    columns.append(65535 * np.random.default_rng(5).integers(0, 2, 2 * length))
    # The steepest line, with extrema at the ends where it is furthest from the mean.
    columns.append(columns[3] ^ (65535 * (np.arange(2 * length) % length % (length - 4) == 2)))
    return np.column_stack(columns).astype(np.uint16)


def test_the_checks_catch_an_overflow_and_a_bad_index():
    with pytest.raises(OverflowError):
        with_checks(overflowing)([65535], 0)
    with pytest.raises(IndexError):
        with_checks(overflowing)([1], -1)


def overflowing(values, index):
    total = values[index]
    total *= 65536
    return total >> 16


@pytest.mark.parametrize(
    ("make", "settings", "rate_hz"),
    [
        (rig.multilevel, {}, 125),
        (rig.multilevel, {"window_s": 0.128}, 1000),
        (rig.multilevel, {"rate_hz": 500, "window_s": 1, "order": 4, "low_hz": 0.5}, 500),
        (Halfwave, {}, 1000),
        (Halfwave, {"window_s": 0.032, "min_wave_s": 0}, 500),
        (Halfwave, {"window_s": 3.6, "polarity": "positive"}, 500),
        (
            Dwv,
            {"window_s": 0.064, "step_s": 0.032, "notch_hz": 60, "reference": [*range(1, 11), 0]},
            500,
        ),
        (LineLength, {"window_s": 0.8, "notch_hz": 60, "rate_hz": 125}, 125),
        (Learned, {"window_s": 2.048, "block_s": 1.024, "model": [HEAVIEST] * 11}, 125),
        (Learned, {"window_s": 0.512, "block_s": 0.008, "model": [HEAVIEST] * 11}, 125),
    ],
)
def test_full_scale_input_overflows_nothing(monkeypatch, make, settings, rate_hz):
    settings = make(channels=list(range(11)), **settings)
    codes = hard_inputs(round(settings.window_s * rate_hz))
    compiled = rig.run(settings, codes, rate_hz)
    check_kernels(monkeypatch)
    np.testing.assert_equal(vars(rig.run(settings, codes, rate_hz, (97,))), vars(compiled))


def test_a_background_from_silence_to_full_scale_overflows_nothing(checked_kernels):
    for kind in (LineLength, Dwv):
        detector, faults = kind(channel=0, ratio=2, window_s=8), array("H", [0])
        bank = rig.bank_of(detector)
        plan, found = bank._detector.plan, array("i", [0, 0])
        for size in [0] * 9 + [2**24] * 9000 + [0]:
            level.judge_kernel(plan, array("i", [size] * 3), faults, found)
        assert plan[9] > 2**27


def test_the_longest_window_of_the_largest_signal_is_summed_exactly(checked_kernels):
    limit = 2**25
    columns = np.full((4096, 4), limit)
    columns[::2, 0] = columns[0, 1] = columns[1:, 2] = -limit
    columns[:, 3] = np.random.default_rng(6).integers(-limit, limit, 4096)
    sums, result = features.WindowFeatures(4), array("i", [0] * 12)
    sums.add(array("i", columns.ravel().tolist()), 4096)
    sums.finish(result)
    cl, std, logs = np.reshape(result, (4, 3)).T
    np.testing.assert_allclose(cl, np.abs(np.diff(columns, axis=0)).mean(axis=0), atol=0.51)
    np.testing.assert_allclose(std, columns.std(axis=0), atol=33)  # the mean is rounded
    np.testing.assert_allclose(logs / 4096**2, np.log2(np.abs(columns)).mean(axis=0), atol=0.001)


@pytest.mark.parametrize("taps", [[16384, 16383], [-16384, -16383], [16384, -16383]])
def test_the_heaviest_taps_accepted_overflow_nothing(checked_kernels, taps):
    decimator = decimate.Decimator(array("i", taps), 1, [0], 8)
    decimator.run(rig.as_source(square(2, 8)), 0, 1, 8)
    assert (min(decimator.output), max(decimator.output)) == (0, 65535)


def test_the_wildest_sections_accepted_overflow_nothing(checked_kernels):
    one = 2**26
    corners = [(2 * one - 2, one - 1), (2 - 2 * one, one - 1), (0, 1 - one), (0, one - 1)]
    for a1, a2 in corners:
        for b1, b2 in [(2, 1), (-2, 1), (0, -1)]:
            wild = bandpass.Bandpass([2 * one - 1, b1, b2, a1, a2] * 4, 11, 64)
            wild.run(rig.as_source(hard_inputs(32)), 64)
            assert max(map(abs, wild.output)) == 2**25


@pytest.mark.parametrize("kind", ["multilevel", "halfwave", "dwv", "learned"])
def test_damaged_words_are_refused_or_run_safely(checked_kernels, kind):
    shared = {"channels": [2, 0], "window_s": 0.032, "rate_hz": 500}
    settings = Halfwave(**shared) if kind == "halfwave" else rig.multilevel(**shared)
    if kind in ("dwv", "learned"):
        shared |= {"window_s": 0.064, "step_s": 0.032, "notch_hz": 50, "reference": 1}
        own = {"block_s": 0.016, "bands_hz": [1, 40], "model": [[[9] * 8, [9] * 9, [9] * 10]] * 2}
        settings = Dwv(**shared, ratio=2) if kind == "dwv" else Learned(**shared, **own)
    good = settings.words([0, 1, 2], 1000)
    random = np.random.default_rng(7)
    edges = [sign * 2**bit - less for bit in range(31) for sign in (1, -1) for less in (0, 1)]
    edges += [2**31 - 1, -(2**31)]
    cases = [good[:length] for length in range(len(good))] + [[*good, 0]]
    for words in cases:
        with pytest.raises(ValueError, match="detector section"):
            bank.Bank(array("i", words), 3, 40)

    codes = hard_inputs(36)[:, [1, 3, 9]]
    accepted = 0
    for trial in range(1500 if kind in ("multilevel", "halfwave") else 500):
        words = list(good)
        for index in [trial % len(good), *random.integers(len(good), size=trial % 3)]:
            words[index] = int(random.choice([*edges, *[words[index] + 1, words[index] - 1] * 20]))
        try:
            damaged = bank.Bank(array("i", words), 3, 40)
        except ValueError:
            continue
        accepted += 1
        rig.feed_all(damaged, codes)
    assert 100 < accepted < 1400
