"""Whoever lacks the key, or only repeats or alters what the owner sent, changes nothing."""

import hashlib
import hmac
import json
import random
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench_rig import config_of
from radio.board import KEY, RadioBoard
from stimloop import DeviceError
from stimloop.device import messages
from stimloop.device.client import Client
from stimloop.device.keys import new_key
from stimloop.device.signing import Signer
from stimloop.device.wire import Deframer, to_wire
from stimloop_fw.link import owner, reasons
from stimloop_fw.ports.radio import TO_BOARD

VECTOR = json.loads((Path(__file__).parents[2] / "protocol/signing.json").read_text())
NONCE = bytes(16)


class Peer:
    """Speaks to the board packet by packet."""

    def __init__(self, board):
        self.board, self.heard, self.sequence = board, [], 100
        self._deframer = Deframer()
        board.air.disconnect()
        board.play(0.1)
        board.air.on_notification, board.air.on_hang_up = self._hear, lambda: None
        board.air.connect()
        board.play(0.1)

    def _hear(self, handle, packet):
        self.heard += [messages.BY_ID[k].from_payload(p) for k, _, p in self._deframer.feed(packet)]

    def write(self, data, seconds=0.15):
        for at in range(0, len(data), 244):
            self.board.air.write(self.board.handle_of(TO_BOARD), data[at : at + 244])
        self.board.play(seconds)

    def sign_with(self, secret):
        self.write(to_wire(messages.Challenge.ID, 0, NONCE))
        self.signer = Signer(secret, NONCE, self.heard.pop().nonce)

    def signed(self, command):
        self.sequence += 1
        return self.signer.to_wire(command.ID, self.sequence, command.payload())

    def open(self):
        self.sign_with(KEY.secret)
        self.write(self.signed(messages.Hello(1, 5)))
        self.heard.clear()
        return self


@pytest.fixture
def board():
    """Armed and streaming, with a train that the owner may ask for."""
    board = RadioBoard()
    client = Client(board.transport())
    board.crc = client.configure(config_of(electrical={"train_s": 0.1}))
    client.stream()
    client.start()
    client.tell(messages.Arm(board.crc, 3600))
    client.transport.close()
    return board


def is_untouched(board):
    inner = board.loop.board
    return inner.armed_ms() > 3e6 and inner.settings.crc == board.crc and not len(board.phases())


COMMANDS = [messages.Stim(0), messages.Stop(), messages.Standby(), messages.Status()]


@pytest.mark.parametrize("command", [*COMMANDS, messages.Follow(0, 0, 0, 999)], ids=repr)
@pytest.mark.parametrize("secret", [None, bytes(16)], ids=["no key", "wrong key"])
def test_a_stranger_changes_nothing_gets_nothing_and_is_dropped(board, secret, command):
    peer = Peer(board)
    if secret:
        peer.sign_with(secret)
    for each in (messages.Hello(1, 5), command):
        peer.write(peer.signed(each) if secret else to_wire(each.ID, 101, each.payload()))
    board.play(0.6)
    assert peer.heard == [messages.Refused(reasons.NOT_OWNER, b"")]
    assert is_untouched(board) and not board.air.is_connected


def test_the_owner_is_obeyed_once_for_each_frame(board):
    peer = Peer(board).open()
    stim = peer.signed(messages.Stim(0))
    peer.write(stim, 1)
    # A new session takes any sequence number, so only the counter stands in the way.
    peer.sequence -= 2
    peer.write(peer.signed(messages.Hello(1, 6)))
    peer.write(stim, 1)
    assert len(board.phases()) == 20 and [type(each) for each in peer.heard] == [
        messages.Ok,
        messages.Capabilities,
    ]


def test_a_whole_recorded_connection_is_of_no_use_on_another_or_on_itself(board):
    board.air.written.clear()
    peer = Peer(board).open()
    peer.write(peer.signed(messages.Stim(0)), 1)
    recording = list(board.air.written)
    for is_another in (False, True):
        peer = Peer(board) if is_another else peer
        for packet in recording:
            peer.write(packet)
        board.play(1)
    assert len(board.phases()) == 20


def test_a_command_with_any_bit_altered_or_cut_anywhere_is_not_obeyed(board):
    def reframed(change):
        """With a good CRC, as a forger would give it."""

        def forge(wire):
            ((kind, sequence, payload),) = Deframer().feed(wire)
            frame = change(bytes([kind, 1]) + sequence.to_bytes(2, "little") + payload)
            return to_wire(frame[0], int.from_bytes(frame[2:4], "little"), frame[4:], frame[1])

        return forge

    forgeries = [reframed(lambda frame, cut=cut: frame[:cut]) for cut in range(4, 17)]
    forgeries += [lambda wire, cut=cut: wire[:cut] + b"\xc0" for cut in range(22)]
    for bit in range(8 * 17):
        forgeries.append(reframed(lambda f, bit=bit: (int.from_bytes(f) ^ 1 << bit).to_bytes(17)))
    peer = Peer(board).open()
    for forge in forgeries:
        peer.write(forge(peer.signed(messages.Stim(0))), 0.02)
        peer.write(peer.signed(messages.Prove()), 0.02)  # keeps the connection open
        if len(peer.heard) > 50:  # it grants no credit, and would be dropped
            assert {type(each) for each in peer.heard} == {messages.Proof}
            peer = Peer(board).open()
    assert {type(each) for each in peer.heard} == {messages.Proof} and is_untouched(board)
    peer.write(reframed(lambda frame: frame)(peer.signed(messages.Stim(0))), 0.5)
    assert len(board.phases()) == 20


@pytest.mark.parametrize(("proves", "seconds"), [(False, 10), (True, 5)])
def test_a_silent_peer_is_dropped_and_the_board_shows_itself_again(board, proves, seconds):
    peer = Peer(board).open() if proves else Peer(board)
    for _ in range(seconds - 1):  # challenges and noise do not count as a sign of life
        peer.write(to_wire(messages.Challenge.ID, 0, NONCE) + b"noise\xc0", 1)
    assert board.air.is_connected
    board.play(1.5)
    assert not board.air.is_connected and board.air.advertised and is_untouched(board)


def test_a_peer_that_asks_and_never_takes_cannot_fill_the_heap(board):
    peer = Peer(board)
    board.air.bytes_per_s = 1
    for _ in range(100):
        peer.write(to_wire(messages.Challenge.ID, 0, NONCE) * 4, 0.04)
    assert not board.air.is_connected and board.air.most_waiting_bytes < 3200


def test_random_frames_raise_nothing_signed_or_not(board):
    chance = random.Random(0)
    kinds = [kind for kind in range(0x60) if kind not in (2, 6, 9, 0x0A, 0x0B)]
    for turn in range(40):
        peer = Peer(board).open() if turn % 2 else Peer(board)
        for _ in range(15):
            kind = chance.choice([*kinds, *[0x18, 0x19, 0x1A, 0x21, 0x22] * 9])
            payload = chance.randbytes(chance.choice([0, 1, 2, 5, 7, 16, 228]))
            frame = (peer.signer.to_wire if turn % 2 else to_wire)(kind, turn, payload)
            peer.write(frame, 0.04)
    assert is_untouched(board) and board.stack.handler


def test_the_host_refuses_a_board_that_cannot_prove_the_key(monkeypatch):
    with pytest.raises(DeviceError, match="refuses this PC's key"):
        RadioBoard().transport(new_key("rat-01"))
    monkeypatch.setattr(owner.Gate, "admit", lambda _, frame, size: frame[1] and size - 12)
    monkeypatch.setattr("stimloop_fw.link.wireless.malformation", lambda *_: 0)
    with pytest.raises(DeviceError, match="does not have that board's key"):
        RadioBoard(key=new_key("rat-01")).transport()


def test_the_key_is_never_on_air(board):
    assert KEY.secret[:4] not in b"".join(board.air.written).replace(b"\xdb\x23", b"\x03")


@settings(max_examples=30)
@given(st.binary(max_size=64), st.binary(max_size=300))
def test_the_boards_hmac_is_the_standard_one(key, data):
    assert owner.Hmac(key).of(data) == hmac.digest(key, data, hashlib.sha256)


def test_host_and_board_agree_with_the_vector():
    given = {name: bytes.fromhex(value) for name, value in VECTOR.items()}
    signer = Signer(given["key"], given["host_nonce"], given["board_nonce"])
    assert signer.to_wire(messages.Prove.ID, 0, b"") == given["prove"]
    assert signer.to_wire(messages.Stim.ID, 7, b"\0") == given["stim"]
    assert signer.is_the_boards(given["proof"])
    gate = owner.Gate(owner.Hmac(given["key"]))
    gate.nonce = given["board_nonce"]
    gate.challenge(bytearray(given["host_nonce"]))
    ((_, _, payload),) = Deframer().feed(given["stim"])
    assert gate.admit(bytearray(b"\x0a\x01\x07\x00" + payload), 17) == 5
    assert gate.proof() == given["proof"]
