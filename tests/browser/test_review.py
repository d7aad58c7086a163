"""Reviewing and labelling, through `stimloop view REC`."""

import shutil

import pytest
from playwright.sync_api import expect
from pytest import approx

from bench_rig import config_of
from radio.browser import DESKTOP, opened, tap, viewing, wait_for
from radio.commands import called, result_of, started, wait_until
from rat_day import rat_codes, write_edf
from stimloop import load_config, parse_config, preset_text, read_recording
from stimloop.device.holding import holders
from stimloop.recordings import Channel, Event
from stimloop.review.server import ReviewServer
from stimloop.review.viewed import Viewed
from stimloop.web.local import listen

MARGIN_PX = 84  # left of the signals

COLOURS = """() => {
  const canvas = document.getElementById("plot");
  const { width, height } = canvas;
  const { data } = canvas.getContext("2d").getImageData(100, 30, width - 100, height - 60);
  return new Set(new Uint32Array(data.buffer)).size;
}"""

COUNT_TONES = """() => {
  const { start } = OscillatorNode.prototype;
  window.tones = 0;
  OscillatorNode.prototype.start = function (at) { tones++; start.call(this, at); };
}"""


def settle(page):
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    expect(page.locator("#plot")).to_have_attribute("aria-busy", "false")


def go_to(page, time):
    page.fill("#time", time)
    page.press("#time", "Enter")
    settle(page)


def drag(page, from_s, to_s, shift=False):
    """In seconds from the centre line, with a minute in view."""
    box = page.locator("#plot").bounding_box()
    left, width = box["x"] + MARGIN_PX, box["width"] - MARGIN_PX
    page.mouse.move(left + width * (0.5 + from_s / 60), box["y"] + 100)
    if shift:
        page.keyboard.down("Shift")
    page.mouse.down()
    page.mouse.move(left + width * (0.5 + to_s / 60), box["y"] + 100, steps=3)
    page.mouse.up()
    page.keyboard.up("Shift")


def saved_edges_s(page, path, **options):
    settle(page)
    expect(page.locator("#saved")).to_contain_text("Saved in")
    seizures = read_recording(path, **options).seizures or ()
    return [edge for each in seizures for edge in (each.onset_s, each.end_s)]


def test_a_real_seizure_is_labelled_and_calibrate_uses_it(shared_data, stimloop, tmp_path):
    source = shared_data / "eeg/study005/channel1_pair2.csv"
    (truth,) = read_recording(source, rate_hz=500, unit="uV").seizures
    path = shutil.copy(source, tmp_path / "eeg.csv")
    options = ("--rate", "500", "--unit", "uV")
    assert "label" in stimloop("calibrate eeg.csv -o drawn.toml", *options)[2]

    def saved():
        return saved_edges_s(page, path, rate_hz=500, unit="uV")

    with viewing(path, *options) as url, opened(url, DESKTOP) as page:
        settle(page)
        go_to(page, f"{truth.onset_s + 20:g}")
        assert page.evaluate(COLOURS) > 100  # traces and a spectrogram
        drag(page, -20, 0, shift=True)
        drawn = saved()
        assert drawn == approx([truth.onset_s, truth.onset_s + 20], abs=0.2)
        drag(page, 0, truth.duration_s - 20)
        assert saved() == approx([truth.onset_s, truth.end_s], abs=0.2)
        page.keyboard.press("Control+z")
        assert saved() == drawn
        page.keyboard.press("Control+Shift+z")
        page.check("#finished")
        assert saved() == approx([truth.onset_s, truth.end_s], abs=0.2)
        page.reload()
        expect(page.locator("#items")).to_contain_text("seizure")

    # The fit is that which the data set's own label gives.
    assert not stimloop("calibrate eeg.csv -o drawn.toml", *options)[0]
    stimloop("calibrate -o theirs.toml", source, *options)
    ours, theirs = (load_config(tmp_path / name) for name in ("drawn.toml", "theirs.toml"))
    assert ours.detector == theirs.detector != parse_config(preset_text("multilevel")).detector


def test_detections_are_judged_by_keys(make_run):
    markup = '<img src=x onerror="throw 1">'
    events = [Event("detection", 500 * second) for second in (20, 22, 50, 52)]
    folder = make_run(seconds=100, events=[*events, Event("marker", 500 * 30, note=markup)])
    with viewing(folder) as url, opened(url, DESKTOP) as page:
        expect(page.locator("#counts")).to_have_text("0 labelled, 2 undecided")
        drag(page, 0, 0)
        expect(page.locator("#pointed")).to_contain_text(markup)
        for key in "uaur":
            page.keyboard.press(key)
        onset_s, end_s = saved_edges_s(page, folder)
        assert onset_s < 20 and end_s == 22
        for key in ("p", ">"):
            page.keyboard.press(key)
        assert 22 < saved_edges_s(page, folder)[1] < 22.5
        for time, key in (("1:10", "i"), ("82.5", "o")):
            go_to(page, time)
            page.keyboard.press(key)
        assert saved_edges_s(page, folder)[2:] == [70, 82.5]

        page.reload()
        statuses = page.locator("#items span:last-child")
        expect(statuses).to_have_text(["seizure", "rejected", "seizure"])
        (folder / "labels.tsv").write_text("onset\tduration\teventType\n1\t2\tsz\n")
        for key in "nr":
            page.keyboard.press(key)
        expect(page.locator("#trouble")).to_contain_text("changed elsewhere")
        expect(statuses).to_have_text(["seizure", "undecided", "rejected"])

        page.select_option("#speed", "100")
        tap(page, "Play")
        expect(page.locator("#time")).to_have_value("0:01:40.0")

        address, token = url.split("#token=")
        asking = page.request.put
        assert asking(f"{address}review/labels", headers={"X-Token": token}).status == 403
        assert page.request.get(f"{address}review/recording").status == 403


def test_a_day_opens_and_pans_without_being_read_whole(tmp_path, monkeypatch):
    path = write_edf(tmp_path / "day.edf", *rat_codes(0, 120), repeats=720)
    read, part = [], Channel.part

    def counted(self, first, end):
        values = part(self, first, end)
        read.append(len(values))
        return values

    monkeypatch.setattr(Channel, "part", counted)
    monkeypatch.setattr(Channel, "values", lambda _: pytest.fail("it was read whole"))
    with listen("127.0.0.1", 0) as listener:
        server = ReviewServer(Viewed(path), listener)
        with server.serving(), opened(server.url, DESKTOP) as page:
            expect(page.locator("#facts")).to_contain_text("24:00:00")
            go_to(page, "17:30:00")
            drag(page, 15, -15)
            settle(page)
            expect(page.locator("#time")).to_have_value("17:30:30.0")
            for key in ("PageDown", "-", "-", "End"):
                page.keyboard.press(key)
                settle(page)
            assert page.evaluate(COLOURS) > 100
    print(f"{sum(read) / 43_200_000:.1%} of the day was read")
    assert 0 < sum(read) < 0.05 * 43_200_000


def test_a_live_run_is_followed_and_a_detection_sounds(tmp_path):
    eager = {"window_s": 0.5, "more_than_windows": 0, "more_than_spikes": 1}
    (tmp_path / "rat.toml").write_text(config_of("halfwave", detector=eager).text)
    codes, _ = rat_codes(0, 60)
    seizing = write_edf(tmp_path / "seizing.edf", codes[500 * 45 : 500 * 50], [], repeats=40)
    options = (tmp_path / "rat.toml", "--device", f"sim:{seizing}", "-o", tmp_path / "run")
    with started("run --realtime --json", *options) as run:
        wait_until(lambda: (tmp_path / "run/features.tsv").exists() and holders())
        with viewing(tmp_path / "run") as url, opened(url, DESKTOP) as page:
            page.evaluate(COUNT_TONES)
            expect(page.locator("#live")).to_be_visible()
            tap(page, "Sound")
            page.wait_for_timeout(300)
            tried, length = page.evaluate("tones"), page.inner_text("#facts")
            wait_for(page, lambda: page.evaluate("tones") > tried)
            expect(page.locator("#facts")).not_to_have_text(length)
            called("stop --standby")
            assert result_of(run)["detections"]
            expect(page.locator("#live")).to_be_hidden()
