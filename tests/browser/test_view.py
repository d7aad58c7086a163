"""The page through `stimloop view`."""

import contextlib
import csv
import http.client
from urllib.parse import urlsplit

import numpy as np
import pyedflib
import pytest
from playwright.sync_api import expect
from pytest import approx

from bench_rig import config_of
from radio.browser import DESKTOP, arm, download, hosted, opened, tap, viewing, wait_for
from radio.commands import called, result_of, started, wait_until
from stimloop import read_recording, read_run
from stimloop.device.holding import holders

MARKUP = '=<img src=x onerror="throw 1">'

PAINTED = """(name) => {
  const canvas = document.getElementById("traces");
  const colour = parseInt(getComputedStyle(canvas).getPropertyValue(name).slice(1), 16);
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const rows = new Set();
  for (let at = 0; at < data.length; at += 4) {
    const found = (data[at] << 16) | (data[at + 1] << 8) | data[at + 2];
    if (found === colour && data[at + 3] === 255) rows.add(Math.floor(at / 4 / canvas.width));
  }
  return rows.size;
}"""


@pytest.fixture
def config(tmp_path):
    (tmp_path / "rat.toml").write_text(config_of("halfwave", electrical={"train_s": 0.1}).text)
    return tmp_path / "rat.toml"


def test_arming_needs_confirmation_refusals_are_shown_and_stop_is_always_in_reach(config):
    with viewing("--device", "sim:", "--config", config) as url, opened(url) as page:

        def stop_is_on_top():
            page.locator("#stop").click(trial=True)
            box = page.locator("#stop").bounding_box()
            return box["y"] + box["height"] <= page.viewport_size["height"] and box["height"] >= 48

        tap(page, "Arm…", "Stimulate")
        expect(page.locator("#arming-facts")).to_contain_text("10 pulses at 100 Hz")
        assert stop_is_on_top() and page.locator("#train").is_disabled()
        tap(page, "Cancel")
        page.evaluate(
            "for (const id of ['arm', 'arm-confirm']) document.getElementById(id).click()"
        )
        page.wait_for_timeout(1000)
        assert page.inner_text("#armed-chip") == "Disarmed"  # a double tap is no confirmation
        tap(page, "Cancel")

        for typed, complaint in (("1,000", "could be either"), ("2000", "300 µC/cm² a phase")):
            page.fill("#amplitude_na", typed)
            tap(page, "Apply")
            expect(page.locator("#refusals")).to_contain_text(complaint)
            assert "100 µA × 300 µs" in page.inner_text("#delivered") and stop_is_on_top()
        page.fill("#amplitude_na", "33,25")
        tap(page, "Apply")
        expect(page.locator("#delivered")).to_contain_text("33.2 µA × 300 µs")  # 166 steps of 0.2

        arm(page)
        tap(page, "Give a train")
        for width, height in ((760, 360), (320, 560), (1280, 800)):
            page.set_viewport_size({"width": width, "height": height})
            assert stop_is_on_top()
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        wait_for(page, lambda: page.evaluate(PAINTED, "--stimulus") >= 4)
        wait_for(page, lambda: page.evaluate(PAINTED, "--signal") > 150)  # it fills its row
        assert called("stop")["stopped"][0]["armed_s"] == 0
        expect(page.locator("#armed-chip")).to_have_text("Disarmed")


def test_exports_agree_keep_time_through_a_reload_and_keep_text_as_text(config, tmp_path):
    with viewing("--device", "sim:", "--config", config) as url, opened(url, DESKTOP) as page:
        page.fill("#label", MARKUP)
        tap(page, "Record")
        page.fill("#note", MARKUP)
        tap(page, "Mark")
        expect(page.locator("#events")).to_contain_text(MARKUP)
        expect(page.locator("#recording-chip")).to_have_text("REC 0:02")
        page.goto("about:blank")
        page.wait_for_timeout(1000)
        page.go_back()
        expect(page.locator("#record-hint")).to_contain_text("s in gaps")
        tap(page, "Finish recording")
        page.reload()
        expect(page.locator("#recordings b")).to_have_text(MARKUP)
        assert page.locator("img").count() == 0
        files = {kind: download(page, kind, tmp_path) for kind in ("EDF", "CSV", "Events")}

    assert all("SIMULATED" in file.name and "<" not in file.name for file in files.values())
    with files["Events"].open(encoding="utf-8-sig") as file:
        note, gap = (row for row in csv.DictReader(file) if row["eventType"] != "detection")
    assert (note["note"], gap["eventType"]) == (f"'{MARKUP}", "gap")
    table = np.genfromtxt(files["CSV"], delimiter=",", skip_header=1)
    assert table[:, 0] == approx(np.arange(len(table)) / 500)
    is_lost = np.isnan(table[:, 1])
    assert is_lost.argmax() / 500 == approx(float(gap["onset"]))
    assert is_lost.sum() / 500 == approx(float(gap["duration"])) and is_lost.sum() > 250
    with pyedflib.EdfReader(str(files["EDF"])) as edf:
        assert edf.readSignal(0)[: len(table)][~is_lost] == approx(table[~is_lost, 1], abs=0.002)
        assert {"gap", f"marker: {MARKUP}"} <= set(edf.readAnnotations()[2])
    recording = read_recording(files["EDF"])
    assert recording.channels[0].values()[~is_lost] == approx(table[~is_lost, 1], abs=0.002)
    ((onset_s, duration_s),) = [(each.onset_s, each.duration_s) for each in recording.gaps]
    assert (onset_s, duration_s) == approx((float(gap["onset"]), float(gap["duration"])))
    assert recording.simulated


def test_the_page_goes_through_a_run_that_holds_the_board(config, tmp_path):
    with started("run --device sim: --realtime --json", config, "-o", tmp_path / "run") as run:
        wait_until(lambda: (tmp_path / "run/run.json").exists() and holders())
        with viewing() as url, opened(url) as page:
            arm(page)
            assert page.locator("#amplitude_na").is_disabled()
            tap(page, "Give a train")
            expect(page.locator("#events")).to_contain_text("by hand")
            expect(page.locator("#train")).to_have_text("Give a train")
            tap(page, "STOP")
            expect(page.locator("#toast")).to_contain_text("Stopped")
            called("stop --standby")
            assert result_of(run)["stimulations"] == 1
            expect(page.locator("#notices .alarm")).to_contain_text("No data")
    reasons = [event.reason for event in read_run(tmp_path / "run").events]
    assert [each for each in reasons if each][:3] == ["armed", "manual", "stopped"]


def test_only_the_page_itself_with_the_token_reaches_the_board():
    opens = """(address) => new Promise((resolve) => {
      const socket = new WebSocket(address);
      socket.onopen = socket.onerror = ({ type }) => resolve(type === "open");
    })"""

    def status_of(path, **headers):
        with contextlib.closing(http.client.HTTPConnection(parts.netloc)) as connection:
            connection.request("GET", path, headers=headers)
            return connection.getresponse().status

    with viewing("--device", "sim:") as url, hosted() as elsewhere, opened(url) as page:
        parts = urlsplit(url)
        address = f"ws://{parts.netloc}/board?{parts.fragment}"
        assert parts.hostname == "127.0.0.1" and page.evaluate(opens, address)
        assert not page.evaluate(opens, address[:-1]) and not page.evaluate(opens, address + "x")
        assert "token" not in page.url

        page.goto(f"{elsewhere}icon.svg")  # another origin, and no policy that holds it back
        assert not page.evaluate(opens, address)
        assert page.evaluate("(url) => fetch(url).then(() => false, () => true)", url)
        assert (status_of("/"), status_of("/..%2fserver.py")) == (200, 404)
        assert status_of("/", Host=f"rebound.test:{parts.port}") == 403
        assert status_of(f"/board?{parts.fragment}") == 403  # no origin

        page.goto(f"http://{parts.netloc}/#token=stale")
        expect(page.locator("#connect-trouble")).to_contain_text("printed last")


def test_a_blinded_schedule_of_ultrasound_is_shown_without_its_assignment(tmp_path):
    therapy = {"mode": "open-loop", "every_s": 3, "start_after_s": 0.5, "blind": True}
    sound = {"on_s": None, "off_s": None, "duration_s": 1}
    config = config_of("ultrasound", therapy={**therapy, "sham_fraction": 1}, ultrasound=sound)
    (tmp_path / "rat.toml").write_text(config.text)
    options = (tmp_path / "rat.toml", "-o", tmp_path / "run")
    with started("run --device sim: --realtime --json", *options) as run:
        wait_until(lambda: (tmp_path / "run/run.json").exists() and holders())
        with viewing() as url, opened(url, DESKTOP) as page:
            expect(page.locator("#delivered")).to_contain_text("0.45 MPa")
            arm(page)
            expect(page.locator("#events")).to_contain_text("linded")
            assert "sham" not in page.inner_text("#events").lower()
            called("stop --standby")
            assert result_of(run)["blinded_trains"]
