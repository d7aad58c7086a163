"""A board at MicroPython's raw prompt, through mpremote."""

import ast
import contextlib
import io
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from mpremote.transport import TransportError
from mpremote.transport_serial import SerialTransport

from stimloop.device.serial_port import open_port
from stimloop.errors import DeviceError

_TRIES = 3
_SILENCE_S = 120
_CHUNK_BYTES = 2048

# A watchdog that other code left on would reset the board in mid-copy.
_PREPARE = """
import os, sys
if sys.implementation.name == "micropython":
    import machine
    if sys.platform == "rp2":
        machine.mem32[0x40058000 if "RP2040" in os.uname().machine else 0x400D8000] = 0
    elif sys.platform == "esp32":
        machine.WDT(timeout=3600000)
def digest(path):
    import binascii, hashlib
    total = hashlib.sha256()
    with open(path, "rb") as file:
        while piece := file.read(1024):
            total.update(piece)
    return binascii.hexlify(total.digest()).decode()
def walk(path):
    try:
        if not os.stat(path)[0] & 0x4000:
            return [path]
    except OSError:
        return []
    return [found for name in os.listdir(path) for found in walk(path + "/" + name)]
"""


@dataclass(frozen=True)
class Runtime:
    name: str
    version: tuple[int, ...]
    platform: str
    machine: str
    mpy: int


class Remote:
    def __init__(self, transport: Any) -> None:
        self._transport = transport
        self.execute(_PREPARE)

    def execute(self, code: str) -> str:
        output, errors = self._transport.exec_raw(code, timeout=_SILENCE_S)
        if errors:
            cause = errors.decode(errors="replace").strip().splitlines()[-1]
            if "28" in cause.split() or "ENOSPC" in cause:
                cause = "its flash is full. Remove some of its files"
            raise DeviceError(f"the board failed during the install: {cause}.")
        return str(output.decode())

    def evaluate(self, expression: str) -> Any:
        return ast.literal_eval(self.execute(f"print(repr({expression}))").strip())

    def runtime(self) -> Runtime:
        return Runtime(
            *self.evaluate(
                "(sys.implementation.name, sys.implementation.version[:3], sys.platform, "
                "os.uname().machine, getattr(sys.implementation, '_mpy', 0))"
            )
        )

    def has_module(self, name: str) -> bool:
        code = f"try:\n import {name}\n print(1)\nexcept ImportError:\n pass"
        return bool(self.execute(code).strip())

    def digests(self, *paths: str) -> dict[str, str]:
        """The SHA-256 of each file at or under these paths."""
        # Line by line, since reading the files leaves the board's heap in small pieces.
        code = f"for top in {paths!r}:\n for path in walk(top): print(digest(path), path)"
        pairs = (line.split(" ", 1) for line in self.execute(code).splitlines())
        return {path: digest for digest, path in pairs}

    def read(self, path: str) -> bytes:
        return bytes(self._transport.fs_readfile(path, chunk_size=_CHUNK_BYTES))

    def write(self, path: str, content: bytes) -> None:
        self._transport.fs_writefile(path, content, chunk_size=_CHUNK_BYTES)

    def make_folders(self, folders: list[str]) -> None:
        self.execute(f"for f in {folders!r}:\n try: os.mkdir(f)\n except OSError: pass")

    def remove(self, paths: list[str]) -> None:
        self.execute(f"for f in {paths!r}: os.remove(f)")

    def restart(self) -> None:
        self._transport.exit_raw_repl()
        self._transport.serial.write(b"\x04")
        self._transport.read_until(1, b"soft reboot\r\n", timeout_overall=_SILENCE_S)


@contextlib.contextmanager
def opened(port: str) -> Iterator[Remote]:
    """Interrupts whatever runs on the board."""
    open_port(port).close()  # for the reason, which mpremote does not give
    try:
        transport = SerialTransport(port, timeout=_SILENCE_S)
    except TransportError:
        raise DeviceError(f"{port} cannot be opened. Close other programs that use it.") from None
    try:
        _enter(transport, port)
        yield Remote(transport)
    except (TransportError, OSError) as error:
        raise DeviceError(
            f"the connection to {port} failed during the install ({error}). The board will not "
            "start half an install. Check the cable, and flash again."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            transport.serial.close()


def _enter(transport: Any, port: str) -> None:
    for _ in range(_TRIES):  # a board that is still starting may miss the first Ctrl-C
        with contextlib.suppress(TransportError), contextlib.redirect_stdout(io.StringIO()):
            transport.enter_raw_repl(soft_reset=True)
            return
    raise DeviceError(
        f"the device at {port} gives no MicroPython prompt. Install MicroPython 1.25 or later "
        "from https://micropython.org/download/, or name another port."
    )
