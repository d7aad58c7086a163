"""What the nerve and heart detectors share: recent measures, against bounds and a background."""

from array import array

from ..dsp.bandpass import SECTION_WORDS, Bandpass
from ..dsp.buffers import zeros
from ..dsp.formats import MAX_TREND_WINDOWS, RATIO_ONE, UNKNOWN, checked
from ..runtime import const
from .detector import Detector
from .section import Section

_LARGEST = const((1 << 19) - 1)


class Trend:
    """The mean of the latest values, and its ratio to the mean of those before them.

    The background takes no value as more than twice itself, so an artefact cannot raise it much.
    While the ratio is beyond `still` either way, it stands still, for at most its own length.
    """

    def __init__(self, foreground: int, background: int, still: int, least: int) -> None:
        self._recent, self._older = zeros("i", foreground), zeros("i", background)
        self._still, self._least = still, least
        self.begin()

    def begin(self) -> None:
        self._older_count = self._older_sum = self._older_at = self._held = 0
        self._background = 0  # until a third of it is known
        self.restart()

    def restart(self) -> None:
        self._count = self._sum = self._at = 0
        self.mean = self.ratio = UNKNOWN

    def push(self, value: int) -> None:
        if value == UNKNOWN:
            self.restart()
            return
        recent = self._recent
        if self._count == len(recent):
            self._sum -= recent[self._at]
            self._keep(recent[self._at])
        else:
            self._count += 1
        recent[self._at] = min(value, _LARGEST)
        self._sum += recent[self._at]
        self._at = (self._at + 1) % len(recent)
        if self._count == len(recent):
            self.mean, self.ratio = self._sum // self._count, UNKNOWN
            if self._background > self._least:
                self.ratio = min(self.mean * RATIO_ONE // self._background, 65535)

    def _keep(self, value: int) -> None:
        older, ratio, still = self._older, self.ratio, self._still
        if ratio != UNKNOWN:
            if still and (ratio > still or ratio * still < RATIO_ONE * RATIO_ONE):
                if self._held < len(older):
                    self._held += 1
                    return
            else:
                self._held = 0
            value = min(value, 2 * self._background)
        if self._older_count == len(older):
            self._older_sum -= older[self._older_at]
        else:
            self._older_count += 1
        older[self._older_at] = value
        self._older_sum += value
        self._older_at = (self._older_at + 1) % len(older)
        if 3 * self._older_count >= len(older):
            self._background = self._older_sum // self._older_count


class Trending(Detector):
    """Its features are each measure's mean over the foreground, and then each one's ratio.

    A kind has a plan for each channel, which begins with that channel and their number.
    """

    def __init__(
        self, section: Section, channels: int, window: int, steps: int, max_frames: int
    ) -> None:
        checked("step count", steps, 1, 1)
        self.window = window
        self.rate_hz = section.take("rate", 250, 12500)
        self.filter = Bandpass(section.take_many("filter", 2 * SECTION_WORDS), channels, max_frames)
        foreground = section.take("foreground", 1, MAX_TREND_WINDOWS)
        background = section.take("background", 1, MAX_TREND_WINDOWS)
        still = section.take("still ratio", 0, 4 * RATIO_ONE)
        self._needs_all = section.take("needs all", 0, 1)
        self.values = zeros("i", self.feature_count // 2)
        least = [section.take("least background", 0, _LARGEST) for _ in self.values]
        self._trends = [
            [Trend(foreground, background, still, each) for each in least] for _ in range(channels)
        ]
        own = self.read_plan(section, channels, max_frames)
        self.plans = [array("i", [channel, channels] + own) for channel in range(channels)]
        self._bounds = section.take_many("bounds", 2 * self.feature_count * channels)
        for bound in self._bounds:
            checked("bound", bound, UNKNOWN, _LARGEST)

    def read_plan(self, section: Section, channels: int, max_frames: int) -> "list[int]":
        raise NotImplementedError

    def measure(self, plan: "array[int]") -> None:
        """Ends a channel's window, and leaves its measures in `values`."""
        raise NotImplementedError

    def begin(self) -> None:
        for trends in self._trends:
            for trend in trends:
                trend.begin()

    def restart(self) -> None:
        self.filter.restart()
        for trends in self._trends:
            for trend in trends:
                trend.restart()

    def finish(self, features: "array[int]", faults: "array[int]") -> int:
        abnormal, measures = 0, len(self.values)
        for channel in range(len(self.plans)):
            self.measure(self.plans[channel])
            first = channel * self.feature_count
            for index in range(measures):
                trend = self._trends[channel][index]
                trend.push(UNKNOWN if faults[channel] else self.values[index])
                features[first + index] = trend.mean
                features[first + measures + index] = trend.ratio
            abnormal |= self._is_beyond(features, first) << channel
        return abnormal

    def _is_beyond(self, features: "array[int]", first: int) -> bool:
        asked = met = 0
        for at in range(first, first + self.feature_count):
            value, above, below = features[at], self._bounds[2 * at], self._bounds[2 * at + 1]
            asked += (above != UNKNOWN) + (below != UNKNOWN)
            met += (UNKNOWN < above < value) + (UNKNOWN < value < below)
        return met > 0 and (met == asked or not self._needs_all)
