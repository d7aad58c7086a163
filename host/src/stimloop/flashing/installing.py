"""Onto a MicroPython board through its port, or onto a CircuitPython board's drive."""

import contextlib
import hashlib
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from stimloop.device.client import Client
from stimloop.device.holding import holders
from stimloop.device.keys import write_private
from stimloop.device.serial_port import SerialTransport, find_port
from stimloop.errors import DeviceError, InputError
from stimloop.flashing import remote
from stimloop.flashing.building import ARCHITECTURES, MANIFEST, PACKAGE, Setup, build, setup_in
from stimloop.flashing.owning import KEY_FILE, Ownership, keep
from stimloop.recordings import check_output_folder
from stimloop_fw.ports.pins import ESP32_S3, PICO

_OLDEST_MICROPYTHON = (1, 25)
_OLDEST_CIRCUITPYTHON = 9
_MPY_VERSION = (6, 3)
_FIRST_START_S = 60.0  # it then sets up its flash
_DOWNLOAD = "https://micropython.org/download/"
_FRESH_CODE_PY = b'print("Hello World!")'

Progress = Callable[[float, float | None], None]


@dataclass(frozen=True)
class Installed:
    target: str  # a port or a drive
    runtime: str
    driver: str
    files: int
    copied: int  # the others were there already
    has_stored_config: bool | None  # None if the firmware has not been heard yet
    name: str = ""  # as in ble:NAME
    key_file: Path | None = None  # None if it could not be written
    radio: bool | None = None  # whether it is on air; None if that is not known


def flash(
    port: str | None = None,
    *,
    drive: str | os.PathLike[str] | None = None,
    driver: str | None = None,
    spi: int | None = None,
    pins: Mapping[str, int] | None = None,
    name: str | None = None,
    new_key: bool = False,
    radio: bool | None = None,
    force: bool = False,
    on_progress: Progress | None = None,
) -> Installed:
    """Install the firmware, and keep the board's stored config, log and budgets.

    `driver`, `spi` and `pins` change those of an earlier install, or else the board's usual ones.
    The board keeps its `name`, its key and whether its `radio` is on, unless those are given.
    `force` replaces another program's main.py, and another board's key of that name on this PC.
    """
    if port and drive:
        raise InputError("give --port for MicroPython or --drive for CircuitPython, not both.")
    choice = _Choice(driver, spi, pins or {})
    ownership = Ownership(name, new_key, radio, force)
    if drive := drive or (None if port else _find_drive()):
        return _onto_drive(Path(drive), choice, ownership)
    port = (port or find_port()).removeprefix("serial:")
    if holders(f"serial:{port}"):
        raise DeviceError(f"{port} is busy: a stimloop run holds it. End that run first.")

    with remote.opened(port) as board:
        runtime = board.runtime()
        architecture = _check_runtime(runtime)
        present = board.digests(MANIFEST, "main.py", PACKAGE)
        if "main.py" in present and MANIFEST not in present and not force:
            raise InputError(
                "the board has another program's main.py. Save it with `mpremote cp :main.py .`, "
                "then replace it with --force."
            )
        earlier = setup_in(board.read(MANIFEST) if MANIFEST in present else None)
        usual_driver = "rp2" if runtime.platform == "rp2" else "micropython"
        setup = choice.setup(earlier, usual_driver, runtime.machine)
        if setup.driver not in (usual_driver, "micropython"):
            raise InputError(f"the {setup.driver} driver does not run on {runtime.machine}.")
        old_key = board.read(KEY_FILE) if board.digests(KEY_FILE) else None
        key = ownership.key(old_key)
        files = build(setup, architecture)
        if key.file_content() != old_key:
            board.write(KEY_FILE, key.file_content())
            if board.read(KEY_FILE) != key.file_content():
                raise DeviceError("the board's key arrived damaged. Flash again, with --new-key.")
        key_file = keep(key, old_key)
        copied = _copy(board, files, present, on_progress)
        is_on_air = key.radio and board.has_module("bluetooth")
        board.restart()

    with contextlib.closing(SerialTransport(port)) as transport:
        state = Client(transport, _FIRST_START_S).status()
    version = ".".join(map(str, runtime.version))
    banner = f"MicroPython {version} on {runtime.machine}"
    stored = bool(state.stored_crc)
    return Installed(
        port, banner, setup.driver, len(files), copied, stored, key.name, key_file, is_on_air
    )


def build_folder(
    folder: Path,
    architecture: str,
    driver: str | None,
    spi: int | None,
    pins: Mapping[str, int],
    ownership: Ownership,
) -> int:
    """Write the board's files into a folder, for copying by hand. Returns their number.

    A key is among them only if it has a name, so that copying an update replaces none.
    """
    is_esp32 = architecture == "xtensawin"
    usual = ("micropython", "ESP32S3") if is_esp32 else ("rp2", "RP2040")
    files = build(_Choice(driver, spi, pins).setup(None, *usual), architecture)
    check_output_folder(folder, ownership.force)
    old_key = _key_in(folder)
    key = ownership.key(old_key) if ownership.name else None
    _write_tree(folder, files)
    if key:
        write_private(folder / KEY_FILE, key.file_content())
        keep(key, old_key)
    return len(files) + bool(key)


def _key_in(root: Path) -> bytes | None:
    return (root / KEY_FILE).read_bytes() if (root / KEY_FILE).exists() else None


@dataclass(frozen=True)
class _Choice:
    driver: str | None
    spi: int | None
    pins: Mapping[str, int]

    def setup(self, earlier: Setup | None, usual_driver: str, machine: str) -> Setup:
        usual_pins = {}
        if re.search("ESP32.?S3", machine, re.IGNORECASE):
            usual_pins = ESP32_S3
        elif re.search("RP2040|RP2350", machine, re.IGNORECASE):
            usual_pins = PICO
        before = earlier if earlier and not self.driver else None  # a new driver starts without SPI
        return Setup(
            self.driver or (earlier.driver if earlier else usual_driver),
            {**usual_pins, **(earlier.pins if earlier else {}), **self.pins},
            before.spi if before and self.spi is None else self.spi,
        )


def _check_runtime(runtime: remote.Runtime) -> str:
    """Returns its architecture."""
    version = ".".join(map(str, runtime.version))
    if runtime.name == "circuitpython":
        raise InputError(f"the board runs CircuitPython {version}. Name its drive with --drive.")
    if runtime.name != "micropython" or runtime.version[:2] < _OLDEST_MICROPYTHON:
        raise DeviceError(
            f"the board runs {runtime.name} {version}, and stimloop needs MicroPython 1.25 or "
            f"later. Install it from {_DOWNLOAD}."
        )
    number = runtime.mpy >> 10 & 15
    if (runtime.mpy & 0xFF, runtime.mpy >> 8 & 3) != _MPY_VERSION or number >= len(ARCHITECTURES):
        raise DeviceError(
            f"MicroPython {version} on this board loads another kind of .mpy file than stimloop "
            f"builds. Upgrade stimloop, or install MicroPython 1.25 to 1.29 from {_DOWNLOAD}."
        )
    return ARCHITECTURES[number]


def _copy(
    board: remote.Remote,
    files: Mapping[str, bytes],
    present: Mapping[str, str],
    on_progress: Progress | None,
) -> int:
    wanted = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    changed = [name for name in files if present.get(name) != wanted[name]]
    folders = {str(folder) for name in files for folder in PurePosixPath(name).parents[:-1]}
    board.make_folders(sorted(folders))
    if MANIFEST in changed:  # from here until the last file, the board refuses to start
        board.write(MANIFEST, files[MANIFEST])
    board.remove(sorted(present.keys() - files.keys()))
    for done, name in enumerate(changed, 1):
        if name != MANIFEST:
            board.write(name, files[name])
        if on_progress:
            on_progress(done, len(changed))
    found = board.digests(MANIFEST, "main.py", PACKAGE)
    if wrong := [name for name in files if found.get(name) != wanted[name]]:
        raise DeviceError(
            f"{wrong[0]} arrived damaged, so the board will not start. Flash again, with another "
            "cable if this recurs."
        )
    return len(changed)


def _find_drive() -> Path | None:
    patterns = ("media/*/CIRCUITPY", "run/media/*/CIRCUITPY", "Volumes/CIRCUITPY")
    return next((path for pattern in patterns for path in Path("/").glob(pattern)), None)


def _onto_drive(drive: Path, choice: _Choice, ownership: Ownership) -> Installed:
    force = ownership.force
    try:
        banner = (drive / "boot_out.txt").read_text(errors="replace").partition("\n")[0].strip()
    except OSError:
        raise InputError(
            f"{drive} is not a CircuitPython drive, which has a boot_out.txt. Name the drive "
            "called CIRCUITPY."
        ) from None
    version = re.search(r"CircuitPython (\d+)", banner)
    if not version or int(version[1]) < _OLDEST_CIRCUITPYTHON:
        raise DeviceError(
            f"the board runs {banner!r}, and stimloop needs CircuitPython 9 or later. Install it "
            "from https://circuitpython.org/downloads."
        )
    manifest = drive / MANIFEST
    setup = choice.setup(
        setup_in(manifest.read_bytes() if manifest.exists() else None), "circuitpython", banner
    )
    if setup.driver != "circuitpython":
        raise InputError(f"the {setup.driver} driver does not run on CircuitPython.")
    for name in ("code.py", "boot.py", "main.py") if not manifest.exists() and not force else ():
        if (drive / name).exists() and (drive / name).read_bytes().strip() != _FRESH_CODE_PY:
            raise InputError(
                f"{drive / name} is another program's. Save a copy, then replace it with --force."
            )
    old_key = _key_in(drive)
    key, files = ownership.key(old_key), build(setup, "none")
    if key.file_content() != old_key:
        write_private(drive / KEY_FILE, key.file_content())
    key_file = keep(key, old_key)
    copied = _write_tree(drive, files)
    radio = None if key.radio else False
    return Installed(
        str(drive), banner, setup.driver, len(files), copied, None, key.name, key_file, radio
    )


def _write_tree(root: Path, files: Mapping[str, bytes]) -> int:
    """Returns how many files changed."""
    copied = 0
    for name, content in files.items():
        path = root / name
        if path.exists() and path.read_bytes() == content:
            continue
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.read_bytes() != content:
            raise DeviceError(f"{path} did not keep what was written. Try again.")
        copied += 1
    for path in (root / PACKAGE).rglob("*"):
        if path.is_file() and path.relative_to(root).as_posix() not in files:
            path.unlink()
    return copied
