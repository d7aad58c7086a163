"""The latest window of a live signal, preprocessed as in training, if it can be trusted."""

import numpy as np

from stimloop.deciding.decoders import Decoder, Floats

_LONGEST_BRIDGED_S = 60


class Windows:
    def __init__(self, decoder: Decoder, source_hz: float, rail_uv: float) -> None:
        self._decoder, self._source_hz, self._rail_uv = decoder, source_hz, rail_uv
        self._stream = decoder.stream()
        self._size = round(decoder.window_s * decoder.rate_hz)
        self._raw_size = round(decoder.window_s * source_hz)
        self._rows: list[Floats] = []
        self._raw: list[Floats] = []
        self._last = np.zeros((1, len(decoder.columns)))
        self.taken = self._sound_from = 0  # samples of the source

    def add(self, missing: int, values: Floats) -> None:
        values = values[:, self._decoder.columns]
        if missing or not np.isfinite(values).all():
            # The last value is held, as it is in the files that a decoder was trained on.
            held = min(missing, round(_LONGEST_BRIDGED_S * self._source_hz))
            values = np.where(np.isfinite(values), values, self._last)
            self._sound_from = self.taken + missing + (len(values) if not missing else 0)
            self._rows.append(self._stream.feed(np.repeat(self._last, held, axis=0)))
        self._last, self.taken = values[-1:], self.taken + missing + len(values)
        self._raw.append(values)
        self._rows.append(self._stream.feed(values))
        if len(self._raw) > 100:
            self._trim()

    def latest(self) -> tuple[Floats | None, str]:
        """Channels by samples; or None, with the reason unless it is only still filling."""
        self._trim()
        (rows,), (raw,) = self._rows, self._raw
        if len(rows) < self._size:
            return None, ""
        if self.taken - self._raw_size < self._sound_from:
            return None, "samples are missing"
        if np.abs(raw).max() >= self._rail_uv or not np.ptp(raw, axis=0).all():
            return None, "a channel is flat or saturated"
        return np.ascontiguousarray(rows.T), ""

    def _trim(self) -> None:
        self._rows = [
            np.concatenate([each for each in self._rows if len(each)] or [np.zeros((0, 1))])[
                -self._size :
            ]
        ]
        self._raw = [np.concatenate(self._raw or [self._last])[-self._raw_size :]]
