"""Trains in an episode and in an hour, charge in a day, and sonication in an hour.

Use is counted in buckets that age only while the board is powered. There are more buckets than
the period has, so that no period of that length, wherever it begins, can hold more than the limit.
A train is booked whole, and saved, before it starts; neither a reset nor a stop gives any back.
"""

from array import array

from ..link import reasons
from ..link.sections import Limits
from ..runtime import const
from ..storage.ledger import Ledger

# The buckets' numbers are stored in the ledger, so they never change.
_AT_TRAINS = const(0)
_MINUTES = const(62)
_AT_CHARGE = const(62)
_QUARTERS = const(99)  # a day, the quarter under way, and the longest train after its booking
_AT_SONICATION = const(161)
_BUCKETS = const(223)

_EPISODE_END_MS = const(10000)
_MOST_TRAINS = const(100000)
_MOST_CHARGE_NC = const(1000000000)
_MOST_SONICATION_MS = const(7200000)


class Budget:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._buckets = buckets = array("i", [0] * _BUCKETS)
        self._minute = self._minute_ms = self._quiet_ms = self.episode_trains = 0
        self.hour_trains = self.day_charge_nc = self.hour_sonication_ms = 0
        for minute, episode_trains, first_at, first, second_at, second in ledger.entries():
            # A day's ageing clears every bucket, and before the first entry there is none to clear.
            self._minute = max(self._minute, minute - (15 * _QUARTERS if any(buckets) else 0))
            while self._minute < minute:
                self._next_minute()
            self.episode_trains = episode_trains
            buckets[first_at], buckets[second_at] = first, second
        if not ledger.is_complete:  # so they may have been spent
            for at in range(_BUCKETS):
                buckets[at] = 0
            buckets[self._trains_at()], buckets[self._charge_at()] = _MOST_TRAINS, _MOST_CHARGE_NC
            buckets[self._sonication_at()] = _MOST_SONICATION_MS
        self.hour_trains = sum(buckets[_AT_TRAINS:_AT_CHARGE])
        self.day_charge_nc = sum(buckets[_AT_CHARGE:_AT_SONICATION])
        self.hour_sonication_ms = sum(buckets[_AT_SONICATION:])

    def obstacle(self, limits: Limits, charge_nc: int) -> int:
        """The reason why one more train may not be given, or 0."""
        if self.episode_trains >= limits.episode_trains:
            return reasons.EPISODE_LIMIT
        if self.hour_trains >= limits.hour_trains:
            return reasons.HOUR_LIMIT
        if charge_nc > limits.day_charge_uc * 1000 - self.day_charge_nc:
            return reasons.DAY_LIMIT
        return 0

    def book(self, charge_nc: int, sonication_ms: int = 0) -> None:
        """A train has one or the other."""
        at = self._sonication_at() if sonication_ms else self._charge_at()
        self.episode_trains += 1
        self._buckets[self._trains_at()] += 1
        self._buckets[at] += charge_nc + sonication_ms
        self.hour_trains += 1
        self.day_charge_nc += charge_nc
        self.hour_sonication_ms += sonication_ms
        self._save(at)

    def prolong_episode(self) -> None:
        self._quiet_ms = 0

    def age(self, elapsed_ms: int) -> None:
        if self.episode_trains:
            self._quiet_ms += elapsed_ms
            if self._quiet_ms > _EPISODE_END_MS:
                self.episode_trains = 0
        self._minute_ms += elapsed_ms
        while self._minute_ms >= 60000:
            self._minute_ms -= 60000
            in_use = self.day_charge_nc or self.hour_sonication_ms
            self._next_minute()
            # Seldom, to spare the flash. A reset then only makes budgets last longer.
            if in_use and self._minute % 15 == 0:
                self._save(self._charge_at())

    def before_arming(self) -> None:
        self._ledger.before_arming(self._entries)

    def needs_tidying(self) -> bool:
        return self._ledger.needs_tidying()

    def tidy(self) -> None:
        """One piece of the ledger's upkeep, which may erase."""
        self._ledger.tidy(self._entries)

    def _trains_at(self) -> int:
        return _AT_TRAINS + self._minute % _MINUTES

    def _charge_at(self) -> int:
        return _AT_CHARGE + self._minute // 15 % _QUARTERS

    def _sonication_at(self) -> int:
        return _AT_SONICATION + self._minute % _MINUTES

    def _save(self, second: int) -> None:
        buckets, first = self._buckets, self._trains_at()
        self._ledger.add(
            self._minute, self.episode_trains, first, buckets[first], second, buckets[second]
        )

    def _entries(self) -> "list[tuple[int, ...]]":
        """All that is needed to restore the present state."""
        buckets = self._buckets
        every = not self._ledger.is_complete  # what it holds of the others may be out of date
        used = [at for at in range(_BUCKETS) if every or buckets[at]] + [0, 0]
        return [
            (self._minute, self.episode_trains, first, buckets[first], second, buckets[second])
            for first, second in zip(used[::2], used[1::2])
        ]

    def _next_minute(self) -> None:
        buckets = self._buckets
        self._minute += 1
        self.hour_trains -= buckets[self._trains_at()]
        self.hour_sonication_ms -= buckets[self._sonication_at()]
        buckets[self._trains_at()] = buckets[self._sonication_at()] = 0
        if self._minute % 15 == 0:
            self.day_charge_nc -= buckets[self._charge_at()]
            buckets[self._charge_at()] = 0
