"""The whole loop on the smallest port that can stand in for a chip."""

import struct
from array import array
from binascii import crc32

from portable_support import heap_locked
from stimloop_fw.board import Host
from stimloop_fw.link import messages, problems, reasons, stream
from stimloop_fw.link.frames import Queue
from stimloop_fw.link.history import History
from stimloop_fw.loop import Loop
from stimloop_fw.ports.base import FLASH_BLOCK_BYTES, FLASH_BLOCKS, REFERENCE, Flash, Port
from stimloop_fw.settings import Settings

# Channel 0 at 500 Hz, streamed at half that; spikes counted in 0.2 s; a ramped train of 0.1 s.
CONFIG = [1, 1, 4, 500, 1, 500, 200000, 2, 4, 1, 2, 8192, 8192]
CONFIG += [3, 23, 2, 1, 1, 0, 100, 1, 1, 0, 16384, 10, 30770, 33, 6, 100, -6466, 100, -5826]
CONFIG += [2, 50, 0, -4201026, -6301538, 1, 4, 3, 0, 100, 0, 6, 7, -1, -1, -1, -1, 2, -1, -1]
CONFIG += [5, 19, 1, -1, 0, 100000, 300000, 0, 300000, 0, 100000, 100, 40, 0, 0, 0, 0, 1]
CONFIG += [200000, 1000, 0]
ROM = {251: 0x494E, 252: 0x5441, 253: 0x4E00, 254: 16, 255: 32}


def packed(words):
    return struct.pack("<%di" % len(words), *words)


class TinyFlash(Flash):
    def __init__(self):
        self.data = bytearray(b"\xff" * (FLASH_BLOCKS * FLASH_BLOCK_BYTES))

    def read(self, offset, buffer):
        buffer[:] = self.data[offset : offset + len(buffer)]

    def program(self, offset, record):
        for at in range(len(record)):
            self.data[offset + at] &= record[at]


class TinyPort(Port):
    """Its ring is filled once with spikes, so that playing allocates nothing."""

    abilities = REFERENCE

    def __init__(self):
        self.registers, self.pipeline = dict(ROM), [0, 0]
        self.memory = TinyFlash()
        self.incoming, self.sent, self.sent_count = b"", bytearray(9000), 0
        self.amplitudes, self.blocks = bytearray(64), 0
        self.done, self.enabled, self.sequence = 0, False, 0

    def transfer(self, command):
        register = command >> 16 & 0xFF
        if command >> 30 == 2:
            self.registers[register] = command & 0xFFFF
        self.pipeline.append(self.registers.get(register, 0))
        return self.pipeline.pop(0)

    def start(self, idle, rate_hz, stride):
        self.ring_frames, self.results = 100, array("H")
        for frame in range(100):
            for value in (32768 - 500 * max(0, 8 - abs(frame % 25 - 12)), 0, self.registers[34]):
                self.results.append(value)

    def halt(self):
        pass

    def frames_done(self):
        return self.done

    def free_frame(self):
        return self.done + 1

    def queue(self, frame, head, body, frames):
        self.amplitudes[self.blocks] = head[10] & 0xFF
        self.blocks += 1
        return True

    def cancel(self):
        return self.done + 1

    def wait(self, frames_done):
        self.done = max(self.done, frames_done)

    def enable_stimulation(self, on):
        self.enabled = on

    def heartbeat(self):
        pass

    def ticks_ms(self):
        """The counter wraps during the test, without a large integer on the way."""
        late_ms = 2 * self.done - 256
        return late_ms if late_ms >= 0 else 0x3FFFFFFF + (late_ms + 1)

    def read(self, buffer):
        count = min(20, len(self.incoming))
        if count:
            buffer[:count], self.incoming = self.incoming[:count], self.incoming[count:]
        return count

    def write(self, buffer, start, end):
        for at in range(start, end):
            self.sent[self.sent_count] = buffer[at]
            self.sent_count += 1
        return end - start

    def tell(self, loop, kind, payload=b""):
        self.sequence += 1
        frame = struct.pack("<BBH", kind, 0, self.sequence) + payload
        frame += struct.pack("<I", crc32(frame))
        frame = frame.replace(b"\xdb", b"\xdb\xfb").replace(b"\xc0", b"\xdb\xe0")
        self.incoming = b"\xc0" + frame + b"\xc0"
        while self.incoming:
            loop.step()

    def heard(self, kind):
        payloads = []
        for frame in bytes(self.sent[: self.sent_count]).split(b"\xc0"):
            frame = frame.replace(b"\xdb\xe0", b"\xc0").replace(b"\xdb\x23", b"\x03")
            frame = frame.replace(b"\xdb\xfb", b"\xdb")
            if frame and frame[0] == kind:
                assert struct.pack("<I", crc32(frame[:-4])) == frame[-4:]
                payloads.append(frame[4:-4])
        return payloads


def armed_loop():
    port, data = TinyPort(), packed(CONFIG)
    loop = Loop(port)
    port.tell(loop, messages.HELLO, struct.pack("<BI", 1, 7))
    port.tell(loop, messages.CONFIG_BEGIN, struct.pack("<HI", len(data), crc32(data)))
    for at in range(0, len(data), 200):
        port.tell(loop, messages.CONFIG_PIECE, struct.pack("<H", at) + data[at : at + 200])
    port.tell(loop, messages.CONFIG_COMMIT)
    port.tell(loop, messages.STREAM, b"\x01")
    port.tell(loop, messages.START, struct.pack("<Q", 0))
    port.tell(loop, messages.ARM, struct.pack("<II", crc32(data), 60))
    assert loop.error is None, loop.error
    assert port.heard(messages.REFUSED) == []
    return port, loop


def test_sampling_detecting_stimulating_and_streaming_allocate_nothing():
    port, loop = armed_loop()
    with heap_locked():
        while port.done < 530:
            loop.wait()
            loop.step()
    assert loop.error is None, loop.error

    detections = [struct.unpack("<QH", body)[0] for body in port.heard(messages.DETECTION)]
    resumes = [struct.unpack("<QQB", body)[1] for body in port.heard(messages.PAUSE)]
    assert detections == [100, resumes[0] + 100, resumes[1] + 100]
    ends = [struct.unpack("<QBII", body) for body in port.heard(messages.TRAIN_END)]
    # Ten pulses, five frames apart, from the frame after next.
    assert ends == [(sample + 47, 0, 10, 1600) for sample in detections[:2]]
    assert list(port.amplitudes[:10]) == [40, 80, 120, 160] + [200] * 6
    withheld = struct.pack("<QB", detections[2], reasons.EPISODE_LIMIT)
    assert port.heard(messages.WITHHELD) == [withheld]
    assert len(port.heard(messages.FEATURES)) == 3
    rows = sum((len(body) - 9) // 2 for body in port.heard(messages.SAMPLES))
    assert rows == port.done // 2
    assert not port.enabled
    logged = Loop(port).board.storage.log.read(0, 99)[0]
    assert [logged[at] for at in range(0, len(logged), 28)].count(messages.TRAIN_END) == 2


def test_compressing_and_keeping_for_the_radio_allocate_nothing():
    port, loop = armed_loop()
    board, bulk, events = loop.board, History(2, lambda: 0), History(2, lambda: 0)
    board.outbox.events.mirror = events
    assert board.stream(board.wired, stream.OFF) == 0
    assert board.stream(Host(Queue(1024), bulk), stream.PACKED) == 0
    with heap_locked():
        while port.done < 3000:
            loop.wait()
            loop.step()
    assert loop.error is None, repr(loop.error)
    assert 0 < bulk.oldest() < bulk.sequence and 0 < events.oldest() < events.sequence


def test_a_wrong_readback_turns_the_output_off_and_latches():
    port, loop = armed_loop()
    while not port.enabled:
        loop.wait()
        loop.step()
    port.results[3 * 5 + 2] = 0x1234
    loop.wait()
    loop.step()
    assert not port.enabled
    assert port.heard(messages.FAULT) == [struct.pack("<QBH", 105, reasons.READBACK, 0x1234)]


def test_limits_and_rounding_come_out_the_same_on_every_runtime():
    words = CONFIG[:-16] + [2549000, 1000000, 0, 1500000, 0, 130000, 61000] + CONFIG[-9:]
    settings = Settings(packed(words), REFERENCE)
    assert settings.problems == [
        (problems.CHARGE_DENSITY, 1275000, 30000),
        (problems.SHANNON_K, 352, 150),
        (problems.TRAIN_LENGTH, 60995, 60000),  # 7929 periods at 130 Hz, and 2.5 ms
        (problems.DAY_CHARGE, 20222, 20000),  # 7930 pulses of 2.55 µC
    ]
    assert settings.delivered()[:6] == (10000, 255, 170, 25000, 0, 37500)
