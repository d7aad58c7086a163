"""Labelled trials, their file, and their division by person."""

import hashlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from stimloop.errors import InputError
from stimloop.recordings.files import StrPath, read_arrays, write_arrays
from stimloop.responsiveness.preprocessing import Recipe

_KIND, _FORMAT = "trials", 1


@dataclass(frozen=True, eq=False)
class Trials:
    """Each array has a row for each trial. `windows` are filtered, but not yet scaled."""

    recipe: Recipe
    channels: tuple[str, ...]
    source_rates_hz: tuple[float, ...]
    simulated: bool
    windows: NDArray[np.float32]
    is_better: NDArray[np.bool_]
    conditions: NDArray[np.str_]
    persons: NDArray[np.str_]
    sources: NDArray[np.str_]
    onsets_s: NDArray[np.float64]
    is_test: NDArray[np.bool_]
    warnings: tuple[str, ...] = ()

    def only(self, kept: NDArray[np.bool_]) -> Self:
        return replace(self, **{name: getattr(self, name)[kept] for name in ARRAYS})

    def save(self, path: StrPath) -> None:
        about = {"kind": _KIND, "format": _FORMAT, "recipe": asdict(self.recipe)}
        about |= {key: getattr(self, key) for key in ("channels", "source_rates_hz", "simulated")}
        write_arrays(Path(path), about, {name: getattr(self, name) for name in ARRAYS})

    def digests(self) -> list[str]:
        return [hashlib.sha256(window.tobytes()).hexdigest()[:16] for window in self.windows]


ARRAYS = tuple(each.name for each in fields(Trials))[4:-1]


def load_trials(path: StrPath) -> Trials:
    about, arrays = read_arrays(Path(path), _KIND, _FORMAT)
    described = (tuple(about[key]) for key in ("channels", "source_rates_hz"))
    channels, rates_hz = described
    return Trials(Recipe(**about["recipe"]), channels, rates_hz, about["simulated"], **arrays)


def divided(trials: Trials, test: Sequence[str], test_share: float, seed: int) -> Trials:
    """The persons in `test` are held out, or else that share of them."""
    everyone = sorted(set(trials.persons.tolist()))
    if unknown := [person for person in test if person not in everyone]:
        raise InputError(
            f"there is no person {unknown[0]!r} to hold out. There are {', '.join(everyone)}."
        )
    if not test and test_share:
        if not 0 < test_share <= 1 or seed < 0:
            raise InputError("--test-share must be from 0 to 1, and --seed 0 or more.")
        if len(everyone) < 2 and test_share < 1:
            raise InputError(
                f"all trials are of {everyone[0]}, who cannot be on both sides of a split. Add "
                "persons, or give --test-share 0 for training alone, or 1 for testing alone."
            )
        count = min(max(1, round(test_share * len(everyone))), len(everyone) - (test_share < 1))
        test = np.random.default_rng(seed).permutation(everyone)[:count].tolist()
    trials = replace(trials, is_test=np.isin(trials.persons, list(test)))
    seen: dict[str, str] = {}
    for digest, person in zip(trials.digests(), trials.persons.tolist(), strict=True):
        if seen.setdefault(digest, person) != person:
            raise InputError(
                f"{person} and {seen[digest]} have the very same signal, so they are one person, "
                "who could be on both sides of the split. Give them one name."
            )
    return trials
