"""Two-stage thresholds on CL, STD and E_log (Zou et al., Theranostics 14:5965, 2024)."""

from array import array

from ..dsp.bandpass import SECTION_WORDS, Bandpass
from ..dsp.features import FEATURE_COUNT, WindowFeatures
from ..dsp.formats import MAX_SECTIONS
from ..runtime import micropython, ptr32
from .detector import Detector
from .section import Section

_LARGEST = (1 << 30) - 1


@micropython.viper
def judge_kernel(features: ptr32, thresholds: ptr32, channels: int) -> int:
    abnormal = 0
    for channel in range(channels):
        over_first = 0
        over_second = 0
        for feature in range(3):
            value = features[3 * channel + feature]
            if value > thresholds[6 * channel + feature]:
                over_first += 1
            if value > thresholds[6 * channel + 3 + feature]:
                over_second += 1
        if over_first == 3 or over_second >= 2:
            abnormal |= 1 << channel
    return abnormal


class Multilevel(Detector):
    """A window is abnormal with all three features above stage 1, or any two above stage 2."""

    feature_count = FEATURE_COUNT

    def __init__(
        self, section: Section, channels: int, window: int, steps: int, max_frames: int
    ) -> None:
        count = section.take("section count", 1, MAX_SECTIONS)
        coefficients = section.take_many("filter sections", count * SECTION_WORDS)
        self._filter = Bandpass(coefficients, channels, max_frames)
        self._sums = WindowFeatures(channels, steps)
        self.thresholds = array(
            "i", [section.take("threshold", -1, _LARGEST) for _ in range(6 * channels)]
        )
        self._channels = channels

    def restart(self) -> None:
        self._filter.restart()
        self._sums.restart()

    def add(self, codes: "array[int]", frames: int) -> None:
        self._filter.run(codes, frames)
        self._sums.add(self._filter.output, frames)

    def skip(self) -> None:
        self._sums.skip()

    def finish(self, features: "array[int]", faults: "array[int]") -> int:
        self._sums.finish(features)
        return judge_kernel(features, self.thresholds, self._channels)
