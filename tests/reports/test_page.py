import csv
import json
import re

import pytest

from stimloop.config import parse_config, preset_text, recording_config
from stimloop.devices import Simulation
from stimloop.recordings import Event, Interval
from stimloop.running import run

HALFWAVE = preset_text("halfwave")
SHAM = HALFWAVE.replace('mode = "closed-loop"', 'mode = "sham"')


def train(kind, onset_s, pulses=200, note=""):
    dose = (100, 300, 100, pulses, 30 * pulses)
    return Event(kind, onset_s * 500, pulses / 100, (0, 1), "detection", *dose, note)


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file, delimiter="\t"))


@pytest.mark.slow
def test_two_runs_of_the_virtual_board_are_compared(tmp_path, report):
    folders = tmp_path / "sham", tmp_path / "closed"
    for toml, folder in zip((SHAM, HALFWAVE), folders, strict=True):
        simulation = Simulation(seed=1)
        run(parse_config(toml), "sim:", folder, arm=True, duration_s=130, simulation=simulation)
    page = report(*folders)

    sham, closed = (dict(zip(page.rows[0], row, strict=True)) for row in page.rows[1:3])
    for shown, folder in zip((sham, closed), folders, strict=True):
        lengths_s = [float(row["duration"]) for row in table(folder / "labels.tsv")]
        assert shown["Seizures"] == str(len(lengths_s))
        assert shown["Mean seizure"] == f"{sum(lengths_s) / len(lengths_s):.1f} s"
        assert shown["Total in seizure"] == f"{sum(lengths_s):.1f} s"
    trains = [row["eventType"] for row in table(folders[1] / "events.tsv")].count("stimulation")
    assert trains > 0
    # 100 µA for 300 µs, 200 times, is 6 µC.
    assert (closed["Trains delivered"], closed["Charge"]) == (str(trains), f"{6 * trains} µC")
    assert (sham["Mode"], sham["Trains delivered"], sham["Charge"]) == ("sham", "0", "none")
    assert "A simulated animal proves no treatment" in page.text
    assert "Warning" not in page.text
    assert len(page.figures) >= 7
    assert all("SIMULATED" in figure for figure in page.figures)

    ids = [attrs["id"] for _, attrs in page.tags if "id" in attrs]
    assert len(ids) == len(set(ids))
    values = [(key, value) for _, attrs in page.tags for key, value in attrs.items()]
    targets = [value for key, value in values if key.endswith(("href", "src"))]
    targets += re.findall(r"url\((.*?)\)", (tmp_path / "page.html").read_text("utf-8"))
    links = {target for target in targets if not target.startswith("data:")}
    assert links and links <= {f"#{name}" for name in ids}
    assert not {"script", "link", "img", "image"} & {tag for tag, _ in page.tags}


def test_playback_is_not_called_a_simulated_animal(tmp_path, report):
    source = tmp_path / "eeg.csv"
    source.write_text("EEG\n" + "10\n-20\n35\n" * 500)
    simulation = Simulation(rate_hz=500, unit="uV")
    run(parse_config(HALFWAVE), f"sim:{source}", tmp_path / "run", simulation=simulation)
    page = report(tmp_path / "run")
    assert "The recording eeg.csv was played back on the virtual board" in page.text
    assert "simulated rat" not in page.text
    assert "Armed no: a dry run" in page.text
    assert "Seizures not labelled" in page.text
    assert all("SIMULATED BOARD, PLAYBACK" in figure for figure in page.figures)


def test_only_the_simulated_run_of_a_pair_is_stamped(make_run, report):
    real = make_run("real", seizures=[Interval(5, 15)])
    assert "simulated" not in report(real).text.lower()
    page = report(real, make_run("virtual", seconds=10, simulated=True))
    assert "Run 2 ran on the virtual board" in page.text
    assert "PARTLY SIMULATED" in page.figures[0]
    assert ["SIMULATED" in figure for figure in page.figures[1:]] == [False] * 4 + [True] * 2
    assert "cut off by the run's start or end" in page.text
    assert "differ in length" in page.text


def test_dose_counts_what_was_delivered(make_run, report):
    events = [
        train("stimulation", 2),
        train("sham", 6),
        train("stimulation", 10, pulses=50, note="cut short: stop"),
        Event("withheld", 7000, reason="hour_budget"),
    ]
    page = report(make_run(events=events))
    assert "2 trains with 250 pulses, lasting 2.5 s and carrying 7.5 µC" in page.text
    assert [row[5] for row in page.rows[1:]] == ["6 µC", "none", "1.5 µC", "none"]
    assert "Withheld hour budget (1)" in page.text
    assert "No limit was raised" in page.text


def test_raised_limits_are_told_from_lowered_ones(make_run, report):
    page = report(make_run(toml=preset_text("qi2014") + "trains_per_hour = 10\n"))
    assert "Raised limit. charge_density_uc_cm2 is 43; the default is 30" in page.text
    assert "Lowered limit: trains_per_hour is 10; the default is 120" in page.text
    assert "No limit was raised" not in page.text
    assert "100 µA for 300 µs, anodic Second phase none" in page.text


def test_detections_are_matched_to_seizures(make_run, report):
    events = [Event("detection", second * 500, channels=(0,)) for second in (1, 5, 7, 19)]
    page = report(make_run(events=events, seizures=[Interval(3, 3.5), Interval(12, 2)]))
    assert "1 of 2 seizures, median delay 2.0 s; 2 detections outside the labels" in page.text


def test_users_text_stays_text(make_run, report):
    text = "<script>x</script> $\\frac{$ {{ 7*7 }} &amp; 鼠"
    toml = HALFWAVE.replace('id = "rat-01"', f"id = '{text}'\nnotes = '</pre>{text}'")
    events = [Event("marker", 500, note=text), Event("fault", 900, reason=text)]
    odd = make_run("$x^$ &lt; 'a", toml, events=events, seizures=[Interval(2, 3)])
    page = report(odd, make_run(simulated=True, source=f"playback of {text}"))
    assert "script" not in {tag for tag, _ in page.tags}
    assert page.rows[1][1] == text
    assert [row[-1] for row in page.rows if row[1] in ("marker", "fault")] == [text, text]
    for expected in ("Run 1: $x^$ &lt; 'a", f"Notes </pre>{text}", f"recording {text} was"):
        assert expected in page.text


def test_the_events_table_is_capped_but_keeps_a_late_fault(make_run, report):
    events = [Event("detection", sample) for sample in range(1, 301)]
    page = report(make_run(events=[*events, Event("fault", 9000, reason="compliance")]))
    assert "Showing 200 of 301 events" in page.text
    assert sum(row[1] in ("detection", "fault") for row in page.rows) == 200
    assert page.rows[-1][:2] == ["18.000", "fault"]
    assert "Fault at 18.0 s. compliance" in page.text


@pytest.mark.parametrize(("seconds", "channels", "figures"), [(0, 1, 0), (1, 1, 1), (2, 16, 1)])
def test_a_bare_recording(make_run, report, seconds, channels, figures):
    page = report(make_run(toml=recording_config(range(channels)).text, seconds=seconds))
    assert "Mode recording only" in page.text
    assert "No events were logged" in page.text
    assert "Stimulus" not in page.text
    assert len(page.figures) == figures
    assert all(f"ch{channels - 1}" in figure for figure in page.figures)


def test_a_crashed_run_says_so(make_run, report):
    folder = make_run(events=[train("stimulation", 2), train("stimulation", 19)])
    info = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(info | {"complete": False, "duration_s": 3}))
    signals = (folder / "signals.edf").read_bytes()
    (folder / "signals.edf").write_bytes(signals[: len(signals) // 2])
    with (folder / "events.tsv").open("a") as file:
        file.write("19.5\t0\tdete")
    page = report(folder)
    assert "Incomplete run" in page.text
    assert "is cut short" in page.text
    assert "Trains delivered 2" in page.text


def test_missing_events_are_unknown_rather_than_zero(make_run, report):
    folder = make_run(events=[train("stimulation", 2)])
    (folder / "events.tsv").unlink()
    page = report(folder)
    assert "Trains delivered unknown" in page.text
    assert "Charge delivered unknown" in page.text
    assert "No events were logged" not in page.text


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("more_than_spikes = 3", "more_than_spikes = 5", "was edited after the run began"),
        ("[detector]", "[detector", "thresholds are not shown"),
    ],
)
def test_a_changed_config_is_not_passed_off_as_the_one_that_ran(
    make_run, report, old, new, warning
):
    folder = make_run(fill=lambda writer: writer.add_features(500, 0, "quiet", [1]))
    (folder / "config.toml").write_text(HALFWAVE.replace(old, new), "utf-8")
    assert warning in report(folder).text
