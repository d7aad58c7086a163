import json
import re
import runpy
import struct
import tomllib
import zlib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stimloop.device import messages
from stimloop.device.wire import Deframer, to_wire
from stimloop_fw.link import frames
from stimloop_fw.link import messages as board_messages

PROTOCOL = Path(__file__).parents[2] / "protocol"
TABLE = tomllib.loads((PROTOCOL / "messages.toml").read_text(encoding="utf-8"))
ENTRIES = TABLE["commands"] | TABLE["replies"] | TABLE["events"] | TABLE["bulk"]
VECTORS = json.loads((PROTOCOL / "vectors.json").read_text())


class Pipe:
    """A port that moves at most `room` bytes until it is given more room."""

    def __init__(self, incoming=b"", room=10**9):
        self.incoming, self.sent, self.room = bytearray(incoming), bytearray(), room

    def read(self, buffer):
        count = min(20, len(self.incoming))
        buffer[:count] = self.incoming[:count]
        del self.incoming[:count]
        return count

    def write(self, buffer, start, end):
        count = min(end - start, self.room)
        self.sent += buffer[start : start + count]
        self.room -= count
        return count


def received_by_board(data):
    pipe = Pipe(data)
    inbox, found = frames.Inbox(pipe), []
    while pipe.incoming or inbox.has_more():
        if size := inbox.receive():
            found.append(inbox.frame[:size])
    return found


def values_of(vector):
    values = dict(vector["fields"])
    if tail := ENTRIES[vector["message"]].get("tail"):
        code = {"u8": "B", "u16": "H", "i32": "i"}[tail[1]]
        values[tail[0]] = b"".join(struct.pack("<" + code, each) for each in values[tail[0]])
    return values


def test_codecs_spec_and_vectors_have_not_drifted_from_the_table():
    for path, text in runpy.run_path(str(PROTOCOL / "generate.py"))["outputs"]().items():
        assert path.read_text(encoding="utf-8") == text, f"{path.name}: run `make protocol`"


def test_the_frame_printed_in_the_spec_is_a_stop():
    spec = (PROTOCOL / "SPEC.md").read_text(encoding="utf-8")
    printed = bytes.fromhex(re.search("`(C0 [0-9A-F ]+)`", spec)[1])
    assert printed == to_wire(messages.Stop.ID, 2, b"")
    assert frames.crc32(b"123456789") == 0xCBF43926


@pytest.mark.parametrize("vector", VECTORS, ids=lambda vector: vector["message"])
def test_host_and_board_agree_with_the_vector(vector):
    name, wire, values = vector["message"], bytes.fromhex(vector["wire"]), values_of(vector)
    message = messages.BY_ID[ENTRIES[name]["id"]](**values)
    assert to_wire(message.ID, vector["sequence"], message.payload()) == wire
    ((kind, sequence, payload),) = Deframer().feed(wire)
    assert (messages.BY_ID[kind].from_payload(payload), sequence) == (message, vector["sequence"])

    fixed = [value for value in values.values() if isinstance(value, int)]
    tails = [value for value in values.values() if isinstance(value, bytes)]
    if name in TABLE["commands"]:
        (frame,) = received_by_board(wire)
        assert frame[0] == getattr(board_messages, name.upper())
        assert list(board_messages.read(frame)) == fixed
    else:
        queue, pipe = frames.Queue(1024), Pipe()
        queue.sequence = vector["sequence"]
        for tail in tails:
            at = getattr(board_messages, f"{name.upper()}_TAIL")
            queue.frame[at : at + len(tail)] = tail
        getattr(board_messages, f"send_{name}")(queue, *fixed, *map(len, tails))
        queue.drain(pipe, False)
        assert pipe.sent == wire


@given(st.binary(max_size=700), st.binary(max_size=240), st.sampled_from([b"", b"\xdb"]))
def test_both_sides_find_the_next_frame_after_any_garbage(garbage, payload, last):
    wire = to_wire(5, 9, payload)
    assert 3 not in wire
    assert received_by_board(garbage + last + wire) == [b"\x05\x00\x09\x00" + payload]
    assert list(Deframer().feed(garbage + last + wire)) == [(5, 9, payload)]
    assert frames.crc32(payload) == zlib.crc32(payload)


def test_a_frame_with_any_bit_flipped_or_its_end_cut_is_dropped():
    wire = to_wire(messages.Arm.ID, 7, messages.Arm(0xC0DB0301, 60).payload())
    damaged = [wire[:cut] + b"\xc0" for cut in range(len(wire) - 1)]
    for bit in range(8, 8 * len(wire) - 8):
        damaged.append((int.from_bytes(wire) ^ 1 << bit).to_bytes(len(wire)))
    for data in damaged:
        assert received_by_board(data) == list(Deframer().feed(data)) == []


@given(st.lists(st.tuples(st.sampled_from([0, 1, 2]), st.integers(0, 100), st.integers(0, 60))))
def test_frames_from_the_three_queues_never_interleave_on_a_slow_link(steps):
    pipe = Pipe(room=0)
    outbox = frames.Outbox(pipe)
    queues, queued = (outbox.replies, outbox.events, outbox.bulk), []
    for which, size, room in steps:
        if queues[which].room(size):
            queued.append((which, queues[which].sequence, bytes([0xC0]) * size))
        queues[which].frame[4 : 4 + size] = bytes([0xC0]) * size
        queues[which].send(which, size)
        pipe.room = room
        outbox.flush()
    pipe.room = 10**9
    outbox.flush()
    assert sorted(Deframer().feed(bytes(pipe.sent))) == sorted(queued)


def test_a_reply_overtakes_a_backlog_of_samples():
    pipe = Pipe(room=20)
    outbox = frames.Outbox(pipe)
    for _ in range(10):
        outbox.bulk.send(board_messages.SAMPLES, 200)
    outbox.flush()
    board_messages.send_ok(outbox.replies)
    pipe.room = 10**9
    outbox.flush()
    assert [kind for kind, _, _ in Deframer().feed(bytes(pipe.sent))].index(messages.Ok.ID) == 1
