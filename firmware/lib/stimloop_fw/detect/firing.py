"""A nerve's action potentials: peaks of smoothed Teager energy, over a multiple of its median.

One is dropped if it lies in a QRS complex or a movement: a swing of the low-passed signal that is
both unusual and over twice the spike itself.
"""

from array import array

from ..dsp.formats import MAX_EVENTS, UNKNOWN
from ..runtime import const, micropython, ptr16, ptr32
from .section import Section
from .trend import Trending

_LIMIT = const(8191)  # in half steps: 800 µV
_MOST_ENERGY = const(1 << 21)
_SETTLED = const(400)  # updates of the median, of which there is one in eight samples
_SLOWEST = const(4096)

_CHANNEL = const(0)
_STRIDE = const(1)
_MULTIPLE = const(2)  # in Q4
_DEAD = const(3)  # samples for which a peak must stand
_REJECTS = const(4)
_MEDIAN = const(5)  # in Q8. From here on, forgotten at the beginning
_SEEN = const(6)
_USUAL_SWING = const(7)
_PRIMED = const(8)  # from here on, forgotten at a restart
_X1 = const(9)  # and the three before it
_SMOOTH = const(13)  # two stages
_LOW = const(15)  # two stages, and their baseline
_DUE = const(18)
_VALLEY = const(19)
_PEAK = const(20)
_AGE = const(21)
_SIZE = const(22)
_SWING = const(23)
_COUNT = const(24)
_SIZES = const(25)
_LEVELS = const(26)
_EVENTS = const(27)  # how many the last call found, and then at which of its frames
_MOST_EVENTS = const(32)


@micropython.viper
def _find_spikes(plan: ptr32, signal: ptr32, codes: ptr16, frames: int) -> int:
    stride = plan[_STRIDE]
    at = plan[_CHANNEL]
    if plan[_PRIMED] == 0:
        plan[_PRIMED] = 1
        for stage in range(3):
            plan[_LOW + stage] = codes[at] << 8
    x1 = plan[_X1]
    x2 = plan[_X1 + 1]
    x3 = plan[_X1 + 2]
    x4 = plan[_X1 + 3]
    rough = plan[_SMOOTH]
    smooth = plan[_SMOOTH + 1]
    low1 = plan[_LOW]
    low2 = plan[_LOW + 1]
    baseline = plan[_LOW + 2]
    due = plan[_DUE]
    valley = plan[_VALLEY]
    peak = plan[_PEAK]
    levels = plan[_LEVELS]
    threshold = ((plan[_MEDIAN] >> 10) * plan[_MULTIPLE]) >> 2
    found = 0
    for frame in range(frames):
        x = signal[at] >> 7
        size = x if x > 0 else 0 - x
        if size > _LIMIT:
            size = _LIMIT
            x = _LIMIT if x > 0 else 0 - _LIMIT
        levels += size
        # With a lag of two, Teager's operator favours a spike's frequencies over the noise's.
        rough += (x2 * x2 - x * x4 - rough) >> 1
        smooth += (rough - smooth) >> 2
        x4 = x3
        x3 = x2
        x2 = x1
        x1 = x
        low1 += ((codes[at] << 8) - low1) >> 2
        low2 += (low1 - low2) >> 3
        baseline += (low2 - baseline) >> 7
        at += stride

        if peak > 0 or (smooth > threshold and smooth > 2 * valley):
            swing = (low2 - baseline if low2 > baseline else baseline - low2) >> 7
            if peak == 0:
                plan[_SWING] = 0
                plan[_SIZE] = x2 if x2 > 0 else 0 - x2
            if swing > plan[_SWING]:
                plan[_SWING] = swing
            if size > plan[_SIZE]:
                plan[_SIZE] = size
            plan[_AGE] = plan[_AGE] + 1
            if smooth > peak:
                peak = smooth
                plan[_AGE] = 0
            elif plan[_AGE] >= plan[_DEAD]:
                swing = plan[_SWING] * plan[_REJECTS]
                if swing <= 2 * plan[_SIZE] or swing <= plan[_USUAL_SWING] >> 8:
                    plan[_COUNT] = plan[_COUNT] + 1
                    plan[_SIZES] = plan[_SIZES] + plan[_SIZE]
                    if found < _MOST_EVENTS:
                        found += 1
                        plan[_EVENTS + found] = frame - plan[_AGE]
                peak = 0
                valley = smooth if smooth > 0 else 0
        elif smooth < valley:
            valley = smooth if smooth > 0 else 0

        due -= 1
        if due < 0:
            due = 7
            median = plan[_MEDIAN] if plan[_SEEN] > 0 else 65536
            step = median // (4 + (plan[_SEEN] >> 1)) + 1  # quick at first
            if smooth > median >> 8:
                median += step if median < _MOST_ENERGY << 8 else 0
            elif median > 1024:
                median -= step
            plan[_MEDIAN] = median
            threshold = ((median >> 10) * plan[_MULTIPLE]) >> 2
            if plan[_SEEN] < _SLOWEST:
                plan[_SEEN] = plan[_SEEN] + 1
            # Four times the mean magnitude is about three standard deviations.
            swing = (low2 - baseline if low2 > baseline else baseline - low2) >> 7
            plan[_USUAL_SWING] = plan[_USUAL_SWING] + swing - (plan[_USUAL_SWING] >> 10)
    plan[_X1] = x1
    plan[_X1 + 1] = x2
    plan[_X1 + 2] = x3
    plan[_X1 + 3] = x4
    plan[_SMOOTH] = rough
    plan[_SMOOTH + 1] = smooth
    plan[_LOW] = low1
    plan[_LOW + 1] = low2
    plan[_LOW + 2] = baseline
    plan[_DUE] = due
    plan[_VALLEY] = valley
    plan[_PEAK] = peak
    plan[_LEVELS] = levels
    plan[_EVENTS] = found
    return found


class Firing(Trending):
    """Its measures are the spikes' rate, their mean size, and the band's mean magnitude."""

    feature_count = 6
    events_at = _EVENTS

    def read_plan(self, section: Section, channels: int, max_frames: int) -> "list[int]":
        plan = [section.take("multiple", 16, 512), section.take("dead time", 4, 64)]
        plan.append(section.take("rejects", 0, 1))
        self._last_sizes = [0] * channels
        self._is_settled = [False] * channels
        return plan + [0] * (_EVENTS + 1 + MAX_EVENTS - _MEDIAN)

    def begin(self) -> None:
        Trending.begin(self)
        for plan in self.plans:
            plan[_MEDIAN] = plan[_SEEN] = plan[_USUAL_SWING] = self._last_sizes[plan[_CHANNEL]] = 0
            self._is_settled[plan[_CHANNEL]] = False

    def restart(self) -> None:
        Trending.restart(self)
        for plan in self.plans:
            for at in range(_PRIMED, _EVENTS + 1):
                plan[at] = 0

    def add(self, codes: "array[int]", frames: int) -> None:
        self.filter.run(codes, frames)
        for plan in self.plans:
            _find_spikes(plan, self.filter.output, codes, frames)

    def measure(self, plan: "array[int]") -> None:
        channel, count, values = plan[_CHANNEL], plan[_COUNT], self.values
        if count:
            self._last_sizes[channel] = 16 * plan[_SIZES] // count
        values[0] = 16 * count * self.rate_hz // self.window
        values[1] = self._last_sizes[channel]
        values[2] = 16 * plan[_LEVELS] // self.window
        if not self._is_settled[channel]:  # it was not when this window began
            values[0] = values[1] = UNKNOWN
            self._is_settled[channel] = plan[_SEEN] >= _SETTLED
        plan[_COUNT] = plan[_SIZES] = plan[_LEVELS] = 0
