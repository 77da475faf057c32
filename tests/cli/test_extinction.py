"""The chance of extinction in ``mckendrick run`` and ``mckendrick sweep``."""

import math

import pytest

BIRTH_AND_DEATH = """
division = 1
death = "death"
initial = "founders"
times = [3]
[parameters]
death = 2
founders = 200
"""


def all_gone(death, founders):
    decay = math.exp(3 * (1 - death))
    return (death * (1 - decay) / (death - decay)) ** founders


def test_run_reports_it_when_few_are_left(shell):
    found = shell.json("run", shell.model(BIRTH_AND_DEATH))["extinction"]
    assert found["time"] == 3
    assert found["extinction"] == pytest.approx(all_gone(2, 200), rel=1e-6)
    assert "nobody is left" in shell("run", "m.toml").stdout


@pytest.mark.parametrize("changes", [["founders=1e6"], ["founders=1", "--set", "death=0.5"]])
def test_run_leaves_it_out_unless_the_number_falls_so_low(shell, changes):
    assert shell.json("run", shell.model(BIRTH_AND_DEATH), "--set", *changes)["extinction"] is None


def test_sweep_measures_it(shell):
    found = shell.json("sweep", shell.model(BIRTH_AND_DEATH), "death=2,3", "--extinction")
    assert found["extinction"] == pytest.approx([all_gone(2, 200), all_gone(3, 200)], rel=1e-6)
    assert "Give one" in shell.refusal("sweep", "m.toml", "death=2,3", "--extinction", "--total")
