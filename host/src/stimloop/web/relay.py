"""One thread that talks to the board for every open page."""

import queue
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from stimloop.device import messages
from stimloop.device.wire import Message, to_wire
from stimloop.errors import DeviceError
from stimloop.web.boards import Board, Gone

_STALE_S = 3.0  # a train must not come long after it was asked for
_RETRY_S = 0.3

Parcel = bytes | dict[str, object]


@dataclass(frozen=True)
class _Request:
    command: Message
    sequence: int
    answer: Callable[[Parcel], None]
    made_s: float


class Relay:
    def __init__(self, board: Board, tell_all: Callable[[Parcel], None]) -> None:
        self._board = board
        self._tell_all = tell_all
        self._stops: queue.SimpleQueue[_Request] = queue.SimpleQueue()
        self._others: queue.SimpleQueue[_Request] = queue.SimpleQueue()
        self._stopped_s = 0.0
        self.done = threading.Event()

    def submit(self, command: Message, sequence: int, answer: Callable[[Parcel], None]) -> None:
        request = _Request(command, sequence, answer, time.monotonic())
        (self._stops if isinstance(command, messages.Stop) else self._others).put(request)

    def run(self) -> None:
        """Until `done` is set."""
        while not self.done.is_set():
            try:
                self._turn()
            except Gone:
                raise
            except DeviceError as error:
                try:
                    self._board.recover(error)
                except DeviceError:
                    self.done.wait(_RETRY_S)

    def _turn(self) -> None:
        if not self._stops.empty():
            request = self._stops.get()
            self._stopped_s = request.made_s
            self._answer(request)
        elif not self._others.empty():
            request = self._others.get()
            if request.made_s > max(self._stopped_s, time.monotonic() - _STALE_S):
                self._answer(request)
            else:  # what was asked before a stop must not be done after it
                request.answer({"sequence": request.sequence, "error": "it was not sent."})
        if heard := self._board.listen() if self._stops.empty() else []:
            self._tell_all(b"".join(to_wire(each.ID, 0, each.payload()) for each in heard))

    def _answer(self, request: _Request) -> None:
        try:
            reply = self._board.exchange(request.command)
        except DeviceError as error:
            request.answer({"sequence": request.sequence, "error": str(error)})
            raise
        request.answer(to_wire(reply.ID, request.sequence, reply.payload()))
