"""Holds a firing rate down to its set point, by moving along a ladder of stimuli.

Each was checked against the limits beforehand, and the first is the strongest.
"""

from ..detect.bank import Bank
from ..detect.quality import ABNORMAL
from ..dsp.formats import UNKNOWN
from ..runtime import const
from .planned import PlannedController

_RUNG = const(256)
_OFF = const(-1)


class Regulator(PlannedController):
    """An integral controller, which takes one step for each train."""

    _height = _OFF

    def arm(self, seconds: int) -> int:
        if not self.armed_ms:
            self._height = _OFF
        return super().arm(seconds)

    def on_window(self, frame: int, bank: Bank) -> bool:
        asked, rate, count = self._plan.regulation, bank.features[0], len(self._plan.stimuli)
        if not self.armed_ms:
            return False
        if bank.states[0] > ABNORMAL:
            self._height = _OFF
        if rate == UNKNOWN:
            return False
        if self._height == _OFF:
            height = 0 if bank.detected else _OFF
        else:
            error = max(-asked.full_error, min(rate - asked.set_point, asked.full_error))
            height = self._height + error * asked.slew_rungs * _RUNG // asked.full_error
        # After a train that was withheld, it begins at the bottom again.
        self._height = _OFF
        if height < 0:
            return False
        height = min(height, count * _RUNG - 1)
        self._choose(count - 1 - height // _RUNG)
        if self._give(frame, False):
            return False
        self._budget.prolong_episode()
        self._height = height
        return True
