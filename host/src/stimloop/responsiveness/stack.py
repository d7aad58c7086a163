"""A stack of ensembles: a folder with a file for each condition, none of which needs another."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stimloop.config.model import NO_STIMULUS
from stimloop.errors import InputError
from stimloop.recordings.files import StrPath, read_arrays
from stimloop.responsiveness import eegnet
from stimloop.responsiveness.preprocessing import Recipe, scaled

KIND, FORMAT = "ensemble", 1
SUFFIX = ".ensemble.npz"

_BATCH = 32


@dataclass(frozen=True, eq=False)
class Ensemble:
    path: Path
    about: dict[str, Any]
    arrays: dict[str, Any]  # "0/dense.weight" and so on

    @cached_property
    def _models(self) -> list[Any]:
        torch, settings, models = eegnet.load_torch(), eegnet.Settings(**self.about["settings"]), []
        shape = len(self.about["channels"]), Recipe(**self.about["recipe"]).samples
        for number, kernel in enumerate(settings.kernels):
            model = eegnet.build(settings, kernel, *shape).eval()
            try:
                state = {
                    name: torch.tensor(self.arrays[f"{number}/{name}"])
                    for name in model.state_dict()
                }
                model.load_state_dict(state)
            except (KeyError, RuntimeError, TypeError):
                raise InputError(
                    f"{self.path} is damaged: its weights do not fit its models."
                ) from None
            models.append(model)
        return models

    def chances(self, inputs: NDArray[np.float32]) -> NDArray[np.float64]:
        torch = eegnet.load_torch()
        with torch.inference_mode():
            batches = torch.from_numpy(inputs)[:, None].split(_BATCH)
            each = [
                torch.cat([model(batch).softmax(1)[:, 1] for batch in batches])
                for model in self._models
            ]
            return np.asarray(torch.stack(each).mean(0), np.float64)


@dataclass(frozen=True, eq=False)
class Stack:
    path: Path
    recipe: Recipe
    channels: tuple[str, ...]
    source_rates_hz: tuple[float, ...]
    persons: frozenset[str]  # whom any of it was trained on
    _ensembles: dict[str, Ensemble]

    @property
    def conditions(self) -> tuple[str, ...]:
        return tuple(self._ensembles)

    def files(self) -> Iterator[Path]:
        return (each.path for each in self._ensembles.values())

    def trained_on(self, digests: Sequence[str]) -> bool:
        return any(
            not set(each.about["trials"]).isdisjoint(digests) for each in self._ensembles.values()
        )

    def chances(self, windows: NDArray[np.floating]) -> dict[str, NDArray[np.float64]]:
        """Of *better* under each condition, for preprocessed windows by channels by samples."""
        if windows.shape[1:] != (len(self.channels), self.recipe.samples):
            raise InputError(
                f"{self.path} takes windows of {len(self.channels)} channels by "
                f"{self.recipe.samples} samples, not of shape {windows.shape[1:]}."
            )
        inputs = scaled(windows.astype(np.float32))
        return {name: each.chances(inputs) for name, each in self._ensembles.items()}


def ensembles_in(folder: Path) -> dict[str, Ensemble]:
    """No stimulation first."""
    found: dict[str, Ensemble] = {}
    for path in sorted(folder.glob(f"*{SUFFIX}")):
        each = Ensemble(path, *read_arrays(path, KIND, FORMAT))
        if (name := each.about["condition"]) in found:
            raise InputError(f"{path} and {found[name].path} are both of {name}. Remove one.")
        found[name] = each
    return dict(sorted(found.items(), key=lambda pair: pair[0] != NO_STIMULUS))


def open_stack(folder: StrPath) -> Stack:
    """It unpickles nothing, so a stack from elsewhere cannot run code."""
    ensembles = ensembles_in(Path(folder))
    if not ensembles:
        raise InputError(
            f"{folder} holds no trained condition. `stimloop responsiveness train` adds some."
        )
    first, *others = ensembles.values()
    for other in others:
        check_alike(first, other.about, str(other.path))
    return Stack(
        Path(folder),
        Recipe(**first.about["recipe"]),
        tuple(first.about["channels"]),
        tuple(sorted({hz for each in ensembles.values() for hz in each.about["source_rates_hz"]})),
        frozenset(person for each in ensembles.values() for person in each.about["persons"]),
        ensembles,
    )


def check_alike(ensemble: Ensemble, about: dict[str, Any], whose: str) -> None:
    for key, name in (("channels", "channels"), ("recipe", "preprocessing")):
        if str(about[key]).casefold() != str(ensemble.about[key]).casefold():
            raise InputError(
                f"the {name} of {whose}, {about[key]}, must be as in {ensemble.path}: "
                f"{ensemble.about[key]}."
            )


def path_for(folder: Path, condition: str) -> Path:
    """Whatever its name, and on a file system that ignores case."""
    return folder / (
        re.sub(r"[^a-z0-9-]", lambda c: f"_{ord(c[0]):x}", condition.casefold()) + SUFFIX
    )


def remove_condition(folder: StrPath, condition: str) -> None:
    ensembles = {name.casefold(): each for name, each in ensembles_in(Path(folder)).items()}
    if condition.casefold() not in ensembles:
        names = ", ".join(each.about["condition"] for each in ensembles.values())
        raise InputError(f"{folder} has no condition {condition!r}. It has {names or 'none'}.")
    ensembles[condition.casefold()].path.unlink()
