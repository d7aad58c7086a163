import contextlib
import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from radio.compression import flac_ratio, noise_growth, payload_bytes, received, sent, shared_eeg
from stimloop.device import messages
from stimloop.device.ordering import InOrder
from stimloop.device.unpacking import unpack
from stimloop.device.wire import Deframer
from stimloop_fw.link.frames import Queue
from stimloop_fw.link.history import History

VECTORS = json.loads((Path(__file__).parents[2] / "protocol/vectors.json").read_text())


@pytest.mark.parametrize(
    ("name", "flac"), [("channel1_pair2.csv", 2.56), ("chb01_01_FP1-F7.edf", 1.93)]
)
def test_real_eeg_comes_back_whole_and_within_15_percent_of_flac(shared_data, name, flac):
    codes, rate_hz = shared_eeg(shared_data, name)
    found = sent(codes, rate_hz)
    assert np.array_equal(received(found), codes)
    assert flac_ratio(codes, rate_hz) == pytest.approx(flac, abs=0.02)
    assert payload_bytes(found) <= 1.15 * 2 * codes.size / flac


@pytest.mark.parametrize("channels", [1, 4, 16])
def test_noise_at_full_scale_grows_by_at_most_3_percent(channels):
    assert noise_growth(channels) <= 0.03


@given(st.integers(1, 16), st.integers(1, 128), st.integers(0, 2**32), st.integers(1, 9000))
def test_any_signal_comes_back_whole(channels, chunk_rows, seed, rate_hz):
    random, shape = np.random.default_rng(seed), (60, channels)
    pieces = [
        random.integers(0, 65536, shape),
        np.full(shape, random.choice([0, 65535])),
        np.arange(60)[:, None] // random.integers(1, 9, channels) % 2 * 65535,
        32768 + random.normal(0, 2 ** random.uniform(0, 12), shape).cumsum(0),
    ]
    codes = np.concatenate([pieces[n] for n in random.integers(0, 4, 5)]).clip(0, 65535).astype(int)
    assert np.array_equal(received(sent(codes, rate_hz, chunk_rows=chunk_rows)), codes)


def test_the_block_that_the_spec_works_by_hand():
    (fields,) = [vector["fields"] for vector in VECTORS if vector["message"] == "packed"]
    codes = np.frombuffer(unpack(bytes(fields["block"]), 1, fields["rows"]), "<u2")
    assert codes.tolist() == [32768, 32769, 32766, 1]


@given(st.binary(max_size=230), st.integers(0, 17), st.integers(0, 600))
def test_a_wrong_block_is_refused_or_gives_exactly_its_rows(block, channels, rows):
    with contextlib.suppress(ValueError):
        assert len(unpack(block, channels, rows)) == 2 * channels * rows


@given(st.lists(st.integers(0, 240), min_size=1, max_size=120), st.integers(-3000, 3000))
def test_the_history_gives_back_whatever_it_says_it_holds(sizes, spare_bytes):
    class Wire(bytearray):
        def write(self, buffer, start, end):
            self.extend(buffer[start:end])
            return end - start

    history, payloads = History(4, lambda: spare_bytes), {}
    port = SimpleNamespace(spare_pages=lambda size: [bytearray(size), bytearray(size)])
    history.sequence = 65500
    for turn, size in enumerate(sizes):
        payloads[history.sequence] = history.frame[4 : 4 + size] = bytes([turn]) * size
        history.send(messages.Samples.ID, size)
        if turn % 17 == 16:
            history.take_memory(port) if turn % 2 == 0 else history.return_heap(500)
    held = [number for number in payloads if history.reaches(number)]
    assert held == list(payloads)[-len(held) :] and len(held) >= min(4, len(sizes))
    queue, wire = Queue(1024), Wire()
    for number in [*payloads, history.sequence]:
        history.send_again(number, queue)
        queue.drain(wire, False)
    assert list(Deframer().feed(bytes(wire))) == [(0xA0, n, payloads[n]) for n in held]


@given(st.permutations([*range(20), *range(5, 15)]), st.sets(st.integers(0, 19)))
def test_frames_are_handed_on_in_order_and_once_across_the_wrap(arrivals, lost):
    order, handed = InOrder(), b""
    order.begin_at(65530)
    for n in arrivals:
        handed += b"" if n in lost else order.add((65530 + n) % 65536, bytes([n]))
    assert order.missing(14, 99) == [(65530 + n) % 65536 for n in sorted(lost)]
    assert handed + order.give_up_before(14) == bytes(n for n in range(20) if n not in lost)
