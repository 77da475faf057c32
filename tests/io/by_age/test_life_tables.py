import numpy as np
import pandas as pd
import pytest

import mckendrick as mk

pytestmark = pytest.mark.filterwarnings("error")

MORTALITY = pd.DataFrame(
    [(c, y, a, m, 2 * m) for c in "AB" for y, m in ((2000, 0.02), (2005, 0.0125), (2010, 0.01)) for a in (0, 50)],
    columns=["country", "year", "age", "mx_female", "mx_male"],
)
FERTILITY = pd.DataFrame(
    [(c, y, "20-44", f) for c in "AB" for y, f in ((2000, 0.3), (2005, 0.205), (2010, 0.1))],
    columns=["country", "year", "age", "asfr"],
)


def read(**options):
    return mk.read_life_tables(MORTALITY, FERTILITY, **{"country": "A", "sex_ratio": 1.05} | options)


def test_one_year_gives_a_model_of_women_and_daughters():
    model = read(year=2005)
    assert model.time_unit == "year"
    # The death rate is 1/80, and fertility is 0.1 from 20 to 45.
    assert mk.growth_rate(model).value == pytest.approx(0.0163579846232217, rel=1e-9)


@pytest.mark.parametrize(
    ("year", "starts"),
    [("all", [2000, 2005, 2010]), (range(2002, 2010), [2002, 2005]), ([2000, 2010], [2000, 2010])],
)
def test_several_years_give_a_schedule(year, starts):
    schedule = read(year=year)
    assert list(schedule.models) == starts
    assert schedule.models[starts[0]].death(30) == 0.02


@pytest.mark.parametrize("ratios", [{2000: 2, 2005: 1.05}, {"2000": 2, "2005": 1.05}])
def test_the_sex_ratio_may_change(ratios):
    models = read(year="all", sex_ratio=ratios).models.values()
    np.testing.assert_allclose([each.fertility(30) for each in models], [0.1, 0.1, 0.1 / 2.05])


def test_daughters_are_counted_only_when_asked():
    with pytest.warns(UserWarning, match="Every birth is counted"):
        assert read(year=2000, sex_ratio=None).fertility(30) == 0.3
    assert read(year=2000, sex_ratio=0).fertility(30) == 0.3


def test_an_ecologists_mx_is_fertility():
    table = pd.DataFrame({"x": [0, 1, 2], "lx": [1, 0.5, 0.25], "mx": [0, 3, 2]})
    model = mk.read_life_tables(table, table, births="flow")
    assert (model.fertility(1.5), model.death(1.5)) == pytest.approx((3, np.log(2)))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, r"2000, 2005, 2010\). Choose"),
        ({"year": 1990}, "It holds: 2000"),
        ({"year": range(1990, 2010)}, "share only"),
        ({"year": []}, "year is"),
        ({"year": 2000, "contry": "A"}, "contry"),
        ({"year": 2000, "sex_ratio": {2005: 1}}, "no year at or before"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(mk.ModelError, match=cause):
        read(**options)


def test_usa_2019(data):
    mortality, fertility = data / "hmd/USA.fltper_1x1.excerpt.txt", data / "hmd/USAasfrRR.txt"
    model = mk.read_life_tables(mortality, fertility, year=2019, sex_ratio=1.05)
    assert mk.growth_rate(model).value == pytest.approx(-0.006764, abs=5e-7)


@pytest.mark.parametrize(("column", "error"), [("mx", 0.005), ("qx", 0.03), ("lx", 0.03), ("Lx", 0.03)])
def test_usa_life_expectancy_from_each_column(data, column, error):
    rates = mk.read_rates(data / "hmd/USA.fltper_1x1.excerpt.txt", column=column, year=2019)
    step = 0.002
    survival = np.exp(-step * np.cumsum(rates(np.arange(step / 2, 140, step))))
    assert step * (0.5 + survival.sum()) == pytest.approx(81.47, abs=error)


@pytest.mark.parametrize(
    ("country", "rate", "women"), [("Niger", 0.0373996260, 32336.7), ("Japan", -0.0129221389, 53242.6)]
)
def test_united_nations_tables(data, country, rate, women):
    folder = data / "wpp2019"
    ratios = pd.read_csv(folder / "period_indicators.csv").set_index(["country", "period_start"]).srb[country]
    files = folder / "mortality.csv", folder / "fertility.csv"
    schedule = mk.read_life_tables(*files, country=country, year=range(2020, 2050), sex_ratio=ratios)
    assert mk.growth_rate(schedule.models[2020]).value == pytest.approx(rate, abs=1e-10)
    initial = mk.read_population(folder / "population.csv", country=country, year=2020, sex="female")
    assert mk.solve(schedule, initial, [2050]).total.item() == pytest.approx(women, rel=1e-5)


@pytest.mark.parametrize("columns", [{"nMx": [0.02, 0.1]}, {"rate": [0.02, 0.1]}, {"qx": [0.2, 0.5], "dx": [0.2, 0.4]}])
def test_mortality_is_not_taken_for_fertility(columns):
    table = pd.DataFrame({"age": [0, 5], **columns})
    with pytest.raises(mk.ModelError, match="Give a table of"):
        mk.read_life_tables(table, table)


def test_swapped_tables_are_refused():
    with pytest.raises(mk.ModelError, match=r"recognised as death rates.*mortality_column="):
        mk.read_life_tables(FERTILITY, MORTALITY, country="A", year=2000)


@pytest.mark.parametrize(("first", "column"), [(0, None), (0.5, "mx")])
def test_fertility_may_be_called_mx_in_a_file_of_its_own(first, column):
    births = pd.DataFrame({"x": [0, 1, 2], "mx": [first, 3, 2]})
    assert mk.read_life_tables(mk.Table([0], [0.1]), births, fertility_column=column).fertility(1.5) == 3
