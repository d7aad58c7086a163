"""The firmware's loop on an emulated RP2040, in its own time at 125 MHz."""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
from figure import Figure

import stimloop
from stimloop.device import messages

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from emulator import NO_IMAGE, image_path
from emulator.bench import Bench

ALL = list(range(16))
_TRIALS = 6
_EAGER: dict[str, dict[str, Any]] = {
    "multilevel": {"window_s": 0.16}
    | {f"stage{n}_{name}": 1 for n in (1, 2) for name in ("cl_uv", "std_uv", "e_log")},
    "halfwave": {"more_than_windows": 0},
}


def config_of(
    kind: str, watched: list[int], recording: dict[str, Any] | None = None, **detector: Any
) -> stimloop.Config:
    document: Any = tomlkit.parse(stimloop.preset_text("multilevel"))
    document["recording"] = {"channels": ALL, "rate_hz": 1000} | (recording or {})
    document["detector"] = {"kind": kind, "channels": watched, **detector}
    document["therapy"]["pause_after_s"] = 0.1
    document["electrical"]["train_s"] = 0.02
    document["electrode"] = {"area_mm2": 0.2}
    document["limits"] = {"trains_per_episode": 100}
    return stimloop.parse_config(tomlkit.dumps(document))


def _signal_uv(seconds: float, spikes_uv: float) -> Any:
    frames = np.arange(round(seconds * 1000))
    spikes = np.clip(1 - abs(frames % 125 - 60) / 20, 0, 1)[:, None]
    return np.random.default_rng(0).normal(0, 20, (len(frames), 16)) - spikes_uv * spikes


def _latency_ms(bench: Any, config: stimloop.Config, trials: int) -> float:
    """The worst time from the conversion of a window's last sample to the first edge."""
    bench.begin(config, _signal_uv(8 + trials, 1000)[:, : len(config.recording.channels)])
    while len(bench.events(messages.TrainEnd)) < trials:
        bench.play(0.05)
    bench.finish()
    bench.codes()  # none may be lost
    sampled_ns = bench.headstage.conversions_ns(0)
    sampled_us = sampled_ns[sampled_ns > bench.headstage.signal_start_ns] / 1000
    edges_us = bench.phases().start_us
    decided_us = [sampled_us[event.sample - 1] for event in bench.events(messages.Detection)]
    return float(max(edges_us[edges_us > at][0] - at for at in decided_us[:trials])) / 1000


def _loop(kind: str) -> list[Figure]:
    bench, config = Bench(), config_of(kind, ALL)
    assert config.detector
    trials = _TRIALS if kind == "multilevel" else 2
    latency_ms = _latency_ms(bench, config_of(kind, ALL, **_EAGER[kind]), trials)

    bench.begin(config, _signal_uv(4, 0), arm=False)
    bench.play(0.1)
    cpu = bench.cpu_during(config.detector.window_s)
    free_kb = bench.free_heap_bytes() / 1000
    bench.codes()

    tail = "" if kind == "multilevel" else f"_{kind}"
    what = f"Emulator: {kind}, 16 × 1 kHz streamed,"
    figures = [
        Figure(f"board_cpu_16x1k{tail}", f"{what} CPU", cpu, "", "of 1; the target is 0.4"),
        Figure(f"heap_free_kb{tail}", f"{what} heap free", free_kb, "kB", "the target is 70"),
        Figure(f"latency_16x1k_ms{tail}", f"{what} latency", latency_ms, "ms", "the target is 10"),
    ]
    if kind == "halfwave":
        latency_ms = _latency_ms(bench, config_of(kind, [0], **_EAGER[kind]), trials)
        label = f"{what} one watched, latency"
        figures.append(Figure("latency_1x1k_ms_halfwave", label, latency_ms, "ms", "likewise"))
    return figures


def _fastest_recording() -> list[Figure]:
    sent = {"stream_channels": ALL[:4], "stream_rate_hz": 500}
    bench, config = Bench(), config_of("multilevel", ALL, {"rate_hz": 8000} | sent, window_s=1)
    assert config.detector
    bench.begin(config, _signal_uv(16, 0), arm=False)
    bench.play(0.1)
    cpu = bench.cpu_during(config.detector.window_s)
    assert bench.finish().fault == 0 and len(bench.events(messages.Features)) == 16
    assert not bench.events(messages.Pause)  # which the detector would make if it fell behind
    bench.codes()
    label = "Emulator: multilevel, 16 × 8 kHz, 4 streamed at 500 Hz, CPU"
    return [Figure("board_cpu_16x8k", label, cpu, "", "of 1; the target is 0.5")]


def _quickest_answer() -> list[Figure]:
    eager = _EAGER["multilevel"] | {"window_s": 0.128}
    config = config_of("multilevel", [0], {"channels": [0]}, **eager)
    label = "Emulator: multilevel, 1 × 1 kHz streamed, worst latency of 50"
    return [Figure("latency_ms", label, _latency_ms(Bench(), config, 50), "ms", "the target is 2")]


def measure() -> list[Figure]:
    if not image_path():
        print(f"Leaving out the emulated loop: {NO_IMAGE}.")
        return []
    print("Running the emulator, for half an hour or more.", flush=True)
    with ProcessPoolExecutor(2) as pool:
        jobs = [pool.submit(_fastest_recording), pool.submit(_quickest_answer)]
        jobs += [pool.submit(_loop, kind) for kind in _EAGER]
        return [figure for job in jobs for figure in job.result()]
