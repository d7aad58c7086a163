"""The main loop."""

import sys

from .board import Board
from .heap import Hurry, Undisturbed
from .link import reasons
from .link.commands import Commands
from .ports.base import Port
from .runtime import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from .link.wireless import Wireless
    from .ports.radio import Radio

_TICKS_MASK = const(0x3FFFFFFF)


class Loop:
    def __init__(self, port: Port, radio: "Radio | None" = None, key: bytes = b"") -> None:
        self._port = port
        self.board = Board(port)
        self._commands = Commands(self.board, port, self.board.wired)
        self._hosts = [self.board.wired]
        self._hurry = Hurry()
        self._urgent: Callable[[], None] = self._watch_over_animal
        self._wireless: Wireless | None = None
        if radio:
            self._add_radio(radio, key)
        self._last_ms = port.ticks_ms()
        self.error: Exception | None = None  # the last one, for whoever debugs it
        try:
            self.board.resume_stored()
        except Exception as error:  # a stored config must not lock the host out
            self._fail(error)

    def run(self) -> None:
        try:
            while True:
                self.step()
                self.wait()
        finally:  # Ctrl-C, or a fault in the fault path
            self._hurry.__exit__(None, None, None)  # Ctrl-C may have cut that short
            self.board.trip(reasons.INTERRUPTED)
            self.board.storage.write_log()
            self.board.outbox.flush()

    def step(self) -> None:
        try:
            self._urgent()
        except Exception as error:
            self._fail(error)
        try:  # apart, so that the host can still learn of an exception that recurs
            self._commands.serve()
            acquisition = self.board.acquisition
            if self._wireless and not (acquisition and acquisition.is_deciding()):
                self._wireless.serve()
            if acquisition and acquisition.in_train():  # it may have just begun
                self._keep_therapy_going(0)
        except Exception as error:
            self._fail(error)
        try:
            with self._hurry:
                self.board.outbox.flush()
            self.board.keep_up(self._last_ms)
        except Exception as error:
            self._fail(error)

    def wait(self) -> None:
        acquisition, wireless = self.board.acquisition, self._wireless
        busy = not self.board.outbox.is_empty() or (wireless is not None and wireless.is_busy())
        self._port.wait(acquisition.wake_frame(busy) if acquisition else 0)

    def _add_radio(self, radio: "Radio", key: bytes) -> None:
        from .link.wireless import Wireless  # a board without a radio keeps the heap

        self._wireless = Wireless(self.board, radio, key)
        self._hosts.append(self._wireless.commands.host)
        self._hurry.is_allowed = False
        # A CPU-timed port's own timer needs the scheduler.
        if sys.implementation.name == "micropython" and not self._port.abilities.cpu_timed:
            self._urgent = Undisturbed(self._watch_over_animal, self._hurry)

    def _fail(self, error: Exception) -> None:
        self.board.trip(reasons.EXCEPTION)
        self.error = error

    def _watch_over_animal(self) -> None:
        port, board = self._port, self.board
        port.heartbeat()
        now_ms = port.ticks_ms()
        elapsed_ms, self._last_ms = (now_ms - self._last_ms) & _TICKS_MASK, now_ms

        # 1. Inputs that end stimulation.
        if port.stop_pressed():
            board.trip(reasons.STOP_INPUT)
        elif port.battery_low():
            board.trip(reasons.LOW_BATTERY)
        if port.missed_block:
            port.missed_block = False
            board.trip(reasons.LATE_BLOCK)

        # 2. Time: budgets age, arming runs out, a train gets its next blocks.
        board.budget.age(elapsed_ms)
        for host in self._hosts:
            host.silent_ms = min(host.silent_ms + elapsed_ms, 60000)
        self._keep_therapy_going(elapsed_ms)

        # 3. New samples: check the chip, detect, answer a detection, stream.
        acquisition = board.acquisition
        if acquisition:
            if acquisition.is_ending():
                board.disarm(reasons.SAMPLING_ENDED)
            with self._hurry:
                fault = acquisition.process()
                if fault:
                    port.cut_outputs()  # the samples before it go out first
                if fault or not acquisition.is_deciding():
                    acquisition.stream()
            if fault:
                board.trip(fault, acquisition.alarm_detail)
            elif acquisition.is_over():
                board.halt(reasons.SAMPLING_ENDED)

    def _keep_therapy_going(self, elapsed_ms: int) -> None:
        acquisition = self.board.acquisition
        therapy = acquisition.therapy if acquisition else None
        self._hurry.is_safe = not acquisition or acquisition.has_small_numbers()
        with self._hurry:
            fed = not therapy or therapy.tick(elapsed_ms, self.board.requester.silent_ms)
        if not fed:
            self.board.trip(reasons.LATE_BLOCK)
