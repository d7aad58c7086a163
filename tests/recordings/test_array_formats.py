"""Files written here by each format's own library."""

from datetime import UTC, datetime

import numpy as np
import pytest
from pytest import approx
from scipy.io import savemat

from stimloop import InputError, describe, read_recording
from stimloop.recordings import Interval, sizes, to_codes

SIGNALS = np.random.default_rng(0).normal(0, 50, (400, 2))


def table(recording):
    return np.stack([channel.values() for channel in recording.channels], 1)


@pytest.mark.parametrize(
    "layout", [SIGNALS, SIGNALS.T, np.asfortranarray(SIGNALS), SIGNALS.astype(">f8")]
)
def test_an_npy_file_has_time_along_its_longer_axis(tmp_path, layout):
    np.save(tmp_path / "a.npy", layout)
    recording = read_recording(tmp_path / "a.npy")
    assert np.array_equal(table(recording), SIGNALS) and recording.channels[0].rate_hz is None


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize(
    "timing",
    [{"fs": 250}, {"Sampling_Rate": 250.0}, {"dt": 0.004}, {"time_s": np.arange(400) / 250}],
)
def test_variables_beside_a_signal_give_its_rate_unit_and_names(tmp_path, suffix, timing):
    path = tmp_path / f"a{suffix}"
    content = {"eeg": SIGNALS, "unit": "mV", "labels": ["CA1", "M1"], "band": [1, 40], **timing}
    np.savez(path, **content) if suffix == ".npz" else savemat(path, content)
    recording = read_recording(path)
    assert [(c.name, c.rate_hz, c.unit) for c in recording.channels] == [
        ("CA1", 250, "mV"),
        ("M1", 250, "mV"),
    ]
    assert np.array_equal(table(recording), SIGNALS)


def test_each_structure_of_a_mat_file_keeps_its_own_rate(tmp_path):
    channels = {
        "eeg": {"values": SIGNALS[:, 0], "interval": 0.002, "units": "uV"},
        "emg": {"values": SIGNALS[:, 1], "interval": 0.001},
    }
    savemat(tmp_path / "a.mat", channels)
    found = [(c.name, c.rate_hz, c.unit) for c in read_recording(tmp_path / "a.mat").channels]
    assert found == [("eeg.values", 500, "uV"), ("emg.values", 1000, None)]


def test_labcharts_one_vector_is_cut_into_its_channels(tmp_path):
    content = {
        "data": SIGNALS.T.ravel(),
        "datastart": [1, 401],
        "dataend": [400, 800],
        "titles": ["EEG", "EMG"],
    }
    savemat(
        tmp_path / "a.mat",
        content | {"samplerate": [200, 200], "unittext": ["V", "mV"], "unittextmap": [2, 1]},
    )
    recording = read_recording(tmp_path / "a.mat")
    assert np.array_equal(table(recording), SIGNALS) and [c.unit for c in recording.channels] == [
        "mV",
        "V",
    ]


def test_what_eeglab_cut_out_keeps_its_time(tmp_path):
    events = np.array(
        [("boundary", 100.5, 50), ("sz", 201, 100)],
        [(n, "O") for n in ("type", "latency", "duration")],
    )
    eeg = {"data": SIGNALS.T, "srate": 100, "nbchan": 2, "pnts": 400, "trials": 1, "event": events}
    savemat(tmp_path / "a.set", {"EEG": eeg}, appendmat=False)
    recording = read_recording(tmp_path / "a.set")
    assert (recording.gaps, recording.seizures) == ((Interval(1, 0.5),), (Interval(2.5, 1),))
    savemat(tmp_path / "a.set", {"EEG": eeg | {"trials": 4}}, appendmat=False)
    with pytest.raises(InputError, match="epochs"):
        read_recording(tmp_path / "a.set")


@pytest.mark.filterwarnings("ignore")
def test_nwb_series_have_their_scale_gaps_and_intervals(tmp_path):
    import pynwb

    file = pynwb.NWBFile("rat", "1", datetime(2026, 3, 1, 10, tzinfo=UTC))
    group = file.create_electrode_group("screws", "", "cortex", file.create_device("board"))
    for _ in range(2):
        file.add_electrode(group=group, location="cortex")
    counts = SIGNALS.astype(np.int16)
    electrodes = file.create_electrode_table_region([0, 1], "both")
    scale = {"conversion": 1e-6, "channel_conversion": [1.0, 2.0], "offset": 1e-3}
    file.add_acquisition(
        pynwb.ecephys.ElectricalSeries(
            name="eeg", data=counts, electrodes=electrodes, rate=100.0, starting_time=5.0, **scale
        )
    )
    times_s = 6 + np.r_[0:100, 150:250] / 100
    file.add_acquisition(
        pynwb.TimeSeries(name="bp", data=SIGNALS[:200, 0], unit="mV", timestamps=times_s)
    )
    file.add_epoch(6.0, 7.5, ["seizure"])
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb", "w") as io:
        io.write(file)

    recording = read_recording(tmp_path / "a.nwb")
    first, second, other = recording.channels
    assert (first.name, first.unit, first.rate_hz) == ("eeg 0", "V", 100)
    assert second.values() == approx(counts[:, 1] * 2e-6 + 1e-3)
    assert recording.seizures == (Interval(1, 1.5),) and recording.started == datetime(
        2026, 3, 1, 10, 0, 5
    )
    assert (to_codes(recording, [first], 100).gaps, to_codes(recording, [other], 100).gaps) == (
        (),
        ((0, 100), (200, 250)),
    )
    assert other.timed_values()[250] == SIGNALS[100, 0]


@pytest.mark.filterwarnings("ignore")
def test_wfdb_marks_missing_samples_and_opens_by_either_file(tmp_path):
    import wfdb

    signals = SIGNALS / 1000
    signals[10:20, 0] = np.nan
    wfdb.wrsamp("a", 250, ["mV"] * 2, ["I", "II"], signals, fmt=["16"] * 2, write_dir=str(tmp_path))
    for name in ("a.hea", "a.dat"):
        recording = read_recording(tmp_path / name)
        assert table(recording) == approx(signals, abs=1e-5, nan_ok=True)
    assert to_codes(recording, recording.channels, 250).gaps == ((10, 20),)


def test_a_jump_in_intans_timestamps_is_a_gap(shared_data, tmp_path):
    raw = (shared_data / "formats/intan/constructed_blocks.rhs").read_bytes()
    header, block = 3036, (len(raw) - 3036) // 16
    (tmp_path / "a.rhs").write_bytes(raw[: header + 3 * block] + raw[header + 5 * block :])
    assert read_recording(tmp_path / "a.rhs").gaps == (Interval(384 / 30000, 256 / 30000),)


@pytest.mark.parametrize(
    "name",
    [
        "intan/sampledata.rhd",
        "mat/test_bdf_eeglab.mat",
        "mat/test_raw_hdf5.set",
        "mat/test_raw_chanloc_fids.set",
        "wfdb/a103l.hea",
    ],
)
def test_a_file_that_is_cut_or_lacks_its_data_is_refused_by_name(shared_data, tmp_path, name):
    source = shared_data / "formats" / name
    is_half_of_a_pair = source.suffix == ".hea" or "fids" in name
    (tmp_path / source.name).write_bytes(source.read_bytes()[: None if is_half_of_a_pair else -999])
    with pytest.raises(InputError, match=source.name):
        describe(tmp_path / source.name)


def test_pickles_huge_files_and_absurd_times_are_refused(tmp_path, monkeypatch):
    np.save(tmp_path / "objects.npy", np.array([{}, {}]))
    np.save(tmp_path / "a.npy", SIGNALS)
    np.savez_compressed(tmp_path / "bomb.npz", zeros=np.zeros(10**6))
    with (tmp_path / "huge.csv").open("w") as file:
        file.write("1\n2\n" * 3000)
        file.truncate(sizes.MOST_TEXT_BYTES + 1)  # sparse
    monkeypatch.setattr(sizes, "MOST_LOADED_BYTES", 10**6)
    for name, rate_hz, message in (
        ("objects.npy", 1, "cannot be read"),
        ("bomb.npz", 1, "8 MB, over the limit of 1 MB"),
        ("huge.csv", 1, "over the limit of 4,000 MB"),
        ("a.npy", 1e-6, "days, over the limit of 400"),
    ):
        with pytest.raises(InputError, match=message):
            read_recording(tmp_path / name, rate_hz=rate_hz)


def test_a_missing_library_names_its_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(__import__("sys").modules, "wfdb", None)
    with pytest.raises(InputError, match=r"needs wfdb.*\[formats\]"):
        (tmp_path / "a.hea").touch() or read_recording(tmp_path / "a.hea")
