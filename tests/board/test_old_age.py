"""Past 2**30, MicroPython keeps a number on the heap. At 8 kHz, that is 37 hours of samples."""

import numpy as np

from bench_rig import config_of
from emulator.bench import Bench
from seizure_excerpt import codes_of
from stimloop.device import messages

FIRST = 2**30 - 512
# A ring of 512 frames, so that whole turns of it can be skipped.
AGED = f"""
from array import array
from stimloop_fw.ports.rp2 import Rp2Port

def start(port, idle, rate_hz, stride, honest=Rp2Port.start):
    port.results = array("H", range(512 * stride))
    honest(port, idle, rate_hz, stride)
    port._done = {FIRST}

Rp2Port.start = start
"""


def test_the_loop_goes_on_across_it_with_a_flat_heap_and_times_right_to_the_sample():
    bench, microvolts = Bench(patch=AGED), np.random.default_rng(0).normal(0, 50, 4000)
    config = config_of(
        "linelength",
        recording={"rate_hz": 1000},
        detector={"window_s": 0.1, "ratio": None, "threshold_uv": 1, "more_than_windows": 0},
        therapy={"pause_after_s": 0.1},
        electrical={"train_s": 0.3},
        electrode={"example": None},
    )
    bench.begin(config, microvolts)
    bench.play(0.7)  # until every counter is a long integer
    free_bytes = []
    for _ in range(2):
        bench.play(0.8)
        free_bytes.append(bench.free_heap_bytes())
    print(f"Free heap: {free_bytes}")
    assert bench.finish().fault == 0 and abs(free_bytes[1] - free_bytes[0]) < 200

    trains, ends = bench.events(messages.Train), bench.events(messages.TrainEnd)
    assert trains[0].sample < 2**30 < trains[1].sample and len(trains) >= 3
    phases, start_us = bench.phases(), bench.headstage.signal_start_ns / 1000
    assert len(phases) == 2 * sum(end.pulses for end in ends)
    onsets = (phases.start_us[::60] - start_us) // 1000
    assert [train.sample - FIRST for train in trains] == onsets.tolist()
    blocks = bench.events(messages.Samples)
    codes, first = np.frombuffer(b"".join(b.codes for b in blocks), "<u2"), blocks[0].first - FIRST
    assert len(codes) > 1500 and np.array_equal(codes, codes_of(microvolts)[first:][: len(codes)])
