"""A run from the start of sampling to its end."""

import contextlib
import math
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from stimloop.config import Config
from stimloop.device import messages
from stimloop.device.backfill import Backfill
from stimloop.device.client import BoardReset, Client, NoAnswer, Refusal
from stimloop.device.clock import Clock
from stimloop.device.holding import Holder
from stimloop.device.monitoring import Monitor, RunStatus
from stimloop.device.recorder import Recorder
from stimloop.device.run_requests import RunRequests
from stimloop.device.wire import Message
from stimloop.devices import Device
from stimloop.errors import DeviceError, StimloopError
from stimloop.recordings import Event, Interval, RunWriter

if TYPE_CHECKING:
    from stimloop.deciding.decider import Decider

_DECIDING_POLL_S = 0.01
_STATUS_EVERY_S = 0.5
_CLOCK_PAIR_EVERY_S = 60.0
_BOARD_CLOCK_EVERY_S = 3600.0
_LABELS_EVERY_S = 5.0
_LAST_MESSAGES_S = 0.3
_STALL_S = 5.0
_RETURN_S = 8.0  # for a board to start again, and its port to come back
_RADIO_STATUS_S = 1.5  # short, so that the alarm is not late
_CATCH_UP_S = 30.0
_OVERDUE_S = 600.0  # an outage is borne this long past the planned end


class _TakenOver(DeviceError):
    def __init__(self) -> None:
        super().__init__(
            "another host has restarted the board, so what it sends is no longer this run's. The "
            "board is left as that host has set it."
        )


class Session:
    def __init__(
        self,
        client: Client,
        recorder: Recorder,
        writer: RunWriter,
        config: Config,
        device: Device,
        earlier_seizures: tuple[Interval, ...],
        log_position: int,
        warn: Callable[[str], None],
    ) -> None:
        self._client = client
        self._recorder = recorder
        self._writer = writer
        self._recording = recording = config.recording
        self._device = device
        self._earlier_seizures = earlier_seizures
        self._requests = RunRequests(client, recorder, writer, config)
        self._backfill = Backfill(client, log_position if client.radio else 0, warn)
        self._clock = Clock()
        patience = client.transport.patience
        self.monitor = Monitor(recording.rate_hz, bool(recording.streamed), patience, warn)
        self._paired_at = self._labelled_at = self._clocked_at = -math.inf
        self.sample = 0  # how far the board is known to have come
        self.late_us = 0
        self.decider: Decider | None = None
        self._advanced_s: float | None = None
        self._overdue_s = math.inf
        self._connections = self._starts = 0
        self._lost_before = writer.lost_s

    @property
    def lost_events(self) -> int:
        return max(0, self._client.lost_events - self._backfill.recovered)

    @property
    def lost_s(self) -> float:
        return self._writer.lost_s - self._lost_before

    def begin(self, samples: int | None, crc: int, armed_s: int, holder: Holder) -> None:
        client = self._client
        self._ask_for_stream()
        client.start(samples or 0)
        if samples:
            self.monitor.planned_s = planned_s = samples / self._recording.rate_hz
            self._overdue_s = client.transport.now_s() + planned_s + _OVERDUE_S
        holder.answer(self._requests.obey, at_once=True)  # a stop may have come during the set-up
        if armed_s and not self._requests.told_to_stop:
            client.tell(messages.Arm(crc, armed_s))

    def follow(
        self, interrupted: threading.Event, holder: Holder, on_status: Callable[[RunStatus], None]
    ) -> None:
        now_s, recorder = self._client.transport.now_s, self._recorder
        status_due_s = 0.0
        while recorder.halted_at is None and not interrupted.is_set():
            if self._requests.told_to_end and not self._requests.owes_stop:
                return
            if now_s() >= status_due_s:
                if not self._is_sampling():
                    return
                status_due_s = now_s() + _STATUS_EVERY_S
                self._take(0)
                on_status(self.monitor.status(now_s(), self.lost_s, recorder.last_event))
            self._take(_DECIDING_POLL_S if self.decider else 0.1)
            holder.answer(self._requests.obey)
            if self.decider and recorder.halted_at is None and not interrupted.is_set():
                self.decider.turn()

    def finish(self) -> messages.State:
        client = self._client
        if client.radio:
            client.radio.connect(_RETURN_S)
        self._take(0)  # a board that is now another host's must not be stopped
        state = client.standby()
        self._take_the_rest()
        self.sample, self.late_us = state.samples, state.late_us
        client.expect_event(state.next_event)
        if state.fault and not self._recorder.fault:  # its event was lost
            self._recorder.take(messages.Fault(state.samples, state.fault, 0))
        if pair := self._clock.pair():  # or the last minute's drift would stay in
            self._writer.add_clock_pair(self._recorder.offset + pair[0], pair[1])
        self._write_labels()
        self._write_losses()
        factor = self._recording.rate_hz // self._recording.streamed_rate_hz
        self._writer.close((self._recorder.offset + state.samples) // factor)
        return state

    def abort(self, error: BaseException) -> BaseException:
        """Disarm if the board still listens, and keep what can be kept. Returns the best error."""
        if not isinstance(error, BoardReset | _TakenOver):
            try:
                self._disarm()
            except BoardReset as reset:
                error = reset
            except StimloopError:
                error.add_note(
                    "The board could not be disarmed. If it was armed, it goes on within its "
                    "limits until its time is over, its stop input is pressed or its power is cut."
                )
        reason = "link" if isinstance(error, DeviceError) else "host"
        reason = "reset" if isinstance(error, BoardReset) else reason
        with contextlib.suppress(StimloopError):
            with contextlib.suppress(_TakenOver):
                if not isinstance(error, _TakenOver):
                    self._record(self._backfill.release(self._client.take_received()))
            self._recorder.add(Event("fault", self.sample, reason=reason, note=str(error)))
            self._write_losses()
            error.add_note(
                f"What was recorded is in {self._writer.path}. To carry on there, repeat the "
                "command with --resume."
            )
        return error

    def _disarm(self) -> None:
        try:
            self._client.standby()
        except BoardReset:
            raise
        except DeviceError:
            if not self._device.reconnect:
                raise
            self._client.transport.close()
            with contextlib.closing(self._device.reconnect(_RETURN_S)) as transport:
                client = Client(transport)
                if client.board.boot_id != self._client.board.boot_id:
                    raise BoardReset from None
                client.standby()

    def _ask_for_stream(self) -> None:
        client = self._client
        connections = client.radio.connections if client.radio else 0
        client.stream(with_signals=bool(self._recording.streamed))
        self._connections = connections

    def _take(self, timeout_s: float) -> bool:
        arrived = self._backfill.receive(timeout_s)
        self._record(arrived)
        return bool(arrived)

    def _record(self, arrived: list[Message]) -> None:
        for message in arrived:
            if isinstance(message, messages.Started) and not message.repeated:
                self._starts += 1
                if self._starts > 1:
                    raise _TakenOver
            self._recorder.take(message)
            self._requests.take(message)
            self.monitor.take(message)
            if self.decider:
                self.decider.take(message)

    def _take_the_rest(self) -> None:
        radio = self._client.radio
        if not radio:
            while self._take(_LAST_MESSAGES_S * self._client.transport.patience):
                pass
            return
        radio.is_caught_up, give_up_s = False, radio.now_s() + _CATCH_UP_S
        while (self._backfill.is_reading or not radio.is_caught_up) and radio.now_s() < give_up_s:
            if self._take(0.1) and self._backfill.is_reading:
                give_up_s = radio.now_s() + _CATCH_UP_S
        self._record(self._backfill.release(self._client.take_received()))

    def _is_sampling(self) -> bool:
        """Over the radio, silence is an outage to be borne, and not the end of the run."""
        radio = self._client.radio
        if not radio:
            return self._check_board(self._client.status)
        try:
            if radio.is_up:
                if self._requests.owes_stop:
                    self._requests.stop()
                if radio.connections != self._connections:  # a visitor may have ended the stream
                    with contextlib.suppress(Refusal):
                        self._ask_for_stream()
                return self._check_board(lambda: self._client.status(_RADIO_STATUS_S))
        except NoAnswer:
            pass
        self._writer.flush()
        if radio.now_s() > self._overdue_s:
            raise DeviceError(f"the board is out of reach, past the run's end. {radio.diagnosis()}")
        return True

    def _check_board(self, ask: Callable[[], messages.State]) -> bool:
        asked_unix_s = time.time()
        state, transport = ask(), self._client.transport
        if state.samples < self.sample and state.sampling:
            raise _TakenOver
        if state.samples > self.sample or self._advanced_s is None:
            self._advanced_s = transport.now_s()
        elif (
            state.sampling and transport.now_s() - self._advanced_s > _STALL_S * transport.patience
        ):
            raise DeviceError("the board answers, but has stopped sampling. Reset it.")
        self.sample, self.late_us = state.samples, state.late_us
        self.monitor.take(state)
        self._backfill.note(state)
        if state.sampling:
            self._clock.add(state.samples, asked_unix_s, time.time())
        self._keep_time(bool(state.sampling))
        if time.monotonic() - self._labelled_at >= _LABELS_EVERY_S and state.samples:
            self._write_labels()
        return bool(state.sampling)

    def _keep_time(self, is_sampling: bool) -> None:
        now_s, pair = time.monotonic(), self._clock.pair()
        if pair and self._recorder.publisher:
            self._recorder.publisher.set_clock(*pair)
        if pair and is_sampling and now_s - self._paired_at >= _CLOCK_PAIR_EVERY_S:
            self._writer.add_clock_pair(self._recorder.offset + pair[0], pair[1])
            self._paired_at = now_s
        if now_s - self._clocked_at >= _BOARD_CLOCK_EVERY_S:
            self._client.set_clock()
            self._clocked_at = now_s

    def _write_labels(self) -> None:
        self._labelled_at = time.monotonic()
        source = self._device.source
        if source and (seizures := source.seizures()) is not None:
            since_s = self._recorder.offset / self._recording.rate_hz
            later = [seizure for seizure in seizures if seizure.onset_s >= since_s]
            self._writer.set_labels([*self._earlier_seizures, *later])

    def _write_losses(self) -> None:
        client = self._client
        counts = {
            "lost_events": self.lost_events,
            "lost_bulk_messages": client.lost_bulk,
            "bad_frames": client.deframer.bad_frames,
        }
        if client.radio:
            counts["reconnections"] = client.radio.connections - 1
        earlier = self._writer.earlier_info.get("link", {})
        self._writer.update(
            link=earlier | {key: count + earlier.get(key, 0) for key, count in counts.items()},
            most_late_us=max(self.late_us, self._writer.earlier_info.get("most_late_us", 0)),
        )
