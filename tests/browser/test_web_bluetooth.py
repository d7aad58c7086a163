"""Chromium's own Web Bluetooth against the firmware."""

import contextlib
import csv

import numpy as np
import pyedflib
import pytest
from playwright.sync_api import expect
from pytest import approx

from bench_rig import Spikes, config_of
from radio.board import KEY
from radio.browser import arm, connect, download, hosted, opened, tap, wait_for
from radio.live import on_air
from stimloop.device.client import Client
from stimloop.device.keys import new_key

SHORT_TRAIN = {"train_s": 0.1}


@contextlib.contextmanager
def connected(config, *arguments, key=KEY, simulated=True, **air):
    """The page, opened from a QR code's link, and a board that has been set up by cable."""

    def prepare(board):
        board.port.simulated = simulated
        board.keep_conversions(len(config.recording.channels))
        cable = Client(board)
        cable.configure(config)
        cable.start()

    with (
        on_air(*arguments, prepare=prepare, **air) as board,
        hosted() as url,
        opened(f"{url}#{key.code}") as page,
    ):
        connect(page)
        yield page, board


def play(page, board, seconds):
    end_s = board.now_s() + seconds
    wait_for(page, lambda: board.now_s() >= end_s)


def exported_codes(page, folder):
    with pyedflib.EdfReader(str(download(page, "EDF", folder))) as edf:
        codes = [edf.readSignal(n, digital=True) + 32768 for n in range(edf.signals_in_file)]
        onsets_s, durations_s, texts = edf.readAnnotations()
    notes = list(zip(texts, onsets_s, durations_s, strict=True))
    end = next((round(500 * at) for text, at, _ in notes if text == "padding"), None)
    return np.stack(codes, 1)[:end], [note for note in notes if note[0] != "padding"]


def where_taken(codes, board):
    """The board's sample number of the first row."""
    taken = np.array(board.converted)
    (first,) = [at for at in range(len(taken) - 50) if np.array_equal(taken[at:][:50], codes[:50])]
    return first, taken[first : first + len(codes)]


@pytest.mark.parametrize(("stack", "mtu"), [("pico", 23), ("esp32", 185), ("pico", 247)])
def test_a_phone_sets_arms_stimulates_and_records_through_losses(stack, mtu, tmp_path):
    config = config_of("halfwave", electrical=SHORT_TRAIN)
    with connected(config, Spikes(), stack, mtu=mtu) as (page, board):
        page.locator("#tabs").get_by_role("button", name="Stimulate").click()
        page.fill("#amplitude_na", "60")
        tap(page, "Apply")
        expect(page.locator("#delivered")).to_contain_text("60 µA × 300 µs")
        tap(page, "Record", "Record")
        arm(page)
        tap(page, "Give a train")
        expect(page.locator("#events")).to_contain_text("10 pulses of 60 µA, by hand")

        board.air.dropped = board.air.repeated = 0.02
        board.air.outages_s = [(board.now_s(), board.now_s() + 2.2)]
        wait_for(page, lambda: not board.air.is_connected)
        tap(page, "STOP")
        expect(page.locator("#toast")).not_to_contain_text("Stopped")
        wait_for(page, lambda: not board.loop.board.armed_ms())
        board.air.dropped = 0
        expect(page.locator("#armed-chip")).to_have_text("Disarmed")
        expect(page.locator("#events")).to_contain_text("Disarmed")
        play(page, board, 2)
        tap(page, "Finish recording", "Record")
        codes, notes = exported_codes(page, tmp_path)

    assert board.phases(0).microamperes.tolist() == approx([-60, 60] * 10)
    first, taken = where_taken(codes, board)
    assert len(codes) > 2000 and np.array_equal(codes, taken)
    assert [text[:15] for text, *_ in notes] == [
        "marker: armed f",
        "stimulation",
        "marker: disarme",
    ]
    began_s = board.phases().start_us[0] / 1e6 - board.port.start_ns / 1e9
    assert first / 500 + notes[1][1] == approx(began_s, abs=0.003)


def test_a_recording_goes_on_through_a_reload_and_an_armed_loop_is_shown(tmp_path):
    config = config_of(
        "halfwave",
        recording={"channels": [0, 2]},
        detector={"more_than_windows": 0},
        electrical=SHORT_TRAIN,
    )
    source = Spikes()
    with connected(config, source) as (page, board):
        tap(page, "Record", "Record")
        arm(page)
        now_s = source.frame / 500
        source.spans_s = [(now_s + 1, now_s + 2.2)]  # while the page is away
        page.reload()
        expect(page.locator("#recording-chip")).to_have_text("REC waits")
        wait_for(page, lambda: board.air.advertised and source.frame > 500 * (now_s + 3))
        connect(page)
        expect(page.locator("#events")).to_contain_text("Detection on ch0")
        expect(page.locator("#armed-chip")).to_contain_text("ARMED")
        play(page, board, 2)
        tap(page, "Finish recording", "Record")
        expect(page.locator("#recordings li")).to_have_count(1)
        codes, notes = exported_codes(page, tmp_path)
        with download(page, "Features", tmp_path).open() as file:
            features = list(csv.DictReader(file))
    assert np.array_equal(codes, where_taken(codes, board)[1]) and len(codes) > 3000
    trains = [note for note in notes if note[0] == "stimulation"]
    assert 20 * len(trains) == len(board.phases()) > 0 and "gap" not in [n[0] for n in notes]
    assert max(float(row["spikes"]) for row in features) >= 4


def test_a_wrong_key_is_named_and_changes_nothing():
    with connected(config_of(), key=new_key("rat-01")) as (page, board):
        expect(page.locator("#connect-trouble")).to_contain_text("refuses this key")
        tap(page, "STOP")
        expect(page.locator("#toast")).to_contain_text("NOTHING was stopped")
        assert "stimloop:1" not in page.url
    assert board.loop.board.acquisition and not board.loop.board.armed_ms()


def test_on_an_animal_examples_are_not_armed_and_a_slow_link_offers_features_only():
    config = config_of(recording={"channels": [0, 2, 3, 4]}, electrode={"example": None})
    with connected(config, simulated=False, bytes_per_s=1500) as (page, board):
        expect(page.locator("#notices")).to_contain_text("Expect gaps: this needs about 2.7 kB/s")
        tap(page, "Features only")
        expect(page.locator("#stream-facts")).to_have_text("Features only")
        tap(page, "Arm…", "Stimulate")
        expect(page.locator("#refusals")).to_contain_text("only example thresholds")
        assert page.locator("#arming").is_hidden() and not board.loop.board.armed_ms()

        board.air.outages_s = [(board.now_s(), 1e9)]
        expect(page.locator("#notices .alarm")).to_contain_text("No data for")
        tap(page, "STOP")
        expect(page.locator("#notices")).to_contain_text("STOP is NOT confirmed")
