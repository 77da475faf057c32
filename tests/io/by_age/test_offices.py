"""The layouts of statistical offices: small made-up files, and real ones as distributed."""

import math

import numpy as np
import pandas as pd
import pytest

import mckendrick as mk

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def files(data):
    return data / "life-tables"


@pytest.mark.parametrize(
    ("name", "options", "dying"),
    [
        ("two-tier.csv", {}, [0.01, 0.002, 0.001]),
        ("commutation.csv", {}, [0.01, 0.002, 0.001]),
        ("lone-period-row.csv", {}, [0.004, 0.0003, 0.0002]),
        ("lone-period-row.csv", {"year": 2021}, [0.004, 0.0003, 0.0002]),
        ("eurostat.tsv", {"year": 2022}, -np.expm1([-0.004, -0.0002, -0.0001, -0.013])),
    ],
)
def test_life_tables(cases, name, options, dying):
    np.testing.assert_allclose(-np.expm1(-mk.read_rates(cases / name, **options).rates), dying)


def test_eurostats_long_form(cases):
    rates = mk.read_rates(cases / "eurostat-sdmx.csv")
    assert (rates.ages.tolist(), rates.rates.tolist()) == ([20, 25, 30, 35], [0.04, 0.09, 0.05])


def test_populations(cases):
    assert mk.read_population(cases / "portal.csv", year=2021).counts.sum() == 820
    with pytest.warns(UserWarning, match="open last group"):
        assert mk.read_population(cases / "french.csv").counts.sum() == 9610


def test_a_file_without_a_header_is_read_by_following_the_advice(cases, follow):
    model = follow(mk.read_life_tables, cases / "headerless.dat", cases / "headerless.dat")
    alive = mk.life_table(model, [10, 30, 50], radix=100).lx
    np.testing.assert_allclose(20 * alive, [1900, 1850, 1700])
    assert model.fertility(30) == pytest.approx(0.05 / 2.05)


@pytest.fixture(scope="module")
def abridged():
    """A life table in which infants die early in their group and the old die late, from the textbook's formulas."""
    ages = np.array([0, 1, *range(5, 90, 5)])
    widths = np.diff(ages)
    rates = 0.002 + 0.12 * (ages == 0) + 0.02 * (ages == 1) + 1e-4 * np.exp(0.09 * ages)
    ax = np.array([0.2, 1.2, *[2.6] * 16, 1 / rates[-1]])
    qx = np.append(widths * rates[:-1] / (1 + (widths - ax[:-1]) * rates[:-1]), 1)
    lx = 1e5 * np.append(1, np.cumprod(1 - qx[:-1]))
    lived = lx * qx / rates
    ex = np.cumsum(lived[::-1])[::-1] / lx
    return pd.DataFrame({"age": ages, "mx": rates, "ax": ax, "qx": qx, "lx": lx, "nLx": lived, "ex": ex})


@pytest.mark.parametrize("columns", ["mx ax", "qx ax", "qx lx nLx", "qx ex", "mx qx lx ex"])
def test_the_tables_own_life_expectancy_can_be_matched(abridged, columns):
    rates = mk.read_rates(abridged[["age", *columns.split()]], match_expectancy=True)
    table = mk.life_table(rates, abridged.age)
    np.testing.assert_allclose(table.lx, abridged.lx, rtol=1e-9)
    np.testing.assert_allclose(table.ex, abridged.ex, atol=1e-4)
    np.testing.assert_allclose(table.Lx, abridged.nLx, rtol=1e-4)


def test_both_life_expectancies_are_shown_where_they_differ(abridged, follow):
    table = abridged[["age", "qx", "ex"]].assign(ex=abridged.ex + 0.2 * (abridged.age < 85))
    with pytest.warns(UserWarning, match=f"life expectancy of {table.ex[0]:.2f}"):
        figures = mk.read_rates(table).reading.figures
    assert figures["the table's own"] == table.ex[0] != figures["life expectancy"]
    assert mk.life_table(follow(mk.read_rates, table)).ex[0] == pytest.approx(table.ex[0], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "options", "published"),
    [
        ("nationallifetables3yearuk.xlsx", {"sheet": "2017-2019", "sex": "female"}, 83.06),
        ("Life_table_females_2018.xlsx", {}, 81.25),
        ("life_table_nigeria_2019.csv", {"sex": "female"}, 64.10),
        ("life_table_nigeria_2019.csv", {"sex": "female", "column": "qx"}, 64.10),
        ("PerLifeTables_F_Hist_TR2020.csv", {"year": 1900}, 48.96),
    ],
)
def test_published_life_expectancies(files, name, options, published):
    rates = mk.read_rates(files / name, match_expectancy=True, **options)
    assert mk.life_table(rates, [0]).ex[0] == pytest.approx(published, abs=0.0051)
    assert rates.reading.figures["the table's own"] == pytest.approx(published, abs=0.005)
    assert rates.reading.sex == "female"


def test_the_advice_on_a_workbook_of_many_sheets_leads_to_its_first_table(files, follow):
    rates = follow(mk.read_rates, files / "nationallifetables3yearuk.xlsx", sex="male")
    assert rates.reading.figures["the table's own"] == 79.37


@pytest.mark.parametrize(("options", "rate"), [({}, 0.037441), ({"country": "mad"}, 0.022527)])
def test_counts_of_countries_side_by_side(files, follow, options, rate):
    model = follow(mk.read_life_tables, files / "goodman.csv", files / "goodman.csv", **options)
    assert mk.growth_rate(model, "renewal").value == pytest.approx(rate, abs=5e-7)


def test_the_uns_data_portal(files):
    people = mk.read_population(files / "un_uk_pop.csv", year=2021, sex="female")
    deaths = mk.read_rates(files / "un_uk_deaths.csv", sex="female", exposure=files / "un_uk_pop.csv")
    assert deaths(0) * people.counts[0] == pytest.approx(1061)
    assert mk.read_rates(files / "un_uk_fert.csv")(15) == pytest.approx(0.001091)


def test_the_uns_wide_tables(files):
    rates = files / "mxF_GMB.tsv", files / "percentASFR_GMB.tsv"
    model = mk.read_life_tables(*rates, year=1950, total_fertility=6, sex_ratio=0)
    assert (model.death(0), model.fertility(15)) == pytest.approx((0.15138541, 6 * 0.0142722), rel=1e-6)
    assert [(each.place, each.period) for each in model.reading] == [("Gambia", "1950")] * 2
    people = mk.read_population(files / "popF_GMB.tsv", year=1949)
    assert (people.counts[0], people.reading.sex) == (6.136, "female")


def test_counts_of_moves_between_regions(files):
    moves = mk.read_rates(files / "YU61female.csv", "to_RYU", region="Slovenia")
    assert math.isclose(moves(22), 451 / 62900)
