import math

import numpy as np
import pytest
from scipy import special, stats

import mckendrick as mk

pytestmark = pytest.mark.filterwarnings("error")


def test_a_table_of_rates_gives_its_own_groups_and_rates():
    table = mk.life_table(mk.Table([0, 1, 5], [0.02, 0.001, 0.05]))
    alive = np.exp([0, -0.02, -0.024])
    lived = -np.diff(alive, append=0) / [0.02, 0.001, 0.05]
    assert (list(table.columns), table.index.tolist()) == (["mx", "qx", "lx", "Lx", "ex"], [0, 1, 5])
    np.testing.assert_allclose(table.mx, [0.02, 0.001, 0.05], rtol=1e-10)
    np.testing.assert_allclose(table.qx, [-math.expm1(-0.02), -math.expm1(-0.004), 1], rtol=1e-12)
    np.testing.assert_allclose(table.lx, 1e5 * alive, rtol=1e-12)
    np.testing.assert_allclose(table.Lx, 1e5 * lived, rtol=1e-10)
    np.testing.assert_allclose(table.ex, np.cumsum(lived[::-1])[::-1] / alive, rtol=1e-10)


def test_gompertz():
    ages = np.array([0, 40, 80, 120, 160])
    scaled = 1e-4 / 0.09 * np.exp(0.09 * ages)
    table = mk.life_table(mk.Model(death=lambda age: 1e-4 * np.exp(0.09 * age)), ages[:-1])
    np.testing.assert_allclose(table.ex, (np.exp(scaled[:-1]) * special.exp1(scaled[:-1])) / 0.09, rtol=1e-7)


@pytest.mark.parametrize(
    "law",
    [stats.gamma(0.5, scale=2), stats.gamma(400, scale=0.1), stats.uniform(1, 2), stats.lognorm(1), stats.lomax(3)],
)
def test_the_life_expectancy_is_the_mean_of_any_law(law):
    assert mk.life_table(law, [0]).ex[0] == pytest.approx(law.mean(), rel=1e-8)
    table = mk.life_table(law, radix=1)
    np.testing.assert_allclose(table.lx, law.sf(table.index), rtol=1e-9)
    assert table.Lx.sum() == pytest.approx(law.mean(), rel=1e-8)


def test_deaths_at_exact_ages():
    table = mk.life_table(mk.Empirical([1, 2, 2, 4]), [0, 2, 4, 6], radix=4)
    np.testing.assert_allclose(table.lx, [4, 1, 0, 0])
    np.testing.assert_allclose(table.Lx, [7, 2, 0, 0])
    np.testing.assert_allclose(table.ex, [2.25, 2, np.nan, np.nan])


def test_types_and_periods_have_their_own_tables_and_migration_is_left_out():
    model = mk.Model(death={"female": 0.01, "male": 0.02}, emigration=1, fertility=3)
    table = mk.life_table(mk.Schedule({2000: model, 2010: model.replace(division=0.03)}), [0, 10])
    assert table.index.names == ["time", "type", "age"]
    assert table.ex.xs(0, level="age").tolist() == pytest.approx([100, 50, 25, 20])


def test_immortals_and_heavy_tails():
    assert mk.life_table(mk.Model(fertility=1)).ex[0] == math.inf
    with pytest.warns(mk.AccuracyWarning, match="may be infinite"):
        mk.life_table(stats.lomax(0.8), [0])


@pytest.mark.parametrize(
    ("model", "ages", "cause"),
    [
        (mk.Rate(lambda time: time), None, "depends on time"),
        (0.1, [5, 0], "increasing"),
        (0.1, range(10**6), "limit"),
        ("deaths.csv", None, "not a rate"),
    ],
)
def test_bad_input(model, ages, cause):
    with pytest.raises(mk.ModelError, match=cause):
        mk.life_table(model, ages)
