"""The key that an install leaves on the board, and on this PC."""

import contextlib
from dataclasses import dataclass, replace
from pathlib import Path

from stimloop.device import keys
from stimloop.errors import InputError

KEY_FILE = "stimloop.key"


@dataclass(frozen=True)
class Ownership:
    """What the user asks for. Whoever has the board's cable owns it, and may read its key."""

    name: str | None = None
    new_key: bool = False
    radio: bool | None = None
    force: bool = False

    def __post_init__(self) -> None:
        if self.name is not None:
            keys.check_name(self.name)

    def key(self, on_board: bytes | None) -> keys.Key:
        """Changes nothing."""
        earlier = None
        try:
            earlier = keys.parse_file(on_board, "the board's key") if on_board else None
        except InputError:
            if not self.new_key:
                raise
        key = earlier or keys.new_key(self.name)
        key = replace(
            key,
            name=self.name or key.name,
            secret=keys.new_key().secret if self.new_key else key.secret,
            radio=key.radio if self.radio is None else self.radio,
        )
        if not self.force and (not earlier or earlier.name.lower() != key.name.lower()):
            keys.check_unclaimed(key)
        return key


def keep(key: keys.Key, on_board_before: bytes | None) -> Path | None:
    """Where this PC now has it. A board that cannot be reached by radio still has its cable."""
    try:
        path = keys.save_key(key)
    except OSError:
        return None
    with contextlib.suppress(InputError, OSError):
        earlier = keys.parse_file(on_board_before or b"", "")
        if earlier.name.lower() != key.name.lower():
            keys.forget_key(earlier)
    return path
