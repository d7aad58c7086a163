"""`flash` and `blinka`."""

import contextlib
import signal
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from stimloop.cli.common import Json, print_json, progress, say, warn
from stimloop.cli.wireless import show_key
from stimloop.errors import InputError

Pins = Annotated[
    list[str] | None,
    typer.Option("--pin", metavar="NAME=GPIO", help="Move a signal to another pin; repeatable."),
]


def flash(
    port: Annotated[
        str | None,
        typer.Option("--port", metavar="PORT", help="Serial port or URL. Default: the one board."),
    ] = None,
    drive: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A CircuitPython board's drive.")
    ] = None,
    driver: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="rp2, micropython or circuitpython; default: the best."),
    ] = None,
    spi: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, help="Use this hardware SPI rather than bit-banging."),
    ] = None,
    pin: Pins = None,
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="The board's name, for ble:NAME.")
    ] = None,
    new_key: Annotated[
        bool, typer.Option("--new-key", help="Lock out every phone and PC that has the old key.")
    ] = False,
    radio: Annotated[
        bool | None, typer.Option("--radio/--no-radio", help="Switch Bluetooth on or off.")
    ] = None,
    qr: Annotated[bool, typer.Option("--qr", help="Show the key as a QR code.")] = False,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="DIR", help="Only build, into this folder."),
    ] = None,
    arch: Annotated[
        str, typer.Option(metavar="NAME", help="With -o: armv6m, armv7emsp, xtensawin...")
    ] = "armv6m",
    force: Annotated[
        bool, typer.Option("--force", help="Replace another program, or a key of that name.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Install the firmware on a board."""
    from stimloop import flashing
    from stimloop.device.keys import load_key
    from stimloop.flashing.owning import Ownership

    if qr and (as_json or output):
        raise InputError("--qr does not go with --json or -o. Run `stimloop key` afterwards.")
    if output:
        if port or drive:
            raise InputError("-o only builds the files, so it takes no --port or --drive.")
        if not name and (new_key or radio is not None):
            raise InputError("-o writes a key only with --name. Give the board a name.")
        ownership = Ownership(name, new_key, radio, force)
        count = flashing.build_folder(output, arch, driver, spi, _pins(pin), ownership)
        if as_json:
            print_json({"folder": output, "files": count})
        else:
            say(f"Wrote {count} files to {output}. Copy them to the board's root with mpremote.")
        return
    with progress("Copying") as update:
        result = flashing.flash(
            port,
            drive=drive,
            driver=driver,
            spi=spi,
            pins=_pins(pin),
            name=name,
            new_key=new_key,
            radio=radio,
            force=force,
            on_progress=update,
        )
    if not result.key_file:
        warn("The key could not be saved on this PC. Set STIMLOOP_STATE_DIR, and flash again.")
    if as_json:
        print_json(asdict(result))
        return
    say(f"{result.target}: {result.runtime}, driver {result.driver}.")
    say(f"Copied {result.copied} files, and verified all {result.files}.")
    if result.has_stored_config is None:
        say("Eject the drive and reset the board. It then has a second serial port, for stimloop.")
    else:
        kept = ", and has kept its stored config" if result.has_stored_config else ""
        say(f"The firmware is running, disarmed{kept}.")
    if result.radio is False:
        say("It has no Bluetooth, or that is switched off.")
    else:
        say(f"Over Bluetooth it is ble:{result.name}. `stimloop key` shows its key for a phone.")
    if qr:
        show_key(load_key(result.name))


def blinka(
    listen: Annotated[
        int, typer.Option(metavar="PORT", min=0, max=65535, help="TCP port, on loopback only.")
    ] = 7116,
    memory: Annotated[
        Path, typer.Option(metavar="FILE", help="Keeps the stored config, budgets and log.")
    ] = Path("stimloop-rig.bin"),
    spi: Annotated[bool, typer.Option("--spi", help="Use busio rather than bit-banging.")] = False,
    pin: Pins = None,
) -> None:
    """Be the board: run the firmware on this Linux computer's pins."""
    from stimloop.blinka import rig

    for number in (signal.SIGTERM, signal.SIGHUP):  # so that the outputs go off
        signal.signal(number, signal.default_int_handler)
    with rig(listen, memory, spi, _pins(pin)) as (loop, device):
        say(f"Ready. In another terminal, use --device {device}")
        with contextlib.suppress(KeyboardInterrupt):
            loop.run()


def _pins(options: list[str] | None) -> dict[str, int]:
    pins = {}
    for option in options or ():
        name, _, gpio = option.partition("=")
        if not gpio.strip().isdecimal():
            raise InputError(f"--pin {option} must be a name and a number, such as --pin led=14.")
        pins[name.strip().lower()] = int(gpio)
    return pins
