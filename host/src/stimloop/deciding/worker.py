"""Runs a decoder in a process of its own, so that no hang or crash of it can stop a recording."""

import math
import os
import signal
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from joblib.externals.loky import ProcessPoolExecutor
from threadpoolctl import threadpool_limits

from stimloop.config.model import NO_STIMULUS
from stimloop.deciding.decoders import Decoder, Floats
from stimloop.errors import InputError
from stimloop.responsiveness.rules import RuleSpec, load_function

_loaded: list[Any] = []  # in the worker: the decoder, the rule, and the stimuli's names


@dataclass(frozen=True)
class Verdict:
    choice: str | None = None
    chances: dict[str, float] = field(default_factory=dict)
    error: str = ""


class Worker:
    def __init__(self, decoder: Decoder, rule: RuleSpec, stimuli: Sequence[str]) -> None:
        self._job = decoder, rule, stimuli
        self._start()

    def judge(self, window: Floats, since_s: float) -> "Future[Verdict]":
        future: Future[Verdict] = self._pool.submit(_judge, window, since_s)
        return future

    def restart(self) -> None:
        self.close()
        self._start()

    def close(self) -> None:
        self._pool.shutdown(kill_workers=True)

    def _start(self) -> None:
        self._pool = ProcessPoolExecutor(1, env={"OMP_NUM_THREADS": "1"})
        self.ready: Future[Verdict] = self._pool.submit(_load, *self._job)


def _load(decoder: Decoder, rule: RuleSpec, stimuli: Sequence[str]) -> Verdict:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the run, which ends this
    os.dup2(2, 1)  # what it prints must not spoil --json
    try:
        decoder.load()
        _loaded[:] = decoder, load_function(rule) if isinstance(rule, str) else rule, stimuli
    except InputError as error:
        return Verdict(error=str(error))
    threadpool_limits(1)
    return Verdict()


def _judge(window: Floats, since_s: float) -> Verdict:
    decoder, rule, stimuli = _loaded
    chances: dict[str, float] = {}
    try:
        answer = decoder.judge(window)
        if isinstance(answer, Mapping):
            given = {str(name): float(chance) for name, chance in answer.items()}
            if not all(math.isfinite(chance) and 0 <= chance <= 1 for chance in given.values()):
                return Verdict(error=f"its probabilities are not all from 0 to 1: {given}")
            chances = given
            answer = rule(chances, since_s)
        if answer is None or (isinstance(answer, str) and answer in (NO_STIMULUS, *stimuli)):
            return Verdict(None if answer == NO_STIMULUS else answer, chances)
        return Verdict(
            None, chances, f"it chose {answer!r}, not one of {', '.join(stimuli)} or None"
        )
    except (Exception, SystemExit) as error:
        return Verdict(None, chances, f"{type(error).__name__}: {error}")
