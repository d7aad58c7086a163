"""One connection's packets: slowed, lost, repeated, and cut off by distance."""

import random
from collections import deque

_ATT_AND_L2CAP_BYTES = 7
_SUPERVISION_S = 2.0


class Air:
    def __init__(self, now_s, *, mtu=247, bytes_per_s=10_000, delay_s=0.02, dropped=0, repeated=0):
        self.now_s, self.mtu, self.bytes_per_s, self.delay_s = now_s, mtu, bytes_per_s, delay_s
        self.dropped, self.repeated = dropped, repeated
        self.outages_s = []  # (start, end) of each time out of range
        self.stack = None
        self.advertised = None  # with the scan response
        self.is_connected = False
        self.on_notification = self.on_hang_up = lambda *_: None
        self.most_waiting_bytes = self.drops = 0
        self.written = []  # what a listener would have heard
        self._random = random.Random(1)
        self._down, self._up = deque(), deque()
        self._free_s = self._heard_s = 0.0

    def is_in_range(self):
        return not any(start <= self.now_s() < end for start, end in self.outages_s)

    def waiting(self):
        """The packets that have not yet left the board."""
        left_s = min(self.now_s(), self._heard_s) + self.delay_s
        return [data for due_s, _, data in self._down if due_s > left_s]

    def connect(self):
        self.is_connected, self.advertised, self._heard_s = True, None, self.now_s()
        self.stack.on_connect()

    def disconnect(self):
        if self.is_connected:
            self.is_connected, self._free_s = False, 0.0
            self.stack.on_disconnect()
            self._down.clear()
            self._up.clear()
            self.on_hang_up()

    def notify(self, handle, data):
        data = bytes(data)[: self.mtu - 3]  # without a word
        seconds = (len(data) + _ATT_AND_L2CAP_BYTES) / self.bytes_per_s
        self._free_s = max(self._free_s, self.now_s()) + seconds
        self._down.append((self._free_s + self.delay_s, handle, data))
        self.most_waiting_bytes = max(self.most_waiting_bytes, sum(map(len, self.waiting())))

    def write(self, handle, data):
        if not self.is_connected:
            return
        self.written.append(bytes(data))
        self._up.append((self.now_s() + self.delay_s, handle, bytes(data)[: self.mtu - 3]))

    def advance(self):
        if not self.is_in_range():
            if self.now_s() - self._heard_s > _SUPERVISION_S:
                self.disconnect()
            return
        self._heard_s = self.now_s()
        for packets, deliver in (
            (self._up, self.stack.on_write),
            (self._down, self.on_notification),
        ):
            while packets and packets[0][0] <= self.now_s():
                _, handle, data = packets.popleft()
                luck = self._random.random()
                self.drops += luck < self.dropped
                for _ in range(0 if luck < self.dropped else 1 + (luck > 1 - self.repeated)):
                    deliver(handle, data)
