"""What ``project`` hands in: both sexes by age group, with migration, indicators and scenarios."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mckendrick as mk
from validation import real_data
from validation.exact.cohort_component import Year, project, single_years

SIZE = 112
YEARS = 6
PEOPLE = [[900, 1100, 1000, 700, 200], [950, 1150, 1000, 600, 100]]
DEATHS = [[0.01, 0.001, 0.02, 0.2], [0.012, 0.002, 0.03, 0.25]]
# By the year from which they hold, for ages 0-19, 20-34 and 35-69.
MIGRANTS = {2020: [[4, 30, -6], [5, 45, -9]], 2023: [[-3, -20, 2], [1, -25, 0]]}
RUN = ("project", "deaths.csv", "births.csv", "--population", "people.csv", "--sex", "both", "--sex-ratio", 1.05)
SPAN = ("--year", f"2020:{2019 + YEARS}")


@pytest.fixture
def country(shell):
    def save(name, ages, by_sex, prefix=""):
        pd.DataFrame({"age": ages, f"{prefix}female": by_sex[0], f"{prefix}male": by_sex[1]}).to_csv(name, index=False)

    save("deaths.csv", [0, 1, 60, 80], DEATHS, "mx_")
    save("people.csv", ["0-19", "20-39", "40-59", "60-79", "80-99"], PEOPLE)
    Path("births.csv").write_text("age,asfr\n15-24,0.05\n25-34,0.11\n35-44,0.03\n")
    rows = [
        (year, age, *counts)
        for year, by_sex in MIGRANTS.items()
        for age, *counts in zip(["0-19", "20-34", "35-69"], *by_sex, strict=True)
    ]
    moves = pd.DataFrame(rows, columns=["year", "age", "female", "male"])
    moves.to_csv("moves.csv", index=False)
    return shell


def by_cohorts(kind=None, fertility=1, mortality=1, migration=1):
    def by_sex(edges, values, per_group=False):
        return np.array([single_years(edges, each, SIZE, per_group) for each in values])

    years = []
    for year in range(2020, 2020 + YEARS):
        moves = migration * by_sex([0, 20, 35, 70], MIGRANTS[2020 if year < 2023 else 2023], kind == "counts")
        rates = Year(
            death=mortality * by_sex([0, 1, 60, 80, SIZE], DEATHS),
            fertility=fertility * single_years([15, 25, 35, 45], [0.05, 0.11, 0.03], SIZE),
            sex_ratio=1.05,
            migrants=moves * (kind == "counts"),
            migration=moves / 1000 * (kind == "rates"),
        )
        years.append(rates)
    return project(by_sex(range(0, 101, 20), PEOPLE, per_group=True), years)


@pytest.mark.parametrize(
    ("kind", "option"), [("counts", "migration_per=1"), ("rates", "migration_per=1000")], ids=["counts", "rates"]
)
def test_people_balance_in_every_year_and_age_group(country, kind, option):
    choices = ("--choose", f"migration_kind={kind}", "--choose", option, "--choose", "migration_span=1")
    found = country.json(*RUN, *SPAN, "--migration", "moves.csv", *choices, "--ages", 1)
    table = pd.read_csv("results/deaths-model-by-age.csv")
    assert list(table.columns) == ["year", "sex", "age", "age_group", "population", "relative_error"]
    people = table.population.to_numpy().reshape(YEARS + 1, 2, 101)
    expected = by_cohorts(kind)

    # Each cohort changes by its migration less its deaths, both counted without the library.
    gained = np.add.reduceat(expected.net_migration - expected.deaths, np.arange(101), axis=2)
    before = np.concatenate([expected.births[:, :, None], np.add.reduceat(people[:-1], np.arange(100), axis=2)], axis=2)
    np.testing.assert_allclose(people[1:], before + gained, rtol=1e-6)

    yearly = pd.DataFrame(found["indicators"])
    assert yearly.year.tolist() == list(range(2020, 2021 + YEARS))
    np.testing.assert_allclose(yearly.births[:-1], expected.births.sum(axis=1), rtol=1e-5)
    np.testing.assert_allclose(yearly.deaths[:-1], expected.deaths.sum(axis=(1, 2)), rtol=1e-5)
    np.testing.assert_allclose(yearly.net_migration[:-1], expected.net_migration.sum(axis=(1, 2)), rtol=1e-4)

    # The model file gives the same run.
    assert country.json("run", "results/deaths-model.toml")["final"]["total"] == pytest.approx(found["final"]["total"])


def test_the_indicators_of_the_first_year(country):
    first = country.json(*RUN, "--year", 2020, "--until", 2022)["indicators"][0]
    young = 1850 * 15 / 20
    old = 1300 * 15 / 20 + 300
    working = 7700 - young - old
    alive = np.exp(-np.cumsum([0, 0.01, 0.059, 0.4]))
    expected = {
        "population": 7700,
        "population_male": 3800,
        "median_age": 20 + 20 * (3850 - 1850) / 2250,
        "child_dependency": 100 * young / working,
        "old_age_dependency": 100 * old / working,
        "total_dependency": 100 * (young + old) / working,
        "life_expectancy_female": -np.diff(alive, append=0) @ np.reciprocal(DEATHS[0]),
        "total_fertility": 1.9,
    }
    assert {name: first[name] for name in expected} == pytest.approx(expected)


def test_scenarios_share_one_table(country):
    scenarios = {"base": {}, "=low": {"fertility": 0.8, "migration": 0}, "mortality=1.5": {"mortality": 1.5}}
    options = ("--scenario", "=low:fertility=0.8,migration=0", "--scenario", "mortality=1.5")
    found = country.json(*RUN, *SPAN, "--migration", "moves.csv", "--choose", "migration_span=1", *options)
    for name, factors in scenarios.items():
        expected = by_cohorts("counts", **factors).people[-1].sum()
        assert found["scenarios"][name][-1]["population"] == pytest.approx(expected, rel=1e-6)
    # A spreadsheet must not take a name for a formula.
    assert pd.read_csv("results/deaths-model-by-age.csv").scenario.unique().tolist() == [
        "base",
        "'=low",
        "mortality=1.5",
    ]


def test_taking_out_too_many_names_the_age_and_the_year(country):
    Path("exodus.csv").write_text("age,net migration\n0-59,0\n60-79,-500\n")
    message = country.refusal(*RUN, "--year", 2020, "--until", 2030, "--migration", "exodus.csv")
    assert "202" in message
    assert any(f"age {age}" in message or f"aged {age}" in message for age in range(60, 81))
    assert not list(Path().glob("results/*"))


def test_migrants_in_another_unit_bring_a_warning(country):
    options = ("--migration", "moves.csv", "--choose", "migration_span=1", "--unit", "thousands")
    (warning,) = country.json(*RUN, "--year", "2020:2020", *options)["warnings"]
    assert "--choose migration_per=1000" in warning


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--scenario", "low:births=0.8"], "cannot multiply"),
        (["--scenario", "low:migration=0"], "Give --migration"),
        (["--scenario", "base:fertility=1"], "already a scenario"),
        (["--scenario", "low:fertility=-1"], "negative"),
        (["--ages", "1e-9"], "at most 1000 groups"),
        (["--choose", "sex=male"], "given twice"),
        (["--choose", "population_column=female"], "does not count males apart"),
    ],
)
def test_bad_input(country, options, message):
    assert message in country.refusal(*RUN, *options)


@pytest.mark.parametrize("place", ["Japan", "Niger"])
def test_the_known_projections(shell, data, place):
    mortality, fertility, people = (data / f"wpp2019/{name}.csv" for name in ("mortality", "fertility", "population"))
    options = ("--year", "2020:2049", "--sex", "both", "--sex-ratio", data / "wpp2019/period_indicators.csv")
    found = shell.json(
        "project",
        mortality,
        fertility,
        "--population",
        people,
        *options,
        "--choose",
        f"country={place}",
        "--ages",
        "15,65",
    )
    last = pd.read_csv("results/mortality-model-by-age.csv").query("year == 2050")
    parts = [*last.groupby("sex").population.sum(), *last.groupby("age").population.sum()]
    np.testing.assert_allclose(parts, real_data.PEOPLE[place], rtol=1e-6, atol=0.005)
    assert (found["place"], found["unit"], found["warnings"]) == (place, "thousands", [])


def test_the_uk_from_the_files_as_distributed(shell, data):
    folder = data / "life-tables"
    files = (
        folder / "nationallifetables3yearuk.xlsx",
        folder / "un_uk_fert.csv",
        "--population",
        folder / "un_uk_pop.csv",
    )
    options = ("--choose", "sheet=2017-2019", "--year", 2021, "--until", 2026, "--sex", "both", "--sex-ratio", 1.05)
    found = shell.json("project", *files, *options)
    first = found["indicators"][0]
    portal = pd.read_csv(folder / "un_uk_pop.csv", sep="|", skiprows=1).query(
        "TimeLabel == 2021 and Sex != 'Both sexes'"
    )
    assert first["population"] == pytest.approx(portal.Value.sum())
    assert (first["life_expectancy_female"], first["life_expectancy_male"]) == pytest.approx((83.06, 79.37), abs=0.01)
    assert first["total_fertility"] == pytest.approx(pd.read_csv(files[1], sep="|", skiprows=1).Value.sum() / 1000)
    assert (found["place"], found["warnings"]) == ("United Kingdom", [])


def test_the_gambia_from_the_files_as_distributed(shell, data):
    mortality, shares, women = (data / f"life-tables/{name}_GMB.tsv" for name in ("mxF", "percentASFR", "popF"))
    options = ("--year", "2023:2025", "--total-fertility", 4, "--sex-ratio", 1.03)
    found = shell.json("project", mortality, shares, "--population", women, *options)
    tables = [pd.read_csv(path, sep="\t") for path in (mortality, shares, women)]

    def column(table, year, end):
        return single_years([*table.age, end], table[str(year)], SIZE)

    years = [
        Year(column(tables[0], year, SIZE), 0.04 * column(tables[1], year, 55), 1.03) for year in range(2023, 2026)
    ]
    expected = project(np.array([column(tables[2], 2023, 101), np.zeros(SIZE)]), years).people[-1, 0].sum()
    assert found["final"]["total"] == pytest.approx(expected, rel=1e-6)
    assert (found["place"], found["indicators"][0]["total_fertility"]) == ("Gambia", pytest.approx(4))
    assert mk.read_result("results/mxF_GMB-model.nc").population_by_age.shape == (4, 21, 1)


def test_one_year_says_that_later_migration_is_not_used(country):
    moves = ("--migration", "moves.csv", "--choose", "migration_span=1", "--until", 2025)
    (warning,) = country.json(*RUN, *moves, "--year", 2020)["warnings"]
    assert "--year 2020:2023" in warning
    found = country.json(*RUN, *moves, "--year", "2020:2023")
    assert found["warnings"] == []
    assert found["indicators"][4]["net_migration"] == pytest.approx(np.sum(MIGRANTS[2023]))


def test_a_calendar_year_as_the_end_asks_for_the_start(country):
    assert "runs for 1500 years" in country.json(*RUN, "--until", 1500)["warnings"][0]


def test_migrants_in_another_unit_than_the_population_are_doubted(country):
    run = (*RUN, "--year", 2020, "--until", 2021, "--migration-profile", "typical")
    assert "population's own unit" in country.json(*run, "--migration", 50_000)["warnings"][0]
    assert "population's own unit" in country.refusal(*run, "--migration", -50_000)
