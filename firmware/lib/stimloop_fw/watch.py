"""Runs the detector over the samples, reports what it finds, and pauses it around trains."""

from array import array
from struct import pack_into

from .detect.bank import Bank
from .link import messages, reasons
from .link.frames import Queue
from .therapy.modes import Controller

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any as BankOrGroup


class Watch:
    def __init__(
        self,
        bank: "BankOrGroup",
        channels: "list[int]",
        events: Queue,
        therapy: "Controller | None",
    ) -> None:
        self._bank = bank
        self._channels = channels
        self._watched = [channels[slot] for slot in bank.slots]
        self._events = events
        self._therapy = therapy
        self._paused_at = -1
        self._pause_reason = 0
        self.bulk: Queue | None = None  # where features go
        bank.begin()

    def pause(self, frame: int, reason: int) -> None:
        """Skip samples from `frame` on, until any train and its recovery are over."""
        if self._paused_at < 0:
            self._paused_at, self._pause_reason = frame, reason

    def resume(self, frame: int) -> None:
        if self._paused_at >= 0:
            messages.send_pause(self._events, self._paused_at, frame, self._pause_reason)
            self._paused_at = -1
            self._bank.restart()

    def frames_to_decision(self) -> int:
        """0 while paused."""
        return int(self._bank.frames_to_decision) if self._paused_at < 0 else 0

    def feed(self, frame: int, ring: "array[int]", first: int, stride: int, frames: int) -> None:
        bank, therapy, end = self._bank, self._therapy, frame + frames
        origin = frame
        while frame < end:
            if self._paused_at >= 0:
                if therapy and therapy.pauses_detector:
                    frame = max(frame, therapy.resume_frame())
                    if therapy.train.active or frame >= end:
                        return
                self.resume(frame)
            frame += bank.feed(ring, first + (frame - origin) * stride, stride, end - frame)
            if bank.window_done:
                if bank.detected:
                    self._on_detection(frame)
                if therapy and therapy.on_window(frame, bank):
                    self.pause(frame, 0)
                if self.bulk:
                    self._report(self.bulk, frame)

    def lose(self, frame: int) -> None:
        self.pause(frame, reasons.OVERRUN)

    def _on_detection(self, frame: int) -> None:
        mask = 0
        for position in range(len(self._watched)):
            mask |= (self._bank.voters >> position & 1) << self._watched[position]
        therapy = self._therapy
        if not therapy:
            messages.send_detection(self._events, frame, mask)
        elif therapy.on_detection(frame, mask) and therapy.pauses_detector:
            self.pause(frame, 0)

    def _report(self, bulk: Queue, frame: int) -> None:
        parts = self._bank.parts
        if not parts:
            self._report_features(bulk, frame, self._bank, -1)
        for number in range(len(parts)):
            if parts[number].window_done:
                self._report_features(bulk, frame, parts[number], number)

    def _report_features(self, bulk: Queue, frame: int, bank: Bank, part: int) -> None:
        """A part's number goes before its features."""
        count, first = bank.feature_count, 0 if part < 0 else 1
        for position in range(len(bank.slots)):
            pack_into("<i", bulk.frame, messages.FEATURES_TAIL, part)
            for index in range(count):
                value = bank.features[position * count + index]
                pack_into("<i", bulk.frame, messages.FEATURES_TAIL + 4 * (first + index), value)
            channel, state = self._channels[bank.slots[position]], bank.states[position]
            messages.send_features(bulk, frame, channel, state, 4 * (first + count))
