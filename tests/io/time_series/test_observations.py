import numpy as np
import pandas as pd
import pytest

import mckendrick as mk
from mckendrick.io.time_series.observations import TOTAL, SeriesReading, read_observations
from mckendrick.model.schedule import as_schedule

ONE_TYPE = as_schedule(mk.Model(division=1, time_unit="h"))
TWO_TYPES = as_schedule(mk.Model(division={"G1": 1, "S/G2": 1}))


@pytest.fixture
def read(tmp_path):
    def read(text, model=ONE_TYPE, **options):
        (tmp_path / "d.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        return read_observations(tmp_path / "d.csv", SeriesReading(**options), lambda condition: model)

    return read


def rows(found, *names):
    return sorted(found.table[list(names)].itertuples(index=False, name=None))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time_h,replicate,cfu|0,1,10|0,2,11|2,1,20|2,2,21", {}),
        ("well,Time (min),OD600|A1,0,10|A1,120,20|A2,0,11|A2,120,21", {}),
        ("hours;Rep 1;Rep 2|0;10,0;11|2;20;21", {}),
        ("t,A1,A2|0,10,11|2,20,21|3,,", {}),
        ("t,count 1,count 2,count sd|0,10,11,1|2,20,21,1", {}),
        ("when,left,right|-1,5,5|0,10,11|2,20,21", {"time": "when", "count": ["left", "right"]}),
        ("well,0 h,2 h|A1,10,20|A2,11,21", {}),
        ("t,mean,sd,n|0,10,1,3|0,11,1,3|2,20,1,3|2,21,1,3", {}),
        ("t,viable,well number|0,10,1|0,11,2|2,20,1|2,21,2", {}),
        ("t,Confluence (%)|0,10|0,11|2,20|2,21", {}),
        ("t,count,viable cells %|0,10,91|0,11,92|2,20,93|2,21,94", {}),
        ("t,cfu|0,1 x 10^1|0,1.1x10^1|2,20|2,2.1 * 10^1", {}),
        ("sample,0,2|a,10,20|b,11,21", {"time": "header"}),
        ("strain,t,n|a,0,10|a,0,11|b,0,7|a,2,20|a,2,21", {"select": {"strain": "A"}}),
    ],
)
def test_forms_of_one_experiment(read, text, options):
    found = read(text, **options)
    assert rows(found, "time", "value") == [(0, 10), (0, 11), (2, 20), (2, 21)]
    assert (found.conditions, set(found.table["type"])) == ([{}], {TOTAL})


@pytest.mark.parametrize(
    ("text", "source"),
    [
        ("time,conc,count|0,0,10|1,0,20|0,0.5,11|1,0.5,5", "conc"),
        ("time,0,0.5|0,10,11|1,20,5", "header"),
        ("time;0 mg/L;0,5 mg/L|0;10;11|1;20;5", "header"),
        ("time,0 uM rep1,.5 nM rep1|0,10,11|1,20,5", "header"),
        ("time,0xMIC,1/2xMIC|0,10,11|1,20,5", "header"),
        ("time,control 0,0.5|0,10,11|1,20,5", "header"),
        ("time,control,low|0,10,11|1,20,5", {"control": 0, "low": 0.5}),
    ],
)
def test_forms_of_conditions(read, text, source):
    found = read(text, conditions={"dose": source})
    assert found.conditions == [{"dose": 0}, {"dose": 0.5}]
    assert rows(found, "condition", "time", "value") == [(0, 0, 10), (0, 1, 20), (1, 0, 11), (1, 1, 5)]


def test_a_condition_may_be_text(read):
    found = read("time,strain,count|0,wild,10|0,7,20", conditions={"strain": "strain"})
    assert found.conditions == [{"strain": "wild"}, {"strain": 7}]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time,G1,S/G2,total|1,3,4,7", {}),
        ("time,G1 cells,SG2 cells|1,3,4", {}),
        ("time,phase,count|1,g1,3|1,S/G2,4", {}),
        ("time,red,green|1,3,4", {"count": {"G1": "red", "S/G2": "green"}}),
    ],
)
def test_forms_of_counts_by_type(read, text, options):
    assert rows(read(text, TWO_TYPES, **options), "type", "is_share", "value") == [(0, False, 3), (1, False, 4)]


@pytest.mark.parametrize(
    "text",
    [
        "t_h,relative_count,percent_SG2|1,2,40",
        "t_h,cells,S/G2 fraction|1,2,0.4",
        "t_h,cells,G1 (%),S/G2 (%)|1,2,60,40",
        "t_h,cells,S/G2 share|1,2,40%",
    ],
)
def test_forms_of_shares(read, text):
    assert rows(read(text, TWO_TYPES), "type", "is_share", "value") == [(TOTAL, False, 2), (1, True, 0.4)]


def test_counts_under_a_limit(read):
    found = read("time,cfu|0,500|1,100|2,99|3,0|4,<20|5,BLQ|6,< LOD", limit=100)
    assert found.table["value"].tolist() == [500, 100, 100, 100, 20, 100, 100]
    assert found.table["censored"].tolist() == [False, False, True, True, True, True, True]


@pytest.mark.parametrize("name", ["log10 CFU/mL", "log10cfu", "Log 10 (CFU)", "meanLog10"])
def test_logarithms_are_undone(read, name):
    found = read(f"time,{name}|0,5|1,1.5", limit=100)
    assert np.allclose(found.table["value"], [1e5, 100])
    assert "logarithms" in found.notes[1]


def test_pooling_unnamed_conditions_brings_a_warning(read):
    with pytest.warns(UserWarning, match='differ in "conc" are fitted as replicates'):
        read("time,conc,count|0,0,10|1,0,20|0,0.5,11|1,0.5,5")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a,count|0,1", {}, "no column that is known to hold times"),
        ("day,hour,count|0,1,1", {}, "times in any of day, hour"),
        ("time,count,CFU.per.ml|0,2,2000", {}, "counts in any of count, CFU.per.ml"),
        ("time,0.5,1|0,2,3|1,2,3", {}, "headers give a condition"),
        ("time,count|0,1", {"count": "cuont"}, 'Did you mean "count"'),
        ("time,count|0,1|,2", {}, "row 3.*is no time"),
        ("time,count|0,1|1,many", {}, "row 3.*not a number"),
        ("time,count|0,1|1,BLQ", {}, "limit=100"),
        ("time,log cfu|0,5", {}, "does not say its base"),
        ("time,logCFU|0,5", {}, "does not say its base"),
        ("time,count|0,1|1,n.d.", {"limit": 1}, "not detected"),
        ("time,count|0,1|1,TNTC", {}, "too high to measure"),
        ("time,500 nM,2 \u00b5M|0,1,1", {"conditions": {"dose": "header"}}, "different units"),
        ("year,count|0,1", {}, "Use one unit"),
        ("time,count|-1,1", {}, "before the model's start"),
        ("time,c,count|0,,1|1,1,1", {"conditions": {"dose": "c"}}, "row 2.*is no condition"),
        ("time,share|0,0.5", {"model": TWO_TYPES}, "whose share"),
        ("time,G1 share|0,55", {"model": TWO_TYPES}, "more than 1"),
        ("time,type,count|0,M,5", {"model": TWO_TYPES}, "not a type of the model"),
    ],
)
def test_doubtful_tables_are_refused(read, text, options, message):
    with pytest.raises(mk.ModelError, match=message):
        read(text, **options)


def test_a_natural_logarithm_may_run_into_the_name_of_the_count(read):
    assert read("time,lnN|0,2").table["value"].item() == pytest.approx(np.exp(2))


@pytest.mark.parametrize("name", ["colony count", "logistic cells", "Kiln count"])
def test_other_words_are_no_logarithms(read, name):
    assert read(f"time,{name}|0,2").table["value"].item() == 2


@pytest.mark.parametrize(
    ("unit", "expected"), [(None, [0, 0.5, 36]), ("min", [0, 30, 2160]), ("day", [0, 1 / 48, 1.5])]
)
@pytest.mark.parametrize("text", ["time,count|0:00:00,1|0:30:00,2|36:00:00,3", "well,0 h,30 min,36 h|A1,1,2,3"])
def test_times_come_in_one_unit(read, text, unit, expected):
    found = read(text, as_schedule(mk.Model(division=1, time_unit=unit)))
    assert found.table["time"].tolist() == pytest.approx(expected)
    assert found.time_unit == (unit or "h")


def test_a_series_is_counts_by_time():
    found = read_observations(pd.Series([10, 20], [0, 2]), SeriesReading(), lambda condition: ONE_TYPE)
    assert rows(found, "time", "value") == [(0, 10), (2, 20)]


def test_times_on_another_clock_bring_a_warning(read):
    with pytest.warns(UserWarning, match="start = 2000"):
        read("time,count|2000,1|2010,2")
    read("time,count|2000,1|2010,2", mk.Schedule({2000: mk.Model(division=1)}))
