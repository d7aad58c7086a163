"""Serves the page, and a WebSocket to the board that only that page, with the token, can open."""

import asyncio
import contextlib
import ipaddress
import os
import secrets
import socket
import struct
import threading
from collections.abc import Awaitable, Callable, Iterator
from urllib.parse import urlsplit

from aiohttp import WSMsgType, web

from stimloop.device import messages
from stimloop.device.wire import Deframer
from stimloop.errors import InputError
from stimloop.web.boards import Board
from stimloop.web.files import page_files
from stimloop.web.relay import Parcel, Relay

_MOST_WAITING = 2000
_RADIO_ONLY = (messages.Challenge, messages.Prove, messages.Credit, messages.Follow, messages.Probe)
_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
    "webmanifest": "application/manifest+json",
}
_HEADERS = {
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


class Server:
    """Whoever makes it then calls `relay.run`."""

    def __init__(self, board: Board, listener: socket.socket) -> None:
        self._board = board
        self._listener = listener
        self._token = secrets.token_urlsafe(24)
        self._files = page_files()
        self._pages: set[asyncio.Queue[Parcel]] = set()
        self._loop = asyncio.new_event_loop()
        self._ending = asyncio.Event()
        self.relay = Relay(board, lambda parcel: self._from_relay(parcel, None))
        host, port = listener.getsockname()[:2]
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{port}/#token={self._token}"

    @contextlib.contextmanager
    def serving(self) -> Iterator[None]:
        def serve() -> None:
            with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
                runner.run(self._serve())

        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._loop.call_soon_threadsafe(self._ending.set)
            thread.join(5)

    async def _serve(self) -> None:
        app = web.Application(middlewares=[self._guard])
        app.add_routes([web.get("/board", self._connect), web.get("/{name:[^/]*}", self._file)])
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.2)
        await runner.setup()
        await web.SockSite(runner, self._listener).start()
        await self._ending.wait()
        await runner.cleanup()

    @web.middleware
    async def _guard(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        # Under a name, a stranger's site could point that name here, and so be of our origin.
        if not _is_address(request.host):
            raise web.HTTPForbidden(text="Use the address that `stimloop view` printed.")
        own = f"http://{request.host}"
        if request.headers.get("Origin", own if request.path != "/board" else None) != own:
            raise web.HTTPForbidden(text="Only stimloop's own page may ask.")
        return await handler(request)

    async def _file(self, request: web.Request) -> web.StreamResponse:
        name = request.match_info["name"] or "index.html"
        if name not in self._files:
            raise web.HTTPNotFound
        kind = _TYPES[name.rpartition(".")[2]]
        return web.Response(body=self._files[name], content_type=kind, headers=_HEADERS)

    async def _connect(self, request: web.Request) -> web.StreamResponse:
        given = request.query.get("token", "").encode(errors="replace")
        if not secrets.compare_digest(given, self._token.encode()):
            raise web.HTTPForbidden(text="The token is wrong.")
        page = web.WebSocketResponse(max_msg_size=4096, heartbeat=20)
        await page.prepare(request)
        outgoing: asyncio.Queue[Parcel] = asyncio.Queue()
        outgoing.put_nowait({"device": self._board.name, "run_folder": self._board.run_folder})
        self._pages.add(outgoing)
        sender, deframer = asyncio.create_task(_send(page, outgoing)), Deframer()
        try:
            async for parcel in page:
                for frame in deframer.feed(parcel.data) if parcel.type == WSMsgType.BINARY else ():
                    self._submit(*frame, outgoing)
        finally:
            self._pages.discard(outgoing)
            sender.cancel()
        return page

    def _submit(self, kind: int, sequence: int, payload: bytes, to: asyncio.Queue[Parcel]) -> None:
        with contextlib.suppress(KeyError, struct.error):
            command = messages.BY_ID[kind].from_payload(payload)
            if kind < messages.Ok.ID and not isinstance(command, _RADIO_ONLY):
                self.relay.submit(command, sequence, lambda parcel: self._from_relay(parcel, to))
                return
        to.put_nowait({"sequence": sequence, "error": "that is not a command."})

    def _from_relay(self, parcel: Parcel, to: asyncio.Queue[Parcel] | None) -> None:
        def hand_on() -> None:
            for outgoing in [to] if to else self._pages:
                if outgoing.qsize() < _MOST_WAITING:  # a page that sleeps finds a gap
                    outgoing.put_nowait(parcel)

        self._loop.call_soon_threadsafe(hand_on)


async def _send(page: web.WebSocketResponse, outgoing: asyncio.Queue[Parcel]) -> None:
    with contextlib.suppress(ConnectionError):
        while True:
            parcel = await outgoing.get()
            await (page.send_bytes(parcel) if isinstance(parcel, bytes) else page.send_json(parcel))


def _is_address(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or bool(ipaddress.ip_address(name))
    except ValueError:
        return False


def listen(host: str, port: int) -> socket.socket:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        raise InputError(
            f"--host is {host!r}, but must be one of this PC's IP addresses."
        ) from None
    if address.is_unspecified:
        raise InputError("--host must be the one address at which the phone finds this PC.")
    family = socket.AF_INET6 if address.version == 6 else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(
            f"cannot listen at {host}, port {port}: {cause}. Choose another."
        ) from None
