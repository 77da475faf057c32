import json
import math
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

import mckendrick as mk

ROWS = [f"{land},{year},{row}" for land in "AB" for year in (2000, 2005) for row in ("0-19,0", "20-44,0.205", "45+,0")]
CHOICE = ("--choose", "country=B", "--sex-ratio", 1.05)


@pytest.fixture
def table(shell):
    """Death rate 1/80 and fertility 0.1 in daughters from 20 to 45, whose growth rate is known."""
    Path("rates.csv").write_text("country,year,age,asfr,mx\n" + "".join(f"{row},0.0125\n" for row in ROWS))
    return "rates.csv"


def test_one_year_from_the_stable_structure(shell, table):
    found = shell.json("project", table, "--year", 2005, *CHOICE)
    assert found["growth_rate"] == pytest.approx(0.0163579846232217, rel=1e-9)
    assert (found["final"]["time"], found["warnings"]) == (2055, [])
    assert found["final"]["log_total"] == pytest.approx(50 * 0.0163579846232217, abs=1e-6)
    assert mk.read_model("results/rates-model.toml").model.models[2005].fertility(30) == pytest.approx(0.1)


def test_a_span_of_years_from_a_population(shell, table):
    Path("people.csv").write_text("age,women,men\n0-4,80,7\n5-9,20,9\n")
    found = shell.json("project", table, "--year", "2000:2007", "--population", "people.csv", *CHOICE)
    assert (found["final"]["time"], found["final"]["total"]) == (2008, pytest.approx(100 * 0.904837418, rel=1e-6))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--year", 2000], '--choose country="A"'),
        (CHOICE, "--year 2000"),
        (["--year", "2005:2000"], "first and the last"),
        (["--choose", "year=2000"], "its own place"),
        (["--year", 2000, *CHOICE, "--until", 10], "not after the start"),
        (["--year", 2000, *CHOICE, "--population", "rates.csv"], "--choose population_column="),
    ],
)
def test_bad_input_names_the_option_and_writes_nothing(shell, table, options, message):
    assert message in shell.refusal("project", table, *options)
    assert not list(Path().glob("results/*"))


def test_the_usa_in_2019(shell, data):
    files = data / "hmd/USA.fltper_1x1.excerpt.txt", data / "hmd/USAasfrRR.txt"
    found = shell.json("project", *files, "--year", 2019, "--sex-ratio", 1.05)
    assert found["growth_rate"] == pytest.approx(-0.006764, abs=5e-7)
    assert found["stable_state"]["life_expectancy"]["all"] == pytest.approx(81.47, abs=5e-3)


def test_niger_in_2050(shell, data):
    mortality, fertility, people = (data / f"wpp2019/{name}.csv" for name in ("mortality", "fertility", "population"))
    options = "--year", "2020:2049", "--sex-ratio", 1.05, "--choose", "country=Niger", "--population", people
    assert shell.json("project", mortality, fertility, *options)["final"]["total"] == pytest.approx(32336.7, rel=1e-5)


def test_a_year_dates_the_projection_of_tables_without_years(shell):
    Path("rates.csv").write_text("age,asfr,mx\n0-19,0,0.0125\n20-44,0.1,0.0125\n45+,0,0.0125\n")
    Path("people.csv").write_text("year,age,women\n2010,0-4,7\n2010,5-9,7\n2020,0-4,80\n2020,5-9,20\n")
    options = "--year", 2020, "--until", 2028, "--sex-ratio", 0, "--population", "people.csv"
    found = shell.json("project", "rates.csv", *options)
    assert (found["final"]["time"], found["final"]["total"]) == (2028, pytest.approx(100 * 0.904837418, rel=1e-6))


CASES = Path(__file__).parents[1] / "io" / "by_age" / "cases"
BRIEF = ("--until", 2)


def by_following(shell, *arguments):
    """Run the command again with the first option that each error or warning spells out, until none does."""
    for _ in range(5):
        result = shell("project", *arguments, "--json")
        advice = re.search(r'(?:[Pp]ass|as in) (--[a-z-]+) ((?:\w+=)?(?:"[^"]*"|[\d.]*\d))', result.stderr)
        if not advice:
            assert result.exit_code == 0, result.stderr
            return json.loads(result.stdout)
        arguments = (*arguments, advice[1], *shlex.split(advice[2]))
    pytest.fail(f"The advice does not end: {arguments}")


@pytest.mark.parametrize(
    ("files", "rate"),
    [
        ("pulse-sign.csv", 0.1141),
        ("counts.csv", -0.00704),
        ("last-low.csv births-low.csv", -0.03394),
        ("two-sheets.xlsx births.csv", -0.003239),
    ],
)
def test_following_the_advice_gives_the_right_rate(shell, files, rate):
    found = by_following(shell, *(CASES / name for name in files.split()), *BRIEF)
    assert found["growth_rate"] == pytest.approx(rate, rel=1e-3)


def test_it_begins_with_the_reading_and_warns_once(shell):
    files = CASES / "deaths-male.txt", CASES / "births.csv"
    result = shell("project", *files, "--population", CASES / "pop-both.csv", "--sex-ratio", 1.05, *BRIEF)
    assert result.stdout.startswith(f"Mortality: {files[0]}, Utopia, 2020, males\n")
    assert "pop-both.csv, both sexes together" in result.stdout
    assert "total fertility 1.9" in result.stdout
    assert [result.stderr.count(each) for each in ("deaths of males", "counts both sexes", "Warning")] == [1, 1, 2]


def test_an_open_group_is_spread_by_survival(shell):
    files = CASES / "deaths.csv", CASES / "births.csv"
    found = shell.json("project", *files, "--population", CASES / "open65.csv", "--sex-ratio", 1.05, *BRIEF)
    first = pd.read_csv("results/deaths-model-by-age.csv").query("year == 0").set_index("age").population
    assert found["warnings"] == []
    assert first.loc[65:].sum() == pytest.approx(230)
    assert first[70] / first[65] == pytest.approx(math.exp(-5 * 0.015))


@pytest.mark.parametrize(("options", "rate"), [((), 0.037441), (("--choose", "country=mad"), 0.022527)])
def test_real_counts_by_following_the_advice(shell, data, options, rate):
    found = by_following(shell, data / "life-tables/goodman.csv", "--sex-ratio", 1.05, *options, *BRIEF)
    assert found["growth_rate"] == pytest.approx(rate, abs=5e-7)
