"""Trains an ensemble for each condition. Stopped and resumed, it gives the same weights."""

import hashlib
import json
import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from stimloop.config.model import NO_STIMULUS
from stimloop.errors import InputError
from stimloop.recordings.files import StrPath, read_arrays, write_arrays
from stimloop.responsiveness import eegnet, stack
from stimloop.responsiveness.eegnet import PRESETS, Settings
from stimloop.responsiveness.preprocessing import scaled
from stimloop.responsiveness.trials import Trials

_CHECKPOINT = "checkpoint"


def train_stack(
    trials: Trials,
    folder: StrPath,
    *,
    conditions: Sequence[str] = (),
    preset: str | None = None,
    epochs: int | None = None,
    batch: int | None = None,
    learning_rate: float | None = None,
    augment: bool = True,
    seed: int = 0,
    force: bool = False,
    on_progress: Callable[[float, float], None] | None = None,
) -> stack.Stack:
    """On the trials that are not held out. It leaves the stack's other conditions as they are."""
    folder, known = Path(folder), trials.only(~trials.is_test)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. A stack is a folder.")
    asked = {"epochs": epochs, "batch": batch, "learning_rate": learning_rate}
    changes: dict[str, Any] = {key: value for key, value in asked.items() if value is not None}
    if seed < 0 or not all(0 < value < math.inf for value in changes.values()):
        raise InputError(
            "--epochs, --batch and --learning-rate must be above 0, and --seed not under it."
        )
    present, jobs = stack.ensembles_in(folder), []
    for name in _chosen(known, conditions):
        own = known.only(known.conditions == name)
        if len(set(own.is_better)) < 2:
            only = "better" if own.is_better[0] else "worse"
            raise InputError(
                f"all {len(own.windows)} training trials of {name} are {only}, and a model needs "
                "both classes."
            )
        settings = replace(_preset(preset, name), **changes)
        settings = settings if augment else replace(settings, noises=())
        about, path = _about(own, name, settings, seed), stack.path_for(folder, name)
        earlier = next(
            (each for key, each in present.items() if key.casefold() == name.casefold()), None
        )
        for other in present.values():
            if other is not earlier:
                stack.check_alike(other, about, "these trials")
        if earlier and earlier.about != about and not force:
            raise InputError(
                f"{folder} has {name} already, from other trials or settings. Replace it with "
                "--force, or name the others with --condition."
            )
        if not earlier or earlier.about != about:
            jobs.append((own, settings, about, earlier.path if earlier else path))

    total, done = sum(len(settings.kernels) * settings.epochs for _, settings, *_ in jobs), 0

    def report(passed: int) -> None:
        if on_progress:
            on_progress(done + passed, total)

    for own, settings, about, path in jobs:
        _train(own, settings, about, path, report)
        done += len(settings.kernels) * settings.epochs
    return stack.open_stack(folder)


def _chosen(known: Trials, conditions: Sequence[str]) -> list[str]:
    names = {name.casefold(): name for name in sorted(set(known.conditions.tolist()))}
    if not names:
        raise InputError("every trial is held out, so there is none to train on.")
    if unknown := [name for name in conditions if name.casefold() not in names]:
        raise InputError(
            f"no training trial is of {unknown[0]!r}. They are of {', '.join(names.values())}."
        )
    return list(dict.fromkeys(names[name.casefold()] for name in conditions or names))


def _preset(preset: str | None, condition: str) -> Settings:
    by_key = {name.casefold(): settings for name, settings in PRESETS.items()}
    if preset is not None and preset.casefold() not in by_key:
        raise InputError(f"there is no preset {preset!r}. Choose from {', '.join(PRESETS)}.")
    usual = condition if condition.casefold() in (NO_STIMULUS, "m30") else "F30"
    return by_key[(preset or usual).casefold()]


def _about(own: Trials, name: str, settings: Settings, seed: int) -> dict[str, Any]:
    about = {"kind": stack.KIND, "format": stack.FORMAT, "condition": name, "seed": seed}
    about |= {"settings": asdict(settings), "recipe": asdict(own.recipe), "channels": own.channels}
    about |= {"source_rates_hz": own.source_rates_hz, "persons": sorted(set(own.persons.tolist()))}
    about |= {
        "trials": own.digests(),
        "labels_sha256": hashlib.sha256(own.is_better.tobytes()).hexdigest(),
    }
    return dict(json.loads(json.dumps(about | {"simulated": own.simulated})))


def _train(
    own: Trials,
    settings: Settings,
    about: dict[str, Any],
    path: Path,
    on_epoch: Callable[[int], object],
) -> None:
    torch, draft = eegnet.load_torch(), path.with_name(f"{path.name}.{_CHECKPOINT}")
    arrays: dict[str, Any] = {}
    passed = 0
    if draft.exists():
        saved, kept = read_arrays(draft, _CHECKPOINT, stack.FORMAT)
        if saved["of"] == about:
            arrays, passed = kept, saved["passed"]
    inputs, truth = (
        torch.from_numpy(scaled(own.windows))[:, None],
        torch.tensor(own.is_better).long(),
    )
    with torch.random.fork_rng([]):
        for number, kernel in enumerate(settings.kernels):
            torch.manual_seed(_seed(about["seed"], number))
            model = eegnet.build(settings, kernel, *own.windows.shape[1:])
            optimiser = torch.optim.Adam(model.parameters(), settings.learning_rate)
            begun = passed - number * settings.epochs
            if 0 < begun < settings.epochs:
                _restore(model, optimiser, arrays, number)
            for epoch in range(begun, settings.epochs):
                torch.manual_seed(_seed(about["seed"], number, epoch + 1))
                _run_epoch(model, optimiser, inputs, truth, settings)
                if epoch == settings.epochs - 1:
                    # The noisy copies have other statistics than what it will be shown.
                    torch.optim.swa_utils.update_bn(inputs.split(64), _without_dropout(model))
                arrays |= {
                    f"{number}/{key}": each.numpy().copy()
                    for key, each in model.state_dict().items()
                }
                for index, state in optimiser.state_dict()["state"].items():
                    arrays |= {
                        f"adam/{index}/{key}": each.numpy().copy() for key, each in state.items()
                    }
                passed += 1
                write_arrays(
                    draft,
                    {"kind": _CHECKPOINT, "format": stack.FORMAT, "of": about, "passed": passed},
                    arrays,
                )
                on_epoch(passed)
    if not all(np.isfinite(each).all() for each in arrays.values()):
        draft.unlink()
        raise InputError(f"the training of {about['condition']} diverged. Lower --learning-rate.")
    write_arrays(
        path, about, {key: each for key, each in arrays.items() if not key.startswith("adam/")}
    )
    draft.unlink()


def _seed(*numbers: int) -> int:
    return int(np.random.SeedSequence(numbers).generate_state(1)[0])


def _restore(model: Any, optimiser: Any, arrays: dict[str, Any], number: int) -> None:
    tensor = eegnet.load_torch().tensor
    model.load_state_dict({key: tensor(arrays[f"{number}/{key}"]) for key in model.state_dict()})
    state: dict[int, dict[str, Any]] = {}
    for name, each in arrays.items():
        if name.startswith("adam/"):
            _, index, key = name.split("/")
            state.setdefault(int(index), {})[key] = tensor(each)
    optimiser.load_state_dict(optimiser.state_dict() | {"state": state})


def _without_dropout(model: Any) -> Any:
    model.drop1.p = model.drop2.p = 0.0
    return model


def _run_epoch(model: Any, optimiser: Any, inputs: Any, truth: Any, settings: Settings) -> None:
    """Over the trials, and for each of the noises a copy of them, reversed in time."""
    torch, count = eegnet.load_torch(), len(truth)
    weights, noises = count / (2 * truth.bincount()), torch.tensor([0.0, *settings.noises])
    for rows in torch.randperm(count * len(noises)).split(settings.batch):
        batch, noise = inputs[rows % count], noises[rows // count].view(-1, 1, 1, 1)
        if settings.noises:
            batch = torch.where(
                noise > 0, (batch + noise * torch.randn_like(batch)).flip(-1), batch
            )
        optimiser.zero_grad()
        eegnet.focal_loss(model(batch), truth[rows % count], weights, settings).backward()
        optimiser.step()
        eegnet.hold_norms(model, settings)
