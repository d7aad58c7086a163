"""The firmware on an emulated RP2040, in its own time at 125 MHz. It takes about 20 minutes."""

import ast
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
from figure import Figure

import stimloop
from stimloop.config.encoding import detector_words
from stimloop.device import messages

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from emulator import NO_IMAGE, Pico, firmware_files, image_path
from emulator.bench import Bench

_ALL = list(range(16))
_TRIALS = 6
_EAGER: dict[str, dict[str, float]] = {
    "multilevel": {"window_s": 0.16}
    | {f"stage{n}_{name}": 1 for n in (1, 2) for name in ("cl_uv", "std_uv", "e_log")},
    "halfwave": {"more_than_windows": 0},
}

# Times each group of kernels over one block of 16 channels.
_KERNELS = """
import machine, time
from array import array
from stimloop_fw.detect.bank import Bank
from stimloop_fw.dsp.compress import Compressor
from stimloop_fw.link import frames
codes = array("H", [32768 + at * 7919 %% 4001 - 2000 for at in range(16 * 128)])
calm = array("H", [32768 + at * at * 7919 %% 97 for at in range(128)])  # about 7 bits each
def cycles(samples, function, *arguments):
    start = time.ticks_us()
    function(*arguments)
    return time.ticks_diff(time.ticks_us(), start) * machine.freq() / 1e6 / samples
multilevel, halfwave, linelength, learned = (Bank(array("i", words), 16, 128) for words in %r)
multilevel._decimator.run(codes, 0, 16, 8)
stages = multilevel._detector
faults = array("H", [0] * 16)
def count():
    halfwave._detector.add(codes, 64)
    halfwave._detector.finish(halfwave.features, faults)
found = {
    "decimate by 8": cycles(2048, multilevel._decimator.run, codes, 0, 16, 128),
    "band-pass": cycles(256, stages._filter.run, codes, 16),
    "CL, STD, E_log": cycles(256, stages._sums.add, stages._filter.output, 16),
    "half waves": cycles(1024, count),
    "extremes": cycles(2048, multilevel._quality.add_recorded, codes, 0, 16, 128),
    "mains hum": cycles(256, multilevel._quality.add_decimated, codes, 16),
    "compression": cycles(128, Compressor(1, 128, 219).add, calm, 0, 128),
    "CRC and escapes": cycles(120, frames.Queue(1024).send, 0xA0, 240),
    "whole line-length detector": cycles(1024, linelength.feed, codes, 0, 16, 64),
    "whole learned detector": cycles(128, learned.feed, codes, 0, 16, 128),
    "whole two-stage detector": cycles(2048, multilevel.feed, codes, 0, 16, 128),
}
print(found)
"""


def _config(kind: str, watched: list[int], **detector: Any) -> stimloop.Config:
    document: Any = tomlkit.parse(stimloop.preset_text("multilevel"))
    document["recording"] = {"channels": _ALL, "rate_hz": 1000}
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
    bench.begin(config, _signal_uv(8, 1000))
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
    bench, config = Bench(), _config(kind, _ALL)
    assert config.detector
    trials = _TRIALS if kind == "multilevel" else 2
    latency_ms = _latency_ms(bench, _config(kind, _ALL, **_EAGER[kind]), trials)

    bench.begin(config, _signal_uv(4, 0), arm=False)
    bench.play(0.1)
    busy_s, start_s = bench.pico.busy_s, bench.pico.now_s
    for _ in range(round(config.detector.window_s * 2)):  # a whole window, with a host that asks
        bench.client.status()
        bench.play(0.5)
    cpu = (bench.pico.busy_s - busy_s) / (bench.pico.now_s - start_s)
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
        latency_ms = _latency_ms(bench, _config(kind, [0], **_EAGER[kind]), trials)
        label = f"{what} one watched, latency"
        figures.append(Figure("latency_1x1k_ms_halfwave", label, latency_ms, "ms", "likewise"))
    return figures


def _cycles(architecture: str) -> dict[str, float]:
    words = [detector_words(_config("multilevel", _ALL))]
    words.append(detector_words(_config("halfwave", _ALL, window_s=0.128, span_s=0.1)))
    words += [detector_words(_config("linelength", _ALL)), detector_words(_config("learned", [0]))]
    script = _KERNELS % (words,)
    if architecture != "none":
        script = "from stimloop_fw.ports import thumb\nthumb.install()\n" + script
    pico = Pico(firmware_files(None, architecture=architecture, keep_names=True))
    return dict(ast.literal_eval(pico.execute(script).strip()))


def kernels() -> list[Figure]:
    fast, plain = _cycles("armv6m"), _cycles("none")
    return [
        Figure(
            "cycles_" + "_".join(name.lower().replace(",", "").replace("-", " ").split()),
            f"Emulator: {name}",
            fast[name],
            "cycles",
            f"a sample; plain MicroPython takes {plain[name]:.0f}, or "
            f"{plain[name] / fast[name]:.1f} times as many",
        )
        for name in sorted(fast)
    ]


def measure() -> list[Figure]:
    if not image_path():
        print(f"Leaving out the emulator: {NO_IMAGE}.")
        return []
    print("Running the emulator, for about 20 minutes.", flush=True)
    with ProcessPoolExecutor(2) as pool:
        jobs = [pool.submit(_loop, kind) for kind in _EAGER] + [pool.submit(kernels)]
        return [figure for job in jobs for figure in job.result()]
