"""Decides whether a train is given: arming, budgets, and the closed-loop and sham modes."""

from ..link import messages, reasons
from ..link.frames import Queue
from ..link.sections import Limits, Therapy
from ..ports.base import Port
from ..runtime import const
from ..timed_words import Bus
from .budget import Budget

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from typing import Any as Stimulus  # electrical or ultrasound
    from typing import Any as Train  # of the same kind

    from ..detect.bank import Bank

_SHAM = const(1)
_MAX_ARMED_S = const(1000000)
_HOST_SILENCE_MS = const(2000)
_START_MARGIN_MS = const(100)


class Controller:
    """Lives from one start of sampling to its end, and begins disarmed."""

    pauses_detector = True
    is_due = False  # a plan wants `give_due`

    def __init__(
        self,
        port: Port,
        events: Queue,
        budget: Budget,
        asked: Therapy,
        stimulus: "Stimulus",
        train: "Train",
        limits: Limits,
        bus: Bus,
    ) -> None:
        self._port = port
        self._events = events
        self._budget = budget
        self._stimulus = stimulus
        self._limits = limits
        self._pause_frames = bus.frames(asked.pause_ms)
        self._is_sham = asked.mode == _SHAM
        self.train = train
        self.armed_ms = self._first_frame = 0
        self._was_armed = False
        self._has_trained = False
        self._manual = self._needs_host = False

    def arm(self, seconds: int) -> int:
        """Returns the reason for refusing, or 0."""
        if not 0 < seconds <= _MAX_ARMED_S:
            return reasons.MALFORMED
        if self._stimulus.asked.example and not self._port.simulated:
            return reasons.EXAMPLE_ELECTRODE
        if not self.is_live():
            self._budget.before_arming()
        self.armed_ms = seconds * 1000
        self._was_armed = True
        messages.send_armed(self._events, self._port.frames_done(), seconds)
        return 0

    def disarm(self, reason: int) -> None:
        self.train.cut(reason)
        if self.armed_ms:
            self.armed_ms = 0
            messages.send_disarmed(self._events, self._port.frames_done(), reason)

    def resume_frame(self) -> int:
        """Where detection may go on after the last train. Not yet known while it is active."""
        return int(self.train.next_frame) + self._pause_frames if self._has_trained else 0

    def on_detection(self, frame: int, channels: int) -> bool:
        """Whether a train begins. It is started first, and the events are sent afterwards."""
        is_answered = self._answers_detection(frame)
        reason = self._begin(frame, False) if is_answered else 0
        messages.send_detection(self._events, frame, channels)
        return is_answered and not self._report(frame, reason)

    def on_window(self, frame: int, bank: "Bank") -> bool:
        """Whether a train begins."""
        return False

    def listen(self, frame: int, ring: "array[int]", first: int, stride: int, frames: int) -> None:
        """It is shown every sample that is not lost, before the detector is."""

    def on_request(self, index: int) -> int:
        """A manual train, which counts like a detection. Returns the reason for refusing, or 0."""
        if index:
            return reasons.NO_THERAPY
        self._budget.prolong_episode()
        return self._give(self._port.frames_done(), True)

    def on_decision(self, frame: int, index: int) -> int:
        """A host decoder's. Returns the reason for refusing, or 0."""
        return reasons.NO_THERAPY

    def give_due(self) -> bool:
        """Whether a train begins."""
        return False

    def tick(self, elapsed_ms: int, host_silent_ms: int) -> bool:
        """False if the train could not be kept fed."""
        if self.armed_ms > elapsed_ms:
            self.armed_ms -= elapsed_ms
        elif self.armed_ms:
            self.disarm(reasons.ARM_TIME)
        if self._needs_host and host_silent_ms > _HOST_SILENCE_MS:
            self.train.cut(reasons.HOST_SILENT)
        if self._has_trained and self.pauses_detector and self._busy(self._port.frames_done()):
            self._budget.prolong_episode()  # this is not time without a detection
        return bool(self.train.advance())

    def is_live(self) -> bool:
        """Armed, or still recovering from a train."""
        return self.armed_ms > 0 or self.train.active

    def _busy(self, frame: int) -> bool:
        return self.train.active or frame < self.resume_frame()

    def _answers_detection(self, frame: int) -> bool:
        """A board that was never armed only detects."""
        self._budget.prolong_episode()
        return self._was_armed

    def _give(self, frame: int, manual: bool) -> int:
        return self._report(frame, self._begin(frame, manual))

    def _begin(self, frame: int, manual: bool) -> int:
        """Returns the reason for withholding the train, or 0."""
        if not self.armed_ms:
            return reasons.NOT_ARMED
        if self._busy(frame):
            return reasons.BUSY
        if self._stimulus.dose.train_ms + _START_MARGIN_MS > self.armed_ms:
            return reasons.ARM_TIME
        reason = self._obstacle()
        if not reason:
            # A sham train is booked too, so that both arms of a study meet the same limits.
            self._manual, self._needs_host, self._has_trained = manual, manual, True
            self._book_and_start()
        return reason

    def _report(self, frame: int, reason: int) -> int:
        if reason:
            messages.send_withheld(self._events, frame, reason)
        else:
            self._announce()
            self.train.advance()  # it cannot wait for the loop, which will see any failure again
        return reason

    def _obstacle(self) -> int:
        return self._budget.obstacle(self._limits, self._stimulus.dose.train_nc)

    def _book_and_start(self) -> None:
        self._budget.book(self._stimulus.dose.train_nc)
        self._first_frame = self.train.start(self._stimulus, self._is_sham)

    def _announce(self) -> None:
        messages.send_train(self._events, self._first_frame, self._is_sham, self._manual)
