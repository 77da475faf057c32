"""The chance of extinction in ``mckendrick run`` and ``mckendrick sweep``."""

import math

import pytest
from scipy import integrate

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


def test_a_course_of_doses_follows_kendalls_formula(shell):
    """The plan of the guide, with its estimates rounded."""
    plan = """
    until = 48
    initial = 1e6
    division = 0.69156
    death = { drug = "antibiotic", emax = 9.2726, ec50 = 17.37, hill = 2.5546 }
    drugs.antibiotic = { total_dose = 100, every = 8, until = 48, half_life = 2 }
    """

    def slopes(time, integrals, peak):
        death = 9.2726 / (1 + (17.37 / (peak * 2 ** (-time / 2))) ** 2.5546)
        return [death - 0.69156, 0.69156 * math.exp(integrals[0])]

    integrals = [0, 0]
    peak = 0
    for _ in range(6):
        peak = peak / 16 + 100 / 6
        integrals = integrate.solve_ivp(slopes, (0, 8), integrals, args=[peak], rtol=1e-12, atol=1e-14).y[:, -1]
    one_lasts = 1 / (math.exp(integrals[0]) + integrals[1])
    found = shell.json("run", shell.model(plan))["extinction"]
    assert found["extinction"] == pytest.approx(math.exp(1e6 * math.log1p(-one_lasts)), rel=1e-6)
