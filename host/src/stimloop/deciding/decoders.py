"""The kinds of decoder, behind one interface."""

import hashlib
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from stimloop.calibration.fast.front import Front
from stimloop.calibration.fast.kinds import kind_of
from stimloop.calibration.yardsticks import load_yardstick
from stimloop.config.model import NO_STIMULUS
from stimloop.errors import InputError
from stimloop.recordings import UV_PER_CODE, ZERO_CODE
from stimloop.responsiveness.preprocessing import Preprocessor, columns_of
from stimloop.responsiveness.rules import PUBLISHED_THRESHOLD, load_function
from stimloop.responsiveness.stack import open_stack
from stimloop_fw.dsp.formats import MIN_WINDOW_SAMPLES, SIGNAL_ONE

Floats = NDArray[np.float64]
Answer = Mapping[str, float] | str | None
DecoderSpec = str | os.PathLike[str] | Callable[[Floats, float], Answer]


class Stream(Protocol):
    def feed(self, values: Floats) -> Floats:
        """Samples by channels, in and out. It may hold some back."""


class Decoder:
    """A user's function, on the samples as they come. `judge` runs in another process."""

    threshold = PUBLISHED_THRESHOLD

    def __init__(
        self, function: Any, names: Sequence[str], rate_hz: float, window_s: float
    ) -> None:
        self._function = function
        self.about: dict[str, object] = {"name": getattr(function, "__name__", str(function))}
        self.columns = list(range(len(names)))
        self.rate_hz, self.window_s = rate_hz, window_s  # of what `judge` gets

    def stream(self) -> Stream:
        return _Unchanged()

    def load(self) -> None:
        if isinstance(self._function, str):
            self._function = load_function(self._function)

    def judge(self, window: Floats) -> Answer:
        """Channels by samples."""
        answer: Answer = self._function(window, self.rate_hz)
        return answer


class _Unchanged:
    def feed(self, values: Floats) -> Floats:
        return values


class _StackDecoder(Decoder):
    def __init__(
        self, path: Path, names: Sequence[str], rate_hz: float, stimuli: Sequence[str]
    ) -> None:
        self._stack = stack = open_stack(path)
        recipe, self._source_hz = stack.recipe, rate_hz
        self.about = _about(path, *stack.files())
        self.columns = columns_of(stack.channels, names, "the decoder's signals")
        self.rate_hz, self.window_s = recipe.rate_hz, recipe.window_s
        _check_rate(path, rate_hz, stack.source_rates_hz)
        own = [name for name in stack.conditions if name != NO_STIMULUS]
        by_key = {name.casefold(): name for name in stimuli}
        if len(own) == 1 and list(stimuli) == ["stimulation"]:
            by_key = {own[0].casefold(): stimuli[0]}
        if not own or any(name.casefold() not in by_key for name in own):
            raise InputError(
                f"{path} decides among {', '.join(stack.conditions)}, and the config's stimuli are "
                f"{', '.join(stimuli)}. Give each a [[stimuli]] of its name, or remove it from "
                "the stack."
            )
        self._names = {name: by_key.get(name.casefold(), name) for name in stack.conditions}

    def stream(self) -> Stream:
        return Preprocessor(self._stack.recipe, self._source_hz)

    def load(self) -> None:
        self.judge(np.zeros((len(self.columns), self._stack.recipe.samples)))

    def judge(self, window: Floats) -> Answer:
        return {
            self._names[name]: float(p[0]) for name, p in self._stack.chances(window[None]).items()
        }


class _SeizureDecoder(Decoder):
    threshold = 0.5

    def __init__(self, path: Path, names: Sequence[str], rate_hz: float, stimulus: str) -> None:
        self._model, self._stimulus = load_yardstick(path), stimulus
        front, self.about = self._model.front, _about(path, path)
        wanted = [f"ch{chip}" for chip in front.electrodes]
        is_plain = len(names) == len(wanted) and not set(wanted) & set(names)
        self.columns = (
            list(range(len(names)))
            if is_plain
            else columns_of(wanted, names, "the decoder's signals")
        )
        self.rate_hz, self.window_s = front.rate_hz, front.window_s
        _check_rate(path, rate_hz, [self._model.recorded_hz])

    def stream(self) -> Stream:
        return _AsTheBoard(self._model.front, self._model.recorded_hz)

    def load(self) -> None:
        self.judge(np.ones((1, self._model.front.window_samples)))

    def judge(self, window: Floats) -> Answer:
        return {self._stimulus: float(self._model.chances(window)[0])}


class _AsTheBoard:
    """The decimation and band-pass of `calibrate`, in the shortest steps that they take."""

    def __init__(self, front: Any, rate_hz: int) -> None:
        front = front.changed(window_s=MIN_WINDOW_SAMPLES / front.rate_hz, step_s=None)
        self._front, self._kind = Front(front, front.electrodes, rate_hz), kind_of(front)
        self._step = MIN_WINDOW_SAMPLES * front.factor(rate_hz)
        self._rest = np.zeros((0, len(front.electrodes)), np.uint16)

    def feed(self, values: Floats) -> Floats:
        codes = np.clip(np.rint(values / UV_PER_CODE) + ZERO_CODE, 0, 65535).astype(np.uint16)
        codes = np.concatenate([self._rest, codes])
        whole, self._rest = np.split(codes, [len(codes) // self._step * self._step])
        if not len(whole):
            return np.zeros((0, 1))
        return np.asarray(
            self._kind.run(*self._front.run(whole)).signal[:, None] * (UV_PER_CODE / SIGNAL_ONE)
        )


def open_decoder(
    spec: DecoderSpec,
    names: Sequence[str],
    rate_hz: float,
    stimuli: Sequence[str],
    window_s: float | None,
    every_s: float,
) -> Decoder:
    if callable(spec) or ".py:" in str(spec):
        return Decoder(spec if callable(spec) else str(spec), names, rate_hz, window_s or every_s)
    path = Path(spec).expanduser()
    if not path.exists() or path.suffix == ".py":
        raise InputError(
            f"--decoder is {spec}, but must be a stack, a model's .npz, or FILE.py:FUNCTION."
        )
    decoder = (
        _StackDecoder(path, names, rate_hz, stimuli)
        if path.is_dir()
        else _SeizureDecoder(path, names, rate_hz, stimuli[0])
    )
    if window_s not in (None, decoder.window_s):
        raise InputError(f"{path} takes {decoder.window_s:g} s. Remove window_s from [decoder].")
    return decoder


def _check_rate(path: Path, rate_hz: float, trained_hz: Sequence[float]) -> None:
    if not np.isclose(rate_hz, trained_hz, rtol=1e-3).any():
        raise InputError(
            f"the decoder's signals come at {rate_hz:g} Hz, and {path} was trained on "
            f"{' or '.join(f'{each:g}' for each in trained_hz)} Hz. Record at that rate."
        )


def _about(path: Path, *files: Path) -> dict[str, object]:
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in files))
    return {"name": path.resolve().name, "sha256": digest.hexdigest()}
