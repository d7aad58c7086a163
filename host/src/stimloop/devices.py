"""Opens what `--device` names."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from stimloop.config import Config, recording_config
from stimloop.device import messages
from stimloop.device.client import Client
from stimloop.device.holding import Holder, holders
from stimloop.device.keys import load_key
from stimloop.device.radio_link import RadioTransport
from stimloop.device.serial_port import SerialTransport, find_port
from stimloop.device.transport import Transport
from stimloop.device.wire import to_wire
from stimloop.errors import DeviceError, InputError
from stimloop.montage import stream_for
from stimloop.recordings import read_recording
from stimloop.sim.board import VirtualBoard
from stimloop.sim.chip import Electrode
from stimloop.sim.sources import Noise, Playback, Source

_REACH_S = 20.0


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """Options of the `sim:` devices."""

    seed: int = 0
    realtime: bool = False
    efficacy: float | None = None  # the simulated rat's; see docs/simulation.md
    artefacts: bool = False  # whether it chews and moves
    animal: str | None = None  # one of ANIMALS; by default, what suits the config
    # For playback: what the file lacks, as for any recording.
    channels: Sequence[str | int] = ()
    rate_hz: float | None = None
    unit: str | None = None
    events: str | Path | None = None


@dataclass(frozen=True)
class Device:
    transport: Transport
    name: str = ""  # as other commands would call it
    reconnect: Callable[[float], Transport] | None = None  # tries for so many seconds
    source: Source | None = None  # of a virtual board
    samples: int | None = None  # where playback ends
    endless: bool = False  # as fast as it can, and for ever
    played: Path | None = None
    details: dict[str, object] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def open_device(name: str, config: Config, simulation: Simulation) -> Device:
    scheme, colon, address = name.partition(":")
    if scheme == "serial" or (scheme == "ble" and colon):
        if replace(simulation, channels=tuple(simulation.channels)) != Simulation():
            raise InputError(
                "--seed, --realtime, --efficacy, --artefacts, --animal, --channel, --rate, --unit "
                "and --events are for sim: devices. A board takes its settings from the config."
            )
        return _serial(address or find_port()) if scheme == "serial" else _bluetooth(address)
    if scheme != "sim" or not colon:
        raise InputError(
            f"there is no device {name!r}. Use serial:PORT or ble:NAME for a board (serial: finds "
            "it), sim: for a simulated rat, or sim:FILE to play a recording."
        )
    if simulation.seed < 0:
        raise InputError(f"--seed is {simulation.seed}, but must be 0 or more.")
    if address:
        return _playback(Path(address).expanduser(), config, simulation)
    if simulation.channels or simulation.rate_hz or simulation.unit or simulation.events:
        raise InputError(
            "--channel, --rate, --unit and --events describe a file to play, and the simulated rat "
            "has none. Use --device sim:FILE, or set channels and rate_hz in the config."
        )
    # They import SciPy's filters, for which a `stop` must not wait.
    from stimloop.sim.animals import animal_for, make_animal
    from stimloop.sim.rat import DEFAULT_EFFICACY

    efficacy = DEFAULT_EFFICACY if simulation.efficacy is None else simulation.efficacy
    animal = simulation.animal or animal_for(config)
    rat = make_animal(animal, config, simulation.seed, efficacy, simulation.artefacts)
    return Device(
        VirtualBoard(rat, seed=simulation.seed, realtime=simulation.realtime),
        name="sim:",
        source=rat,
        endless=not simulation.realtime,
        details={
            "source": "simulated rat",
            "seed": simulation.seed,
            "efficacy": efficacy,
            "artefacts": simulation.artefacts,
            **({} if animal == "rat" else {"animal": animal}),
        },
    )


@contextlib.contextmanager
def connect(
    device: str | Device | None, stop_first: bool = False, config: Config | None = None
) -> Iterator[Client]:
    """For a short job. No device means the one board that is plugged in."""
    if not isinstance(device, Device):
        wired_as = config if config and device == "sim:" else recording_config()
        device = open_device(device or "serial:", wired_as, Simulation())
    with contextlib.closing(device.transport):
        if stop_first:  # a board obeys this even if no session can be opened
            device.transport.write(to_wire(messages.Stop.ID, 0, b""))
        yield Client(device.transport)


def holders_of(device: str | None) -> list[Holder]:
    """The runs on a device as the user names it. None, or serial: alone, means on any."""
    if device == "ble:":
        device += load_key(None).name
    return holders(None if device == "serial:" else device)


def bench_board(load_ohms: float) -> Device:
    """A virtual board with a resistor on each channel."""
    board = VirtualBoard(Noise())
    for channel in range(16):
        board.chip.attach(channel, Electrode(series_ohms=load_ohms, farads=1.0))
    return Device(board)


def _serial(address: str) -> Device:
    def reconnect(seconds: float) -> Transport:
        give_up_s = time.monotonic() + seconds
        while time.monotonic() < give_up_s:
            with contextlib.suppress(DeviceError):
                return SerialTransport(address)
            time.sleep(0.2)
        return SerialTransport(address)

    name = f"serial:{address}"
    _check_free(name)
    return Device(SerialTransport(address), name, reconnect, details={"source": name})


def _bluetooth(board_name: str) -> Device:
    from stimloop.device.bluetooth import BleakCarrier  # bleak is slow to import

    key = load_key(board_name)
    name = f"ble:{key.name}"
    _check_free(name)
    transport = RadioTransport(BleakCarrier(key.name), key)
    try:
        transport.connect(_REACH_S)
    except BaseException:
        transport.close()
        raise
    return Device(transport, name, details={"source": name})


def _check_free(name: str) -> None:
    if holders(name):
        raise DeviceError(
            f"{name.partition(':')[2]} is busy: a stimloop run or view holds it. End that with "
            "Ctrl-C, or with `stimloop stop --standby`."
        )


def _playback(path: Path, config: Config, simulation: Simulation) -> Device:
    if simulation.efficacy is not None or simulation.artefacts or simulation.animal:
        raise InputError(
            "--efficacy, --artefacts and --animal are for the simulated rat, not a recording."
        )
    recording = read_recording(
        path, rate_hz=simulation.rate_hz, unit=simulation.unit, events=simulation.events
    )
    codes = stream_for(config, recording, simulation.channels).whole()
    warnings = (*recording.warnings, *codes.warnings)
    if codes.gaps:
        warnings += (f"{path} has {len(codes.gaps)} gaps, which are played as a flat line.",)
    if (floor := config.heart_floor) and not np.ptp(
        codes.values[:, config.recording.channels.index(floor.channel)]
    ):
        warnings += (f"{path} has no ECG for [heart_floor], so every train will be withheld.",)
    source = Playback(codes.values, config.recording.channels, recording.seizures)
    return Device(
        VirtualBoard(source, seed=simulation.seed, realtime=simulation.realtime),
        name=f"sim:{path}",
        source=source,
        samples=len(codes.values),
        played=path,
        details={"source": f"playback of {path.name}", "seed": simulation.seed},
        warnings=warnings,
    )
