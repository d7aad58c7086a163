"""Each kind of detector over many steps of one channel, on the plan that the firmware makes."""

from array import array
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from stimloop.calibration.fast import twins
from stimloop.calibration.fast.trends import firmware_of
from stimloop.calibration.fast.twins import Codes, Words
from stimloop.config.detectors import (
    DetectorSettings,
    Halfwave,
    Learned,
    Level,
    Multilevel,
)
from stimloop.config.filters import bandpass_sections
from stimloop_fw.detect import halfwave, learned, level, multilevel
from stimloop_fw.detect.bank import load_kind
from stimloop_fw.detect.section import Section

_Flags = NDArray[np.bool_]
# numba takes the kernels' pointers as arrays of any kind.
_judge_multilevel: Any = multilevel.judge_kernel
_judge_level: Any = level.judge_kernel
_store: Any = halfwave.store_kernel
_count: Any = halfwave.count_kernel
_measure: Any = learned.measure_kernel
_inputs: Any = learned.inputs_kernel
_score: Any = learned.score_kernel
_MEASURE, _POSITION = learned.MEASURE, learned.POSITION


@dataclass(frozen=True, eq=False)
class Judged:
    """A row for each window that has ended."""

    features: Words
    abnormal: _Flags
    inputs: Words  # of a learned model
    signal: NDArray[Any]  # that the windows were cut from, a step apart


class Kind:
    """`detector` watches one channel."""

    def __init__(self, detector: Any) -> None:
        self.detector = detector
        self.window, self.step = detector.window_samples, detector.window_samples // detector.steps
        self.firmware = self._build_firmware()
        self.restart()

    def restart(self) -> None:
        self._origin: int | None = None
        self._rest: NDArray[Any] | None = None
        self._filters: dict[int, twins.Cascade] = {}

    def run(self, codes: Codes, faults: Codes) -> Judged:
        """Whole steps, with the fault of the window that each ends."""
        if self._origin is None:
            self._origin = int(codes[0])
        signal = self._prepare(codes)
        if self._rest is not None and len(self._rest):
            signal = np.concatenate([self._rest, signal])
        count = max(0, (len(signal) - self.window) // self.step + 1)
        self._rest = signal[count * self.step :].copy()
        judged = Judged(
            np.zeros((count, self.firmware.feature_count), np.int32),
            np.zeros(count, np.bool_),
            np.zeros((count, len(getattr(self.detector, "input_names", ()))), np.int32),
            signal,
        )
        self._judge(judged, codes, faults[len(faults) - count :])
        return judged

    def _build_firmware(self) -> Any:
        """A twin needs only its plan, and no room for samples."""
        words = Section(array("i", self.detector.own_words()))
        return load_kind(self.detector.kind_id)(words, 1, self.window, 1, 1)

    def _prepare(self, codes: Codes) -> NDArray[Any]:
        return codes

    def _judge(self, judged: Judged, codes: Codes, faults: Codes) -> None:
        raise NotImplementedError

    def _filtered(self, codes: Codes, words: tuple[int, ...], number: int = 0) -> Words:
        if number not in self._filters:
            self._filters[number] = twins.Cascade(words)
        return self._filters[number].run(codes, self._origin or 0)


def _view(words: "array[int]") -> NDArray[Any]:
    return np.frombuffer(words, words.typecode)


class _Multilevel(Kind):
    def _prepare(self, codes: Codes) -> Words:
        own = self.detector
        return self._filtered(
            codes, bandpass_sections(own.low_hz, own.high_hz, own.order, own.rate_hz)
        )

    def _judge(self, judged: Judged, codes: Codes, faults: Codes) -> None:
        twins.coast_and_deviation(judged.signal, self.window, self.step, judged.features)
        twins.log_sums(judged.signal, self.window, self.step, judged.features)
        _over_thresholds(judged.features, _view(self.firmware.thresholds), judged.abnormal)


@numba.njit(cache=True)
def _over_thresholds(features: Words, thresholds: Words, abnormal: _Flags) -> None:
    for row in range(len(features)):
        abnormal[row] = _judge_multilevel(features[row], thresholds, 1)


class _Level(Kind):
    def _prepare(self, codes: Codes) -> Words:
        signal = (codes.astype(np.int32) - (self._origin or 0)) << 8
        if self.firmware.of_steps:
            signal[1:] = np.diff(signal)
            self._origin = int(codes[-1])
        return signal

    def _judge(self, judged: Judged, codes: Codes, faults: Codes) -> None:
        measured = np.zeros((len(faults), 3), np.int32)
        twins.coast_and_deviation(judged.signal, self.window, self.step, measured)
        _over_background(
            _view(self.firmware.plan), measured, faults, judged.features, judged.abnormal
        )


@numba.njit(cache=True)
def _over_background(
    plan: Words, measured: Words, faults: Codes, features: Words, abnormal: _Flags
) -> None:
    for row in range(len(measured)):
        abnormal[row] = _judge_level(plan, measured[row], faults[row:], features[row])


class _Halfwave(Kind):
    def _judge(self, judged: Judged, codes: Codes, faults: Codes) -> None:
        plan = _view(self.firmware.plans[0])
        _spikes(plan, judged.signal, self.window, self.step, judged.features, judged.abnormal)


@numba.njit(cache=True)
def _spikes(
    plan: Words, codes: Codes, window: int, step: int, counts: Words, abnormal: _Flags
) -> None:
    kept = np.empty(window, np.uint16)
    for row in range(len(counts)):
        _store(plan, kept, codes[row * step :], window)
        abnormal[row] = _count(kept, plan, counts[row])


def count_spikes(detector: Halfwave, windows: Codes) -> Words:
    """In each row."""
    kind = _Halfwave(detector.changed(step_s=None))
    return kind.run(windows.ravel(), np.zeros(len(windows), np.uint16)).features[:, 0]


class _Learned(Kind):
    def restart(self) -> None:
        super().restart()
        self.firmware.restart()

    def _judge(self, judged: Judged, codes: Codes, faults: Codes) -> None:
        filters = enumerate(self.detector.filters)
        bands = np.stack([self._filtered(codes, words, number) for number, words in filters])
        plan = _view(self.firmware.plan)
        _gather_inputs(plan, _view(self.firmware.logs), bands, self.step, judged.inputs)
        _scores(plan, _view(self.firmware.model), judged.inputs, judged.features, judged.abnormal)


@numba.njit(cache=True)
def _gather_inputs(plan: Words, logs: Codes, bands: Words, step: int, inputs: Words) -> None:
    steps = bands.shape[1] // step
    for index in range(steps):
        position = 0
        for measure in range(len(bands) + 2):
            plan[_MEASURE] = measure
            position = _measure(plan, logs, bands[max(0, measure - 2)][index * step :], step)
        plan[_POSITION] = position
        if index >= steps - len(inputs):
            _inputs(plan, logs, inputs[index - steps + len(inputs)])


@numba.njit(cache=True)
def _scores(plan: Words, model: Words, inputs: Words, scores: Words, abnormal: _Flags) -> None:
    for row in range(len(inputs)):
        abnormal[row] = _score(plan, model, inputs[row], scores[row])


def learned_scores(detector: Learned, inputs: NDArray[np.int16]) -> Words:
    """What the board's network makes of each row."""
    firmware, scores = Kind(detector).firmware, np.zeros((len(inputs), 1), np.int32)
    abnormal = np.zeros(len(inputs), np.bool_)
    _scores(_view(firmware.plan), _view(firmware.model), inputs.astype(np.int32), scores, abnormal)
    return scores[:, 0]


class _Plain(Kind):
    """Any other kind runs the firmware's own class, a step at a time."""

    def _build_firmware(self) -> Any:
        return firmware_of(self.detector)

    def restart(self) -> None:
        super().restart()
        self.firmware.restart()

    def _judge(self, judged: Judged, codes: Codes, faults: Codes) -> None:
        features, steps = array("i", [0] * self.firmware.feature_count), len(codes) // self.step
        for index, row in enumerate(range(len(faults) - steps, len(faults))):
            part = codes[index * self.step :][: self.step]
            self.firmware.add(array("H", part.tobytes()), self.step)
            if row < 0:
                self.firmware.skip()
            else:
                judged.abnormal[row] = self.firmware.finish(features, array("H", [faults[row]]))
                judged.features[row] = features


_TWINS = {Multilevel: _Multilevel, Level: _Level, Halfwave: _Halfwave, Learned: _Learned}


def kind_of(detector: DetectorSettings) -> Kind:
    twins_of_it = (kind for base, kind in _TWINS.items() if isinstance(detector, base))
    return next(twins_of_it, _Plain)(detector)
