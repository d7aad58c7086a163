"""`view` and `page`."""

import contextlib
import ipaddress
import json
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from urllib.parse import urlsplit

import typer

from stimloop.cli.common import (
    AnyBoard,
    Channels,
    Events,
    Force,
    Json,
    Rate,
    Unit,
    print_json,
    say,
    warn,
)
from stimloop.errors import InputError

if TYPE_CHECKING:
    from socket import socket

    from stimloop.config import Config

_USUAL_PORT = 7117


def view(
    recording: Annotated[
        Path | None,
        typer.Argument(metavar="[REC]", help="A recording or run folder to review and label."),
    ] = None,
    device: AnyBoard = None,
    config: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Start the board with this, disarmed; or replay it on REC."
        ),
    ] = None,
    host: Annotated[
        str, typer.Option(metavar="IP", help="Listen here, as for a phone on your own network.")
    ] = "127.0.0.1",
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="0 takes any that is free.")
    ] = _USUAL_PORT,
    browser: Annotated[bool, typer.Option(help="Open the page in the browser.")] = True,
    channel: Channels = None,
    rate: Rate = None,
    unit: Unit = None,
    events: Events = None,
    as_json: Json = False,
) -> None:
    """Review and label a recording in the browser, or watch and command a board."""
    from stimloop.config import load_config
    from stimloop.web.local import listen

    if recording and device:
        raise InputError("name either a recording to review or a --device to watch, not both.")
    if not recording and (channel or rate or unit or events):
        raise InputError("--channel, --rate, --unit and --events go with a recording to review.")
    experiment = load_config(config) if config else None
    with listen(host, port) as listener:
        if not recording:
            _watch(device, experiment, listener, browser, as_json)
            return
        from stimloop.review.server import ReviewServer
        from stimloop.review.viewed import Viewed

        viewed = Viewed(
            recording,
            channels=channel or (),
            rate_hz=rate,
            unit=unit,
            events=events,
            config=experiment,
        )
        for warning in viewed.warnings:
            warn(warning)
        if origin := viewed.labels.origin:
            warn(f"Edits go to {viewed.labels.path}, which is then read in place of {origin}.")
        served = ReviewServer(viewed, listener)
        with served.serving(), contextlib.suppress(KeyboardInterrupt):
            _announce(served.url, "read and label the recording", browser, as_json)
            while True:
                time.sleep(1)


def _watch(
    device: str | None, config: "Config | None", listener: "socket", browser: bool, as_json: bool
) -> None:
    from stimloop.web import boards, server

    with boards.opened(device, config, warn) as board:
        served = server.Server(board, listener)
        with served.serving(), contextlib.suppress(KeyboardInterrupt):
            _announce(served.url, "command the board", browser, as_json)
            try:
                served.relay.run()
            except boards.Gone:
                warn("The run has ended, and so has its view.")


def _announce(url: str, power: str, browser: bool, as_json: bool) -> None:
    import webbrowser

    import segno

    is_local = ipaddress.ip_address(urlsplit(url).hostname or "").is_loopback
    if not is_local:
        warn(f"This is plain HTTP: whoever can watch this network can {power}.")
    if as_json:
        print(json.dumps({"url": url}), flush=True)
        return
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
