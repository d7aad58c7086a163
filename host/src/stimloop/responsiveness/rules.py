"""From each condition's chance of an improvement to a choice."""

import importlib.util
import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from stimloop.config.model import NO_STIMULUS
from stimloop.errors import InputError

PUBLISHED_THRESHOLD = 0.65

AnyRule = Callable[[Mapping[str, float], float], str | None]
RuleSpec = AnyRule | str


@dataclass(frozen=True)
class Rule:
    """Nothing if `none` is above the threshold, and else the likeliest stimulus that is.

    With `needs_all`, every stimulus must be above it. A cost is taken off a stimulus's chance.
    """

    threshold: float = PUBLISHED_THRESHOLD
    needs_all: bool = False
    costs: Mapping[str, float] = field(default_factory=dict)
    min_interval_s: float = 0.0

    def __call__(self, chances: Mapping[str, float], since_s: float = math.inf) -> str | None:
        """`since_s` is the time since the last stimulus began."""
        worth = {
            name: p - self.costs.get(name, 0) for name, p in chances.items() if name != NO_STIMULUS
        }
        if (
            not worth
            or since_s < self.min_interval_s
            or chances.get(NO_STIMULUS, 0) > self.threshold
        ):
            return None
        deciding = (min if self.needs_all else max)(worth.values())
        return max(worth, key=worth.__getitem__) if deciding > self.threshold else None


def load_function(spec: str) -> Callable[..., Any]:
    """From FILE.py:FUNCTION. This runs the file."""
    name, _, function = spec.rpartition(":")
    path = Path(name).expanduser()
    found = importlib.util.spec_from_file_location(f"stimloop_user_{path.stem}", path)
    if not path.is_file() or not found or not found.loader:
        raise InputError(f"{spec!r} must be FILE.py:FUNCTION, with a file that exists.")
    if (module := sys.modules.get(found.name)) is None or module.__file__ != found.origin:
        module = sys.modules[found.name] = importlib.util.module_from_spec(found)
        sys.path.append(str(path.resolve().parent))  # for its neighbours
        try:
            found.loader.exec_module(module)
        except Exception as error:
            del sys.modules[found.name]
            raise InputError(f"{path} does not load: {type(error).__name__}: {error}") from error
    if not callable(loaded := getattr(module, function, None)):
        raise InputError(f"{path} has no function {function!r}.")
    return loaded  # type: ignore[no-any-return]
