"""Where a decoder's signals come from: the board's stream, or any amplifier through LSL."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from stimloop.config import Config
from stimloop.deciding.decoders import Floats
from stimloop.device import messages
from stimloop.device.client import Client
from stimloop.device.lsl import load_pylsl
from stimloop.errors import InputError
from stimloop.recordings import UV_PER_CODE, ZERO_CODE
from stimloop.recordings.units import microvolts_per

_RESOLVE_S = 10.0
_LEAST_GAP_S = 0.25  # amplifiers stamp their chunks with some jitter
_SILENT_S = 3.0

Piece = tuple[int, Floats]  # the samples that are missing before it, and µV by sample and channel


class BoardSource:
    def __init__(self, config: Config) -> None:
        recording = config.recording
        self.names = [f"ch{channel}" for channel in recording.streamed]
        self.rate_hz = float(recording.streamed_rate_hz)
        self.rail_uv = 6000.0
        self._factor = recording.rate_hz // recording.streamed_rate_hz
        self._next, self._pieces = 0, list[Piece]()
        if not self.names:
            raise InputError("the decoder needs signals. List stream_channels, or use --from-lsl.")

    def take(self, message: messages.Samples) -> None:
        if message.first >= self._next:
            codes = np.frombuffer(message.codes, "<u2").reshape(-1, message.channels)
            self._pieces.append(
                (message.first - self._next, (codes - float(ZERO_CODE)) * UV_PER_CODE)
            )
            self._next = message.first + len(codes)

    def pieces(self) -> Iterator[Piece]:
        pieces, self._pieces = self._pieces, []
        return iter(pieces)

    def newest_sample(self, client: Client) -> int:
        """The board's number for the time just after the last piece."""
        return self._next * self._factor

    def close(self) -> None:
        pass


class LslSource:
    def __init__(self, name: str, board_hz: int, warn: Callable[[str], None]) -> None:
        self._lsl, self._name, self._board_hz, self._warn = load_pylsl(), name, board_hz, warn
        if "'" in name or not (found := self._lsl.resolve_byprop("name", name, 1, _RESOLVE_S)):
            raise InputError(
                f"no LSL stream is named {name!r}. Start the amplifier's program first."
            )
        self._inlet = self._lsl.StreamInlet(found[0], 60, processing_flags=self._lsl.proc_clocksync)
        info = self._inlet.info(_RESOLVE_S)
        self.rate_hz, count = float(info.nominal_srate()), info.channel_count()
        if not self.rate_hz or info.channel_format() == self._lsl.cf_string:
            raise InputError(f"the LSL stream {name!r} has markers, not evenly sampled signals.")
        labels, units = (
            info.get_channel_labels() or [None] * count,
            info.get_channel_units() or [None] * count,
        )
        self.names = [label or f"ch{index}" for index, label in enumerate(labels)]
        scales = [microvolts_per(unit) if unit else None for unit in units]
        if not any(scales):
            warn(f"The LSL stream {name!r} states no unit of voltage, and is taken to be in µV.")
        self._scales, self.rail_uv = np.array([scale or 1.0 for scale in scales]), math.inf
        self._inlet.time_correction(_RESOLVE_S)  # the first takes a while
        self._stamp_s: float | None = None
        self._heard_s, self._is_silent = math.inf, False

    def pieces(self) -> Iterator[Piece]:
        now_s = self._lsl.local_clock()
        self._heard_s = min(self._heard_s, now_s)
        try:
            rows, stamps_s = self._inlet.pull_chunk(0.0, max(1024, round(self.rate_hz)))
        except RuntimeError:  # its source is lost, and cannot be found again
            rows, stamps_s = [], []
        if not len(stamps_s):
            if now_s - self._heard_s > _SILENT_S and not self._is_silent:
                self._is_silent = True
                self._warn(
                    f"ALARM: the LSL stream {self._name!r} has stopped, and so has deciding."
                )
            return
        steps_s = np.diff(stamps_s, prepend=self._stamp_s or stamps_s[0])
        self._stamp_s, self._heard_s, self._is_silent = stamps_s[-1], now_s, False
        breaks = np.flatnonzero(steps_s > _LEAST_GAP_S + 1 / self.rate_hz).tolist()
        values = np.array(rows, np.float64) * self._scales
        for first, piece in zip([None, *breaks], np.split(values, breaks), strict=True):
            if len(piece):
                yield (0 if first is None else round(steps_s[first] * self.rate_hz) - 1), piece

    def newest_sample(self, client: Client) -> int:
        """Rather too early than too late, since the board judges a decision's age by it."""
        samples = client.status().samples
        age_s = abs(self._lsl.local_clock() - (self._stamp_s or 0))  # a wrong clock is no fresher
        return max(0, samples - math.ceil(age_s * self._board_hz))

    def close(self) -> None:
        self._inlet.close_stream()
