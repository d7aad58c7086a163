"""The files that go onto a board, with the manifest by which it checks them at each start."""

import json
import re
import subprocess
import tempfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import mpy_cross

import stimloop_fw
from stimloop.errors import InputError, StimloopError
from stimloop.flashing.shrinking import with_numbers, with_short_names
from stimloop_fw.ports.pins import PICO

MANIFEST = "stimloop.json"
PACKAGE = "lib/stimloop_fw"
DRIVERS = ("rp2", "micropython", "circuitpython")
# In the order of the number that `sys.implementation._mpy` holds.
ARCHITECTURES = (
    *("none", "x86", "x64", "armv6", "armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp"),
    *("xtensa", "xtensawin", "rv32imc"),
)

_FORMAT = 1
_MACHINE = {"machine_port", "raw_flash", "usb_serial", "rp2_usb", "bluetooth_radio"}
_PORT_MODULES = {
    "rp2": _MACHINE | {"rp2", "rp2_dma", "rp2_gate", "rp2_pio", "thumb"},
    "micropython": _MACHINE | {"micropython", "cpu_timed"},
    "circuitpython": {"circuitpython", "cpu_timed", "bleio_radio"},
}
_OF_EVERY_PORT = {"__init__", "base", "battery", "radio"}
_VIPER = re.compile(r"(?m)^@micropython\.viper$")


@dataclass(frozen=True)
class Setup:
    """How the firmware reaches the chip on one board."""

    driver: str
    pins: Mapping[str, int]
    spi: int | None = None  # the hardware SPI's number, or None to bit-bang

    def __post_init__(self) -> None:
        if self.driver not in DRIVERS:
            raise InputError(
                f"there is no driver {self.driver!r}. Choose from {', '.join(DRIVERS)}."
            )
        if unknown := sorted(self.pins.keys() - PICO.keys()):
            raise InputError(f"there is no signal {unknown[0]!r}. Choose from {', '.join(PICO)}.")
        if missing := [name for name in PICO if name not in self.pins and name != "battery"]:
            raise InputError(
                f"stimloop has no pin map for this board. Give --pin NAME=GPIO for each of "
                f"{', '.join(missing)}."
            )
        for name, gpio in self.pins.items():
            if len(names := [other for other in self.pins if self.pins[other] == gpio]) > 1:
                raise InputError(f"GPIO {gpio} is given to {' and '.join(names)}. Move one.")
            if gpio < 0:
                raise InputError(f"--pin {name}={gpio} is no GPIO.")
        if self.driver == "rp2" and self.pins["sclk"] != self.pins["cs"] + 1:
            raise InputError("the rp2 driver needs sclk on the GPIO right after cs.")
        if self.driver == "rp2" and self.spi is not None:
            raise InputError("--spi is for --driver micropython; the rp2 driver uses PIO.")


def entry_file(name: str) -> bytes:
    package = Path(stimloop_fw.__file__).parent
    in_checkout = package.parents[1] / name
    is_checkout = package.parent.name == "lib" and in_checkout.exists()
    return (in_checkout if is_checkout else package / "entry" / name).read_bytes()


def build(setup: Setup, architecture: str, keep_names: bool = False) -> dict[str, bytes]:
    """By their paths on the board. The manifest comes first, so that it never lags the files."""
    if architecture not in ARCHITECTURES:
        raise InputError(
            f"there is no architecture {architecture!r}. Choose from {', '.join(ARCHITECTURES)}."
        )
    is_circuitpython = setup.driver == "circuitpython"
    files = {"main.py": entry_file("main.py")}
    package, sources = Path(stimloop_fw.__file__).parent, {}
    for path in sorted(package.rglob("*.py")):
        wanted = _PORT_MODULES[setup.driver] | _OF_EVERY_PORT
        if path.parent.name == "entry" or (path.parent.name == "ports" and path.stem not in wanted):
            continue
        if path.stem == "thumb" and not architecture.startswith("arm"):
            continue
        name = f"{PACKAGE}/{path.relative_to(package).with_suffix('').as_posix()}"
        source = with_numbers(path.read_text(encoding="utf-8"), path.stem)
        if is_circuitpython or architecture == "none":  # the kernels then run as bytecode
            source = _VIPER.sub("", source)
        sources[name] = source
    if is_circuitpython:  # its .mpy files are of another kind
        files |= {f"{name}.py": source.encode() for name, source in sources.items()}
        files |= {name: entry_file(name) for name in ("boot.py", "code.py")}
    else:
        for name, source in (sources if keep_names else with_short_names(sources)).items():
            files[f"{name}.mpy"] = compile_module(source, "fw.py", architecture)
    manifest = {
        "format": _FORMAT,
        "version": ".".join(map(str, stimloop_fw.VERSION)),
        "driver": setup.driver,
        "spi": setup.spi,
        "pins": dict(setup.pins),
        "files": {name: zlib.crc32(content) for name, content in files.items()},
    }
    return {MANIFEST: json.dumps(manifest).encode(), **files}


def compile_module(source: str, name: str, architecture: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "module.py")
        path.write_text(source, encoding="utf-8")
        options = [] if architecture == "none" else [f"-march={architecture}"]
        options.append("-O3")  # line numbers would take heap too
        process = mpy_cross.run(
            *options, "-s", name, str(path), stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )
        output = process.communicate()[0].decode(errors="replace")
        if process.returncode:
            raise StimloopError(f"mpy-cross cannot build {name} for {architecture}: {output}")
        return path.with_suffix(".mpy").read_bytes()


def setup_in(manifest: bytes | None) -> Setup | None:
    """That of an earlier install, if its manifest can be read."""
    try:
        content = json.loads(manifest or b"")
        return Setup(content["driver"], content["pins"], content["spi"])
    except (ValueError, KeyError, TypeError, AttributeError, InputError):
        return None
