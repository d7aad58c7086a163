"""What the virtual board's electrodes pick up."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from stimloop.recordings import UV_PER_CODE, ZERO_CODE, Interval

AMPLIFIER_NOISE_UV = 2.4


class Source:
    """Silence, and the interface of the others. Time starts with the board's sampling."""

    coupling_ohms = 0.0  # how much of a stimulus the tissue carries to every electrode
    skipped_frames = 0  # before the board's sample 0, as when a run is resumed

    def start(self, rate_hz: int) -> None:
        pass

    def take_uv(self, frames: int) -> NDArray[np.float64]:
        """The next frames, by 16 channels."""
        return np.zeros((frames, 16))

    def stimulate(self, charge_nc: float) -> None:
        """Current has flowed, or the gate was open, during the frames last taken."""

    def seizures(self) -> tuple[Interval, ...] | None:
        """The true seizures so far, if they are known."""
        return None


class Noise(Source):
    """The amplifiers' own."""

    def start(self, rate_hz: int) -> None:
        self._random = np.random.default_rng(0)

    def take_uv(self, frames: int) -> NDArray[np.float64]:
        return self._random.normal(0, AMPLIFIER_NOISE_UV, (frames, 16))


class Playback(Source):
    """A recording's codes, which nothing changes. After its end the last frame is held."""

    def __init__(
        self,
        codes: NDArray[np.uint16],
        channels: Sequence[int],
        seizures: tuple[Interval, ...] | None = None,
    ) -> None:
        self._codes = codes
        self._channels = np.array(channels)
        self._seizures = seizures
        self._frame = 0

    def start(self, rate_hz: int) -> None:
        self._frame = 0

    def take_uv(self, frames: int) -> NDArray[np.float64]:
        rows = self._codes.take(np.arange(self._frame, self._frame + frames), axis=0, mode="clip")
        self._frame += frames
        microvolts = np.zeros((frames, 16))
        microvolts[:, self._channels] = (rows - float(ZERO_CODE)) * UV_PER_CODE
        return microvolts

    def seizures(self) -> tuple[Interval, ...] | None:
        return self._seizures
