from pathlib import Path

import pandas as pd
import pytest


@pytest.fixture
def deaths(shell):
    Path("deaths.csv").write_text("age,female,male\n0,0.0125,0.02\n50,0.0125,0.02\n")
    return "deaths.csv"


def test_each_sex_from_mortality_alone(shell, deaths):
    found = shell.json("life-table", deaths, "--sex", "both", "--ages", 25)
    assert found["life_expectancy"] == pytest.approx({"female": 80, "male": 50})
    table = pd.read_csv("results/deaths-life-table.csv")
    assert list(table.columns) == ["sex", "age", "mx", "qx", "lx", "Lx", "ex"]
    assert table.age.tolist() == [0, 25, 50] * 2
    assert "50+" in shell("life-table", deaths).stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--year", 2020], "no column of years"),
        (["--ages", "5,0"], "increasing"),
        (["--match-expectancy"], "no column ex"),
    ],
)
def test_bad_input(shell, deaths, options, message):
    assert message in shell.refusal("life-table", deaths, *options)


@pytest.mark.parametrize(
    ("name", "options", "published"),
    [
        ("nationallifetables3yearuk.xlsx", ["--choose", "sheet=2017-2019"], 83.06),
        ("Life_table_females_2018.xlsx", [], 81.25),
        ("life_table_nigeria_2019.csv", [], 64.10),
    ],
)
def test_published_life_expectancies(shell, data, name, options, published):
    found = shell.json("life-table", data / "life-tables" / name, *options, "--match-expectancy")
    assert found["life_expectancy"]["female"] == pytest.approx(published, abs=0.005)
    assert f"the table's own {published:.2f}" in found["reading"]
