"""Several detectors as one, joined by *and* or *or*. It stands in for a `Bank`."""

from array import array

from .bank import Bank
from .section import MAX_PARTS, Section


class Group:
    """It decides after every step. Under *and*, a part's detection counts for some steps more."""

    def __init__(self, words: "array[int]", recorded_channels: int, max_frames: int) -> None:
        section = Section(words[1:])
        self._needs_all = section.take("needs all", 0, 1)
        self.step_frames = section.take("step", 1, 1 << 20)
        self._lasts_steps = section.take("steps that a detection lasts", 1, 1 << 20)
        self.parts: list[Bank] = []
        for _ in range(section.take("part count", 2, MAX_PARTS)):
            own = section.take_many("part", section.take("part's length", 1, len(words)))
            self.parts.append(Bank(own, recorded_channels, max_frames))
            if self.parts[-1].step_frames % self.step_frames:
                raise ValueError("a part's step is not a whole number of the group's")
        section.close()
        self.slots = array("i", [slot for part in self.parts for slot in part.slots])
        if len(self.slots) > 16:
            raise ValueError("the parts watch too many channels")
        self._steps_left = [0] * len(self.parts)
        self._voters = [0] * len(self.parts)
        self.restart()

    def begin(self) -> None:
        for part in self.parts:
            part.begin()
        self.restart()

    def restart(self) -> None:
        for index in range(len(self.parts)):
            self.parts[index].restart()
            self._steps_left[index] = 0
        self.frames_to_decision = self.step_frames
        self.window_done = self.detected = False
        self.voters = 0

    def feed(self, source: "array[int]", first: int, stride: int, frames: int) -> int:
        frames = min(frames, self.frames_to_decision)
        for part in self.parts:
            used = 0
            while used < frames:
                used += part.feed(source, first + used * stride, stride, frames - used)
        self.frames_to_decision -= frames
        self.window_done = self.frames_to_decision == 0
        if self.window_done:
            self.frames_to_decision = self.step_frames
            self._decide()
        return frames

    def _decide(self) -> None:
        steps_left = self._steps_left
        fresh = agreeing = position = self.voters = 0
        for index in range(len(self.parts)):
            part = self.parts[index]
            steps_left[index] = max(0, steps_left[index] - 1)
            if part.window_done and part.detected:
                steps_left[index] = self._lasts_steps if self._needs_all else 1
                self._voters[index] = part.voters << position
                fresh += 1
            if steps_left[index]:
                agreeing += 1
                self.voters |= self._voters[index]
            position += len(part.slots)
        self.detected = fresh > 0 and (agreeing == len(self.parts) or not self._needs_all)
