"""How a run is going, and the alarm when its data stop."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from stimloop.device import messages
from stimloop.device.wire import Message
from stimloop.recordings import Event

_ALARM_S = 3.0
_RATE_SPAN_S = 5.0
_WARN_EVERY_S = 60.0


@dataclass(frozen=True)
class RunStatus:
    """While `silent_s` is above 0, the other fields are from when the board was last heard."""

    recorded_s: float
    planned_s: float | None
    rate_hz: float  # samples a second that are arriving, on each channel
    lost_s: float  # in gaps
    battery_v: float | None
    armed_s: float  # what is left; 0 when disarmed
    last_event: Event | None
    silent_s: float  # 0 unless data have stopped


class Monitor:
    def __init__(
        self, rate_hz: int, has_signals: bool, patience: float, warn: Callable[[str], None]
    ) -> None:
        self._rate_hz = rate_hz
        self._has_signals = has_signals
        self._alarm_s = _ALARM_S * patience
        self._warn = warn
        self._state: messages.State | None = None
        self._rows = 0
        self._counts: deque[tuple[float, int]] = deque()
        self._has_data = False
        self._data_s: float | None = None
        self._is_alarmed = False
        self._lost_s, self._warned_s = 0.0, -_WARN_EVERY_S
        self.planned_s: float | None = None
        self.advice = ""  # on gaps that no outage explains

    def take(self, message: Message) -> None:
        if isinstance(message, messages.Samples):
            self._rows += len(message.codes) // (2 * message.channels)
            self._has_data = True
        elif isinstance(message, messages.State):
            self._state = message
            self._has_data |= not self._has_signals

    def status(self, now_s: float, lost_s: float, last_event: Event | None) -> RunStatus:
        """Also raises the alarm, and calls it off."""
        silent_s = now_s - (now_s if self._data_s is None else self._data_s)
        was_alarmed = self._is_alarmed
        self._is_alarmed = not self._has_data and silent_s > self._alarm_s
        if self._is_alarmed and not was_alarmed:
            armed = self._state and self._state.armed_ms
            goes_on = " The board was armed, and goes on within its limits." if armed else ""
            self._warn(f"ALARM: no data for {silent_s:.0f} s. Still trying.{goes_on}")
        elif was_alarmed and not self._is_alarmed:
            self._warn(f"Data are back, after {silent_s:.0f} s.")
        if self._has_data or self._data_s is None:
            self._data_s, self._has_data = now_s, False
        if lost_s > self._lost_s and now_s - self._warned_s >= _WARN_EVERY_S:
            advice = "" if not self._lost_s else self.advice
            self._warn(f"{lost_s:.3f} s of signal are lost so far, as gaps. {advice}".strip())
            self._lost_s, self._warned_s = lost_s, now_s

        self._counts.append((now_s, self._rows))
        while now_s - self._counts[0][0] > _RATE_SPAN_S:
            self._counts.popleft()
        since_s, rows = self._counts[0]
        state = self._state
        return RunStatus(
            recorded_s=state.samples / self._rate_hz if state else 0.0,
            planned_s=self.planned_s,
            rate_hz=(self._rows - rows) / (now_s - since_s) if now_s > since_s else 0.0,
            lost_s=lost_s,
            battery_v=(state.battery_mv / 1000 or None) if state else None,
            armed_s=state.armed_ms / 1000 if state else 0.0,
            last_event=last_event,
            silent_s=silent_s if self._is_alarmed else 0.0,
        )
