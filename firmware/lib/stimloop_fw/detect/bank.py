"""Runs the configured detector on every watched channel, and takes the vote."""

from array import array

from ..dsp.buffers import zeros
from ..dsp.decimate import Decimator
from ..dsp.formats import (
    MAX_CHANNELS,
    MAX_FACTOR,
    MAX_TAPS,
    MAX_WINDOW_SAMPLES,
    MIN_WINDOW_SAMPLES,
    checked,
)
from .detector import Detector
from .quality import ABNORMAL, QUIET, Quality
from .section import HALFWAVE, MAX_RUN_WINDOWS, MULTILEVEL, Section


def load_kind(kind: int) -> "type[Detector] | None":
    """Only the kind that is used takes up the heap."""
    if kind == MULTILEVEL:
        from .multilevel import Multilevel

        return Multilevel
    if kind == HALFWAVE:
        from .halfwave import Halfwave

        return Halfwave
    return None


class Bank:
    """Built from the config's detector section; raises ValueError if any of it is wrong.

    A position is a channel's place among those watched, and `slots[position]` is its place in a
    recorded frame. When `feed` sets `window_done`, these describe the window that ended:

    - `detected`: whether enough channels voted
    - `voters`: a mask of the positions that voted
    - `features[position * feature_count + k]`
    - `states[position]`: QUIET, ABNORMAL, FLAT, SATURATED or MAINS, from `quality`
    """

    def __init__(self, words: "array[int]", recorded_channels: int, max_frames: int) -> None:
        section = Section(words)
        kind = load_kind(section.take_many("kind", 1)[0])
        if not kind:
            raise ValueError("detector kind %d is unknown" % words[0])
        channels = section.take("channel count", 1, MAX_CHANNELS)
        self._votes = section.take("vote count", 1, channels)
        self._more_than_windows = section.take("run of windows", 0, MAX_RUN_WINDOWS)
        window = section.take("window", MIN_WINDOW_SAMPLES, MAX_WINDOW_SAMPLES)
        factor = section.take("decimation factor", 1, MAX_FACTOR)
        tap_count = section.take("tap count", 1, MAX_TAPS)
        self.slots = section.take_many("slots", channels)
        for slot in self.slots:
            checked("slot", slot, 0, recorded_channels - 1)
        if len(set(self.slots)) < channels:
            raise ValueError("a slot is watched twice")
        taps = section.take_many("taps", tap_count)

        self.window_frames = window * factor
        self._max_frames = min(max_frames, self.window_frames)
        try:
            self._decimator = Decimator(taps, factor, self.slots, self._max_frames)
            self._quality = Quality(section, self.slots, window)
            most_decimated = len(self._decimator.output) // channels
            self._detector = kind(section, channels, window, most_decimated)
        except MemoryError:
            raise ValueError("detector does not fit in memory")  # noqa: B904 - no chaining here
        section.close()

        self.feature_count = self._detector.feature_count
        self.features = zeros("i", channels * self.feature_count)
        self.states = bytearray(channels)
        self._runs = zeros("H", channels)
        self.restart()

    def restart(self) -> None:
        """Forgets all input. The next frame starts a window."""
        self._decimator.restart()
        self._quality.restart()
        self._detector.restart()
        for position in range(len(self._runs)):
            self._runs[position] = 0
        self.frames_to_decision = self.window_frames
        self.window_done = False
        self.detected = False
        self.voters = 0

    def feed(self, source: "array[int]", first: int, stride: int, frames: int) -> int:
        """Reads `source[first + frame * stride + slot]`, and returns the frames that it used.

        It stops after `max_frames`, or at the end of a window.
        """
        frames = min(frames, self._max_frames, self.frames_to_decision)
        # The decimator goes first: it checks the block's bounds for all.
        decimated = self._decimator.run(source, first, stride, frames)
        self._quality.add_recorded(source, first, stride, frames)
        if decimated:
            codes = self._decimator.output
            self._quality.add_decimated(codes, decimated)
            self._detector.add(codes, decimated)
        self.frames_to_decision -= frames
        self.window_done = self.frames_to_decision == 0
        if self.window_done:
            self.frames_to_decision = self.window_frames
            self._decide()
        return frames

    def _decide(self) -> None:
        states = self.states
        runs = self._runs
        abnormal = self._detector.finish(self.features)
        faults = self._quality.finish()
        voters = 0
        votes = 0
        for position in range(len(states)):
            if abnormal >> position & 1 and faults[position] == QUIET:
                states[position] = ABNORMAL
                if runs[position] < self._more_than_windows:
                    runs[position] += 1
                else:
                    voters |= 1 << position
                    votes += 1
            else:
                states[position] = faults[position]
                runs[position] = 0
        self.voters = voters
        self.detected = votes >= self._votes
