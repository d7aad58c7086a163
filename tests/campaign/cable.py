"""A link that loses, repeats, garbles and swaps frames, and notes which commands got through."""

from stimloop.device import messages
from stimloop.device.wire import Deframer


class Cable:
    patience = 1.0

    def __init__(self, board, random):
        self.board, self.random = board, random
        self.harm = 0.0  # the chance of each frame
        self.orders = []  # (time, message) of each `arm`, `stop` and `standby` that counts
        self.now_s, self.diagnosis = board.now_s, board.diagnosis
        self.close()

    def close(self):
        self._held = {"to board": b"", "to host": b""}
        self._rest, self._newest = b"", 0

    def write(self, data):
        data = self._pass(data, "to board")
        for kind, sequence, payload in Deframer().feed(data):
            is_new, self._newest = sequence > self._newest, max(sequence, self._newest)
            if kind == messages.Stop.ID or (
                is_new and kind in (messages.Arm.ID, messages.Standby.ID)
            ):
                order = messages.BY_ID[kind].from_payload(payload)
                self.orders.append((self.board.port.now_ns, order))
        self.board.write(data)

    def read(self, timeout_s):
        *frames, self._rest = (self._rest + self.board.read(timeout_s)).split(b"\xc0")
        return b"".join(self._pass(b"\xc0" + each + b"\xc0", "to host") for each in frames if each)

    def _pass(self, frame, way):
        late, self._held[way] = self._held[way], b""
        if self.harm and self.random.random() < self.harm:
            at = self.random.integers(len(frame))
            flipped = bytes([frame[at] ^ 1 << self.random.integers(8)])
            outcomes = (
                (b"", b""),
                (frame * 2, b""),
                (frame, frame),
                (b"", frame),
                (frame[:at] + flipped + frame[at + 1 :], b""),
                (frame[:at] + self.random.bytes(5), b""),
            )
            frame, self._held[way] = outcomes[self.random.integers(len(outcomes))]
        return frame + late
