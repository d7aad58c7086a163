"""`view` and `page`."""

import contextlib
import ipaddress
import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from stimloop.cli.common import AnyBoard, Force, Json, print_json, say, warn

_USUAL_PORT = 7117


def view(
    device: AnyBoard = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Start the board with this, disarmed.")
    ] = None,
    host: Annotated[
        str, typer.Option(metavar="IP", help="Listen here, as for a phone on your own network.")
    ] = "127.0.0.1",
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="0 takes any that is free.")
    ] = _USUAL_PORT,
    browser: Annotated[bool, typer.Option(help="Open the page in the browser.")] = True,
    as_json: Json = False,
) -> None:
    """Watch and command a board in the browser."""
    from stimloop.config import load_config
    from stimloop.web import boards, server

    experiment = load_config(config) if config else None
    with server.listen(host, port) as listener, boards.opened(device, experiment, warn) as board:
        served = server.Server(board, listener)
        is_local = ipaddress.ip_address(host).is_loopback
        with served.serving(), contextlib.suppress(KeyboardInterrupt):
            if not is_local:
                warn("This is plain HTTP: whoever can watch this network can command the board.")
            if as_json:
                print(json.dumps({"url": served.url}), flush=True)
            else:
                _announce(served.url, is_local, browser)
            try:
                served.relay.run()
            except boards.Gone:
                warn("The run has ended, and so has its view.")


def _announce(url: str, is_local: bool, browser: bool) -> None:
    import webbrowser

    import segno

    if not is_local:
        segno.make_qr(url).terminal(compact=True)
    say(f"The page is at {url}\nCtrl-C ends it.")
    if browser and is_local and sys.stdout.isatty():
        webbrowser.open(url)


def page(
    output: Annotated[Path, typer.Option("-o", "--output", metavar="DIR", help="Folder to write.")],
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Copy out the web page, to put on any HTTPS host."""
    from stimloop.web.files import copy_page

    count = copy_page(output, force)
    if as_json:
        print_json({"folder": output, "files": count})
    else:
        say(f"Wrote {count} files to {output}. Host them, then run `stimloop key --page URL`.")
