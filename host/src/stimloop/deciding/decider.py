"""Asks a decoder at a steady pace, hands its choice to the board, and logs what came of it."""

import contextlib
import json
import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent import futures
from dataclasses import dataclass

from stimloop.config import Config
from stimloop.config.model import stimulus_names
from stimloop.deciding.decoders import DecoderSpec, open_decoder
from stimloop.deciding.sources import BoardSource, LslSource
from stimloop.deciding.windows import Windows
from stimloop.deciding.worker import Verdict, Worker
from stimloop.device import messages
from stimloop.device.client import Client, NoAnswer, Refusal, reason_name
from stimloop.device.recorder import Recorder
from stimloop.device.wire import Message
from stimloop.errors import InputError
from stimloop.recordings import RunWriter
from stimloop.recordings.tables import MISSING, format_text
from stimloop.responsiveness.rules import Rule, RuleSpec
from stimloop_fw.link import reasons

_LOADING_S = 120.0
_HUNG_AFTER = 3  # times late_s


@dataclass(frozen=True)
class _Question:
    answer: "futures.Future[Verdict]"
    sample: int
    age_s: float  # of its last sample, when it was asked
    asked_s: float


class Decider:
    """A board that is not paced by the clock waits for the decoder, whose time still counts."""

    def __init__(
        self,
        config: Config,
        spec: DecoderSpec,
        rule: RuleSpec | None,
        source: BoardSource | LslSource,
        is_paced: bool,
        warn: Callable[[str], None],
    ) -> None:
        assert config.decoder and config.therapy
        self._asked = asked = config.decoder
        self._source, self._is_paced, self._warn = source, is_paced, warn
        self._rate_hz, self._stimuli = config.recording.rate_hz, stimulus_names(config)
        if asked.channels and len(asked.channels) != len(source.names):
            raise InputError(
                f"[decoder] channels has {len(asked.channels)} names, for {len(source.names)} "
                "signals. Give one for each, in their order."
            )
        decoder = open_decoder(
            spec,
            asked.channels or source.names,
            source.rate_hz,
            self._stimuli,
            asked.window_s,
            asked.every_s,
        )
        costs = {each["name"]: each.get("cost", 0) for each in config.stimuli}
        usual = Rule(
            asked.threshold or decoder.threshold, asked.rule == "all", costs, asked.min_interval_s
        )
        self._about = decoder.about | (
            {"rule": getattr(rule, "__name__", str(rule))} if rule else {}
        )
        self._windows = Windows(decoder, source.rate_hz, source.rail_uv)
        self._clear_frames = round(
            (config.therapy.pause_after_s + decoder.window_s) * self._rate_hz
        )
        self.worker = Worker(decoder, rule or usual, self._stimuli)
        self._question: _Question | None = None
        self._due = 0.0  # in samples of the source
        self._began, self._clear_from, self._in_train = -math.inf, 0, False
        self._warned: set[str] = set()
        self.outcomes: Counter[str] = Counter()

    def begin(self, client: Client, recorder: Recorder, writer: RunWriter) -> None:
        self._client, self._recorder, self._writer = client, recorder, writer
        used = self._about | {"first_sample": recorder.offset, "signals": self._source.names}
        writer.update(decoders=[*writer.earlier_info.get("decoders", []), used])

    def take(self, message: Message) -> None:
        if isinstance(message, messages.Samples) and isinstance(self._source, BoardSource):
            self._source.take(message)
        elif isinstance(message, messages.Train):
            self._began, self._in_train = message.sample, True
        elif isinstance(message, messages.TrainEnd):
            self._clear_from, self._in_train = message.sample + self._clear_frames, False

    def turn(self) -> None:
        for missing, values in self._source.pieces():
            self._windows.add(missing, values)
        with contextlib.suppress(NoAnswer):  # the run itself sees to a silent board
            if not self._question and self._windows.taken >= max(1, self._due):
                self._ask()
            if self._question:
                self._hear(self._question)

    def _ask(self) -> None:
        step = self._asked.every_s * self._source.rate_hz
        self._due = (self._windows.taken // step + 1) * step
        window, trouble = self._windows.latest()
        if window is None and not trouble:
            return
        ready = self.worker.ready
        futures.wait([ready], 0 if self._is_paced else _LOADING_S)
        asked_s = time.monotonic()
        sample, state = self._source.newest_sample(self._client), self._client.status()
        if self._in_train and not state.in_train:  # its end may have been lost
            self._clear_from, self._in_train = state.samples + self._clear_frames, False
        if state.in_train or sample < self._clear_from:  # no window may hold a stimulus
            return
        if not ready.done() or _verdict(ready).error:
            trouble = _verdict(ready).error if ready.done() else "the decoder is starting again"
        if window is None or trouble:
            self._log(sample, Verdict(error=trouble), "skipped", None)
            return
        answer = self.worker.judge(window, (sample - self._began) / self._rate_hz)
        age_s = (state.samples - sample) / self._rate_hz
        self._question = _Question(answer, sample, age_s, asked_s)

    def _hear(self, question: _Question) -> None:
        patience_s = _HUNG_AFTER * self._asked.late_s + 1
        futures.wait([question.answer], 0 if self._is_paced else patience_s)
        taken_s = time.monotonic() - question.asked_s
        if not question.answer.done() and taken_s < patience_s:
            return
        self._question, delay_s = None, question.age_s + taken_s
        if not question.answer.done() or question.answer.exception():
            error = (
                "its process ended" if question.answer.done() else f"no answer in {patience_s:g} s"
            )
            self._log(question.sample, Verdict(error=error), "failed", delay_s)
            self.worker.restart()
            return
        verdict = question.answer.result()
        if verdict.error:
            self._log(question.sample, verdict, "failed", delay_s)
        elif delay_s > self._asked.late_s:
            self._log(question.sample, verdict, "late", delay_s)
        elif verdict.choice is None:
            self._log(question.sample, verdict, "none", delay_s)
        else:
            outcome, note = self._offer(question.sample, verdict.choice)
            self._log(question.sample, verdict, outcome, delay_s, note)

    def _offer(self, sample: int, choice: str) -> tuple[str, str]:
        if sample - self._began < self._asked.min_interval_s * self._rate_hz:
            return "withheld", "min_interval"
        try:
            self._client.tell(messages.Decide(sample, self._stimuli.index(choice)))
        except Refusal as refusal:
            return "late" if refusal.reason == reasons.TOO_LATE else "withheld", reason_name(
                refusal.reason
            )
        except NoAnswer:
            return "unconfirmed", "the board did not answer"
        self._began, self._in_train = sample, True
        return "accepted", ""

    def _log(
        self, sample: int, verdict: Verdict, outcome: str, delay_s: float | None, note: str = ""
    ) -> None:
        self.outcomes[outcome] += 1
        chances = {name: round(p, 6) for name, p in verdict.chances.items()}
        delay = MISSING if delay_s is None else f"{delay_s:.4f}"
        cells = (
            format_text(verdict.choice or ""),
            outcome,
            delay,
            json.dumps(chances),  # its brace keeps it text in a spreadsheet
            format_text(verdict.error or note),
        )
        self._writer.add_decision(self._recorder.offset + sample, cells)
        if outcome in ("failed", "late", "skipped") and outcome not in self._warned:
            self._warned.add(outcome)
            cause = verdict.error or f"it took {delay} s, and late_s is {self._asked.late_s:g}"
            self._warn(
                f"A decision is {outcome}, and gave no stimulus: {cause}. decisions.tsv lists all."
            )


def _verdict(future: "futures.Future[Verdict]") -> Verdict:
    error = future.exception()
    return Verdict(error=f"the decoder does not load: {error}") if error else future.result()


@contextlib.contextmanager
def open_decider(
    config: Config,
    spec: DecoderSpec,
    rule: RuleSpec | None,
    from_lsl: str | None,
    is_paced: bool,
    warn: Callable[[str], None],
) -> Iterator[Decider]:
    """The decoder has loaded by the time that it yields."""
    if from_lsl and not is_paced:
        raise InputError("an LSL stream comes by the clock, so the virtual board needs --realtime.")
    source = (
        LslSource(from_lsl, config.recording.rate_hz, warn) if from_lsl else BoardSource(config)
    )
    with contextlib.closing(source):
        decider = Decider(config, spec, rule, source, is_paced, warn)
        with contextlib.closing(decider.worker):
            if not futures.wait([decider.worker.ready], _LOADING_S).done:
                raise InputError(f"the decoder did not load in {_LOADING_S:g} s.")
            if error := _verdict(decider.worker.ready).error:
                raise InputError(error)
            yield decider
