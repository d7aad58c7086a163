"""Other programs' text, as they write it and as people save it again; and long or holed tables."""

import re
from datetime import datetime

import numpy as np
import pytest
from pytest import approx

from stimloop import InputError, describe, read_recording
from stimloop.recordings import Annotation, Interval, files, to_codes

SPIKE2 = """"INFORMATION"
"rat.smr"

"SUMMARY"
"1"\t"Waveform"\t"EEG"\t" mV"\t256\t255.754476\t1.5\t0
"31"\t"Marker"\t"Keyboard"

"CHANNEL"\t"1"
"Waveform"
"No comment"
"EEG"
" mV"\t256
"START"\t2.00000\t0.00391
0.25
-0.5
"GAP"
"START"\t3.00000\t0.00391
1.5

"CHANNEL"\t"31"
"Marker"
"No comment"
"Keyboard"

2.50000\t"a???"\t97\t0\t0\t0
"""
SIRENIA = """Experiment ID\tOne
Animal ID\t7

Date\tTime\tTime Stamp\tTime from Start\tEEG1 (uV)\tEMG
03/04/2026\t10:00:00.0000\t46085.416667\t0.0000\t0.25\t9.5
03/04/2026\t10:00:00.0025\t46085.416667\t0.0025\t-0.5\t8.5
03/04/2026\t10:00:00.0050\t46085.416667\t0.0050\t1.5\t7.5
"""
LABCHART = """Interval=\t0.01 s
ExcelDateTime=\t4.60854e+004\t04/03/2026
TimeFormat=\tStartOfBlock
ChannelTitle=\tEEG\tEMG
Range=\t2.000 mV\t10.000 V
0\t0.25\t9.5
0.01\t-0.5\t8.5\t#* kainate #1 second
0.02\t1.5\t7.5
"""
OPENBCI = """%OpenBCI Raw EXG Data
%Number of channels = 2
%Sample Rate = 250 Hz
Sample Index\tEXG Channel 0\tEXG Channel 1\tAccel\tTimestamp\tMarker Channel
254\t0.25\t9.5\t0\t1700000000.1\t0
255\t-0.5\t8.5\t0\t1700000000.1\t0
3\t1.5\t7.5\t0\t1700000000.12\t2
"""
SAVINGS = {
    "as written": str.encode,
    "utf-16 and crlf": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "semicolons and decimal commas": lambda text: (
        re.sub(r"(\d)\.(\d)", r"\1,\2", text).replace("\t", ";").encode()
    ),
    "commas": lambda text: text.replace("\t", ",").encode(),
    "a title and blank rows": lambda text: ("Day 3\n" + text.replace("\n", "\n\n")).encode(),
    "upper case": lambda text: text.upper().encode(),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize(
    ("text", "rate_hz"),
    [(SPIKE2, 255.754476), (SIRENIA, 400), (LABCHART, 100), (OPENBCI, 250)],
    ids=["spike2", "sirenia", "labchart", "openbci"],
)
def test_however_it_was_saved_it_reads_the_same(save, text, rate_hz, saving):
    first, *others = read_recording(save(SAVINGS[saving](text))).channels
    assert (first.values().tolist(), first.rate_hz) == ([0.25, -0.5, 1.5], rate_hz)
    assert first.unit.lower() == ("uv" if text in (SIRENIA, OPENBCI) else "mv")
    assert [each.values().tolist() for each in others] == [[9.5, 8.5, 7.5]] * (text != SPIKE2)


def test_notes_and_losses_keep_their_time(save):
    spike2, sirenia, labchart, openbci = (
        read_recording(save(t)) for t in (SPIKE2, SIRENIA, LABCHART, OPENBCI)
    )
    assert spike2.gaps[0].end_s == approx(1, abs=0.002) and spike2.annotations[0].onset_s == 0.5
    assert sirenia.started == datetime(2026, 3, 4, 10)
    assert labchart.annotations == (Annotation(0.01, 0, "kainate"), Annotation(0.01, 0, "second"))
    assert (openbci.gaps, openbci.annotations) == (
        (Interval(0.008, 0.012),),
        (Annotation(0.02, 0, "marker 2"),),
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LABCHART + LABCHART.replace("0.01 s", "0.02 s"), "block 2 has other channels"),
        (LABCHART.replace("0.02\t", "0.03\t"), "without downsampling"),
        (LABCHART.replace("8.5", "oops"), "line 7, column 2: 'oops'"),
        (SIRENIA.replace("\t7.5", ""), "line 7: there are 2 values"),
    ],
)
def test_damage_is_refused_with_its_place(save, text, message):
    with pytest.raises(InputError, match=message):
        read_recording(save(text))


@pytest.mark.parametrize("missing", ["", "NaN", "#N/A", "NA", "inf"])
def test_missing_samples_are_reported_and_become_gaps(save, missing):
    rows = [
        f"{n / 100},{missing if n in (0, 4, 5) else n},{missing if n == 9 else 1.5 * n}"
        for n in range(10)
    ]
    path = save("\n".join(["time_s,a (uV),b (uV)", *rows, ""]))
    recording = read_recording(path)
    first, second = (to_codes(recording, [channel], 100) for channel in recording.channels)
    assert (first.gaps, second.gaps) == (((0, 1), (4, 6)), ((9, 10),))
    assert (first.values[:, 0] - 32768) * 0.195 == approx([1, 1, 2, 3, 3, 3, 6, 7, 8, 9], abs=0.1)
    found = describe(path)
    assert "3 of 10 samples are missing" in first.warnings[0] in found.warnings
    assert (found.channels[0].mean, found.channels[0].missing) == (approx(36 / 7), 3)


def test_a_jump_in_the_times_is_a_gap(save):
    rows = [f"{n / 256:.3f},{n % 7}" for n in [*range(500), *range(3000, 3500)]]
    recording = read_recording(save("\n".join(["time_s,a", *rows, ""])))
    assert (
        recording.gaps == (Interval(500 / 256, 2500 / 256),)
        and "jumps 1 times" in recording.warnings[0]
    )


def test_clipping_and_an_implausible_unit_are_reported(save):
    values = np.random.default_rng(0).normal(0, 50, 2000).repeat(3).clip(None, 90)
    warnings = describe(
        save("".join(f"{value:.2f}\n" for value in values)), rate_hz=500, unit="V"
    ).warnings
    assert "implausibly large" in warnings[0] and "seems to have been clipped" in warnings[1]


@pytest.mark.parametrize(
    ("ending", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-16"), ("\r", "cp1252")]
)
def test_a_text_read_in_pieces_is_the_same_as_in_one(save, monkeypatch, ending, encoding):
    values = np.random.default_rng(0).normal(0, 50, 900).round(2)
    rows = [
        "t (s);EEG (µV);note",
        *(f"{n / 500};{value};x".replace(".", ",") for n, value in enumerate(values)),
    ]
    path = save(ending.join([*rows, ""]).encode(encoding))
    for size in (1000, 1001, 1002, 10**6):
        monkeypatch.setattr(files, "_PIECE_CHARACTERS", size)
        recording = read_recording(path)
        assert (
            recording.channels[0].values().tolist() == values.tolist()
            and len(recording.warnings) == 1
        )
    monkeypatch.setattr(files, "_PIECE_CHARACTERS", 1000)
    with pytest.raises(InputError, match="line 902, column 2"):
        read_recording(save(ending.join([*rows, "1,8;?;x", ""]).encode(encoding)))
