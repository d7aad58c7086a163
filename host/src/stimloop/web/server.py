"""Serves the page, and a WebSocket to the board that only that page, with the token, can open."""

import asyncio
import contextlib
import socket
import struct

from aiohttp import WSMsgType, web

from stimloop.device import messages
from stimloop.device.wire import Deframer
from stimloop.web.boards import Board
from stimloop.web.files import page_files
from stimloop.web.local import LocalServer
from stimloop.web.relay import Parcel, Relay

_MOST_WAITING = 2000
_RADIO_ONLY = (messages.Challenge, messages.Prove, messages.Credit, messages.Follow, messages.Probe)


class Server(LocalServer):
    """Whoever makes it then calls `relay.run`."""

    def __init__(self, board: Board, listener: socket.socket) -> None:
        super().__init__(listener, page_files())
        self._board = board
        self._pages: set[asyncio.Queue[Parcel]] = set()
        self.relay = Relay(board, lambda parcel: self._from_relay(parcel, None))

    def _routes(self) -> list[web.RouteDef]:
        return [web.get("/board", self._connect)]

    async def _connect(self, request: web.Request) -> web.StreamResponse:
        self._check_token(request.query.get("token", ""))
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
