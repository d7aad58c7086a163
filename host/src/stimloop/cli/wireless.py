"""`scan` and `key`."""

import sys
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from stimloop.cli.common import Json, print_json, say
from stimloop.errors import InputError

if TYPE_CHECKING:
    from stimloop.device.keys import Key

_LONGEST_CODE = 4096


def scan(
    seconds: Annotated[float, typer.Option(help="How long to listen.")] = 4,
    as_json: Json = False,
) -> None:
    """List the boards within Bluetooth range."""
    from stimloop.device import bluetooth

    found = bluetooth.scan(seconds)
    if as_json:
        print_json({"boards": [asdict(board) for board in found]})
        return
    for board in found:
        name = board.name.replace("\n", "\\n")  # a stranger's name must not pass for a second row
        key = "" if board.has_key else "no key on this PC"
        say(f"ble:{name:<20}  {board.rssi_dbm:4} dBm  {board.address}  {key}".rstrip())
    if not found:
        say("No board was heard. One that is connected to a PC or a phone does not show.")


def key(
    name: Annotated[str | None, typer.Argument(help="The board. Default: the only one.")] = None,
    page: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Make the QR code open the page at this HTTPS address."),
    ] = None,
    add: Annotated[
        bool, typer.Option("--add", help="Take a code from another PC, on standard input.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace a key of that name.")] = False,
    as_json: Json = False,
) -> None:
    """Show a board's key as a QR code for a phone, or add one."""
    from stimloop.device import keys
    from stimloop.recordings.files import decode

    if add:
        if name or page:
            raise InputError("--add takes no name or --page. Paste the code when it asks.")
        # Not an argument, which other users could see and the shell would remember.
        is_typed = sys.stdin.isatty()
        text = typer.prompt("Code", err=True) if is_typed else ""
        found = keys.parse_code(text or decode(sys.stdin.buffer.read(_LONGEST_CODE)))
        if not force:
            keys.check_unclaimed(found)
        path = keys.save_key(found)
        if as_json:
            print_json({"name": found.name, "key_file": path})
        else:
            say(f"This PC can now use --device ble:{found.name}.")
        return
    if page and (not page.lower().startswith("https://") or "#" in page):
        raise InputError("--page must begin with https://, as Web Bluetooth needs, and have no #.")
    found = keys.load_key(name and name.removeprefix("ble:"))
    if as_json:
        print_json({"name": found.name, "code": _code(found, page)})
    else:
        show_key(found, page)


def _code(key: "Key", page: str | None) -> str:
    return f"{page}#{key.code}" if page else key.code


def show_key(key: "Key", page: str | None = None) -> None:
    import segno

    segno.make_qr(_code(key, page)).terminal(compact=True)
    say(_code(key, page))
    say(f"Whoever sees this can command {key.name}. `stimloop flash --new-key` replaces it.")
