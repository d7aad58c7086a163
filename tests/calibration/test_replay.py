"""The host's fast replay against the firmware's own `Bank`, bit for bit."""

from array import array
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter, unit_impulse

from detect import rig
from stimloop.calibration.replay import Replayer
from stimloop.calibration.signals import Signal
from stimloop.config.detectors import EEG_KINDS
from stimloop.config.filters import mains_resonator
from stimloop_fw.detect.bank import Bank


def on_the_board(detector, codes, rate_hz, pauses):
    bank, rows = Bank(array("i", detector.words(range(4), rate_hz)), 4, 37), []
    for first, end in zip(
        [0, *(at for _, at in pauses)], [*(at for at, _ in pauses), None], strict=True
    ):
        bank.restart()
        found = vars(rig.feed_all(bank, codes[first:end])).values()
        rows += [(first + at, *rest) for at, *rest in zip(*found, strict=True)]
    return rows


@pytest.mark.parametrize("kind", EEG_KINDS)
def test_any_settings_signal_pauses_and_blocks_give_the_boards_decisions(kind):
    states, decisions = set(), set()
    for seed in range(12):
        random = np.random.default_rng([seed, len(kind)])
        detector = rig.random_detector(kind, random)
        rate_hz = detector.rate_hz * int(random.choice([1, 2, 4, 7]))
        codes = rig.eventful_codes(random, 20 * rate_hz, rate_hz)
        first, resume = sorted(random.integers(0, len(codes), 2).tolist())
        pauses = ((first, first + (resume - first) // 8),) if seed % 3 else ()
        expected = on_the_board(detector, codes, rate_hz, pauses)
        signal = Signal(Path(), rate_hz, codes, (), pauses, None, False, ())
        for block_frames in (1, 1000, 10**6):
            found = Replayer(detector, range(4), rate_hz, block_frames).replay(signal)
            features = found.features.reshape(len(found.ends), -1)
            parts = (found.ends, found.detected, found.voters, found.states, features)
            assert list(zip(*(part.tolist() for part in parts), strict=True)) == expected, (
                seed,
                block_frames,
            )
        states |= set(found.states.ravel().tolist())
        decisions |= set(found.detected.tolist())
    assert (states, decisions) == ({0, 1, 2, 3, 4}, {False, True})


def test_no_input_takes_a_resonator_to_the_limit_that_the_replay_leaves_out():
    impulse = unit_impulse(6000)
    for rate_hz in range(125, 2001):
        for gain, a1 in (mains_resonator(50, rate_hz), mains_resonator(60, rate_hz)):
            feedback = np.array([4096, a1, 4096 - 2 * gain]) / 4096
            of_signal = abs(lfilter([gain / 4096, 0, -gain / 4096], feedback, impulse)).sum()
            of_rounding = abs(lfilter([0.5], feedback, impulse)).sum()
            assert 32768 * of_signal + of_rounding < 49152, rate_hz
