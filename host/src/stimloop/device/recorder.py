"""Turns a board's messages into the rows and samples of a run folder."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from stimloop.config import Config, Delivery
from stimloop.device import messages
from stimloop.device.client import reason_name, reason_text
from stimloop.device.wire import Message
from stimloop.recordings import Event, RunWriter
from stimloop.recordings.run_folder import STATES
from stimloop_fw.link import reasons
from stimloop_fw.timed_words import channels_in


class Publisher(Protocol):
    """Gets the same, live, and numbered as on the board."""

    def set_clock(self, sample: int, unix_s: float) -> None: ...

    def add_samples(self, first: int, codes: NDArray[np.uint16]) -> None: ...

    def add_event(self, event: Event) -> None: ...


class Recorder:
    def __init__(
        self,
        writer: RunWriter,
        config: Config,
        delivery: Delivery | None,
        on_event: Callable[[Event], None] | None = None,
    ) -> None:
        self._writer = writer
        self._config = config
        self._delivery = delivery
        self._on_event = on_event
        self._train_sample: int | None = None
        self.offset = 0  # the run's number of the board's sample 0
        self.counts: Counter[str] = Counter()
        self.publisher: Publisher | None = None
        self.last_event: Event | None = None
        self.fault: str | None = None
        self.halted_at: int | None = None  # the number of samples that the board took

    def take(self, message: Message) -> None:
        match message:
            case messages.Samples(first, channels, codes):
                self._add_samples(first, np.frombuffer(codes, "<u2").reshape(-1, channels))
            case messages.Features(sample, channel, state, values) if self._config.detector:
                in_units = self._config.detector.to_units(np.frombuffer(values, "<i4"))
                self._writer.add_features(self.offset + sample, channel, STATES[state], in_units)
            case messages.Detection(sample, mask):
                self.add(Event("detection", sample, channels=tuple(channels_in(mask))))
            case messages.Train():
                self._begin_train(message)
            case messages.TrainEnd():
                self._end_train(message)
            case messages.Withheld(sample, reason):
                self.add(Event("withheld", sample, reason=reason_name(reason)))
            case messages.Pause(sample, resume, _):
                self._writer.add_pause(self.offset + sample, self.offset + resume)
            case messages.Sync(sample, _):
                self._writer.add_sync(self.offset + sample)
            case messages.Fault():
                self._fault(message)
            case messages.Disarmed(sample, reason) if reason == reasons.ARM_TIME:
                self.add(Event("marker", sample, reason=reason_name(reason), note="disarmed"))
            case messages.Halted(sample):
                self.halted_at = sample

    def add(self, event: Event) -> None:
        """Its sample is the board's."""
        if self.publisher:
            self.publisher.add_event(event)
        self.last_event = event = replace(event, sample=self.offset + event.sample)
        self._writer.add_event(event)
        self.counts[event.kind] += 1
        if self._on_event:
            self._on_event(event)

    def _add_samples(self, first: int, codes: NDArray[np.uint16]) -> None:
        recording = self._config.recording
        offset = self.offset * recording.streamed_rate_hz // recording.rate_hz
        self._writer.add_samples(offset + first, codes)
        if self.publisher:
            self.publisher.add_samples(first, codes)

    def _begin_train(self, train: messages.Train) -> None:
        delivery, asked = self._delivery, self._config.electrical
        if not delivery or not asked:
            return
        self._train_sample = train.sample
        electrodes = (asked.channel, asked.return_channel)
        self.add(
            Event(
                "sham" if train.sham else "stimulation",
                train.sample,
                duration_s=delivery.train_s,
                channels=tuple(channel for channel in electrodes if channel is not None),
                reason="manual" if train.manual else "detection",
                amplitude_ua=delivery.amplitude_ua,
                phase_us=delivery.phase_us,
                frequency_hz=delivery.frequency_hz,
                pulses=delivery.pulses,
                charge_nc=delivery.charge_nc * delivery.pulses,
                note="as planned; its end was not heard",
            )
        )

    def _end_train(self, end: messages.TrainEnd) -> None:
        delivery, began = self._delivery, self._train_sample
        self._train_sample = None
        if not delivery or began is None:
            return
        duration_s = end.pulses / delivery.frequency_hz
        # If the events between were lost, this is the end of some later train.
        if end.sample / self._config.recording.rate_hz > (
            began / self._config.recording.rate_hz + delivery.train_s + 0.1
        ):
            return
        full_pulses = end.step_sum * delivery.step_ua / delivery.amplitude_ua
        self._writer.amend_last_train(
            duration_s=duration_s,
            pulses=end.pulses,
            charge_nc=round(full_pulses * delivery.charge_nc, 6),
            note=f"cut short: {reason_name(end.reason)}" if end.reason else "",
        )

    def _fault(self, fault: messages.Fault) -> None:
        self.fault = reason_text(fault.reason)
        channels = tuple(channels_in(fault.detail)) if fault.reason == reasons.COMPLIANCE else ()
        name = reason_name(fault.reason)
        self.add(Event("fault", fault.sample, channels=channels, reason=name, note=self.fault))
