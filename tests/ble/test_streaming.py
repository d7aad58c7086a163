"""Whole runs through the stand-in radio, in simulated time."""

from collections import Counter

import numpy as np
import pytest
from pytest import approx

from bench_rig import Spikes, config_of
from radio.board import RadioBoard
from radio.signals import eeg_codes, nerve_codes
from seizure_excerpt import codes_of, fitted_config
from stimloop import (
    DeviceError,
    InputError,
    operating,
    read_recording,
    read_run,
    recording_config,
    run,
    write_report,
)
from stimloop.device import messages
from stimloop.device.client import Client
from stimloop.devices import Device
from stimloop.sim.sources import Playback

FOUR = {"channels": [0, 2, 3, 4]}  # channel 1 stimulates
BUSY = {
    "detector": {"window_s": 0.2, "more_than_windows": 0, "more_than_spikes": 0},
    "electrical": {"train_s": 0.1},
    "limits": {"trains_per_episode": 1000, "trains_per_hour": 1000},
}


def recorded_codes(folder):
    return np.stack([codes_of(each.values()) for each in read_recording(folder).channels], 1)


def rows(folder, *kinds):
    return [(e.kind, e.sample, e.pulses) for e in read_run(folder).events if e.kind in kinds]


def when_sampling(board, *outages_s):
    """An `on_status` that takes the board out of range at these times of the run."""

    def plan(status):
        start_s = board.port.start_ns / 1e9
        board.air.outages_s = [(start_s + first, start_s + last) for first, last in outages_s]

    return plan


@pytest.mark.parametrize("stack", ["pico", "esp32"])
def test_a_nerve_at_8_khz_streams_for_two_minutes_over_10_kb_s(stack, tmp_path):
    codes = nerve_codes(120)
    board = RadioBoard(Playback(codes, [0]), stack, bytes_per_s=10_000)
    result = run(recording_config([0], 8000), board.device(), tmp_path / "run", duration_s=120)
    assert np.array_equal(recorded_codes(tmp_path / "run"), codes)
    assert (result.lost_s, result.warnings) == (0, ())
    assert board.now_s() - board.port.start_ns / 1e9 < 121.5  # it kept up
    assert board.air.most_waiting_bytes < 3200
    assert stack == "pico" or board.stack.refusals > 0


@pytest.mark.parametrize(("stack", "mtu"), [("pico", 247), ("esp32", 247), ("pico", 185)])
def test_eeg_survives_losses_repeats_and_three_outages(stack, mtu, shared_data, tmp_path):
    codes = eeg_codes(shared_data, 120)
    config = fitted_config(shared_data, recording=FOUR)
    board = RadioBoard(
        Playback(codes, FOUR["channels"]), stack, mtu=mtu, dropped=0.05, repeated=0.02
    )
    outages = when_sampling(board, (20, 25), (50, 55), (108, 113))
    result = run(config, board.device(), tmp_path / "air", duration_s=120, on_status=outages)
    assert np.array_equal(recorded_codes(tmp_path / "air"), codes)
    assert board.air.drops > 100 and result.lost_events == 0
    assert read_run(tmp_path / "air").info["link"]["reconnections"] == 3
    assert [text[:14] for text in result.warnings if "data" in text.lower()] == [
        "ALARM: no data",
        "Data are back,",
    ] * 3

    run(
        config,
        Device(RadioBoard(Playback(codes, FOUR["channels"]))),
        tmp_path / "cable",
        duration_s=120,
    )
    air, cable = read_run(tmp_path / "air"), read_run(tmp_path / "cable")
    assert air.events == cable.events != ()
    assert np.array_equal(air.features().values, cable.features().values)


@pytest.mark.parametrize(("outage_s", "from_log"), [(13, False), (150, True)])
def test_a_long_outage_is_an_exact_gap_and_every_event_arrives_once(outage_s, from_log, tmp_path):
    config, seconds = config_of("halfwave", recording=FOUR, **BUSY), outage_s + 20
    board = RadioBoard(Spikes((2, 999)), dropped=0.02)
    board.keep_conversions(4)
    outage = when_sampling(board, (5, 5 + outage_s))
    result = run(
        config, board.device(), tmp_path / "run", arm=True, duration_s=seconds, on_status=outage
    )
    folder = read_run(tmp_path / "run")
    expected = np.array(board.converted[: seconds * 500])
    gaps = [event for event in folder.events if event.kind == "gap"]
    is_kept = np.ones(len(expected), bool)
    for gap in gaps:
        is_kept[gap.sample : gap.sample + round(gap.duration_s * 500)] = False
    codes = recorded_codes(tmp_path / "run")
    assert np.array_equal(codes[is_kept], expected[is_kept])
    assert result.lost_s == approx((~is_kept).sum() / 500)
    assert 0 < result.lost_s < outage_s - 3 and gaps[0].sample == approx(2500, abs=400)

    # The electrode is the witness: one row for each train that it felt, and no other.
    starts_s = board.phases().start_us[::20] / 1e6 - board.port.start_ns / 1e9
    trains = rows(tmp_path / "run", "stimulation")
    assert [sample / 500 for _, sample, _ in trains] == approx(list(starts_s), abs=0.003)
    assert sum(pulses for *_, pulses in trains) * 2 == len(board.phases())
    detections = Counter(rows(tmp_path / "run", "detection"))
    assert set(detections.values()) == {1} and len(detections) >= len(trains) > outage_s
    assert (result.lost_events > 0) == from_log  # pauses and sync pulses, which are not logged


@pytest.mark.parametrize(("stack", "mtu"), [("pico", 23), ("esp32", 23), ("bleio", 247)])
def test_small_packets_and_circuitpython_also_lose_nothing(stack, mtu, shared_data, tmp_path):
    codes = eeg_codes(shared_data, 40, 1)
    board = RadioBoard(Playback(codes, [0]), stack, mtu=mtu, dropped=0.02, repeated=0.01)
    outage = when_sampling(board, (10, 15))
    run(recording_config(), board.device(), tmp_path / "run", duration_s=40, on_status=outage)
    assert np.array_equal(recorded_codes(tmp_path / "run"), codes)
    assert getattr(board.stack, "blocked_writes", 0) == 0


def test_detection_and_therapy_do_not_depend_on_the_radio(tmp_path):
    def starve(status):
        board.stack.is_starved = status.recorded_s > 3 and board.now_s() < starved_until_s

    found = []
    for name, starved_s in (("well", 0), ("starved", 8)):
        board = RadioBoard(Spikes((2, 999)), "esp32")
        starved_until_s = starved_s
        config = config_of("halfwave", **BUSY)
        run(config, board.device(), tmp_path / name, arm=True, duration_s=12, on_status=starve)
        events = rows(tmp_path / name, "detection", "stimulation", "gap")
        delays = [
            train[1] - cause[1] for cause, train in zip(events[::2], events[1::2], strict=True)
        ]
        found.append(([kind for kind, *_ in events], delays, len(board.phases())))
    assert board.stack.refusals > 50 and found[0] == found[1]
    assert found[1][1] == [1] * 12  # each train begins in the sample after its detection


def test_too_much_for_the_link_is_refused_with_offers_that_then_work(tmp_path):
    board = RadioBoard(Spikes(), bytes_per_s=5000)
    recording = {"channels": list(range(16)), "rate_hz": 1000}
    with pytest.raises(
        InputError, match=r"about 2\d\.\d kB/s.* carries (4\.[7-9]|5\.0)"
    ) as refusal:
        run(config_of(recording=recording), board.device(), tmp_path / "run", duration_s=30)
    assert board.loop.board.settings is None and not (tmp_path / "run").exists()
    offers = {"stream_channels": [0, 1, 2], "stream_rate_hz": 125}
    for number, (key, value) in enumerate([*offers.items(), ("stream_channels", [])]):
        assert f"{key} = {value}" in str(refusal.value)
        config = config_of(recording=recording | {key: value})
        result = run(config, board.device(), tmp_path / f"{number}", duration_s=30)
        assert result.lost_s == 0 and len(read_run(result.folder).features().sample) == 10


def test_a_run_of_features_only_resumes_and_reports(tmp_path):
    config = config_of("halfwave", recording={"stream_channels": []})
    for resume in (False, True):
        run(config, "sim:", tmp_path / "run", duration_s=10, resume=resume)
    folder = read_run(tmp_path / "run")
    assert folder.features().sample.tolist() == [*range(500, 5001, 500), *range(6000, 10501, 500)]
    assert [(e.kind, e.sample, e.duration_s) for e in folder.events] == [("gap", 5000, 1)]
    write_report([tmp_path / "run"])
    with pytest.raises(InputError, match=r"needs a \[detector"):
        config_of(recording={"stream_channels": []}, detector=None)


def test_a_link_that_slows_down_leaves_few_gaps_and_says_what_to_do(tmp_path):
    def slow_down(status):
        board.air.bytes_per_s = 5000

    board = RadioBoard(Playback(nerve_codes(90), [0]))
    config = recording_config([0], 8000)
    result = run(config, board.device(), tmp_path / "run", duration_s=90, on_status=slow_down)
    assert 35 < result.lost_s < 50 and len(rows(tmp_path / "run", "gap")) < 70
    assert "stream_rate_hz = 4000" in result.warnings[-1]


def test_a_reset_during_an_outage_raises_the_alarm(tmp_path):
    def reset(status):
        if status.recorded_s > 3 and board.port.boot_id == 1:
            board.reset()

    board = RadioBoard()
    with pytest.raises(DeviceError, match="ALARM: the board was reset"):
        run(config_of(), board.device(), tmp_path / "run", arm=True, duration_s=30, on_status=reset)
    assert read_run(tmp_path / "run").events[-1].reason == "reset"


@pytest.mark.parametrize("restarts", [False, True])
def test_a_visitor_during_an_outage(restarts, tmp_path):
    def visit(status):
        if status.recorded_s > 3 and not visits:
            device.transport._carrier.close()
            if restarts:
                visits.append(operating.configure(config_of(), board.device(), arm=True))
            else:
                visits.append(operating.status(board.device()))

    board, visits = RadioBoard(), []
    device = board.device()
    if restarts:
        with pytest.raises(DeviceError, match="another host has restarted"):
            run(config_of(), device, tmp_path / "run", duration_s=30, on_status=visit)
        assert board.loop.board.armed_ms() and read_run(tmp_path / "run").info["duration_s"] < 5
    else:
        result = run(config_of(), device, tmp_path / "run", duration_s=30, on_status=visit)
        assert result.duration_s == 30 and 0 < result.lost_s < 4


def test_a_board_that_stays_away_ends_a_timed_run_with_its_data_kept(tmp_path):
    board = RadioBoard()
    with pytest.raises(DeviceError, match="out of reach") as error:
        gone = when_sampling(board, (4, 1e9))
        run(config_of(), board.device(), tmp_path / "run", duration_s=10, on_status=gone)
    assert "could not be disarmed" in error.value.__notes__[0]
    assert read_run(tmp_path / "run").info["duration_s"] >= 3


def test_events_and_replies_overtake_a_backlog():
    board = RadioBoard(Playback(nerve_codes(9), [0]), bytes_per_s=5000)
    client = Client(board.transport())
    client.configure(recording_config([0], 8000))
    client.stream()
    client.start()
    while board.port.frames_done() < 4 * 8000:
        client.receive(0.1)
    asked_s = board.now_s()
    client.set_clock()
    assert board.now_s() - asked_s < 0.7
    heard = client.receive(0.1) + client.receive(0.1)
    clock = next(message for message in heard if isinstance(message, messages.Clock))
    newest = max(message.first for message in heard if isinstance(message, messages.Samples))
    assert clock.sample - newest > 8000


def test_the_cable_cannot_take_the_stream_from_a_live_host_but_can_stop_the_board():
    board = RadioBoard()
    client = Client(board.transport())
    crc = client.configure(config_of())
    client.stream()
    client.start()
    client.tell(messages.Arm(crc, 60))
    cable = Client(board)
    with pytest.raises(DeviceError, match="another host is taking"):
        cable.stream()
    cable.tell(messages.Stop())
    assert client.status().armed_ms == 0
    assert any(isinstance(each, messages.Samples) for _ in range(9) for each in client.receive(1))
    board.play(6)
    cable.stream()


def test_a_manual_train_ends_when_its_host_only_grants_credit():
    board = RadioBoard()
    client = Client(board.transport())
    crc = client.configure(config_of(electrical={"train_s": 20}))
    client.start()
    client.tell(messages.Arm(crc, 60))
    client.tell(messages.Stim(0))
    while board.port.frames_done() < 2500:
        client.receive(0.1)
    assert len(board.phases()) / 200 == approx(2, abs=0.1) and client.radio.connections == 1
