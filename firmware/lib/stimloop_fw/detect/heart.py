"""R peaks of either polarity, and the heart rate.

As in Hamilton's detector, peaks of the band's moving magnitude are set against the running levels
of beats and of noise, and a long interval is searched again at half the threshold.
"""

from array import array

from ..dsp.buffers import zeros
from ..dsp.formats import MAX_EVENTS, UNKNOWN
from ..runtime import const, micropython, ptr16, ptr32
from .section import Section
from .trend import Trending

_LONGEST = const(1 << 16)  # samples
_LOST_S = const(3)

_CHANNEL = const(0)
_STRIDE = const(1)
_WIDTH = const(2)  # in samples, like the next two
_HOLD = const(3)
_PATIENCE = const(4)
_LEAST = const(5)
_CONTRAST = const(6)  # in Q4
_BEATS = const(7)  # the level. From here on, forgotten at the beginning
_NOISE = const(8)
_SEEN = const(9)
_USUAL = const(10)  # interval
_AT = const(11)  # from here on, forgotten at a restart
_TOTAL = const(12)
_PEAK = const(13)
_AGE = const(14)
_SINCE = const(15)  # the last beat, or 0 before the first
_LAST_PEAK = const(16)
_MISSED = const(17)
_MISSED_AFTER = const(18)
_IDLE = const(19)
_INTERVAL = const(20)
_COUNT = const(21)
_INTERVALS = const(22)
_SIZES = const(23)
_UNEVEN = const(24)
_PEAKS = const(25)
_EVENTS = const(26)  # how many the last call found, and then at which of its frames
_MOST_EVENTS = const(32)


@micropython.viper
def _find_beats(plan: ptr32, signal: ptr32, sizes: ptr16, frames: int) -> int:
    width = plan[_WIDTH]
    hold = plan[_HOLD]
    length = width + hold
    head = plan[_AT]
    total = plan[_TOTAL]
    found = 0
    for frame in range(frames):
        size = signal[plan[_CHANNEL] + frame * plan[_STRIDE]] >> 8
        size = size if size > 0 else 0 - size
        size = size if size < 65535 else 65535
        head = head + 1 if head < length - 1 else 0
        change = size - sizes[head - width if head >= width else head + hold]
        total += change
        sizes[head] = size
        plan[_SIZES] = plan[_SIZES] + size
        since = plan[_SINCE]
        if since > 0 and since < _LONGEST:
            since += 1
        usual = plan[_USUAL]
        threshold = plan[_NOISE] + ((5 * (plan[_BEATS] - plan[_NOISE])) >> 4)

        beat = 0
        back = 0
        plan[_AGE] = plan[_AGE] + 1 if plan[_PEAK] > 0 else 0
        if change > 0 and total > plan[_PEAK]:
            plan[_PEAK] = total
            plan[_AGE] = 0
        elif plan[_AGE] >= hold:
            peak = plan[_PEAK]
            plan[_PEAK] = 0
            largest = -1
            for earlier in range(hold, length):
                size = sizes[head - earlier if head >= earlier else head - earlier + length]
                if size > largest:
                    largest = size
                    back = earlier
            # Soon after a beat, and much smaller than it, it is that beat's T wave.
            soon = 2 * hold if 4 * hold > usual else usual >> 1
            is_early = 1 if since > 0 and since - back < soon else 0
            is_able = peak > plan[_LEAST] and (is_early == 0 or 2 * peak >= plan[_LAST_PEAK])
            if is_able and peak > threshold:
                beat = peak
            else:
                plan[_NOISE] = plan[_NOISE] + (
                    ((peak if peak < threshold else threshold) - plan[_NOISE]) >> 3
                )
                if is_able and since > 0 and is_early == 0 and peak > plan[_MISSED]:
                    plan[_MISSED] = peak
                    plan[_MISSED_AFTER] = since - back
        elif usual > 0 and 2 * (since - length) > 3 * usual and plan[_PEAK] <= threshold:
            beat = plan[_MISSED] if 2 * plan[_MISSED] > threshold else 0
            back = since - plan[_MISSED_AFTER]

        plan[_IDLE] = plan[_IDLE] + 1
        if beat > 0:
            if since > back:
                interval = since - back
                plan[_INTERVAL] = interval
                plan[_COUNT] = plan[_COUNT] + 1
                plan[_PEAKS] = plan[_PEAKS] + beat // width
                plan[_INTERVALS] = plan[_INTERVALS] + interval
                if 8 * interval > 9 * usual or 9 * interval < 8 * usual:
                    plan[_UNEVEN] = 1
                interval = interval if interval < 2 * usual or usual == 0 else 2 * usual
                plan[_USUAL] = interval if usual == 0 else usual + (interval - usual) // 4
            since = back
            plan[_LAST_PEAK] = beat
            plan[_MISSED] = 0
            plan[_IDLE] = 0
            if plan[_SEEN] < 8:
                plan[_SEEN] = plan[_SEEN] + 1
            elif beat > 2 * plan[_BEATS]:  # an artefact must not blind it
                beat = 2 * plan[_BEATS]
            plan[_BEATS] = plan[_BEATS] + (beat - plan[_BEATS]) // plan[_SEEN]
            if found < _MOST_EVENTS:
                found += 1
                plan[_EVENTS + found] = frame - back
        elif plan[_IDLE] > plan[_PATIENCE] + usual + usual:
            plan[_IDLE] = usual + usual
            plan[_BEATS] = plan[_BEATS] - (plan[_BEATS] >> 3)
        plan[_SINCE] = since
    plan[_AT] = head
    plan[_TOTAL] = total
    plan[_EVENTS] = found
    return found


class Heart(Trending):
    """The rate is unknown without beats, or where they do not stand out from the rest."""

    feature_count = 2
    events_at = _EVENTS

    def read_plan(self, section: Section, channels: int, max_frames: int) -> "list[int]":
        width, hold = section.take("width", 2, 512), section.take("hold", 4, 1024)
        if self.rate_hz > 1000:
            raise ValueError("the heart is followed at 1 kHz or less")
        plan = [width, hold, self.rate_hz // 2, width * section.take("least size", 0, 32767)]
        plan.append(section.take("contrast", 0, 256))
        self._sizes = [zeros("H", width + hold) for _ in range(channels)]
        return plan + [0] * (_EVENTS + 1 + MAX_EVENTS - _BEATS)

    def begin(self) -> None:
        Trending.begin(self)
        for plan in self.plans:
            plan[_BEATS] = plan[_NOISE] = plan[_SEEN] = plan[_USUAL] = 0

    def restart(self) -> None:
        Trending.restart(self)
        for plan in self.plans:
            for at in range(_AT, _EVENTS + 1):
                plan[at] = 0
            sizes = self._sizes[plan[_CHANNEL]]
            for at in range(len(sizes)):
                sizes[at] = 0

    def add(self, codes: "array[int]", frames: int) -> None:
        self.filter.run(codes, frames)
        for plan in self.plans:
            _find_beats(plan, self.filter.output, self._sizes[plan[_CHANNEL]], frames)

    def measure(self, plan: "array[int]") -> None:
        count = plan[_COUNT]
        interval = 16 * plan[_INTERVALS] // count if count else 16 * plan[_INTERVAL]
        waited = plan[_SINCE] - plan[_HOLD] - plan[_WIDTH]
        usual_size = plan[_SIZES] // self.window
        # Quick beats leave little quiet between them, but noise is never so even.
        needed = plan[_CONTRAST] * (3 if count > 5 and not plan[_UNEVEN] else 4)
        beat = plan[_PEAKS] // count if count else plan[_LAST_PEAK] // plan[_WIDTH]
        stands_out = 64 * beat >= needed * usual_size
        plan[_PEAKS] = plan[_COUNT] = plan[_INTERVALS] = plan[_SIZES] = plan[_UNEVEN] = 0
        self.values[0] = UNKNOWN
        if interval and stands_out and waited < _LOST_S * self.rate_hz:
            if 8 * waited > interval:  # a heart that has paused is slow before it beats again
                interval = 16 * waited
            self.values[0] = 60 * 256 * self.rate_hz // interval
