"""What a run does for other commands, and for the page, while it holds the board's one link."""

import itertools
from collections import deque
from dataclasses import asdict

from stimloop.config import Config
from stimloop.config.checking import check_fit_for_an_animal
from stimloop.device import holding, messages
from stimloop.device.client import Client, NoAnswer, Refusal
from stimloop.device.recorder import Recorder
from stimloop.device.wire import Message
from stimloop.errors import InputError
from stimloop.recordings import Event, RunWriter

_KEPT_FOR_PAGES = 600
_READING = (messages.Status, messages.ReadConfig, messages.Delivery)


def as_text(message: Message) -> str:
    return (bytes([message.ID]) + message.payload()).hex()


def from_text(text: str) -> Message:
    data = bytes.fromhex(text)
    return messages.BY_ID[data[0]].from_payload(data[1:])


class RunRequests:
    def __init__(self, client: Client, recorder: Recorder, writer: RunWriter, config: Config):
        self._client = client
        self._recorder = recorder
        self._writer = writer
        self._config = config
        self._recent: deque[Message] = deque(maxlen=_KEPT_FOR_PAGES)
        self._count = 0
        self.told_to_stop = self.told_to_end = False
        self.owes_stop = False  # the board was out of reach

    def take(self, message: Message) -> None:
        self._recent.append(message)
        self._count += 1

    def obey(self, request: holding.Message) -> holding.Message:
        action = request.get("action")
        try:
            if action == "listen":
                return self._listen(request.get("after", 0))
            if action == "command":
                return {"reply": as_text(self._for_page(from_text(request["command"])))}
            return self._job(action, request)
        except (Refusal, InputError) as error:
            return {"error": str(error)}
        except NoAnswer as error:
            if not self._client.radio:
                raise
            advice = (
                " It is NOT disarmed yet; the run will do that as soon as it reaches the board. "
                "Its stop input works at once."
            )
            return {"error": f"{error}{advice if self.owes_stop else ''}"}

    def stop(self) -> None:
        """The stop comes before anything that could fail."""
        self.told_to_stop = self.owes_stop = True
        self._client.tell(messages.Stop())
        self.owes_stop = False
        self._mark(reason="stopped", note="disarmed")

    def _job(self, action: object, request: holding.Message) -> holding.Message:
        client = self._client
        if action in ("stop", "standby"):
            self.told_to_end |= action == "standby"
            self.stop()
        elif action == "stim":
            client.tell(messages.Stim(0))
        elif action == "mark":
            self._mark(note=str(request.get("text")))
        elif action != "status":
            return {"error": f"the run that holds the board does not know {action!r}."}
        return {
            "state": asdict(client.status()),
            "board": asdict(client.board) | {"port": client.abilities.name},
            "folder": str(self._writer.path),
        }

    def _listen(self, after: int) -> holding.Message:
        skipped = max(0, len(self._recent) - (self._count - after))
        fresh = itertools.islice(self._recent, skipped, None)
        return {"count": self._count, "messages": [as_text(message) for message in fresh]}

    def _for_page(self, command: Message) -> Message:
        client = self._client
        if isinstance(command, messages.Stop):
            self.stop()
            return messages.Ok()
        if isinstance(command, messages.Arm) and not client.board.simulated:
            check_fit_for_an_animal(self._config)
        if not isinstance(command, (*_READING, messages.Arm, messages.Stim)):
            raise InputError("a run is recording with these settings. End it to change them.")
        reply = client.exchange(command)
        if isinstance(command, messages.Arm) and isinstance(reply, messages.Ok):
            self._writer.update(armed_s=command.seconds)
            self._mark(reason="armed", note=f"armed from the page for {command.seconds} s")
        return reply

    def _mark(self, note: str, reason: str = "") -> None:
        self._recorder.add(Event("marker", self._client.status().samples, reason=reason, note=note))
