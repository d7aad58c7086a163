"""The nerve and heart detectors, and the pressure loop, on the emulator."""

import ast

import numpy as np
import pytest

from bench_rig import config_of
from detect import rig
from emulator import Pico, firmware_files
from emulator.bench import Bench
from nerve_rig import signal_of, simulated
from stimloop.calibration.combining import GroupReplayer
from stimloop.calibration.replay import Replayer
from stimloop.config.detectors import Combined
from stimloop.device import messages
from stimloop_fw.link import reasons

SHORT = {"window_s": 0.25, "foreground_s": 0.25, "background_s": 0.75}
PARTS = [
    {"kind": "breathing", "channel": 0, "ratio_below": 0.99, **SHORT},
    {"kind": "firing", "channel": 0, "above_hz": 40, **SHORT},
    {"kind": "heart", "channel": 1, "above_bpm": 100, **SHORT},
]
JUDGE = """
import micropython
from array import array
from stimloop_fw.ports import thumb
thumb.install()
from stimloop_fw.detect.group import Group
group, codes, rows = Group(array("i", %r), 2, 125), array("H", range(250)), []
group.begin()
with open("codes", "rb") as file:
    while file.readinto(codes):
        micropython.heap_lock()
        group.feed(codes, 0, 2, 125)
        micropython.heap_unlock()
        if group.window_done:
            rows.append((group.detected, [list(part.features) for part in group.parts]))
print(rows)
"""


def test_the_board_and_the_host_agree_bit_for_bit():
    _, codes = simulated(1, 4, "cuff", "ecg")
    detector = Combined.model_validate({"rule": "and", "within_s": 0.25, "parts": PARTS})
    pico = Pico(firmware_files(None, keep_names=True) | {"codes": codes.tobytes()})
    rows = ast.literal_eval(pico.execute(JUDGE % detector.words([0, 1], 8000)).strip())
    detected = GroupReplayer(detector, [0, 1], 8000).replay(signal_of(codes)).detected
    assert [row[0] for row in rows] == detected.tolist() and 0 < detected.sum() < len(rows)
    for number, part in enumerate(detector.parts):
        features = Replayer(part, [0, 1], 8000).replay(signal_of(codes)).features[:, 0]
        assert [row[1][number] for row in rows] == features.tolist() and (features[-1] > 0).all()


@pytest.fixture(scope="module")
def bench():
    return Bench()


def test_firing_at_8_khz_with_streaming_takes_at_most_35_percent(bench):
    _, codes = simulated(1, 4, "cuff", "ecg")
    alone = {"recording": {"channels": [0]}, "heart_floor": None, "electrode": {"example": None}}
    bench.begin(config_of("firing", **alone), rig.to_uv(codes[:, :1]), arm=False)
    bench.play(0.1)
    cpu = bench.cpu_during(1)
    assert bench.finish().fault == 0
    print(f"firing, 1 × 8 kHz streamed: CPU {cpu:.1%}")
    assert np.array_equal(bench.codes()[:, 0], codes[: len(bench.codes()), 0]) and cpu <= 0.35


def test_the_pressure_preset_regulates_above_its_floor(bench):
    _, codes = simulated(1, 6, "cuff", "ecg")
    quick = {"detector": {"above_hz": 5, "foreground_s": 0.5}, "electrical": {"train_s": 0.1}}
    config = config_of(
        "pressure", therapy={"pause_after_s": 0.1}, electrode={"example": None}, **quick
    )
    bench.begin(config, rig.to_uv(codes))
    cpu = bench.cpu_during(2)
    free_bytes = bench.free_heap_bytes()
    assert bench.finish().fault == 0
    print(f"pressure, 2 × 8 kHz streamed: CPU {cpu:.1%}, {free_bytes} bytes free")
    assert np.array_equal(bench.codes()[:4000], codes[:4000])
    assert [train.stimulus for train in bench.events(messages.Train)] == [7]
    assert bench.events(messages.Withheld)[0].reason == reasons.HEART_UNKNOWN
