"""Preprocessing, labels, and the layouts that trials are cut from."""

import csv
import json
import shutil
from collections import Counter

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import io, signal

from bench_rig import config_of
from participants import RATE_HZ, write_session
from stimloop import InputError, Simulation, load_trials, prepare_trials, run
from stimloop.responsiveness import gx
from stimloop.responsiveness.preprocessing import Preprocessor, Recipe

pytestmark = pytest.mark.ml
SIGNAL = np.random.default_rng(0).normal(300, 20, (30_000, 2))


def test_preprocessing_is_the_papers_done_by_scipy_in_one_piece():
    band = signal.butter(6, (0.25, 35), "bandpass", fs=1000, output="sos")
    expected = signal.sosfilt(band, SIGNAL - SIGNAL[:25_000].mean(0), axis=0)[9::10]
    assert Preprocessor(Recipe(), 1000).feed(SIGNAL) == approx(expected)


@settings(max_examples=20)
@given(st.lists(st.integers(0, 9000), max_size=12), st.sampled_from([100, 250, 256, 173.61]))
def test_live_pieces_give_what_training_gets_from_the_whole_so_no_future_is_used(cuts, rate_hz):
    whole, live = (Preprocessor(Recipe(), rate_hz) for _ in range(2))
    heard = np.concatenate([live.feed(piece) for piece in np.split(SIGNAL[:9000], sorted(cuts))])
    assert len(heard) == int(9000 * 100 / rate_hz)
    assert heard == approx(whole.feed(SIGNAL)[: len(heard)], abs=1e-6)


def by_hand(folder, errors, name="sub-a", seed=0, onsets_s=(100, 300)):
    """A marker in the last second before each stimulus, and an artefact from its onset."""
    values = np.random.default_rng(seed).normal(0, 1, (400 * 200, 2))
    for onset_s in onsets_s:
        values[200 * (onset_s - 1) : 200 * onset_s, 0] += 100 * np.sin(np.arange(200) / 3)
        values[200 * onset_s : 200 * (onset_s + 35)] += 1e5
    np.save(folder / f"{name}.npy", values)
    events = "".join(f"{onset_s}\t35\tF30\n" for onset_s in onsets_s)
    (folder / f"{name}_events.tsv").write_text("onset\tduration\ttrial_type\n" + events)
    rows = "".join(f"{second},{error}\n" for second, error in enumerate(errors))
    (folder / f"{name}_performance.csv").write_text("time_s,error\n" + rows)
    return folder / f"{name}.npy"


def prepared(*paths, **options):
    return prepare_trials(
        paths, **{"conditions": ["F30"], "rate_hz": 200, "test_share": 0} | options
    )


def test_the_window_ends_at_the_onset_and_the_ramp_is_no_part_of_the_label(tmp_path):
    errors = np.ones(400)
    errors[103:105], errors[105:135], errors[305:335] = 1.5, 0.9, 1.1
    found = prepared(by_hand(tmp_path, errors))
    own = found.only(found.conditions == "F30")
    assert own.onsets_s.tolist() == [100, 300] and own.is_better.tolist() == [True, False]
    first = own.windows[0]
    assert first.shape == (2, 3000) and 80 < abs(first[0, -100:]).max() < 150
    assert abs(first[:, :-100]).max() < 10
    assert found.onsets_s[found.conditions == "none"].tolist() == [30, 60, 195, 225, 255]


def test_a_hole_in_the_performance_drops_the_trial_and_says_so(tmp_path):
    found = prepared(by_hand(tmp_path, ["" if 110 < n < 120 else n % 7 for n in range(400)]))
    assert found.onsets_s[found.conditions == "F30"].tolist() == [300]
    assert found.warnings == ("Trials left out for no performance at that time: 1.",)


def test_one_person_cannot_be_on_both_sides(tmp_path):
    first = by_hand(tmp_path, np.arange(400) % 7)
    with pytest.raises(InputError, match="all trials are of sub-a, who cannot be on both sides"):
        prepared(first, test_share=0.5)
    with pytest.raises(InputError, match="very same signal, so they are one person"):
        prepared(first, by_hand(tmp_path, np.arange(400) % 9, "sub-b"))
    with pytest.raises(InputError, match="very same performance trace"):
        prepared(first, by_hand(tmp_path, np.arange(400) % 7, "sub-c", seed=1))


def test_a_folder_of_sessions_through_the_command(stimloop, tmp_path):
    for seed in (1, 2, 3):
        write_session(tmp_path, seed, trials=2)
    line = f"responsiveness prepare . --rate {RATE_HZ} -o t.npz"
    status, _, errors = stimloop(line)
    assert status == 2 and "--condition" in errors and "has these: tes" in errors
    status, output, _ = stimloop(line, "--condition", "tes", "--json")
    saved, persons = load_trials(tmp_path / "t.npz"), json.loads(output)["persons"]
    assert (len(persons["train"]), len(persons["test"])) == (2, 1)
    assert set(saved.persons[saved.is_test]) == set(persons["test"])
    assert (saved.conditions == "tes").sum() == 6 and saved.windows.shape[1:] == (4, 3000)


def test_a_run_folder_gives_its_stimuli_their_names(tmp_path):
    therapy = {"mode": "open-loop", "every_s": 80, "start_after_s": 40}
    config = config_of("decoder", decoder=None, therapy=therapy)
    run(config, "sim:", tmp_path / "run", duration_s=170, arm=True, simulation=Simulation(seed=1))
    found = prepare_trials([tmp_path / "run"], performance="ch4", test_share=0)
    assert found.conditions.tolist() == ["tes"] * 2 and found.onsets_s == approx([40, 120], abs=0.1)
    assert found.channels == ("ch0", "ch1", "ch2", "ch3") and found.simulated


def test_all_62_gx_event_files_give_their_trials_and_montages(shared_data):
    with (shared_data / "gx/sessions.csv").open() as file:
        rows = list(csv.DictReader(file))
    protocols = [gx.read_protocol(path) for path in gx.find_gx(shared_data / "gx/bids")]
    assert len(protocols) == len(rows) == 62
    exceptions = {"0101": 8, "0102": 9, "1101": 20}  # as the data set's authors have them
    for row, protocol in zip(rows, protocols, strict=True):
        assert protocol.path.name.startswith(f"{row['subject']}_{row['session']}")
        montages = row["montages"].split(",")
        planned = montages * 20 if len(montages) == 1 else np.repeat(montages, 4).tolist()
        trials = [each for each in protocol.stimuli if each.is_whole]
        count = exceptions.get(row["file_id"], int(row["n_stim_start"]))
        assert [each.condition for each in trials] == planned[:count], row["file_id"]
        assert [each.duration_s for each in trials] == approx([35.1] * count, abs=0.5)
        assert protocol.rests and not any(
            rest.onset_s < each.onset_s + 35 and each.onset_s < rest.end_s - 1
            for rest in protocol.rests
            for each in trials
        )
    persons = {row["subject"]: each.person for row, each in zip(rows, protocols, strict=True)}
    joined = [
        [int(id[4:]) for id in persons if persons[id] == who] for who in Counter(persons.values())
    ]
    assert sorted(ids for ids in joined if len(ids) > 1) == [
        [12, 19],
        [15, 18],
        [21, 25, 26],
        [22, 23, 24],
    ]


def test_gx_in_bids_starts_the_tracker_at_the_first_trigger(shared_data, tmp_path):
    """Real events, with made-up signals."""
    folder = shutil.copytree(shared_data / "gx/bids/sub-001/ses-03", tmp_path / "sub-001/ses-03")
    (folder / "eeg").chmod(0o700)
    (events,) = gx.find_gx(tmp_path)
    with pytest.raises(InputError, match="set and one ptracker"):
        prepare_trials([tmp_path])
    protocol, names = gx.read_protocol(events), ["F7", *gx.CHANNELS]
    data = np.random.default_rng(0).normal(0, 9, (16, 426_500)).astype(np.float32)
    places = np.array([(name,) for name in names], [("labels", object)])
    eeg = {
        "data": data,
        "srate": 100.0,
        "nbchan": 16,
        "pnts": 426_500,
        "trials": 1,
        "chanlocs": places,
    }
    io.savemat(str(events).replace("events.tsv", "eeg.set"), {"EEG": eeg}, appendmat=False)
    table = np.ones((42_000, 13))
    table[:, 2] = 5000 + 100 * np.arange(42_000)
    for number, each in enumerate(protocol.stimuli):
        first = round(10 * (each.onset_s - protocol.first_trigger_s))
        table[first + 50 : first + 100, 10] = 2 * (number % 2)
    source = tmp_path / "sourcedata/sub-001/ses-03/eeg/0103/0103"
    source.mkdir(parents=True)
    np.savetxt(source / "ptracker-0103.csv", table, "%d", ",", header="names")
    found = prepare_trials([tmp_path], test_share=0)
    own = found.only(found.conditions != "none")
    assert own.conditions.tolist() == ["P30"] * 4 + ["P0"] * 4 + ["P5"] * 4
    assert own.is_better.tolist() == [True, False] * 6 and own.windows.shape[1:] == (15, 3000)


def save_as_hdf5(path, variables):
    """As MATLAB lays out v7.3: transposed, with cells and arrays of structures as references."""

    def put(group, name, value, kind="cell"):
        if isinstance(value, dict) or np.asarray(value).dtype.names:
            item, kind = group.create_group(name), "struct"
            for key in value if isinstance(value, dict) else value.dtype.names:
                put(item, key, value[key], "cell" if isinstance(value, dict) else None)
        elif np.asarray(value).dtype == object:
            places = [put(cells, str(len(cells)), each).ref for each in value]
            item = group.create_dataset(name, data=np.c_[places], dtype=h5py.ref_dtype)
        elif isinstance(value, str):
            item, kind = (
                group.create_dataset(name, data=np.c_[list((value or " ").encode())], dtype="u2"),
                "char",
            )
        else:
            item, kind = (
                group.create_dataset(name, data=np.atleast_2d(value).T, dtype="f8"),
                "double",
            )
        if kind:
            item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        cells = file.create_group("#refs#")
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("version", ["7", "7.3"])
def test_gx_as_mat_in_both_versions(tmp_path, version):
    marks = [(10, 2, ""), (110, 2, ""), (210, 2, ""), (215, 16, "F30"), (250.1, 32, "")]
    marks += [(365, 16, "Mistrigger"), (400.1, 32, ""), (515, 16, "M30"), (550.1, 32, "")]
    triggers = np.array(marks, [(name, object) for name in ("time", "type", "StimType")])
    errors = np.ones(60_000)
    errors[21_000:24_000], errors[51_000:54_000] = 0.5, 2
    labels = np.array([*gx.CHANNELS[:-1], "BIP1", "BIP2"], object)
    data = {"EEGdata": np.random.default_rng(0).normal(0, 9, (16, 61_000)), "fs": 100.0}
    data |= {"label": labels, "triggers": triggers, "ptrackerPerf": errors, "ptrackerfs": 100.0}
    path = tmp_path / "EEG_DS_Struct_1901.mat"
    (io.savemat if version == "7" else save_as_hdf5)(path, {"DSamp": data})
    found = prepare_trials([tmp_path], test_share=0)
    own = found.only(found.conditions != "none")
    assert (own.conditions.tolist(), own.is_better.tolist()) == (["F30", "M30"], [True, False])
    assert set(found.persons) == {"sub-012"} and found.channels == gx.CHANNELS
    with pytest.raises(InputError, match="the channels T7 must"):
        prepare_trials([path], channels=["T7"])
