"""Hands on numbered frames in order and once each, and knows which are missing."""


def is_after(number: int, other: int) -> bool:
    return 0 < (number - other) & 0xFFFF < 0x8000


class InOrder:
    def __init__(self) -> None:
        self.next = 0
        self._early: dict[int, bytes] = {}

    def add(self, number: int, frame: bytes) -> bytes:
        """The frames that may now be handed on."""
        if number == self.next or is_after(number, self.next):
            self._early[number] = frame
        return self.give_up_before(self.next)

    def give_up_before(self, number: int) -> bytes:
        ready = b""
        while self.next in self._early or is_after(number, self.next):
            ready += self._early.pop(self.next, b"")
            self.next = (self.next + 1) & 0xFFFF
            if not is_after(number, self.next):
                number = self.next
        return ready

    def begin_at(self, number: int) -> bytes:
        """After a long absence the numbers may have gone round, so any is taken as later."""
        ready = self.give_up_before(number) if number != self.next else b""
        if number != self.next and not ready:
            self._early.clear()
            self.next = number
        return ready

    def missing(self, end: int, most: int) -> list[int]:
        count = (end - self.next) & 0xFFFF if is_after(end, self.next) else 0
        numbers = ((self.next + ahead) & 0xFFFF for ahead in range(count))
        return [number for number in numbers if number not in self._early][:most]
