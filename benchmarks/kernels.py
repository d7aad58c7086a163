"""The kernels' cycles on an emulated RP2040, beside plain MicroPython and beside C."""

import ast
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

from elftools.elf.elffile import ELFFile
from emulated import ALL, config_of
from figure import Figure

from emulator import NO_IMAGE, Pico, firmware_files, image_path
from stimloop.config.encoding import detector_words
from stimloop.config.filters import decimator_taps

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

# The kernel that takes most of the CPU at 16 × 8 kHz. Both versions run from RAM, on the same data.
_AGAINST_C = """
import machine, time
from array import array
from stimloop_fw.dsp import decimate
from stimloop_fw.ports import thumb
@micropython.asm_thumb
def compiled(r0, r1, r2, r3):
    bl(CODE)
    b(END)
    align(4)
    label(CODE)
    data(2, %s)
    label(END)
codes = array("H", [at * at * 7919 %% 65536 for at in range(16 * 128)])
found = []
for kernel in (thumb.decimate_kernel, compiled):
    decimator = decimate.Decimator(array("i", %r), 64, range(16), 128)
    decimate.decimate_kernel = kernel
    decimator.run(codes, 0, 16, 128)
    start = time.ticks_us()
    for _ in range(4):
        decimator.run(codes, 0, 16, 128)
    cycles = time.ticks_diff(time.ticks_us(), start) * machine.freq() / 1e6 / (4 * 2048)
    found.append((cycles, list(decimator.output)))
    decimator = None
print(found)
"""


def _cycles(architecture: str) -> dict[str, float]:
    words = [detector_words(config_of("multilevel", ALL))]
    words.append(detector_words(config_of("halfwave", ALL, window_s=0.128, span_s=0.1)))
    words += [
        detector_words(config_of("linelength", ALL)),
        detector_words(config_of("learned", [0])),
    ]
    script = _KERNELS % (words,)
    if architecture != "none":
        script = "from stimloop_fw.ports import thumb\nthumb.install()\n" + script
    pico = Pico(firmware_files(None, architecture=architecture, keep_names=True))
    return dict(ast.literal_eval(pico.execute(script).strip()))


def _against_bytecode() -> list[Figure]:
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


def _machine_code() -> tuple[int, ...]:
    """Of decimate.c, from the Clang that comes with Zig, which pip can install anywhere."""
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(__file__).with_name("decimate.c"), Path(folder, "decimate.o")
        command = [sys.executable, "-m", "ziglang", "cc", "-O2", "-fomit-frame-pointer", "-c"]
        target = ["-target", "thumb-freestanding-eabi", "-mcpu=cortex_m0plus"]
        subprocess.run([*command, *target, source, "-o", output], check=True)
        with output.open("rb") as file:
            sections = ELFFile(file).iter_sections()
            code = b"".join(each.data() for each in sections if each.name.startswith(".text"))
    return struct.unpack(f"<{len(code) // 2}H", code)


def _against_c() -> Figure:
    script = _AGAINST_C % (", ".join(map(str, _machine_code())), decimator_taps(64))
    printed = Pico(firmware_files(None, keep_names=True)).execute(script)
    (own, own_output), (in_c, c_output) = ast.literal_eval(printed.strip())
    assert own_output == c_output and len(set(own_output)) > 1
    beside = f"the cycles of C at -O2: {own:.0f} against {in_c:.0f} a sample; the target is 2"
    return Figure("kernel_vs_c", "Emulator: decimate by 64", own / in_c, "times", beside)


def measure() -> list[Figure]:
    if not image_path():
        print(f"Leaving out the kernels: {NO_IMAGE}.")
        return []
    return [_against_c(), *_against_bytecode()]
