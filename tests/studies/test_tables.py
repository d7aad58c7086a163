"""The tables that users type."""

import openpyxl
import pytest

from stimloop import InputError, analyse_study, analyse_values

LONG = "animal,group,value\na,sham,1.5\nb,sham,2.5\nc,sham,4\nd,real,5.5\ne,real,7\n"
WIDE = "sham,real\n1.5,5.5\n2.5,7\n4,\n"
EXPECTED = {"sham": (1.5, 2.5, 4), "real": (5.5, 7)}


def values_in(path, **options):
    (comparison,) = analyse_values(path, **options).comparisons.values()
    return {group.name: group.values for group in comparison.groups}


@pytest.mark.parametrize("clean", [LONG, WIDE])
@pytest.mark.parametrize(
    "saved",
    [
        str.encode,
        lambda text: text.replace(",", ";").replace(".", ",").encode("cp1252"),
        lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        lambda text: ("Durations, week 2\n\n" + text.replace("\n", "\n\n")).encode("utf-8-sig"),
    ],
)
def test_values_read_alike_however_they_were_saved(tmp_path, clean, saved):
    (tmp_path / "t.csv").write_bytes(saved(clean))
    assert values_in(tmp_path / "t.csv") == EXPECTED


@pytest.mark.parametrize("missing", ["", "NaN", "n/a"])
def test_a_missing_first_value_does_not_make_its_row_the_header(tmp_path, missing):
    (tmp_path / "t.csv").write_text(f"sham,real\n{missing},5.5\n1.5,7\n2.5,\n4,\n")
    assert values_in(tmp_path / "t.csv") == EXPECTED


def test_a_workbook_and_other_spellings_of_a_group(tmp_path):
    book = openpyxl.Workbook()
    for row in [("Arm", "s"), ("Closed loop", 1), ("closed-loop", 2.5), ("SHAM", 3), ("sham.", 4)]:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    assert values_in(tmp_path / "t.xlsx") == {"SHAM": (3, 4), "Closed loop": (1, 2.5)}


def test_an_animals_rows_count_once(tmp_path):
    (tmp_path / "t.csv").write_text(LONG + "e,real,9\n")
    assert values_in(tmp_path / "t.csv")["real"] == (5.5, 8)
    assert "averaged" in analyse_values(tmp_path / "t.csv").warnings[0]


def test_pairs_go_by_name_and_not_by_row(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("rat,group,s\n1,sham,10\n2,sham,20\n3,sham,30\n2,real,19\n1,real,8\n")
    with pytest.raises(InputError, match=r"--paired.*--unpaired"):
        analyse_values(path)
    assert values_in(path, paired=True) == {"sham": (10, 20), "real": (8, 19)}
    assert values_in(path, paired=False) == {"sham": (10, 20, 30), "real": (19, 8)}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (LONG + "f,real,died\n", "line 7.*died"),
        (LONG + "f,,3\n", "line 7.*group is empty"),
        (LONG + "Mean,real,6.25\n", "summary"),
        ("group;s\na;1,200\nb;1,350\n", "thousands or decimals"),
        ("sham,real\n#DIV/0!,5.5\n1.5,7\n2.5,8\n", "line 2.*DIV"),
        ("1,2\n3,4\n", "no table of values"),
        ("", "no table of values|empty"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, text, words):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        analyse_values(tmp_path / "t.csv")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("run,animal\nrun,a\n", "run, animal and group"),
        ("run,animal,group\nrun,a,sham\nlost,b,sham\n", "line 3.*lost is not a run folder"),
        ("run,animal,group\nrun,a,sham\n./run,b,real\n", "line 2 too"),
        ("run,animal,group\nrun,,sham\n", "animal is empty"),
        ("run,animal,group\n", "lists no runs"),
    ],
)
def test_a_wrong_study_is_refused(tmp_path, make_run, text, words):
    make_run(seconds=1)
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        analyse_study(tmp_path / "t.csv")
