"""Runs the detector over the samples, reports what it finds, and pauses it around trains."""

from array import array
from struct import pack_into

from .detect.bank import Bank
from .link import messages, reasons
from .link.frames import Queue
from .therapy.modes import Controller


class Watch:
    def __init__(
        self, bank: Bank, channels: "list[int]", events: Queue, therapy: "Controller | None"
    ) -> None:
        self._bank = bank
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
        return self._bank.frames_to_decision if self._paused_at < 0 else 0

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
                if self.bulk:
                    self._report_features(self.bulk, frame)

    def lose(self, frame: int) -> None:
        self.pause(frame, reasons.OVERRUN)

    def _on_detection(self, frame: int) -> None:
        mask = 0
        for position in range(len(self._watched)):
            mask |= (self._bank.voters >> position & 1) << self._watched[position]
        messages.send_detection(self._events, frame, mask)
        therapy = self._therapy
        if therapy and therapy.on_detection(frame) and therapy.pauses_detector:
            self.pause(frame, 0)

    def _report_features(self, bulk: Queue, frame: int) -> None:
        bank = self._bank
        count = bank.feature_count
        for position in range(len(self._watched)):
            for index in range(count):
                value = bank.features[position * count + index]
                pack_into("<i", bulk.frame, messages.FEATURES_TAIL + 4 * index, value)
            state = bank.states[position]
            messages.send_features(bulk, frame, self._watched[position], state, 4 * count)
