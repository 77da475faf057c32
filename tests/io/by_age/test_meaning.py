"""What a table's columns mean: counts, shares, mid-points, open groups and noise. Advice is tested by following it."""

import math

import numpy as np
import pandas as pd
import pytest

import mckendrick as mk

pytestmark = pytest.mark.filterwarnings("error")


def rate_of(model):
    return mk.growth_rate(model, "renewal").value


def test_events_are_divided_by_the_people_at_risk(cases, follow):
    model = follow(mk.read_life_tables, cases / "counts.csv", cases / "counts.csv")
    assert rate_of(model) == pytest.approx(-0.00704, abs=5e-6)
    rates = mk.read_rates(cases / "fractional-deaths.csv")
    np.testing.assert_allclose(rates.rates, [3.1 / 150, 1.8 / 700, 0.2 / 720, 0.4 / 600])


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        ("x,nNx,nDx / 0,1000,20 / 1,4000,4 / 5,900,45", {}),
        ("age,Dx,Ex / 0,20,1000 / 1,4,4000 / 5,45,900", {}),
        ("age,nPx,nDx / 0,1000,20 / 1,4000,4 / 5,900,45", {}),
        ("age,Population (thousands),Deaths / 0,1,20 / 1,4,4 / 5,0.9,45", {}),
        ("age,pop_m,pop_f,deaths_m,deaths_f / 0,9,1000,1,20 / 1,9,4000,1,4 / 5,9,900,1,45", {"sex": "female"}),
        ("age,a,b / 0,1000,20 / 1,4000,4 / 5,900,45", {"column": "b", "exposure": "a"}),
        ("age,population,deaths / 0,90000,0.02 / 1,90000,0.001 / 5,90000,0.05", {}),
        ("age,population,deaths,mx / 0,9,1,0.02 / 1,9,1,0.001 / 5,9,1,0.05", {}),
        ("age,mx,lx / 0,20,100000 / 1,1,98020 / 5,50,97629", {}),
        ("age,mx / 0.5,0.02 / 3,0.001 / 7.5,0.05", {}),
        ("Alter,mx / unter 1,0.02 / 1 bis unter 5,0.001 / 5 und älter,0.05", {}),
        ("Edad,mx / Menos de 1 año,0.02 / De 1 a 4 años,0.001 / 5 y más años,0.05", {}),
        ("band,mx / <1,0.02 / 1-4,0.001 / 5+,0.05", {}),
        ("age,mx / Y_LT1,0.02 / Y_LT5,0.005 / Y1-4,0.001 / Y_OPEN,0.05 / UNK,0 / TOTAL,0.01", {}),
        ("age,mx / Males, / 0,1 / 1,1 / 5,1 / Females, / 0,0.02 / 1,0.001 / 5,0.05", {"sex": "female"}),
        ("a,b / 9,9 / when,what / 0,0.02 / 1,0.001 / 5,0.05", {"header": 3, "age": "when"}),
    ],
)
def test_other_tables_of_the_same_death_rates(saved, rows, options):
    rates = mk.read_rates(saved(rows), **options)
    np.testing.assert_allclose(rates([0, 0.9, 1, 4.9, 5, 200]), [0.02, 0.02, 0.001, 0.001, 0.05, 0.05], rtol=1e-9)


def test_counts_alone_ask_for_the_people_at_risk(saved):
    deaths = saved("age,deaths / 0,20 / 1-4,4 / 5+,45", "deaths.csv")
    people = saved("age,population / 0,1000 / 1-2,1500 / 3-4,2500 / 5-9,500 / 10+,400", "people.csv")
    with pytest.raises(mk.ModelError, match=r"counts of events.*exposure="):
        mk.read_rates(deaths)
    np.testing.assert_allclose(mk.read_rates(deaths, exposure=people).rates, [0.02, 0.001, 0.05])
    with pytest.raises(mk.ModelError, match="do not add up"):
        mk.read_rates(deaths, exposure=saved("age,population / 0-4,5000 / 5+,900"))


def test_fractions_beside_a_small_population_could_be_rates_or_counts(saved):
    path = saved("age,population,deaths / 0,10,0.2 / 1,40,0.04")
    with pytest.raises(mk.ModelError, match=r'per=1\. .*exposure="population"'):
        mk.read_rates(path)
    assert mk.read_rates(path, per=1).rates[0] == 0.2
    assert mk.read_rates(path, exposure="population").rates[0] == pytest.approx(0.02)


@pytest.mark.parametrize(
    "rows",
    [
        None,
        "age,value / 15,6 / 20,22 / 25,32 / 30,26 / 35,11 / 40,3",
        "age,Share of births / 15-19,0.06 / 20-24,0.22 / 25-34,0.58 / 35-44,0.14",
    ],
)
def test_shares_ask_for_the_total_fertility(cases, saved, follow, rows):
    rates = follow(mk.read_rates, saved(rows) if rows else cases / "percent-asfr.csv")
    assert rates.rates @ np.diff(rates.ages) == pytest.approx(2.1)
    assert rates(22) == pytest.approx(2.1 * 0.22 / 5)


def test_the_total_fertility_may_change(cases, saved):
    files = cases / "deaths.csv", cases / "percent-asfr.csv"
    for totals in ({2020: 4, 2030: 2}, saved("year,tfr,srb / 2020,4,1.05 / 2030,2,1.05")):
        schedule = mk.read_life_tables(*files, year=range(2020, 2050), total_fertility=totals, sex_ratio=0)
        by_year = {year: model.fertility(22) for year, model in schedule.models.items()}
        assert by_year == pytest.approx({2020: 4 * 0.22 / 5, 2030: 2 * 0.22 / 5})


@pytest.mark.parametrize(
    ("rows", "last"),
    [
        ("age,mx / 0,400 / 1,20 / 20,60 / 40,250 / 60,1500 / 80,9000", 0.09),
        ("age,mx / 0,4 / 1,0.2 / 20,0.6 / 40,2.5 / 60,15 / 80,90", 0.09),
        ("age,rate / 0,100000 / 10,90000 / 20,81000", -math.log(0.9) / 10),
        ("age,qx / 0,500 / 1,10000 / 2,100000", 2),
        ("age,px / 0,95.5 / 1,90", -math.log(0.9)),
    ],
)
def test_advice_on_the_scale_or_kind_is_right(saved, follow, rows, last):
    assert follow(mk.read_rates, saved(rows)).rates[-1] == pytest.approx(last)


@pytest.mark.parametrize("column", [[1, 0.9, 0.81, 0.729], [0.1, 0.1, 0.1, 1], [0.9, 0.9, 0.9, 0.85]])
def test_nameless_survival_is_not_taken_for_death_rates(follow, column):
    table = pd.DataFrame({"age": range(4), "value": column})
    model = follow(mk.read_life_tables, table, mk.Table([1, 3], [2]), births="flow")
    assert model.death(1.5) == pytest.approx(-math.log(0.9))


def test_midpoints(cases):
    model = mk.read_life_tables(cases / "deaths.csv", cases / "midpoints.csv", sex_ratio=1.05)
    assert float(mk.stable_state(model).generation_time) == pytest.approx(28.39, abs=0.005)
    assert 'fertility_age_at="start"' in str(model.reading)
    assert mk.read_rates(cases / "midpoints.csv", age_at="start").ages[0] == 17.5
    completed = pd.DataFrame({"age": [17, 22, 27], "asfr": [0.02, 0.1, 0.08]})
    assert mk.read_rates(completed).ages.tolist() == [15, 20, 25, 30]
    tens = pd.DataFrame({"age": [5, 15, 25], "people": [3, 2, 1]})
    assert [mk.read_population(tens, age_at=at).ages[0] for at in (None, "middle")] == [5, 0]


def test_an_open_group_is_spread_by_survival_or_brings_a_warning(cases):
    with pytest.warns(UserWarning, match="65 or more is put under 70.*mortality="):
        mk.read_population(cases / "open65.csv")
    people = mk.read_population(cases / "open65.csv", mortality=mk.read_rates(cases / "deaths.csv"))
    # The person-years of the stationary population at the rates 0.015, 0.05 and 0.17 from ages 65, 75 and 85.
    lived = [-math.expm1(-0.15) / 0.015, math.exp(-0.15) * -math.expm1(-0.5) / 0.05, math.exp(-0.65) / 0.17]
    found = np.add.reduceat(people.counts, np.searchsorted(people.ages, [65, 75, 85]))
    np.testing.assert_allclose(found, 230 * np.array(lived) / sum(lived), rtol=3e-3)
    assert people.counts.sum() == pytest.approx(1000)


@pytest.mark.parametrize(
    ("deaths", "births", "rate"),
    [("last-zero.csv", "births.csv", -0.003239), ("last-low.csv", "births-low.csv", -0.03394)],
)
def test_a_noisy_last_rate_does_not_go_on_for_ever(cases, follow, deaths, births, rate):
    files = cases / deaths, cases / births
    with pytest.warns(UserWarning, match="at age 105, which looks like noise"):
        model = mk.read_life_tables(*files, sex_ratio=1.05)
    assert rate_of(model) == pytest.approx(rate, rel=2e-4)
    assert rate_of(follow(mk.read_life_tables, *files)) == pytest.approx(rate, rel=2e-4)


def test_death_rates_that_fall_with_age_are_no_noise():
    assert mk.read_rates(pd.DataFrame({"age": [0, 1, 2], "mx": [4, 1, 0.2]})).rates.tolist() == [4, 1, 0.2]


def test_mens_deaths_with_daughters_bring_a_warning(cases):
    with pytest.warns(UserWarning, match="deaths of males"):
        model = mk.read_life_tables(cases / "deaths-male.txt", cases / "births.csv", sex_ratio=1.05)
    assert (model.reading[0].sex, model.reading[0].place) == ("male", "Utopia")
    assert mk.read_population(cases / "pop-both.csv").reading.sex == "total"


def test_a_sheet_is_for_the_file_that_has_sheets(cases, follow):
    files = cases / "two-sheets.xlsx", cases / "births.csv"
    assert rate_of(follow(mk.read_life_tables, *files)) == pytest.approx(-0.003239, abs=5e-7)
    assert mk.read_life_tables(*files, sheet="2019-2021", sex_ratio=1.05).death(0) == 0.0044


def test_the_reading_says_what_was_taken(cases):
    model = mk.read_life_tables(cases / "counts.csv", cases / "counts.csv", sex_ratio=1.05)
    deaths, births = model.reading
    assert (deaths.column, deaths.kind, deaths.unit, deaths.rows) == (
        "deaths",
        "counts of deaths",
        'over "population"',
        4,
    )
    assert deaths.figures["life expectancy"] == pytest.approx(mk.stable_state(model).life_expectancy.item())
    assert births.figures["total fertility"] == pytest.approx(30 * 1800 / 30000)
    assert "Only daughters" in str(model.reading)


def test_a_doubt_about_every_year_is_given_once():
    rows = [(year, age, rate) for year in range(2000, 2005) for age, rate in [(0, 0.04), (90, 0.5), (105, year / 1e5)]]
    with pytest.warns(UserWarning, match="noise") as caught:
        mk.read_life_tables(pd.DataFrame(rows, columns=["year", "age", "mx"]), mk.Table([1, 2], [1]), year="all")
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"births": "pulses"}, "Choose from: flow, pulse"),
        ({"mortality_kind": "fertility"}, "gives no mortality"),
        ({"per": 1000}, "mortality_per or fertility_per"),
        ({"sheet": "2020"}, "No file is a workbook"),
        ({"migration_kind": "rates"}, "was not given"),
        ({"fertility_column": "deaths", "mortality_column": "deaths"}, "for both mortality and fertility"),
        ({"mortality_exposure": "persons"}, "no column 'persons'"),
        ({"match_expectancy": True}, "no life expectancy to match"),
        ({"fertility_factor": -1}, "negative"),
    ],
)
def test_bad_options(cases, options, cause):
    with pytest.raises(mk.ModelError, match=cause):
        mk.read_life_tables(cases / "counts.csv", cases / "counts.csv", sex_ratio=1.05, **options)


def test_counts_under_single_letters_are_read_by_following_the_advice(saved, follow):
    path = saved("age,N,D,B / 0,20000,90,0 / 15,30000,30,1800 / 45,25000,150,0 / 65,10000,600,0")
    assert rate_of(follow(mk.read_life_tables, path, path)) == pytest.approx(-0.00704, abs=5e-6)


def test_the_mortality_databases_deaths_are_counts(saved):
    header = "(period 1x1) /  / Year Age Female Male / "
    deaths = saved(f"Utopia, Deaths {header}2000 0 120.50 150.25 / 2000 1+ 900.50 800.00", "deaths.txt")
    at_risk = saved(f"Utopia, Exposure to risk {header}2000 0 12050.00 1.00 / 2000 1+ 9005.00 1.00", "exposures.txt")
    with pytest.raises(mk.ModelError, match="counts of events"):
        mk.read_rates(deaths, sex="female")
    np.testing.assert_allclose(mk.read_rates(deaths, sex="female", exposure=at_risk).rates, [0.01, 0.1])


def test_a_column_of_sexes_is_known_by_its_labels(saved):
    path = saved("Dim1,age,mx / Male,0,0.2 / Female,0,0.1")
    assert [mk.read_rates(path, **choice)(0) for choice in ({"sex": "f"}, {"Dim1": "Male"})] == [0.1, 0.2]


def test_a_table_of_people_that_stops_young_brings_a_warning(cases):
    with pytest.warns(UserWarning, match="far too many old people"):
        mk.read_life_tables(cases / "commutation.csv", cases / "births.csv", sex_ratio=1.05)


def test_a_count_with_a_doubtful_comma(saved, follow):
    assert follow(mk.read_population, saved("age;women / 0-4;300 / 5-9;9,000")).counts.tolist() == [300, 9000]


def test_rates_are_not_taken_for_people_in_silence(cases):
    with pytest.warns(UserWarning, match="looks like birth rates"):
        mk.read_population(cases / "births.csv")
