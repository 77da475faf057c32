"""Tables whose meaning is easy to mistake: each is read rightly, or brings advice that leads to the right answer."""

from math import log
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import mckendrick as mk

pytestmark = pytest.mark.filterwarnings("error")
CASES = Path(__file__).parent / "cases"


def root(ages, chances):
    """The growth rate of cells that divide in two at these ages with these chances."""
    return optimize.brentq(lambda rate: 2 * np.exp(-rate * np.asarray(ages)) @ chances - 1, -1, 1, xtol=1e-15)


def rate(path, **options):
    return mk.growth_rate(mk.fit(mk.read_lifetimes(path, **options))).value


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("clock-as-duration.csv", {}, log(2) / 20),
        ("frames-table.csv", {}, root([3, 4], [1 / 2, 1 / 2])),
        ("fate-legend.csv", {}, log(1.2) / 10),
        ("fate-legend.csv", {"fate": "divide (1), die (0)"}, log(1.2) / 10),
        ("ctc.txt", {}, log(2) / 10),
        ("few-founders.csv", {}, log(2) / 20),
        ("entry-age.csv", {}, root([10, 30], [2 / 3, 1 / 3])),
        ("entry-age.csv", {"entry": "entry"}, root([10, 30], [2 / 3, 1 / 3])),
        ("area-death.csv", {}, root([20, 21, 22], [1 / 3] * 3)),
        ("lineage-y.csv", {}, root([20, 21, 22], [1 / 3] * 3)),
        ("gen-time.tsv", {}, root([40, 41, 44], [1 / 3] * 3)),
    ],
)
def test_cases_that_need_no_word(name, options, expected):
    assert rate(CASES / name, **options) == pytest.approx(expected, rel=1e-9)


def test_links_that_are_no_divisions():
    with pytest.warns(UserWarning, match="without daughters"):
        assert rate(CASES / "one-daughter-link.csv") == pytest.approx(log(2) / 10)
    assert rate(CASES / "mother-keeps-id.csv", mother_keeps_id=True, early_ends="died") == pytest.approx(log(2) / 10)
    with pytest.warns(UserWarning, match="keep her id|without daughters"):
        assert rate(CASES / "mother-keeps-id.csv") == pytest.approx(log(2) / 10)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("frames-beat-tau.csv", [log(2) / 30, log(2) / 10]),
        ("status-1-2.csv", [root([10, 12, 13], [1 / 4, 3 / 8, 3 / 8]), log(0.5) / 11]),
        ("leaves-die.csv", [0, log(2) / 10]),
    ],
)
def test_each_reading_that_is_offered_gives_its_own_right_answer(advice, name, expected):
    rates = [rate(CASES / name, **options) for options in advice(CASES / name)]
    assert rates == pytest.approx(expected, abs=1e-9)


def test_a_films_complete_cycles_are_corrected(advice):
    confirmed, denied = advice(CASES / "complete-only.csv")
    with pytest.warns(UserWarning, match="truncation"):
        assert rate(CASES / "complete-only.csv") == rate(CASES / "complete-only.csv", **confirmed)
    band = mk.bootstrap(mk.read_lifetimes(CASES / "complete-only.csv", **confirmed), replicates=40, seed=1)
    assert band.growth_rate_low < 0.0300 < band.growth_rate_high < 0.032
    assert rate(CASES / "complete-only.csv", **denied) == pytest.approx(0.0335, abs=5e-5)


def test_the_correlation_along_a_line_is_reported_with_its_effect():
    with pytest.warns(UserWarning, match=r"correlation of 0\.69.*about 0\.03[89]"):
        band = mk.bootstrap(CASES / "correlated-line.csv", replicates=2, seed=1)
    assert band.growth_rate == pytest.approx(0.0342, abs=5e-5)
    # The mean of these 5,000 cycles, and so the rate, has a standard error of 1%.
    assert band.growth_rate_correlated == pytest.approx(0.0392, rel=0.02)


@pytest.mark.parametrize(
    "table",
    [
        CASES / "time-kill.csv",
        CASES / "time-kill-replicates.csv",
        CASES / "plate-reader.csv",
        "hour,log10 CFU / 0,6 / 2,4 / 4,3",
        "Time,A1,A2 / 0,0.1,0.1 / 2,0.2,0.3 / 4,0.5,0.4 / 6,0.9,0.8 / 8,1,1",
        "t,signal,dose / 4,3,1 / 1,9,1 / 2,6,1 / 2,5,2 / 4,1,2 / 1,9,2",
        "id,time,cfu / a,0,9 / a,1,5 / a,2,3 / b,0,8 / b,1,4 / b,2,1",
        "time,type,count / 1,a,9 / 1,b,5 / 2,a,3 / 2,b,4",
    ],
)
def test_counts_over_time_point_to_calibrate(saved, table):
    with pytest.raises(mk.ModelError, match="calibrate"):
        mk.read_lifetimes(table if isinstance(table, Path) else saved(table))


def test_whole_trees_are_refused():
    with pytest.raises(mk.ModelError, match=r"whole tree.*spots and of edges"):
        mk.read_lifetimes(CASES / "trackmate-tracks.csv")


def test_the_reading_is_shown():
    attrs = mk.read_lifetimes(CASES / "fate-legend.csv").attrs
    assert attrs["columns"] == {"duration": "duration_h", "cell": "id", "fate": "divide (1), die (0)"}
    assert attrs["median_cycle_time"] == 10
    assert all(part in attrs["reading"] for part in ("5 rows", 'duration "duration_h"', "0 = died", "is 10 h"))
    assert mk.compare_fits(mk.read_lifetimes(CASES / "gen-time.tsv")).attrs["reading"].endswith("is 41 min.")


LINE = " / ".join(f"{cell},{cell - 1},{20 * cell}" for cell in range(1, 11))


@pytest.mark.parametrize(
    ("rows", "durations"),
    [
        ("corrected birth time,division time / 100,120 / 300,320", [20, 20]),
        (f"cell,parent,division time / {LINE}", [20] * 9),
        ("entry,exit,divided / 0,20,1 / 5,20,1", [20, 20]),
        ("duration,lifetime / 20,1 / 20,2", [20, 20]),
        ("birth,end,duration / 0,20,20 / 5,25,20 / 9,40,20", [20, 20, 20]),
    ],
)
def test_the_first_advice_is_the_likeliest_reading(saved, advice, rows, durations):
    path = saved(rows)
    assert mk.read_lifetimes(path, **advice(path)[0]).duration.tolist() == durations


def test_a_daughter_born_after_a_gap_ends_her_mother_on_request(saved, advice):
    path = saved("cell,parent,birth_h,end_h,divided / 1,0,0,4,1 / 2,1,5,9,1 / 3,1,5,8,0 / 4,2,10,12,0 / 5,2,10,12,1")
    assert mk.read_lifetimes(path, **advice(path)[0]).duration.tolist() == [5, 3, 2, 3]


@pytest.mark.parametrize(
    ("rows", "options", "fates"),
    [
        ("duration,1 (dead) or 2 (divided) / 2,2 / 3,1", {}, ["divided", "died"]),
        ("duration,was lost / 2,0 / 3,1", {"fate": "was lost"}, ["divided", "censored"]),
        ("duration,not divided / 2,0 / 3,1", {"fate": "not divided"}, ["divided", "censored"]),
        ("time,status / 2,2 / 3,1", {"fates": {2: "divided"}}, ["divided", "censored"]),
        ("duration,End.of.Expt,Death / 2,FALSE,N / 3,TRUE,N / 4,FALSE,Y", {}, ["divided", "censored", "died"]),
        ("duration,status / 2,ok / 3,dim", {"ignore": "status"}, ["divided", "divided"]),
    ],
)
def test_codes_of_fates(saved, rows, options, fates):
    assert mk.read_lifetimes(saved(rows), **options).fate.tolist() == fates


@pytest.mark.parametrize("column", ["apoptosis", "divide or die"])
def test_a_yes_is_no_division_under_a_header_that_speaks_of_death(saved, column):
    with pytest.raises(mk.ModelError, match="does not tell the cell's fate"):
        mk.read_lifetimes(saved(f"duration,{column} / 2,0 / 3,1"), fate=column)


def test_a_few_founders_show_in_the_times_alone():
    table = pd.read_csv(CASES / "few-founders.csv")[["first_frame", "last_frame", "fate"]]
    assert rate(table) == pytest.approx(log(2) / 20)


@pytest.mark.parametrize(
    "rows",
    [
        "birth,end,age at entry,divided / 0,10,20,1 / 5,15,,1",
        "birth,end,age at entry,divided / -20,10,20,1 / 5,15,0,1",
        "birth,end,age at entry,divided / ,10,20,1 / 5,15,0,1 / ,3,,1",
        "start,end,entry age,divided / 50,60,20,1 / 5,15,0,1",
        "cell,parent,birth,end,entry_age,divided / 1,0,0,10,20,1 / 2,1,10,20,,1",
    ],
)
def test_a_cell_of_known_age_lives_from_its_true_birth(saved, rows):
    cells = mk.read_lifetimes(saved(rows))
    assert (cells.duration.tolist(), cells.entry_age.tolist()) == ([30, 10], [20, 0])


@pytest.mark.parametrize(
    ("rows", "options", "cause"),
    [
        ("entry age,duration / 20,10", {}, "counted from its birth"),
        ("duration_h / 2", {"frame_interval": 5}, "not in frames"),
        ("duration / 2", {"frame_interval": 0}, "must be positive"),
        ("duration / 2", {"early_ends": "dead"}, 'Give "censored" or "died"'),
        ("duration / 2", {"early_ends": "died"}, "does not say when cells end"),
        ("duration / 2", {"complete_only": True}, "cannot be corrected"),
        ("birth,end,divided / 1,2,0", {"complete_only": True}, "1 censored"),
        ("duration / 2", {"mother_keeps_id": True}, "lacks the ids"),
        ("duration / 2", {"layout": "frames"}, "no column of frames"),
        ("duration / 2", {"layout": "tracks"}, "needs columns"),
    ],
)
def test_options_that_the_table_cannot_bear(saved, rows, options, cause):
    with pytest.raises(mk.ModelError, match=cause):
        mk.read_lifetimes(saved(rows), **options)


@pytest.mark.parametrize(
    ("name", "options"), [("complete-only.csv", {"complete_only": True}), ("entry-age.csv", {}), ("ctc.txt", {})]
)
def test_a_result_that_is_saved_gives_the_same_fit(tmp_path, name, options):
    mk.read_lifetimes(CASES / name, **options).to_csv(tmp_path / "again.csv")
    assert rate(tmp_path / "again.csv") == pytest.approx(rate(CASES / name, **options), rel=1e-12)


@pytest.mark.parametrize(
    "rows",
    [
        "duration,comment / 20, / 22, / 5,left the field of view / 21,",
        "duration,stop_reason / 20,Mitosis / 5,Movie end / 6,Movie end",
        "duration,n_daughters / 20,2 / 5,0 / 21,2",
    ],
)
def test_an_unused_column_that_tells_fates_warns(saved, advice, rows):
    assert advice(saved(rows)) == [{"fate": rows.partition(" / ")[0].partition(",")[2]}]


def test_an_empty_fate_can_be_given_a_meaning(saved, advice):
    path = saved("duration,notes / 20, / 22, / 5,lost")
    assert mk.read_lifetimes(path, **advice(path)[0]).fate.tolist() == ["divided", "divided", "censored"]


@pytest.mark.parametrize("header", ["cycle time,cells", "Duration (h),CFU", "time,Bacteria"])
def test_a_histogram_or_a_short_series_does_not_pass_for_cells_in_silence(saved, header):
    with pytest.warns(UserWarning, match="rises row by row"):
        mk.read_lifetimes(saved(f"{header} / 1,900 / 3,400 / 6,70 / 24,5"))


def test_codes_that_the_links_contradict_warn(saved, advice):
    path = saved("id,parent,duration,status / 1,0,5,0 / 2,1,20,0 / 3,1,9,1 / 4,2,3,1 / 5,2,3,1")
    assert mk.read_lifetimes(path, **advice(path)[0]).fate.tolist() == ["divided", *["censored"] * 3]


def test_a_first_generation_with_short_lives_warns(saved):
    with pytest.warns(UserWarning, match="may be founders"):
        mk.read_lifetimes(saved("generation,duration,divided / 0,4,1 / 0,9,1 / 1,20,1 / 1,22,1 / 2,19,1"))


def test_divided_with_a_unit_is_a_time(saved):
    cells = mk.read_lifetimes(saved("Born (h),Divided (h) / 2,22 / 5,26"))
    assert (cells.duration.tolist(), cells.attrs["time_unit"]) == ([20, 21], "h")
