"""Labels as people type them, for an hour of EDF that begins at 23:30:00."""

import datetime as dt

import edfio
import numpy as np
import openpyxl
import pytest

from stimloop import InputError, describe, read_recording
from stimloop.recordings import Interval

SEIZURES = (Interval(754, 20), Interval(1790, 30))


@pytest.fixture
def seizures_by(tmp_path, save):
    def seizures_by(content, start=dt.time(23, 30), hours=1):
        signal = edfio.EdfSignal(np.arange(3600.0 * hours) % 9, 1, physical_dimension="uV")
        day = edfio.Recording(startdate=dt.date(2026, 3, 4))
        edfio.Edf([signal], starttime=start, recording=day).write(tmp_path / "rat.edf")
        path = save(content, "typed.csv") if isinstance(content, str) else content
        return read_recording(tmp_path / "rat.edf", events=path).seizures

    return seizures_by


@pytest.mark.parametrize(
    "text",
    [
        "start,end\n754,774\n1790,1820\n",
        "Rat 7\n\nSeizure Start (s);Duration (s);Notes\n754,0;20;Racine 3\n\n1790;30;\n",
        "Start,End\n12:34,12:54\n29:50,30:20\n",
        "Start (elapsed),Duration\n0:12:34,0:20\n00:29:50,00:00:30\n",
        "start time,end time\n23:42:34,23:42:54\n23:59:50,00:00:20\n",
        "onset,offset\n11:42:34 PM,11:42:54 pm\n11:59:50 PM,12:00:20 AM\n",
        "start,end\n2026-03-04 23:42:34,2026-03-04T23:42:54\n"
        "2026-03-04 23:59:50,2026-03-05 00:00:20\n",
        "start,duration\n04/03/2026 23:42:34,20\n04/03/2026 23:59:50,30\n",
        "date,start,duration\n3/4/26,23:42:34,20\n3/4/26,23:59:50,30\n",
        "file,start,end\nrat.edf,754,774\nother.edf,1,9\nC:\\data\\RAT,1790,1820\n",
        "Epoch #,Start Time,End Time,Score #,Score\n"
        "1,03/04/2026 23:42:34,03/04/2026 23:42:54,5,Seizure\n"
        "2,03/04/2026 23:42:54,03/04/2026 23:59:50,1,Wake\n"
        "3,03/04/2026 23:59:50,03/05/2026 00:00:20,5,Seizure\n",
    ],
)
def test_seconds_elapsed_times_and_clock_times_give_the_same(seizures_by, save, text):
    assert seizures_by(text) == SEIZURES
    assert describe(save(text, "alone.csv")).annotations in (2, 3)


@pytest.mark.parametrize(
    "rows",
    [
        [(754, 774), (1790, 1820)],
        [(dt.time(23, 42, 34), dt.time(23, 42, 54)), (dt.time(23, 59, 50), dt.time(0, 0, 20))],
        [(754, 774), (1790, "1820")],
        [
            tuple(dt.datetime(2026, 3, 4, 23, 30) + dt.timedelta(seconds=s) for s in pair)
            for pair in ((754, 774), (1790, 1820))
        ],
    ],
)
def test_a_spreadsheet_may_hold_numbers_times_or_dates(seizures_by, tmp_path, rows):
    book = openpyxl.Workbook()
    book.active.append(["read me"])
    sheet = book.create_sheet("Rat 7")
    for row in [("Seizures",), (), ("Start", "End"), *rows]:
        sheet.append(row)
    book.save(tmp_path / "rat_events.xlsx")
    assert (
        seizures_by(tmp_path / "rat_events.xlsx")
        == read_recording(tmp_path / "rat.edf").seizures
        == SEIZURES
    )


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            "start,duration\n00:40:00,9\n",
            {"start": dt.time(0, 10)},
            "since the start and as time of day",
        ),
        ("start,duration\n23:40:00,9\n", {"hours": 30}, "on a later day"),
        (
            "start,duration\n04/03/2026 23:40:00,9\n",
            {"hours": 800},
            "month first and as dates with the day",
        ),
        ("start,duration\n14:00:00,9\n", {}, "began at 2026-03-04 23:30:00"),
        ("file,start,end\nother,1,9\n", {}, "but not rat.edf"),
        ("animal,start,end\nA,1,9\nB,20,29\n", {}, "more than one animal"),
        ("start (min),end (min)\n1,2\n", {}, "not a label file"),
    ],
)
def test_an_ambiguity_is_named(seizures_by, text, options, message):
    with pytest.raises(InputError, match=message):
        seizures_by(text, **options)


@pytest.mark.parametrize(("word", "onset_s"), [("elapsed", 2400), ("clock", 1800)])
def test_the_columns_name_settles_it(seizures_by, word, onset_s):
    assert seizures_by(f"start ({word}),duration\n00:40:00,9\n", dt.time(0, 10)) == (
        Interval(onset_s, 9),
    )


def test_hours_minutes_and_seconds_are_elapsed_time_where_only_that_fits(seizures_by, tmp_path):
    assert seizures_by("Start (hh:mm:ss),End\n0:12:34,0:12:54\n", dt.time(10)) == SEIZURES[:1]
    book = openpyxl.Workbook()
    for row in (("start", "end"), (dt.timedelta(seconds=754), dt.time(0, 12, 54))):
        book.active.append(row)
    book.save(tmp_path / "typed.xlsx")
    assert seizures_by(tmp_path / "typed.xlsx", dt.time(10)) == SEIZURES[:1]
