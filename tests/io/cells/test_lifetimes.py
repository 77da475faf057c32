import numpy as np
import pandas as pd
import pytest

import mckendrick as mk

pytestmark = pytest.mark.filterwarnings("error")
DIVIDED, DIED, CENSORED = "divided", "died", "censored"


@pytest.fixture
def read(tmp_path):
    def from_rows(rows, **options):
        (path := tmp_path / "cells.csv").write_text(rows.replace(" / ", "\n"), encoding="utf-8")
        return mk.read_lifetimes(path, **options)

    return from_rows


@pytest.mark.parametrize(
    "rows",
    [
        "duration,fate / 2,divided / 3,censored",
        "Lifetime (h),Outcome / 2,Mitosis / 3,Lost",
        "duration,fate / 2,1 / 3,0",
        "time,status / 2,1.0 / 3,0.0",
        "duration,censored / 2,0 / 3,1",
        "duration,Censored? / 2,no / 3,YES",
        "duration,observed / 2,TRUE / 3,FALSE",
        "duration,what happened / 2,divided / 3,censored",
        "duration,Divided (1=yes) / 2,1 / 3,0",
        "duration,status (1 = censored) / 2,0 / 3,1",
        "duration,fate [1=censored 2=divided] / 2,2 / 3,1",
        "birth,end,divided / 1,3,1 / 4,7,0",
        "BirthTime,DivisionTime,divided / 1,3,1 / 4,7,0",
        "birth_time,division_time,divided / 10,2,1 / 40,3,0",
        "birth_frame,end_frame,birth_h,end_h,divided / 10,30,1,3,1 / 40,70,4,7,0",
        "birth,end,duration,divided / 1,3,2,1 / 4,7,,0",
        "birth,division_time,censor_time / 1,3, / 4,,7",
        "birth,end,divided / -3,-1,1 / 0.1,3.1,0",
    ],
)
def test_ways_to_say_that_one_cell_divided_and_one_was_censored(read, rows):
    cells = read(rows)
    assert (cells.duration.tolist(), cells.fate.tolist()) == ([2, 3], [DIVIDED, CENSORED])


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        ("duration,divided,died / 2,1,0 / 3,0,1 / 4,0,0", {}),
        ("duration,died,censored / 2,0,0 / 3,1,0 / 4,0,1", {}),
        ("division_time,death_time,censoring_time / 2,,4 / ,3,4 / ,,4", {}),
        ("duration,fate / 2,1 / 3,2 / 4,0", {"fates": {2: DIED}}),
        ("Dauer;Ende / 2;Teilung / 3;Tod / 4;weg", {"duration": "dauer", "fate": "ENDE", "fates": {
            "Teilung": DIVIDED, "tod": DIED, "weg": CENSORED}}),
        ("a,b,c / 1,3,divided / 1,4,dead / 2,6,alive", {"birth": "a", "end": "b"}),
    ],
)  # fmt: skip
def test_three_fates(read, rows, options):
    cells = read(rows, **options)
    assert (cells.duration.tolist(), cells.fate.tolist()) == ([2, 3, 4], [DIVIDED, DIED, CENSORED])


@pytest.mark.parametrize(
    "rows",
    [
        "cell,parent,birth,end,divided / 1,0,0,1,1 / 2,1,1,3,1 / 3,1,1,4,0",
        "cell,parent,birth,end,divided / 0,-1,0,1,1 / 1,0,1,3,1 / 2,0,1,4,0",
        "cell,parent,birth,end,divided / 0,,0,1,1 / 1,0,1,3,1 / 2,0,1,4,0",
        "cell,parent,birth,end,divided / 1,1,0,1,1 / 2,1,1,3,1 / 3,1,1,4,0",
        "id,mother,duration,divided / a,none,1,1 / a1,a,2,1 / a2,a,3,0",
        "birth,end,divided / ,1,1 / 1,3,1 / 1,4,0",
        "duration,divided,founder / 1,1,yes / 2,1,no / 3,0,",
    ],
)
def test_founders_are_left_out(read, rows):
    cells = read(rows)
    assert cells.duration.tolist() == [2, 3]
    assert cells.attrs["report"] == {"used": 2, "founder of unknown age": 1}


def test_founders_can_be_kept(read):
    assert read("cell,parent,birth,end,divided / 1,0,0,1,1 / 2,1,1,3,1", keep_founders=True).duration.tolist() == [1, 2]


def test_the_first_and_last_frames_show_founders_and_censoring():
    births = np.append(np.zeros(10), np.arange(1, 41))
    table = pd.DataFrame({"birth": births, "end": np.minimum(births + 12.5, 41)})
    with pytest.warns(UserWarning, match="12 cells in the last frame"):
        cells = mk.read_lifetimes(table)
    assert cells.attrs["report"] == {"used": 40, "founder of unknown age": 10}
    assert set(cells.duration[cells.fate == DIVIDED]) == {12.5}


def test_the_report_counts_every_row(read):
    rows = "well,birth,end,divided / A,,1,1 / A,1,3,1 /  / A,2,2,1 / A,2,,0 / B,1,2,1 / # a remark / A,3,3,0 / The end"
    with pytest.warns(UserWarning, match="missing time are left out: 6"):
        cells = read(rows, well="a")
    assert cells.index.tolist() == [3, 9]
    assert cells.attrs["report"] == {
        "used": 2,
        "empty row": 1,
        "comment or repeated header": 1,
        "note or total below the table": 1,
        "not selected": 1,
        "founder of unknown age": 1,
        "missing time": 1,
        "division at age zero": 1,
    }


def test_ids_may_start_again_in_each_film(read):
    rows = "{},cell,parent,type,duration,divided / 1,1,0,a,1,1 / 1,2,1,b,2,1 / 2,1,0,b,1,1 / 2,2,1,a,2,1"
    assert read(rows.format("position")).mother_type.tolist() == ["a", "b"]
    assert read(rows.format("slide"), film="slide").mother_type.tolist() == ["a", "b"]
    with pytest.raises(mk.ModelError, match=r"row 4.*film="):
        read(rows.format("slide"))


def test_type_names_come_back_as_they_were(read):
    cells = read("type,duration / NA,1 / '=A1,2 / '-GFP,3 / +RFP,4 / None,5 / 007,6")
    assert cells.type.tolist() == ["NA", "=A1", "-GFP", "+RFP", "None", "007"]


def test_differences_of_times_tie(read):
    assert read("birth,end / 0.1,0.3 / 0.5,0.7 / 10,10.2").duration.nunique() == 1


@pytest.mark.parametrize(
    ("rows", "doubt"),
    [
        ("duration,zensiert / 2,0 / 3,1", 'pass fate="zensiert"'),
        ("duration,death code / 2,7 / 3,9", 'pass fate="death code"'),
        ("duration,count / 2,10 / 3,25", "Each row is taken as one cell"),
        ("duration,treatment / 2,none / 3,drug", "are pooled: none, drug"),
        ("duration,type / 2,red / 3,Red", "letter case"),
        ("cell,parent,birth,end,divided / 1,0,0,4,1 / 2,1,5,9,1 / 3,1,5,8,1", "born 1 after their mothers end"),
        ("cell,parent,duration / 1,0,4 / 2,1,5 / 3,1,5", "without daughters in the table are taken as censored"),
    ],
)
def test_doubts_are_warned_of_and_kept(read, rows, doubt):
    with pytest.warns(UserWarning, match=doubt):
        cells = read(rows)
    assert any(doubt in note for note in cells.attrs["notes"])


@pytest.mark.parametrize(
    ("rows", "options", "cause"),
    [
        ("duration / 2 / -3", {}, 'row 3, column "duration": -3 is negative'),
        ("birth,end / 1,2 / 5,3", {}, 'row 3, column "end": 3 is before'),
        ("birth_h,end_min / 1,200", {}, "different units"),
        ("duration,fate / 2,1 / 3,2", {}, 'row 3, column "fate".*fates='),
        ("duration,fate / 2,divided / 3,", {}, "row 3.*an empty value"),
        ("duration,divided,died / 2,1,1", {}, "contradicts"),
        ("duration,type / 2,a / 3,", {}, "row 3.*not a type"),
        ("width,length / 1,2", {}, "no column of durations.*width, length"),
        ("track,time,area / 1,0,5 / 1,3,6 / 1,6,7", {}, "table of frames"),
        ("year,age,mx / 2020,0,0.03 / 2020,1,0.002", {}, "life table"),
        ("time,OD600 / 0,0.1 / 1,0.2 / 2,0.4 / 4,0.9 / 24,2", {}, "series of readings"),
        ("duration / 21:30", {}, "clock times"),
        ("birth,end / ,2", {}, "no cell that can be used"),
        ("duration / 2", {"duration": "duraton"}, 'Did you mean "duration"'),
        ("duration / 2", {"film": 0}, "no column 0 for film"),
        ("duration / 2", {"keep_founders": "no"}, "Give True or False"),
        ("duration,well / 2,A", {"well": "B"}, "It holds: A"),
        ("duration,fate / 2,1", {"fates": {1: "gone"}}, "fates is"),
    ],
)
def test_refusals(read, rows, options, cause):
    with pytest.raises(mk.ModelError, match=cause):
        read(rows, **options)


def test_a_result_can_be_saved_and_read_again(read, tmp_path):
    cells = read("cell,parent,type,duration,fate / 1,0,a,1,divided / 2,1,b,2,died / 3,1,a,3,censored")
    cells.to_csv(tmp_path / "again.csv")
    again = mk.read_lifetimes(tmp_path / "again.csv")
    for column in ("duration", "fate", "type", "mother_type"):
        assert again[column].tolist() == cells[column].tolist()
