"""What a kind of detector provides. The bank does the rest: rate, windows, bad channels, vote."""

from array import array

from .section import Section


class Detector:
    """Judges windows of all watched channels at once. Only `__init__` may allocate.

    A window is `steps` equal steps long, and one ends with every step.
    """

    feature_count = 0

    def __init__(
        self, section: Section, channels: int, window: int, steps: int, max_frames: int
    ) -> None:
        """Takes the kind's own words from `section`. `window` is in samples."""
        raise NotImplementedError

    def begin(self) -> None:
        """Forgets what outlasts a `restart`, such as a background level."""

    def restart(self) -> None:
        """Forgets all input."""
        raise NotImplementedError

    def add(self, codes: "array[int]", frames: int) -> None:
        """Takes 1 to `max_frames` frames of offset codes, which never cross a step's end."""
        raise NotImplementedError

    def skip(self) -> None:
        """Ends a step that comes too soon after `restart` to fill a window."""

    def finish(self, features: "array[int]", faults: "array[int]") -> int:
        """Ends a window: writes its features, and returns a mask of abnormal channels.

        A channel whose fault is not 0 is not trusted, and nothing may be learned from it.
        """
        raise NotImplementedError
