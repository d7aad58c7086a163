import subprocess
import sys

import pytest
from pydantic import TypeAdapter, ValidationError

from detect import rig
from stimloop.config.detectors import DetectorSettings, Halfwave, Multilevel
from stimloop.errors import InputError

parse = TypeAdapter(DetectorSettings).validate_python
HALFWAVE = {"kind": "halfwave", "channel": 0}
MULTILEVEL = rig.multilevel().model_dump(exclude_defaults=True) | {"kind": "multilevel"}


def test_halfwave_words_follow_the_documented_layout():
    header, slots, taps = [2, 1, 1, 2, 500, 1, 1], [1], [16384]
    quality = [10, 30770, 33, 6, 100, -6466, 100, -5826]
    own = [2, 150, 0, -4201026, -6301538, 3]
    assert Halfwave(channel=5).words([3, 5], 500) == header + slots + taps + quality + own


@pytest.mark.parametrize("table", [HALFWAVE, MULTILEVEL])
def test_settings_survive_being_written_and_read(table):
    settings = parse(table | {"channel": None, "channels": [4, 2], "votes": 2})
    assert settings.watched == (4, 2)
    assert parse(settings.model_dump(mode="json", exclude_none=True)) == settings
    assert list(settings.thresholds(1)) == list(settings.feature_names)


@pytest.mark.parametrize("model", [Halfwave, Multilevel])
def test_every_key_has_a_one_line_description(model):
    for name, field in model.model_fields.items():
        assert field.description and "\n" not in field.description, name


def test_thresholds_are_those_of_the_position():
    settings = rig.multilevel(channels=[7, 1], stage1_cl_uv=[10, 20], stage2_cl_uv=30)
    assert settings.thresholds(1)["cl_uv"] == {"stage 1": 20, "stage 2": 30}


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        (HALFWAVE, {"kind": "halfwav"}, "halfwave"),
        (HALFWAVE, {"hihg_uv": 1}, "Extra inputs"),
        (HALFWAVE, {"channel": None}, "either channel"),
        (HALFWAVE, {"channels": [1]}, "not both"),
        (HALFWAVE, {"channel": 16}, "less than 16"),
        (HALFWAVE, {"channel": True}, "valid integer"),
        (HALFWAVE, {"channel": None, "channels": []}, "at least one"),
        (HALFWAVE, {"channel": None, "channels": [1, 1]}, "only once"),
        (HALFWAVE, {"channel": None, "channels": [True]}, "valid integer"),
        (HALFWAVE, {"votes": 2}, "use 1 or fewer"),
        (HALFWAVE, {"high_uv": "-200"}, "within ±6389 µV"),
        (HALFWAVE, {"high_uv": True}, "within ±6389 µV"),
        (HALFWAVE, {"high_uv": [-200, -100]}, "lists 2 values with 1 watched"),
        (HALFWAVE, {"high_uv": -400}, "swap them"),
        (HALFWAVE, {"polarity": "up"}, '"negative" or "positive"'),
        (HALFWAVE, {"more_than_spikes": 3.5}, "whole number"),
        (HALFWAVE, {"more_than_spikes": 200}, "nothing could be detected"),
        (HALFWAVE, {"span_s": 0.001}, "use 0.004 or more"),
        (HALFWAVE, {"span_s": 300}, "span_s"),
        (HALFWAVE, {"window_s": 4}, "0.032 to 3.6 s"),
        (HALFWAVE, {"window_s": float("inf")}, "finite"),
        (MULTILEVEL, {"rate_hz": 100}, "equal to 125"),
        (MULTILEVEL, {"window_s": 0.5}, "use 0.496"),
        (MULTILEVEL, {"high_hz": 70}, "to 56.25"),
        (MULTILEVEL, {"low_hz": 0.01}, "0.125 or more"),
        (MULTILEVEL, {"stage1_cl_uv": -1}, "from 0 up"),
        (MULTILEVEL, {"stage1_e_log": float("nan")}, "must be a number"),
        (MULTILEVEL, {"stage1_e_log": [float("inf")]}, "must be a number"),
        ({"kind": "multilevel", "channel": 0}, {"stage1_cl_uv": 1}, "give all six"),
    ],
)
def test_bad_settings_are_refused(table, change, message):
    with pytest.raises(ValidationError, match=message):
        parse(table | change)


def test_extreme_thresholds_still_fit_their_words():
    settings = rig.multilevel(stage1=(0, 0, -1e308), stage2=(1e308, 1e308, 1e308))
    assert settings.words([0], 125)[-6:] == [0, 0, -1] + [2**30 - 1] * 3


@pytest.mark.parametrize(
    ("recorded", "rate_hz", "message"),
    [
        ([1, 2], 500, r"channel 0, which is not recorded.*\[1, 2\]"),
        ([0], 1100, "record at 1000 Hz"),
        ([0], 250, "record at 500 Hz"),
    ],
)
def test_a_recording_that_does_not_suit_is_refused(recorded, rate_hz, message):
    with pytest.raises(InputError, match=message):
        Halfwave(channel=0).words(recorded, rate_hz)


def test_reading_settings_does_not_wait_for_scipy_signal():
    script = "import sys, stimloop.config.detectors; print('scipy.signal' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"
