from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mckendrick as mk
from mckendrick.cli import sweep

SIMPLE = "division = 1\ndeath = 0.3\ninitial = 1\nuntil = 2"


def test_a_map_on_two_processes(shell):
    found = shell.json("sweep", shell.model(SIMPLE), "division=0.5,2", "death=0.1:0.4:4", "--workers", 2)
    assert found["grid"] == {"division": [0.5, 2], "death": [0.1, 0.2, 0.3, 0.4]}
    assert found["growth_rate"] == pytest.approx(np.subtract.outer([0.5, 2], [0.1, 0.2, 0.3, 0.4]))
    assert mk.read_result("results/m-sweep.nc")["growth_rate"].sel(division=2, death=0.3) == pytest.approx(1.7)
    assert len(pd.read_csv("results/m-sweep.csv")) == 8
    assert {path.name for path in Path("results").iterdir()} == {"m-sweep.csv", "m-sweep.nc", "m-sweep.png"}


def test_the_final_total(shell):
    found = shell.json("sweep", shell.model(SIMPLE), "until=0.1:10:3:log", "--total", "--set", "death=0.5")
    assert found["log_total"] == pytest.approx([0.05, 0.5, 5], abs=1e-6)


def test_a_point_that_fails_does_not_stop_the_rest(shell):
    found = shell.json("sweep", shell.model(SIMPLE), "death=-1,0.5")
    assert found["growth_rate"] == [None, pytest.approx(0.5)]
    assert "1 of 2 points failed" in found["warnings"][0]
    assert "negative" in found["message"][0]


@pytest.mark.parametrize(("edited", "again"), [("division = 1", [0.3, 0.4]), ("division = 2", [0.1, 0.2, 0.3, 0.4])])
def test_an_interrupted_sweep_goes_on_unless_the_model_changed(shell, monkeypatch, edited, again):
    honest, seen = sweep.growth_of, []

    def counted(file):
        seen.append(file.model.death)
        if len(seen) == 3:
            raise KeyboardInterrupt
        return honest(file)

    monkeypatch.setattr(sweep, "growth_of", counted)
    assert shell("sweep", shell.model(SIMPLE), "death=0.1:0.4:4").exit_code == 130
    found = shell.json("sweep", shell.model(SIMPLE.replace("division = 1", edited)), "death=0.1:0.4:4")
    assert seen[3:] == again
    assert found["growth_rate"] == pytest.approx(int(edited[-1]) - np.array([0.1, 0.2, 0.3, 0.4]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["deth=1,2"], 'Did you mean "death"'),
        (["death=1:2"], "not a range"),
        (["death=1:2:2.5"], "whole number"),
        (["death=0:2:3:log"], "positive"),
        (["death=1,nan"], "finite"),
        (["death=1,1"], "twice"),
        (["death=1,2", "--set", "death=1"], "both set and swept"),
        (["death=0:1:1e9"], "at most"),
        (["death=0:1:2000", "division=0:1:2000"], "limit"),
        (["death=-1,-2"], "Every point failed"),
    ],
)
def test_bad_input(shell, arguments, message):
    assert message in shell.refusal("sweep", shell.model(SIMPLE), *arguments)
