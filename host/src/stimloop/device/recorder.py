"""Turns a board's messages into the rows and samples of a run folder."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from stimloop.config import Config, Delivery, Sonication, Triggering
from stimloop.config.checking import Given
from stimloop.config.detectors import Combined
from stimloop.config.encoding import TRIGGERS
from stimloop.device import messages
from stimloop.device.client import reason_name, reason_text
from stimloop.device.wire import Message
from stimloop.errors import DeviceError
from stimloop.recordings import Event, RunWriter
from stimloop.recordings.run_folder import STATES
from stimloop_fw.link import reasons
from stimloop_fw.timed_words import channels_in

_MOST_SAMPLES = 1 << 48  # centuries, and still exact as seconds in events.tsv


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
        deliveries: Sequence[Given],
        on_event: Callable[[Event], None] | None = None,
    ) -> None:
        self._writer = writer
        self._config = config
        self._deliveries = deliveries
        self._on_event = on_event
        self._train: tuple[int, Given] | None = None  # under way since a sample
        self.offset = 0  # the run's number of the board's sample 0
        self.counts: Counter[str] = Counter()
        self.publisher: Publisher | None = None
        self.last_event: Event | None = None
        self.fault: str | None = None
        self.halted_at: int | None = None  # the number of samples that the board took

    def take(self, message: Message) -> None:
        if not self._fits(message):
            raise DeviceError(
                f"a `{type(message).__name__.lower()}` message does not fit this run. "
                "Use firmware and host of one release, and only one host at a time."
            )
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

    def _fits(self, message: Message) -> bool:
        channels, detector = len(self._config.recording.streamed), self._config.detector
        if isinstance(message, messages.Samples):
            return 0 < message.channels == channels and len(message.codes) % (2 * channels) == 0
        if isinstance(message, messages.Features) and detector:
            counts = [len(detector.feature_names)]
            if isinstance(detector, Combined):  # a part's number comes first
                number = int.from_bytes(message.values[:4], "little")
                counts = [1 + len(part.feature_names) for part in detector.parts[number:][:1]]
            return message.state < len(STATES) and len(message.values) / 4 in counts
        return int(getattr(message, "sample", 0)) < _MOST_SAMPLES

    def _add_samples(self, first: int, codes: NDArray[np.uint16]) -> None:
        recording = self._config.recording
        offset = self.offset * recording.streamed_rate_hz // recording.rate_hz
        self._writer.add_samples(offset + first, codes)
        if self.publisher:
            self.publisher.add_samples(first, codes)

    def _begin_train(self, train: messages.Train) -> None:
        planned = train if isinstance(train, messages.PlannedTrain) else None
        index = planned.stimulus if planned else 0
        if index >= len(self._deliveries):
            return
        given = self._deliveries[index]
        self._train = train.sample, given
        kind = "sham" if train.sham else "stimulation"
        reason = "manual" if train.manual else TRIGGERS[planned.trigger if planned else 0]
        if planned and planned.blind:
            self._writer.seal(sample=self.offset + train.sample, kind=kind, reason=reason)
            kind, reason = "train", "manual" if train.manual else ""
        event = Event(
            kind,
            train.sample,
            duration_s=given.train_s,
            reason=reason,
            pulses=given.pulses,
            note="as planned; its end was not heard",
            parameter_set=index + 1 if planned else None,
        )
        self.add(self._with_dose(event, given))

    def _with_dose(self, event: Event, given: Given) -> Event:
        if isinstance(given, Sonication):
            return replace(
                event,
                phase_us=given.pulse_us,
                frequency_hz=given.prf_hz,
                pressure_peak_mpa=given.pressure_peak_mpa,
                duty_percent=given.duty_percent,
            )
        if isinstance(given, Triggering):
            return replace(event, phase_us=given.pulse_us, frequency_hz=given.frequency_hz)
        asked = self._config.electrical
        electrodes = (asked.channel, asked.return_channel) if asked else ()
        return replace(
            event,
            channels=tuple(channel for channel in electrodes if channel is not None),
            amplitude_ua=given.amplitude_ua,
            phase_us=given.phase_us,
            frequency_hz=given.frequency_hz,
            charge_nc=given.charge_nc * given.pulses,
        )

    def _end_train(self, end: messages.TrainEnd) -> None:
        if not self._train:
            return
        (began, given), self._train = self._train, None
        lasted_s = (end.sample - began) / self._config.recording.rate_hz
        if lasted_s > given.train_s + 0.1:
            return  # the events between were lost, and this is the end of some later train
        if not isinstance(given, Delivery):
            dose = {"duration_s": min(lasted_s, given.train_s) if end.reason else given.train_s}
        else:
            full_pulses = end.step_sum * given.step_ua / given.amplitude_ua
            charge_nc = round(full_pulses * given.charge_nc, 6)
            dose = {"duration_s": end.pulses / given.frequency_hz, "charge_nc": charge_nc}
        note = f"cut short: {reason_name(end.reason)}" if end.reason else ""
        self._writer.amend_last_train(pulses=end.pulses, note=note, **dose)

    def _fault(self, fault: messages.Fault) -> None:
        self.fault = reason_text(fault.reason)
        channels = tuple(channels_in(fault.detail)) if fault.reason == reasons.COMPLIANCE else ()
        name = reason_name(fault.reason)
        self.add(Event("fault", fault.sample, channels=channels, reason=name, note=self.fault))
