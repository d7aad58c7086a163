"""The board behind the page: one that `view` holds itself, or one that a run holds."""

import contextlib
from collections.abc import Iterator
from dataclasses import asdict
from typing import Protocol

from stimloop.config import Config, check_config, parse_config, preset_text, recording_config
from stimloop.device import holding, messages
from stimloop.device.client import BoardReset, Client, NoAnswer
from stimloop.device.run_requests import as_text, from_text
from stimloop.device.wire import Message
from stimloop.devices import Device, Simulation, holders_of, open_device
from stimloop.errors import DeviceError, InputError
from stimloop_fw.link import stream

_STATUS_S = 1.5


class Gone(DeviceError):
    """For good."""


class Board(Protocol):
    name: str
    run_folder: str | None

    def exchange(self, command: Message) -> Message:
        """The reply, which may be a refusal."""

    def listen(self) -> list[Message]:
        """Events and bulk. It waits a little for them."""

    def recover(self, error: DeviceError) -> None:
        """After `exchange` or `listen` has raised this."""


class OwnBoard:
    run_folder: str | None = None

    def __init__(self, device: Device, holder: holding.Holder) -> None:
        self.name = device.name
        self._device = device
        self._holder = holder
        self.client = Client(device.transport)
        self._owes_stop = False

    def exchange(self, command: Message) -> Message:
        client = self.client
        if isinstance(command, messages.Hello):
            return client.board
        if isinstance(command, messages.StreamAs) and command.form == stream.PACKED:
            command = command if client.radio else messages.Stream(on=True)
        if isinstance(command, messages.Status):
            return client.status(_STATUS_S)
        self._owes_stop |= isinstance(command, messages.Stop)
        reply = client.exchange(command)
        self._owes_stop &= not isinstance(command, messages.Stop)
        return reply

    def listen(self) -> list[Message]:
        self._holder.answer(self._obey)
        if self._owes_stop:
            self.exchange(messages.Stop())
        return self.client.receive(0.03)

    def recover(self, error: DeviceError) -> None:
        transport = self.client.transport
        if self.client.radio and isinstance(error, NoAnswer):
            return  # it reconnects by itself
        if self._device.reconnect and not isinstance(error, BoardReset):
            transport.close()
            transport = self.client.transport = self._device.reconnect(1.0)
        self.client = Client(transport, _STATUS_S)

    def _obey(self, request: holding.Message) -> holding.Message:
        action = request.get("action")
        if action not in ("stop", "standby"):
            return {"error": "`stimloop view` holds the board. Use its page, or end it."}
        try:
            self.exchange(messages.Stop())
            state = self.client.standby() if action == "standby" else self.client.status()
        except DeviceError as error:
            return {"error": f"the board may NOT be disarmed: {error}"}
        board = asdict(self.client.board) | {"port": self.client.abilities.name}
        return {"state": asdict(state), "board": board, "folder": None}


class RunsBoard:
    def __init__(self, name: str, holder: holding.Holder) -> None:
        self.name = name
        self._holder = holder
        self._count = 0
        answer = self._ask("status")
        self.run_folder: str | None = answer["folder"]
        self._board = answer["board"] | {"port": answer["board"]["port"].encode()}

    def exchange(self, command: Message) -> Message:
        if isinstance(command, messages.Hello):
            return messages.Capabilities(**self._board)
        if isinstance(command, messages.StreamAs | messages.SetClock):
            return messages.Ok()  # the run sees to these
        return from_text(self._ask("command", command=as_text(command))["reply"])

    def listen(self) -> list[Message]:
        answer = self._ask("listen", after=self._count)
        self._count = answer["count"]
        return [from_text(text) for text in answer["messages"]]

    def recover(self, error: DeviceError) -> None:
        pass

    def _ask(self, action: str, **details: object) -> holding.Message:
        answer = self._holder.ask(action, **details)
        if answer is None:
            raise Gone("the run has ended.")
        return answer


@contextlib.contextmanager
def opened(name: str | None, config: Config | None, warn: holding.Warn) -> Iterator[Board]:
    """Without a name: the board of the one run, or else the one that is plugged in."""
    runs = holders_of(name)
    if len(runs) > 1:
        raise InputError(f"{len(runs)} runs are going on. Name the board of one with --device.")
    if runs and config:
        raise InputError("a run holds this board, with its own config. Leave out --config.")
    if runs:
        yield RunsBoard(name or "", runs[0])
        return
    name = name or "serial:"
    if name == "sim:" and not config:
        config = parse_config(preset_text("multilevel"), "the preset")
    if config:
        check_config(config)
    simulation = Simulation(realtime=name.startswith("sim:"))
    device = open_device(name, config or recording_config(), simulation)
    with contextlib.ExitStack() as stack:
        stack.callback(device.transport.close)
        board = OwnBoard(device, stack.enter_context(holding.holding(device.name, warn)))
        stack.callback(lambda: board.client.transport.close())
        for warning in device.warnings:
            warn(warning)
        if config or name.startswith("sim:"):
            _start(board.client, config or recording_config())
        yield board
        with contextlib.suppress(DeviceError):
            if board.client.status(_STATUS_S).armed_ms and not board.client.board.simulated:
                warn("The board is still ARMED. `stimloop stop` disarms it.")


def _start(client: Client, config: Config) -> None:
    if client.status().armed_ms:
        raise InputError("the board is armed. Leave out --config, or run `stimloop stop` first.")
    client.standby()
    client.configure(config)
    client.start()
    if client.board.simulated:  # its first steps may compile, which a page would take for silence
        while client.status().samples < config.recording.rate_hz // 10:
            client.receive(0.05)
