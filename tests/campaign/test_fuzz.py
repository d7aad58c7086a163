"""Sound input is damaged at random. A parser then reads it, or refuses it in words."""

import random
import re
import shutil
import struct
from datetime import datetime
from pathlib import Path

import numpy as np
import pyedflib
import pytest

import stimloop
from bench_rig import Rig, config_of
from campaign import IS_SOAK
from radio.compression import sent
from stimloop.config.checking import deliveries
from stimloop.device import messages
from stimloop.device.unpacking import unpack
from stimloop.device.wire import Deframer, to_wire
from stimloop.devices import Device
from stimloop.errors import InputError
from stimloop.recordings import run_writer
from stimloop_fw.link.frames import Inbox

TRIALS = 6000 if IS_SOAK else 200
PRESETS = sorted((Path(stimloop.__file__).parent / "config" / "presets").glob("*.toml"))
FIXTURES = Path(__file__).parents[1] / "formats"
ODD_TEXT = (
    *("", " ", "\t", "\n", "\r", ",", ";", '"', "'", "=", "#", "[", "]", "[[", "{", ".", ":", "-"),
    *("0", "-1", "1e400", "1e-400", "1e30", "nan", "inf", "9" * 30, "9" * 5000, "0x10", "1_0", "٣"),
    *(
        "true",
        "[]",
        "{}",
        '""',
        "n/a",
        "25:61:61",
        "2026-02-30",
        "\0",
        "\ufeff",
        "µ",
        "²",
        "\u2028",
    ),
)

TABLES = (
    "time (s),EEG (uV),EMG (mV)\n" + "".join(f"{n / 500},{n % 7}.5,{-n}\n" for n in range(40)),
    "Rat 3\r\n\r\nZeit [ms];EEG [µV]\r\n" + "".join(f"{2 * n};{n},25\r\n" for n in range(40)),
    "Interval=\t0.002 s\nChannelTitle=\tEEG\nRange=\t10.000 mV\n"
    + "".join(f"{n / 500}\t0.{n}\n" for n in range(40)),
)
LABELS = (
    "onset\tduration\teventType\trecordingDuration\n0\t5\tbckg\t60\n5\t2.5\tsz\t60\n",
    "start;end;label\n0:00:05;0:00:09,5;seizure\n20;30;Seizure\n",
    "file,start (clock),duration\nrat.edf,14:02:10,4\nrat.edf,14:02:30,3\n",
    "start,end\n2026-01-02 14:02:10,2026-01-02 14:02:14\n",
    "File Name: rat.edf\nNumber of Seizures in File: 1\nSeizure Start Time: 10 seconds\n"
    "Seizure End Time: 20 seconds\n",
)


def damaged(data, dice, pieces=None):
    """One to three cuts, repeats, flipped bits, or odd pieces in place of a word."""
    for _ in range(dice.randint(1, 3)):
        at, size = dice.randrange(len(data) + 1), dice.choice([1, 1, 2, 8, 40])
        odd = dice.choice(pieces).encode() if pieces else dice.randbytes(size)
        first = last = at
        while first and data[first - 1 : first].isalnum():
            first -= 1
        while data[last : last + 1].isalnum():
            last += 1
        flipped = bytes(byte ^ 1 << dice.randrange(8) for byte in data[at : at + 1])
        data = dice.choice(
            [
                data[:at] + data[at + size :],
                data[: at + size] + data[at:],
                data[:at] + flipped + data[at + 1 :],
                data[:at] + odd + data[at:],
                data[:first] + odd + data[last:],
                data[:first] + odd + data[last:],
                data[: max(at, len(data) - size)],
            ]
        )
    return data


def fuzz(read, samples, refusal=InputError, pieces=ODD_TEXT, trials=TRIALS):
    refused = 0
    for sample in samples:
        read(sample)
    for seed in range(trials):
        dice = random.Random(seed)
        data = damaged(dice.choice(samples), dice, pieces)
        try:
            read(data)
        except refusal:
            refused += 1
        except Exception as error:
            error.add_note(f"Seed {seed} made {data[:2000]!r}")
            raise
    assert refusal == () or 0 < refused < trials  # both ways out were taken


def random_frame(dice, kinds):
    """Its CRC is right, so that it reaches what lies behind that check."""
    kind = dice.choice(kinds)
    size = struct.calcsize(kind.LAYOUT) + dice.choice([0, 0, 0, 0, -1, 1, 2, 7, 64])
    payload = bytes(dice.choice([0, 0, 1, 2, 255, dice.randrange(256)]) for _ in range(size))
    return kind.ID, payload


def test_board_and_host_take_the_same_frames_from_damaged_bytes_and_invent_none():
    dice = random.Random(0)
    frames = [(1 + n, n, dice.randbytes(dice.choice([0, 5, 240]))) for n in range(6)]

    def read(data):
        rest = bytearray(data)

        class Port:
            def read(self, buffer):
                count = min(len(buffer), len(rest), dice.randint(1, 128))
                buffer[:count] = rest[:count]
                del rest[:count]
                return count

        inbox, on_board = Inbox(Port()), []
        while rest or inbox.has_more():
            if size := inbox.receive():
                frame = bytes(inbox.frame[:size])
                on_board.append((frame[0], frame[2] | frame[3] << 8, frame[4:]))
        on_host = list(Deframer().feed(data))
        assert on_board == on_host and set(on_host) <= set(frames)
        assert all(frame in on_host for frame in frames if to_wire(*frame) in data)

    fuzz(read, [b"".join(to_wire(*frame) for frame in frames)], refusal=(), pieces=None)


def test_no_command_makes_the_board_raise_or_stimulate():
    commands = [kind for number, kind in messages.BY_ID.items() if number < messages.Ok.ID]
    for seed in range(TRIALS // 20):
        dice, rig = random.Random(seed), Rig(config_of(), arm_s=0)
        for sequence in range(100, 200):
            kind, payload = random_frame(dice, commands)
            if kind == messages.Hello.ID:
                continue  # the numbers would start again, and the rest be refused as stale
            rig.board.write(to_wire(kind, sequence, payload))
            assert rig.board.read(0.1), f"seed {seed}: no answer"
            assert rig.board.loop.error is None, f"seed {seed}"
        assert not len(rig.chip.edges())


def test_no_message_makes_a_run_end_without_words_or_spoils_its_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(run_writer, "LONGEST_GAP_DAYS", 1e-4)  # or gigabytes would be padded
    kinds = [kind for number, kind in messages.BY_ID.items() if number >= 0x80]
    config = config_of("linelength", detector={"window_s": 0.2})
    for seed in range(TRIALS // 5):
        dice, board = random.Random(seed), Rig().board
        outbox = board.loop.board.outbox

        def babble(status, dice=dice, outbox=outbox):
            for kind, payload in (random_frame(dice, kinds) for _ in range(2)):
                queue = outbox.bulk if kind >= 0xA0 else outbox.events
                queue.frame[4 : 4 + len(payload)] = payload
                queue.send(kind, len(payload))

        folder, device = tmp_path / str(seed), Device(board)
        try:
            stimloop.run(config, device, folder, duration_s=1.2, on_status=babble)
        except stimloop.StimloopError:
            pass
        except Exception as error:
            error.add_note(f"Seed {seed}")
            raise
        assert stimloop.read_run(folder).features().values.shape[1] == 2, f"seed {seed}"
        assert (folder / "signals.edf").stat().st_size < 100_000, f"seed {seed}"


def test_a_compressed_block():
    codes = (32768 + np.cumsum(np.random.default_rng(0).integers(-40, 41, (60, 2)), 0)).astype(
        "<u2"
    )
    (message,) = sent(codes, 1000)
    rows, block = message.rows, message.block
    assert unpack(block, 2, rows) == codes.tobytes()

    def read(data):
        assert len(unpack(data, 2, rows)) == codes.nbytes

    fuzz(read, [block], ValueError, None, 5 * TRIALS)


def test_a_table_of_samples(tmp_path):
    def read(data):
        (tmp_path / "rat.csv").write_bytes(data)
        for channel in stimloop.read_recording(tmp_path / "rat.csv", rate_hz=500).channels:
            assert 0 < channel.rate_hz < np.inf and not np.isinf(channel.values()).any()

    fuzz(read, [table.encode() for table in TABLES])


def test_labels(tmp_path):
    header = pyedflib.highlevel.make_header(startdate=datetime(2026, 1, 2, 14, 2))
    signal = pyedflib.highlevel.make_signal_headers(["EEG"], sample_frequency=10)
    pyedflib.highlevel.write_edf(str(tmp_path / "rat.edf"), np.zeros((1, 600)), signal, header)

    def read(data):
        (tmp_path / "labels.txt").write_bytes(data)
        recording = stimloop.read_recording(tmp_path / "rat.edf", events=tmp_path / "labels.txt")
        assert all(0 <= each.onset_s <= each.end_s <= 60 for each in recording.seizures or ())

    fuzz(read, [labels.encode() for labels in LABELS])


def test_a_config(tmp_path):
    def read(data):
        (tmp_path / "rat.toml").write_bytes(data)
        deliveries(stimloop.load_config(tmp_path / "rat.toml"))

    # Without their comments, which would take most of the damage.
    fuzz(read, [re.sub(rb" *#.*", b"", path.read_bytes()) for path in PRESETS], trials=2 * TRIALS)


@pytest.mark.parametrize("name", ["events.tsv", "run.json", "features.tsv", "signals.edf"])
def test_a_run_folder(name, tmp_path):
    folder = shutil.copytree(FIXTURES / "run-2", tmp_path / "run")
    whole = (folder / name).read_bytes()
    head = 768 if name == "signals.edf" else len(whole)

    def read(data):
        (folder / name).write_bytes(data + whole[head:])
        recording = stimloop.read_recording(folder)
        recording.run.features(), recording.run.unix_s(0), recording.channels[0].values()

    fuzz(read, [whole[:head]], trials=TRIALS // 2)
