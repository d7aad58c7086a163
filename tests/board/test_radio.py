"""The firmware with its radio on, in the heap that a Pico W leaves."""

import numpy as np
import pytest
from pytest import approx

from bench_rig import config_of
from emulator.radio import RadioBench
from radio.board import SPARE_BYTES
from radio.signals import nerve_codes
from seizure_excerpt import codes_of
from stimloop import recording_config
from stimloop.device import messages

EAGER = {
    "detector": {"window_s": 0.2, "more_than_windows": 0, "more_than_spikes": 0},
    "electrical": {"channel": 15, "return_channel": None, "train_s": 0.05},
    "electrode": {"example": None},
}


@pytest.fixture(scope="module")
def bench():
    return RadioBench()


def test_sixteen_channels_still_fit_over_the_cable(bench):
    microvolts = np.random.default_rng(0).normal(0, 20, (2000, 16))
    sixteen = {"channels": list(range(16)), "rate_hz": 1000}
    watched = {"channel": None, "channels": list(range(16))}
    bench.begin(config_of(recording=sixteen, detector=watched), microvolts, arm=False)
    cpu, free_bytes = bench.cpu_during(1), bench.free_heap_bytes()
    assert bench.finish().fault == 0
    print(f"16 × 1 kHz by cable, radio on: CPU {cpu:.0%}, {free_bytes} bytes free")
    codes = bench.codes()
    assert len(codes) > 1000 and np.array_equal(codes, codes_of(microvolts)[: len(codes)])


def test_a_closed_loop_runs_by_radio_through_an_outage(bench):
    frames = np.arange(4000)
    spikes_uv = -1500 * np.clip(1 - abs(frames % 62 - 30) / 10, 0, 1)[:, None]
    microvolts = np.random.default_rng(0).normal(0, 20, (4000, 4)) + spikes_uv
    bench.go_wireless()
    config = config_of("halfwave", recording={"channels": [0, 1, 2, 3]}, **EAGER)
    bench.begin(config, microvolts)
    cpu = bench.cpu_during(1)
    kept_bytes = bench.measure("measure history")
    bench.air.dropped = 0.05
    bench.air.disconnect()
    bench.play(1.5)
    bench.air.dropped = 0
    assert bench.finish().fault == 0 and bench.client.radio.connections == 2

    codes, trains = bench.codes(), bench.events(messages.TrainEnd)
    assert len(codes) > 1250 and np.array_equal(codes, codes_of(microvolts)[: len(codes)])
    phases = bench.phases(15)
    assert len(trains) >= 3 and len(phases) == 2 * sum(train.pulses for train in trains)
    assert phases.charge_nc.sum() == approx(0, abs=0.1)
    sampled_ns = bench.headstage.conversions_ns(0)
    sampled_us = sampled_ns[sampled_ns > bench.headstage.signal_start_ns] / 1000
    detections = bench.events(messages.Detection)
    causes_us = [sampled_us[event.sample - 1] for event in detections if event.sample > 250]
    delays_ms = [(phases.start_us[phases.start_us > at][0] - at) / 1000 for at in causes_us[:3]]
    print(f"4 × 500 Hz by radio: CPU {cpu:.0%}, {kept_bytes} bytes kept, delays {delays_ms} ms")
    assert max(delays_ms) < 10 and kept_bytes >= SPARE_BYTES
    assert not bench.found_the_heap_locked()


def test_a_nerve_at_8_khz_is_compressed_bit_for_bit_and_in_time(bench):
    codes = nerve_codes(4)
    codes[4000:4400] = np.random.default_rng(0).integers(0, 65536, (400, 1))
    bench.go_wireless()
    bench.begin(recording_config([0], 8000), (codes - 32768.0) * 0.195)
    cpu = bench.cpu_during(1.5)
    assert bench.finish().fault == 0
    print(f"1 × 8 kHz by radio: CPU {cpu:.0%}")
    heard = bench.codes()
    assert len(heard) > 12_000 and np.array_equal(heard, codes[: len(heard)])


def test_the_stand_in_would_notice_a_locked_heap(bench):
    bench.order("lock heap")
    bench.pico.run(0.1)
    bench.order("unlock heap")
    assert bench.found_the_heap_locked()
