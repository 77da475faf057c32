"""Dosing plans whose outcome is known from a formula or from the chain of phases."""

import math

import numpy as np
import pytest
from scipy import linalg, special, stats

import mckendrick as mk

PULSED = """
times = [120]
initial = "stable"
rtol = 1e-8
types.G1 = { division = { distribution = "gamma", shape = 8, scale = 1.25 }, offspring = 1, transition = "S/G2" }
types."S/G2" = { division = { distribution = "gamma", shape = 20, scale = 0.6 }, transition = "G1" }
events = [{ time = 0, every = "gap", count = 4, kill = 0.99, type = "S/G2" }]
parameters.gap = 7
"""


def by_phases(gap):
    speeds = np.repeat([1 / 1.25, 1 / 0.6], [8, 20])
    flows = np.diag(speeds[:-1], -1) - np.diag(speeds)
    flows[0, -1] = 2 * speeds[-1]
    values, vectors = np.linalg.eig(flows)
    stable = vectors[:, values.real.argmax()].real
    kill = np.diag(np.repeat([1, 0.01], [8, 20]))
    rounds = np.linalg.matrix_power(kill @ linalg.expm(gap * flows), 3) @ kill
    return (linalg.expm((120 - 3 * gap) * flows) @ rounds @ stable).sum() / stable.sum()


def test_the_best_gap_between_doses(tmp_path):
    (tmp_path / "m.toml").write_text(PULSED)
    file = mk.read_model(tmp_path / "m.toml")

    def total(gap):
        return float(mk.solve(file.build(gap=gap), file.initial, file.times, file.rtol).total[-1])

    gaps = [7.008, 7.01, 7.012]
    parabola = np.polynomial.Polynomial.fit(gaps, [total(gap) for gap in gaps], 2)
    (best,) = parabola.deriv().roots()
    assert (best, parabola(best)) == pytest.approx((7.00993, 0.1036085), rel=1e-6)
    for gap in (21.3, 30.7):
        assert total(gap) == pytest.approx(by_phases(gap), rel=1e-8)


@pytest.mark.parametrize("half_life", [1e-2, 1e-6])
@pytest.mark.parametrize("hill", [0.5, 4])
def test_no_bolus_is_too_brief_to_count(half_life, hill):
    drug = mk.Drug({3.3: 5.0}, half_life, every=10)
    k = math.log(2) / half_life
    model = mk.Model(division=0.1, death=drug.effect(k, 1, hill))
    killed = math.log1p(5.0**hill) / hill
    assert mk.solve(model, 1, [30]).log_total[-1] == pytest.approx(3 - 3 * killed, abs=1e-6)


def test_no_infusion_is_too_brief_to_count():
    """The concentration stays far below ec50, so the drug kills in proportion to the area under it."""
    drug = mk.Drug({3.3: 1.0}, 1e-5, duration=1e-4, absorption=3e5)
    model = mk.Model(division=0.1, death=drug.effect(1e15, 1e10))
    assert mk.solve(model, 1, [30]).log_total[-1] == pytest.approx(3 - 1 / math.log(2), abs=1e-6)


def test_an_inhibited_law_keeps_its_clock():
    """With daughters of another type, the mothers left are the law's survival raised to the factor at each age."""
    drug = mk.Drug({1: 3.0}, math.inf)
    model = mk.Model(division={"a": drug.inhibit(stats.gamma(4), 0.8, 1)}, transition={"a": {"b": 1}}, types=["a", "b"])
    early, late = special.gammaincc(4, [1, 5])
    left = mk.solve(model, {"a": 1}, [5]).population.sel(type="a")[-1]
    assert left == pytest.approx(early * (late / early) ** 0.4, rel=1e-6)
