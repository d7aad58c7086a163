import numpy as np
import pytest

from stimloop.calibration import calibrate, detect
from stimloop.config import check_config, parse_config, preset_text, recording_config
from stimloop.devices import Simulation
from stimloop.errors import InputError
from stimloop.recordings import read_run
from stimloop.running import run

KINDS = ["multilevel", "halfwave"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_fit_to_one_simulated_rat_finds_the_seizures_of_another(rat, tmp_path, kind):
    result = calibrate([rat], detector=kind)
    assert (result.folds, result.simulated, result.warnings) == (5, True, ())
    assert "SIMULATED" in result.config.text
    other = tmp_path / "other"
    run(recording_config(), "sim:", other, duration_s=400, simulation=Simulation(seed=5))
    triggers = detect(result.config, [other]).scores.triggers
    assert triggers.seizures_caught == len(triggers.delays_s) > 2
    assert triggers.outside <= 2


def test_the_published_recipe_is_the_minimum_and_mean_of_the_boards_features(eeg, tmp_path):
    path = eeg("a", [(30, 16)])
    result = calibrate([path], method="published")
    run(result.config, f"sim:{path}", tmp_path / "run")
    features = read_run(tmp_path / "run").features()
    ictal = features.values[(features.sample > 30 * 500) & (features.sample <= 45 * 500)]
    levels = result.config.detector.thresholds(0).values()
    assert [each["stage 1"] for each in levels] == pytest.approx(ictal.min(axis=0), rel=1e-4)
    assert [each["stage 2"] for each in levels] == pytest.approx(ictal.mean(axis=0), rel=1e-4)


def test_the_published_halfwave_recipe_fits_only_the_levels(eeg):
    text = preset_text("halfwave").replace("more_than_windows = 2", "more_than_windows = 1")
    result = calibrate([eeg("a")], method="published", base=parse_config(text))
    fitted = result.config.detector
    assert (fitted.more_than_spikes, fitted.more_than_windows) == (3, 2)
    assert fitted.polarity == "negative"
    assert -600 < fitted.low_uv < fitted.high_uv <= 0
    assert any("more_than_windows was replaced" in warning for warning in result.warnings)


@pytest.mark.parametrize(("spike_uv", "polarity"), [(-600, "negative"), (600, "positive")])
def test_the_search_finds_the_polarity(eeg, spike_uv, polarity):
    result = calibrate([eeg("a", spike_uv=spike_uv)], detector="halfwave")
    assert result.config.detector.polarity == polarity
    assert result.training.triggers.delays_s == (3,)


@pytest.mark.parametrize("kind", KINDS)
def test_thresholds_leave_a_margin_on_both_sides(eeg, kind):
    def louder(uv):
        uv *= 1.5

    config = calibrate([eeg("a")], detector=kind).config
    assert detect(config, [eeg("weaker", spike_uv=-400)]).scores.triggers.seizures_caught == 1
    assert not detect(config, [eeg("louder", (), edit=louder)]).recordings[0].detections


def test_a_label_that_starts_early_does_not_make_background_trigger(eeg):
    def without_spikes_at_first(uv):
        uv[300 * 500 : 306 * 500] = uv[: 6 * 500]

    path = eeg("a", [(300, 21)], 400, edit=without_spikes_at_first)
    assert calibrate([path]).training.triggers.outside == 0
    assert calibrate([path], method="published").training.triggers.outside > 0


@pytest.mark.parametrize("method", ["search", "published"])
def test_unusable_windows_set_no_threshold(eeg, method):
    def fitted(flat_uv, rail_uv, hum_uv):
        def spoil(uv):
            # It ends early enough not to ring on into the next, usable window.
            uv[:2500, 0] += hum_uv * np.sin(2 * np.pi * 50 * np.arange(2500) / 500)
            uv[54 * 500 : 54 * 500 + 50] = rail_uv
            uv[60 * 500 - 50 :] = flat_uv

        result = calibrate([eeg("a", [(30, 60)], edit=spoil)], method=method)
        assert any("(flat or saturated or mains)" in warning for warning in result.warnings)
        return [
            level
            for each in result.config.detector.thresholds(0).values()
            for level in each.values()
        ]

    levels = fitted(0, 6300, 500)
    assert levels == pytest.approx(fitted(0, -6300, 1500), rel=0.02)
    assert min(levels) > 3


def test_one_seizure_is_fitted_with_a_warning(eeg):
    result = calibrate([eeg("a"), eeg("calm", ())])
    assert (result.held_out, result.folds) == (None, 0)
    assert "could not cross-validate" in result.warnings[0]
    assert result.training.windows.sensitivity == result.training.windows.specificity == 1


def test_seizures_that_look_like_background_are_warned_of(eeg):
    result = calibrate([eeg(name, spike_uv=0) for name in "abc"])
    assert any("triggered the detector" in warning for warning in result.warnings)


def test_the_order_of_the_recordings_changes_nothing(eeg):
    paths = [eeg(name, spike_uv=-100 * size) for size, name in enumerate("abc", 2)]
    assert calibrate(paths).config.text == calibrate(paths[::-1]).config.text


def test_all_of_the_base_is_kept_but_the_thresholds(eeg):
    text = preset_text("multilevel").replace("amplitude_ua = 100", "amplitude_ua = 80 # day 3")
    base = parse_config(text.replace("channel = 0", "channel = 0\nwindow_s = 2\nflat_uv = 4"))
    config = calibrate([eeg("a")], base=base).config
    before, after = base.text.split("[detector]")[0], base.text.split("[therapy]")[1]
    assert config.text.startswith(before) and config.text.endswith(after)
    assert (config.detector.window_s, config.detector.is_calibrated) == (2, True)
    assert calibrate([eeg("a")], base=config).config.text == config.text

    other = calibrate([eeg("a")], base=base, detector="halfwave").config.detector
    assert (other.kind, other.window_s, other.flat_uv) == ("halfwave", 1, 4)


@pytest.mark.parametrize("kind", KINDS)
def test_each_channel_gets_its_own_thresholds(eeg, kind):
    path = eeg("a", spike_uv=[-300, 0, -3000])
    config = calibrate([path], detector=kind, channels=["C", "A"]).config
    assert config.recording.channels == list(config.detector.watched) == [0, 1]
    large, small = getattr(config.detector, "low_uv" if kind == "halfwave" else "stage1_std_uv")
    assert large / small > 1.4
    assert 2 in (config.electrical.channel, config.electrical.return_channel)
    assert check_config(config).pulses == 200
    found = detect(config, [path], channels=["C", "A"]).recordings[0].detections
    assert found[-1].channels == (0, 1)


def test_a_runs_channels_and_subject_carry_over(tmp_path):
    folder = tmp_path / "run"
    run(recording_config((1, 5), subject="rat-07"), "sim:", folder, duration_s=120)
    result = calibrate([folder])
    assert (result.config.subject.id, result.config.detector.watched) == ("rat-07", (1,))
    assert result.config.electrical.channel == 2
    assert any("using ch1" in warning for warning in result.warnings)
    base = parse_config((folder / "config.toml").read_text())
    assert calibrate([folder], base=base, channels=["ch5"]).config.detector.watched == (5,)


def flat(uv):
    uv[:] = 0


@pytest.mark.parametrize(
    ("recording", "options", "message"),
    [
        ({"labels": False}, {}, "has no labels.*--events"),
        ({"seizures": ()}, {"detector": "learned"}, "hold no seizure.*Add a recording"),
        ({"seizures": [(0, 90)]}, {}, "no background.*Add a recording"),
        ({"seizures": [(30, 1)]}, {}, "fills half.*window_s"),
        ({"edit": flat}, {}, "every seizure window is flat.*--channel"),
        ({}, {"detector": "svm"}, "multilevel, halfwave"),
        ({}, {"method": "best"}, "search, published"),
        ({}, {"channels": ["A", "0"]}, "same channel twice"),
    ],
)
def test_refusals_name_the_way_forward(eeg, recording, options, message):
    with pytest.raises(InputError, match=message):
        calibrate([eeg("a", **recording)], **options)


def test_one_label_file_cannot_serve_two_recordings(eeg, tmp_path):
    with pytest.raises(InputError, match="--events labels one recording"):
        calibrate([eeg("a"), eeg("b")], events=tmp_path / "a_events.tsv")
