"""Fetches from the board's flash log the events that a long outage has pushed out of its memory."""

from collections.abc import Callable

from stimloop.device import messages
from stimloop.device.client import Client, NoAnswer
from stimloop.device.log import entries_of
from stimloop.device.wire import FIRST_BULK_ID, Message

_MOST_REMEMBERED = 12_000  # twice what the log holds


class Backfill:
    """Stands between a client and its reader. With a `position` of 0 it leaves the log alone."""

    def __init__(self, client: Client, position: int, warn: Callable[[str], None]) -> None:
        self._client = client
        self._position = position  # in the log; all before it has been heard
        self._warn = warn
        self._losses_seen = client.lost_events
        self._heard: dict[Message, bool] = {}  # whether it came from the log alone
        self._held: list[Message] = []
        self.is_reading = False
        self.recovered = 0

    def note(self, state: messages.State) -> None:
        client = self._client
        is_complete = client.next_event == state.next_event and not client.has_received()
        if (
            self._position
            and is_complete
            and not self.is_reading
            and client.lost_events == self._losses_seen
        ):
            self._position = state.log_next

    def receive(self, timeout_s: float) -> list[Message]:
        """While it reads the log it holds all else back, so that events stay in order."""
        self._held += self._client.receive(0 if self.is_reading else timeout_s)
        if self._client.lost_events > self._losses_seen:
            self._losses_seen, self.is_reading = self._client.lost_events, self._position > 0
        ready = self._read_on() if self.is_reading else []
        return ready if self.is_reading else ready + self.release([])

    def release(self, latest: list[Message]) -> list[Message]:
        held, self._held = self._held + latest, []
        return [each for each in held if each.ID >= FIRST_BULK_ID or self._is_new(each, False)]

    def _read_on(self) -> list[Message]:
        try:
            reply = self._client.ask(messages.ReadLog(self._position), messages.Log, 1.5)
        except NoAnswer:
            return []
        self.is_reading, self._position = reply.next > reply.first, reply.next
        events = [event for event in entries_of(reply) if event]
        if any(isinstance(event, messages.Unlogged) for event in events):
            self._warn("The board's log ran full, so events may be missing from the outage.")
        return [e for e in events if not isinstance(e, messages.Unlogged) and self._is_new(e, True)]

    def _is_new(self, event: Message, from_log: bool) -> bool:
        if event not in self._heard:
            self._heard[event] = from_log
            self.recovered += from_log
            if len(self._heard) > _MOST_REMEMBERED:
                del self._heard[next(iter(self._heard))]
            return True
        if from_log:
            return False
        was_from_log, self._heard[event] = self._heard[event], False
        self.recovered -= was_from_log  # it was not lost after all
        return not was_from_log
