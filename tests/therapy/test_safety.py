"""The safety rules of docs/safety.md, checked at the modelled electrode."""

import numpy as np
import pytest
from pytest import approx

from bench_rig import Rig, Spikes, config_of
from stimloop.device import messages
from stimloop.device.client import Refusal
from stimloop.sim.chip import Electrode
from stimloop.sim.sources import Playback
from stimloop_fw.link import reasons

ALWAYS = (0, 1e9)


def refused(action):
    with pytest.raises(Refusal) as caught:
        action()
    return caught.value.reason


def assert_whole_pulses(phases):
    assert len(phases) % 2 == 0
    assert phases.width_us == approx(300)


def train_onsets_s(rig, channel=1):
    starts_s = rig.phases(channel).start_us / 1e6
    return starts_s[np.diff(starts_s, prepend=-1) > 0.1]


def mid_pulse():
    """A rig whose electrode is carrying current at this moment."""
    changes = {"phase_us": 9000, "amplitude_ua": 5, "frequency_hz": 50}
    rig = Rig(config_of(electrical=changes))
    rig.stim()
    rig.play(0.1)
    while not rig.chip.state["amperes"][1]:
        rig.stall(1)
    return rig


def test_an_unarmed_board_only_detects():
    rig = Rig(config_of("halfwave"), Spikes(ALWAYS), arm_s=0)
    rig.play(10)
    assert len(rig.events(messages.Detection)) >= 7
    assert refused(rig.stim) == reasons.NOT_ARMED
    assert len(rig.chip.edges()) == 0


@pytest.mark.parametrize("how", ["reset", "new config", "restart", "stop", "time"])
def test_it_is_disarmed_by(how):
    config = config_of("halfwave")
    rig = Rig(config, Spikes((5, 1e9)), arm_s=3 if how == "time" else 3600)
    if how == "reset":
        rig.reset()
        rig.begin(config, arm_s=0)
    elif how == "new config":
        rig.client.standby()
        rig.begin(config, arm_s=0)
    elif how == "restart":
        rig.client.standby()
        rig.client.tell(messages.Start(0))
    elif how == "stop":
        rig.client.tell(messages.Stop())
    rig.play(12)
    assert rig.events(messages.Detection)
    assert len(rig.chip.edges()) == 0


def test_arming_needs_the_running_config_a_time_and_a_real_electrode():
    rig = Rig(config_of(), arm_s=0)

    def arm(crc, seconds):
        return refused(lambda: rig.client.tell(messages.Arm(crc, seconds)))

    assert arm(rig.crc ^ 1, 60) == reasons.WRONG_CONFIG
    assert arm(rig.crc, 0) == arm(rig.crc, 2**32 - 1) == reasons.MALFORMED
    rig.port.simulated = False
    assert arm(rig.crc, 60) == reasons.EXAMPLE_ELECTRODE


def test_a_train_that_would_outlast_the_armed_time_is_withheld():
    assert refused(Rig(config_of(), arm_s=2).stim) == reasons.ARM_TIME


@pytest.mark.parametrize("command", [messages.Stop(), messages.Standby()])
def test_a_stop_ends_a_train_at_once_after_a_whole_pulse(command):
    rig = Rig(config_of())
    rig.stim()
    rig.play(0.5)
    stopped_us = rig.board.now_s() * 1e6
    rig.client.tell(command)
    rig.play(2)
    phases = rig.phases()
    assert_whole_pulses(phases)
    assert phases.start_us[-1] < stopped_us + 4000
    (end,) = rig.events(messages.TrainEnd)
    assert (end.reason, end.pulses) == (reasons.STOPPED, len(phases) / 2)
    assert rig.chip.state["buffer"][32] == 0  # locked again


def test_sham_keeps_the_times_of_real_trains_and_delivers_nothing():
    real, sham = (
        Rig(config_of(therapy={"mode": mode}), Spikes((4, 40))) for mode in ("closed-loop", "sham")
    )
    real.play(45)
    sham.play(45)
    assert len(real.phases()) == 5 * 400
    assert len(sham.chip.edges()) == 0
    for kind in (messages.Detection, messages.TrainEnd, messages.Pause, messages.Withheld):
        assert sham.events(kind) == real.events(kind) != []
    assert [train.sham for train in sham.events(messages.Train)] == [1] * 5


def test_an_episode_gets_five_trains_and_ends_after_ten_quiet_seconds():
    rig = Rig(config_of("halfwave"), Spikes((0, 40), (45, 55), (70, 74)))
    rig.play(80)
    onsets_s = train_onsets_s(rig)
    assert len(onsets_s) == 6
    assert onsets_s[4] < 30 and onsets_s[5] > 70
    assert {event.reason for event in rig.events(messages.Withheld)} == {reasons.EPISODE_LIMIT}


def test_budgets_survive_a_reset_and_a_new_config_and_age_only_in_powered_time():
    config = config_of(detector=None, limits={"trains_per_hour": 2})
    rig = Rig(config)
    for _ in range(2):
        rig.stim()
        rig.play(3)
    rig.client.standby()
    rig.port.now_ns += 7200 * 10**9  # switched off for two hours
    rig.reset()
    for powered_s, allowed in ((0, False), (3500, False), (300, True)):
        rig.port.now_ns += powered_s * 10**9
        rig.begin(config)
        if allowed:
            rig.stim()
        else:
            assert refused(rig.stim) == reasons.HOUR_LIMIT
        rig.client.standby()


def test_the_days_charge_is_never_passed_and_comes_back_after_a_day():
    config = config_of(detector=None, limits={"charge_per_day_mc": 0.013})  # a train has 0.006
    rig = Rig()
    given = []
    for hour in range(0, 30):
        rig.begin(config)
        try:
            rig.stim()
            given.append(hour)
        except Refusal as refusal:
            assert refusal.reason == reasons.DAY_LIMIT
        rig.play(2.1)
        rig.client.standby()
        rig.port.now_ns += 3600 * 10**9
    assert given == [0, 1, 25, 26]


def test_without_a_host_the_loop_goes_on_but_a_manual_train_stops():
    rig = Rig(config_of("halfwave", electrical={"train_s": 5}), Spikes((10, 14)))
    rig.stim()
    rig.play(20, silent=True)
    manual, automatic = rig.events(messages.TrainEnd)
    assert manual.reason == reasons.HOST_SILENT
    assert 200 <= manual.pulses <= 205
    assert (automatic.reason, automatic.pulses) == (0, 500)
    assert len(rig.phases()) == 2 * (manual.pulses + 500)


@pytest.mark.parametrize("frames_before", range(5))
def test_when_the_cpu_stalls_sampling_goes_on_and_stimulation_ends_whole(frames_before):
    rig = Rig(config_of())
    rig.client.tell(messages.Stream(1))
    rig.stim()
    rig.play(0.3)
    stalled_us = rig.board.now_s() * 1e6
    rig.stall(200 + frames_before)
    rig.play(2)
    assert_whole_pulses(rig.phases())
    assert rig.phases().start_us[-1] < stalled_us + 100_000
    assert [fault.reason for fault in rig.events(messages.Fault)] == [reasons.LATE_BLOCK]
    rows = [(m.first, len(m.codes) // 2) for m in rig.events(messages.Samples)]
    assert [first for first, _ in rows] == np.cumsum([0] + [n for _, n in rows[:-1]]).tolist()


def test_a_stall_longer_than_the_ring_is_a_declared_gap():
    rig = Rig(config_of())
    rig.client.tell(messages.Stream(1))
    rig.play(1)
    before = rig.port.frames_done()
    rig.stall(2000)
    rig.play(1)
    (pause,) = rig.events(messages.Pause)
    assert (pause.sample, pause.reason) == (before, reasons.OVERRUN)
    assert min(m.first for m in rig.events(messages.Samples) if m.first >= before) == pause.resume


def _raise():
    raise ZeroDivisionError


@pytest.mark.parametrize(
    ("attribute", "value", "reason"),
    [
        ("stop_input", True, reasons.STOP_INPUT),
        ("battery_is_low", True, reasons.LOW_BATTERY),
        ("stop_pressed", _raise, reasons.EXCEPTION),
    ],
)
def test_a_fault_cuts_the_current_in_mid_pulse_and_latches(attribute, value, reason):
    rig = mid_pulse()
    setattr(rig.port, attribute, value)
    rig.board.loop.step()
    assert rig.chip.state["amperes"][1] == 0
    edges = len(rig.chip.edges())
    rig.port.battery_is_low = True  # a second reason does not replace the first
    rig.play(1)
    assert [fault.reason for fault in rig.events(messages.Fault)] == [reason]
    assert refused(lambda: rig.client.tell(messages.Arm(rig.crc, 60))) == reason
    assert len(rig.chip.edges()) == edges


def test_a_reset_in_mid_pulse_ends_the_current_though_the_chip_keeps_its_registers():
    rig = mid_pulse()
    rig.reset()
    assert rig.chip.state["amperes"][1] == 0
    assert rig.chip.state["live"][42] == 0


def test_the_cut_off_ends_a_pulse_5_ms_after_the_bus_dies():
    rig = mid_pulse()
    died_us = rig.board.now_s() * 1e6
    rig.port.halt()
    rig.port.wait(0)
    last = rig.phases()[-1]
    assert 0 < last.start_us + last.width_us - died_us <= 5000


def test_an_open_electrode_trips_compliance_while_recording_goes_on():
    rig = Rig(config_of())
    rig.chip.attach(1, Electrode(series_ohms=1e6))
    rig.stim()
    rig.play(3)
    (fault,) = rig.events(messages.Fault)
    assert (fault.reason, fault.detail) == (reasons.COMPLIANCE, 1 << 1)
    assert len(rig.phases()) <= 2 * 3
    assert rig.client.status().sampling
    rig.client.standby()
    rig.chip.attach(1, Electrode())
    rig.begin(config_of())  # a new config clears the fault
    rig.stim()


def test_a_chip_that_browns_out_in_a_train_gives_no_more_current():
    rig = Rig(config_of())
    rig.stim()
    rig.play(0.5)
    rig.stall(2)
    edges = len(rig.chip.edges())
    rig.chip.power_up()
    rig.play(2)
    assert [fault.reason for fault in rig.events(messages.Fault)] == [reasons.READBACK]
    assert len(rig.chip.edges()) == edges
    assert not rig.client.status().sampling


def test_a_stimulator_switched_on_by_a_corrupted_word_is_off_within_a_frame():
    rig = Rig(config_of(electrical={"frequency_hz": 2}))
    rig.stim()
    rig.play(0.1)
    rig.chip.state["pending"] = 0xA02A0002
    rig.play(0.1)
    assert len(rig.phases()) == 3
    assert rig.phases().width_us[-1] <= 2000


@pytest.mark.parametrize("preset", ["qi2014", "halfwave"])
@pytest.mark.parametrize("kind", ["halfwave", "multilevel"])
@pytest.mark.parametrize("settle", ["cutoff", "fast"])
def test_no_retrigger_when_the_watched_electrode_also_stimulates(preset, kind, settle):
    rig = artefact_rig(preset, kind, settle)
    codes = np.frombuffer(b"".join(m.codes for m in rig.events(messages.Samples)), "<u2")
    (pause,) = rig.events(messages.Pause)
    assert len(rig.events(messages.Detection)) == len(train_onsets_s(rig)) == 1
    assert abs(codes[pause.sample : pause.resume] - 32768.0).max() * 0.195 > 1000
    assert abs(codes[pause.resume :] - 32768.0).max() * 0.195 < 25


def test_without_amplifier_settle_the_artefact_does_retrigger():
    rig = artefact_rig("qi2014", "multilevel", "off")
    assert len(rig.events(messages.Detection)) > 1


def artefact_rig(preset, kind, settle):
    detector = {"kind": kind, "channel": 0}
    if kind == "multilevel":  # just above the noise, so that any tail would show
        detector |= dict.fromkeys(("high_uv", "low_uv", "span_s", "more_than_spikes"))
        detector |= {"more_than_windows": 0, "stage1_cl_uv": 2, "stage1_std_uv": 8}
        detector |= {"stage1_e_log": 0, "stage2_cl_uv": 99, "stage2_std_uv": 8, "stage2_e_log": 0}
    tables = {"recording": {"stream_channels": [0]}, "electrical": {"settle": settle}}
    rig = Rig(config_of(preset, detector=detector, **tables), Spikes((0, 3), coupling_ohms=20))
    rig.client.tell(messages.Stream(1))
    rig.play(20)
    rig.client.standby()
    return rig


def test_a_write_that_blocks_does_not_send_later_samples_under_earlier_numbers():
    ramp = np.arange(5000, dtype=np.uint16)[:, None] + 30_000
    rig = Rig(config_of(), Playback(ramp, [0]), arm_s=0)
    rig.client.stream()
    rig.stall(100)  # a backlog, which is sent in several turns
    write = rig.port.write

    def block(*what):
        rig.port.write = write
        rig.stall(700)
        return write(*what)

    rig.port.write = block
    rig.play(3)
    blocks = rig.events(messages.Samples)
    assert len(blocks) > 20
    for each in blocks:
        assert each.codes == ramp[each.first :][: len(each.codes) // 2].tobytes()
