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
from .section import KINDS, MAX_RUN_WINDOWS, WITH_OPTIONS, Section


def load_kind(kind: int) -> "type[Detector]":
    """Only the kind that is used takes up the heap."""
    if not 1 <= kind <= len(KINDS):
        raise ValueError("detector kind %d is unknown" % kind)
    module, name = KINDS[kind - 1].split(".")
    found: type[Detector] = getattr(
        __import__("stimloop_fw.detect." + module, None, None, [name]), name
    )
    return found


class Bank:
    """Built from the config's detector section; raises ValueError if any of it is wrong.

    A position is a channel's place among those watched, and `slots[position]` is its place in a
    recorded frame. When `feed` sets `window_done`, these describe the window that ended:

    - `detected`: whether enough channels voted
    - `voters`: a mask of the positions that voted
    - `features[position * feature_count + k]`
    - `states[position]`: QUIET, ABNORMAL, FLAT, SATURATED or MAINS, from `quality`
    """

    parts: "tuple[Bank, ...]" = ()  # a `Group` has some

    def __init__(self, words: "array[int]", recorded_channels: int, max_frames: int) -> None:
        section = Section(words)
        number = section.take_many("kind", 1)[0]
        kind = load_kind(number & ~WITH_OPTIONS)
        self._options = options = None
        if number & WITH_OPTIONS:
            from .options import Options

            self._options = options = Options(section)
        steps = options.steps if options else 1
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

        if window % steps or window // steps < MIN_WINDOW_SAMPLES:
            raise ValueError("the window does not divide into such steps")

        self.window_frames = window * factor
        self.step_frames = self.window_frames // steps
        self._max_frames = min(max_frames, self.step_frames)
        try:
            slots = self.slots
            if options:
                options.set_up(section, slots, recorded_channels, self._max_frames)
                slots = array("i", range(channels)) if options.is_bipolar else slots
            self._decimator = Decimator(taps, factor, slots, self._max_frames)
            self._quality = Quality(section, slots, window // steps)
            most_decimated = len(self._decimator.output) // channels
            self._detector = kind(section, channels, window, steps, most_decimated)
        except MemoryError:
            raise ValueError("detector does not fit in memory")  # noqa: B904 - no chaining here
        section.close()

        self.feature_count = self._detector.feature_count
        self.features = zeros("i", channels * self.feature_count)
        self.states = bytearray(channels)
        self._runs = zeros("H", channels)
        self.restart()

    def begin(self) -> None:
        """As if new."""
        self._detector.begin()
        self.restart()

    def restart(self) -> None:
        """Forgets all input, but for a slow background. The next frame starts a window."""
        if self._options:
            self._options.restart()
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

        It stops after `max_frames`, or at the end of a step.
        """
        options, step_frames = self._options, self.step_frames
        frames = min(frames, self._max_frames, (self.frames_to_decision - 1) % step_frames + 1)
        if options and options.is_bipolar:
            options.subtract(source, first, stride, frames)
            source, first, stride = options.differences, 0, len(self.slots)
        # The decimator goes first: it checks the block's bounds for all.
        decimated = self._decimator.run(source, first, stride, frames)
        self._quality.add_recorded(source, first, stride, frames)
        if decimated:
            codes = self._decimator.output
            if options:
                options.remove_hum(codes, decimated)
            self._quality.add_decimated(codes, decimated)
            self._detector.add(codes, decimated)
        self.frames_to_decision -= frames
        self.window_done = self.frames_to_decision == 0
        if frames and self.frames_to_decision % step_frames == 0:
            faults = self._quality.finish()
            if options:
                options.widen(faults)
            if self.window_done:
                self.frames_to_decision = step_frames
                self._decide(faults)
            else:
                self._detector.skip()
        return frames

    def _decide(self, faults: "array[int]") -> None:
        states = self.states
        runs = self._runs
        abnormal = self._detector.finish(self.features, faults)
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
