"""Every kind of detector, with and without options, on the emulator against the host's replay."""

import ast
from pathlib import Path

import numpy as np
import pytest

from detect import rig
from emulator import Pico, firmware_files
from stimloop.calibration.replay import Replayer
from stimloop.calibration.signals import Signal
from stimloop.config.detectors import EEG_KINDS

RATE_HZ = 250
RANDOM = np.random.default_rng(1)
SOUND_UV = RANDOM.normal(size=(12 * RATE_HZ, 4)) * np.geomspace(20, 400, 12 * RATE_HZ)[:, None]
CODES = np.vstack([rig.eventful_codes(RANDOM, 12 * RATE_HZ, RATE_HZ), rig.to_codes(SOUND_UV)])
PLAIN = {"rate_hz": 125, "step_s": None, "notch_hz": None, "reference": None}
EVERYTHING = {"rate_hz": 125, "step_s": 0.4, "notch_hz": 60, "reference": [3, 1]}
RELATIVE = {"linelength": {"ratio": 1.5}, "dwv": {"ratio": 2}}

SET_UP = f"""
import gc, micropython
from array import array
from stimloop_fw.ports import thumb
thumb.install()
from stimloop_fw.detect.bank import Bank
codes = array("H", range({CODES.size}))
open("codes", "rb").readinto(codes)

def judge(words, frames):
    gc.collect()
    bank, at, rows = Bank(array("i", words), 4, 50), 0, []
    while at < frames:
        micropython.heap_lock()
        at += bank.feed(codes, 4 * at, 4, frames - at)
        micropython.heap_unlock()
        if bank.window_done:
            rows.append((at, bank.detected, list(bank.states), list(bank.features)))
    print(rows)
"""


@pytest.fixture(scope="module")
def pico():
    pico = Pico(firmware_files(None, keep_names=True) | {"codes": CODES.tobytes()})
    pico.execute(SET_UP)
    return pico


@pytest.mark.parametrize("options", [PLAIN, EVERYTHING], ids=["plain", "with options"])
@pytest.mark.parametrize("kind", EEG_KINDS)
def test_the_board_and_the_host_agree_bit_for_bit(pico, kind, options):
    settings = options | RELATIVE.get(kind, {})
    detector = rig.random_detector(kind, np.random.default_rng(0), **settings)
    codes = CODES if kind in RELATIVE else CODES[: 12 * RATE_HZ]  # a background settles slowly
    found = Replayer(detector, range(4), RATE_HZ).replay(
        Signal(Path(), RATE_HZ, codes, (), (), None, False, ())
    )
    parts = (found.ends, found.detected, found.states, found.features.reshape(len(found.ends), -1))
    on_board = ast.literal_eval(
        pico.execute(f"judge({detector.words(range(4), RATE_HZ)}, {len(codes)})").strip()
    )
    assert on_board == list(zip(*(part.tolist() for part in parts), strict=True))
    assert len(np.unique(found.features[..., -1])) > 3 and len(np.unique(found.states)) > 2
