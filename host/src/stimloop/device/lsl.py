"""Publishes a run's signals and events through the Lab Streaming Layer."""

import json
import time
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stimloop.config import Config
from stimloop.errors import InputError
from stimloop.recordings import UV_PER_CODE, ZERO_CODE, Event

_MOST_SLEW = 0.002  # seconds a second, so that times never jump


def load_pylsl() -> ModuleType:
    try:
        import pylsl
    except (ImportError, RuntimeError) as error:  # the second if its library is missing
        raise InputError(
            f"--lsl needs pylsl ({str(error).strip().splitlines()[0]}). In stimloop's checkout, "
            "run `pip install '.[lsl]'`."
        ) from None
    module: ModuleType = pylsl
    return module


class Publisher:
    """What comes late, as after an outage, keeps the time at which it was sampled."""

    def __init__(self, config: Config, board_id: str, simulated: bool) -> None:
        self._lsl = lsl = load_pylsl()
        self._recording = recording = config.recording
        self._start_s: float | None = None  # of sample 0, on LSL's clock
        self._paired_s = 0.0
        name = f"stimloop {config.subject.id}" + (" (simulated)" if simulated else "")
        source = f"stimloop-{board_id}-{config.subject.id}"
        self._markers = lsl.StreamOutlet(
            lsl.StreamInfo(f"{name} markers", "Markers", 1, 0, "string", f"{source}-markers")
        )
        self._signals: Any = None
        if recording.streamed:
            count, rate_hz = len(recording.streamed), recording.streamed_rate_hz
            info = lsl.StreamInfo(name, "EEG", count, rate_hz, "float32", source)
            info.set_channel_labels([f"ch{channel}" for channel in recording.streamed])
            info.set_channel_units(["microvolts"] * count)
            self._signals = lsl.StreamOutlet(info)

    def set_clock(self, sample: int, unix_s: float) -> None:
        now_s = self._lsl.local_clock()
        start_s = unix_s - time.time() + now_s - sample / self._recording.rate_hz
        if self._start_s is None:
            self._start_s = start_s
        most_s = _MOST_SLEW * (now_s - self._paired_s)
        self._start_s += min(max(start_s - self._start_s, -most_s), most_s)
        self._paired_s = now_s

    def add_samples(self, first: int, codes: NDArray[np.uint16]) -> None:
        factor = self._recording.rate_hz // self._recording.streamed_rate_hz
        microvolts = ((codes - float(ZERO_CODE)) * UV_PER_CODE).astype(np.float32)
        self._signals.push_chunk(microvolts, self._time_s((first + len(codes)) * factor - 1))

    def add_event(self, event: Event) -> None:
        fields = {"type": event.kind, "sample": event.sample}
        fields |= {key: text for key in ("reason", "note") if (text := getattr(event, key))}
        self._markers.push_sample([json.dumps(fields)], self._time_s(event.sample))

    def _time_s(self, sample: int) -> float:
        if self._start_s is None:
            self.set_clock(sample, time.time())
        return (self._start_s or 0.0) + sample / self._recording.rate_hz
