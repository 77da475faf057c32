"""Tables of survival and fecundity by age, as ecologists write them."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import mckendrick as mk

pytestmark = pytest.mark.filterwarnings("error")


def rate_of(model):
    return mk.growth_rate(model, "renewal").value


def euler_lotka(ages, survivors, births):
    return optimize.brentq(lambda r: np.sum(np.multiply(survivors, births) * np.exp(-r * np.array(ages))) - 1, -3, 3)


@pytest.mark.parametrize(
    ("name", "rate"),
    [
        ("pulse-sign.csv", 0.1141),
        ("pulse-annual.csv", 0.6931),
        ("nx.csv", -0.3868),
        ("adults-only.csv", 0.2798),
        ("sx.csv", -0.1006),
        ("leslie.csv", math.log(1.2212)),
        ("x-age.csv", 0),
        ("long-lived.csv", euler_lotka([5, 10, 15], [0.3, 0.2, 0.1], [1.2, 1.5, 1.5])),
        ("qx-one-fx.csv", euler_lotka([1, 2, 3], [0.5, 0.45, 0.405], 0.6)),
    ],
)
def test_births_as_pulses_give_the_textbooks_rate(cases, name, rate):
    assert rate_of(mk.read_life_tables(cases / name, cases / name, births="pulse")) == pytest.approx(rate, abs=5e-5)


def test_births_at_age_zero_count_as_in_the_textbooks_sum(cases):
    path = cases / "lx-mx-first-breeds.csv"
    with pytest.warns(UserWarning, match="0.05 births at age 0"):
        model = mk.read_life_tables(path, path, births="pulse")
    assert rate_of(model) == pytest.approx(-0.1373, abs=5e-5)


@pytest.mark.parametrize(
    ("name", "pulse", "flow"), [("pulse-sign.csv", 0.1141, -0.163), ("pulse-annual.csv", 0.6931, -0.108)]
)
def test_a_warning_gives_both_rates_until_the_user_chooses(cases, follow, name, pulse, flow):
    path = cases / name
    with pytest.warns(UserWarning, match=rf"\+{pulse}.*-0\.1") as caught:
        assert rate_of(mk.read_life_tables(path, path)) == pytest.approx(flow, abs=5e-4)
    assert len(caught) == 1
    assert rate_of(mk.read_life_tables(path, path, births="flow")) == pytest.approx(flow, abs=5e-4)
    assert rate_of(follow(mk.read_life_tables, path, path)) == pytest.approx(pulse, abs=5e-5)


def test_a_first_lx_below_one_is_survival_from_birth(cases):
    model = mk.read_life_tables(cases / "adults-only.csv", cases / "adults-only.csv", births="pulse")
    assert float(mk.stable_state(model).net_reproduction) == pytest.approx(4.06, rel=1e-9)


SURVIVORS = [1, 0.4, 0.2, 0.05, 0]
BIRTHS = [0, 1.5, 3, 4, 9]


@pytest.mark.parametrize(
    "columns",
    [
        {"lx": SURVIVORS, "mx": BIRTHS},
        {"l(x)": [1000, 400, 200, 50, 0], "b(x)": BIRTHS},
        {"Nx": [500, 200, 100, 25, 0], "dx": [300, 100, 75, 25, 0], "mx": BIRTHS},
        {"Sx": [500, 200, 100, 25, 0], "bx": BIRTHS},
        {"Survivorship": SURVIVORS, "Fecundity": BIRTHS},
        {"survival": SURVIVORS, "offspring": BIRTHS},
        {"survival": [0.4, 0.5, 0.25, 0, 0], "fecundity": BIRTHS},
        {"qx": [0.6, 0.5, 0.75, 1, None], "mx": BIRTHS},
        {"dx": [60, 20, 15, 5, 0], "fx": BIRTHS},
        {"nx": [500, 200, 100, 25, 0], "lx": SURVIVORS, "qx": [0.6, 0.5, 0.75, 1, 1], "mx": BIRTHS},
        {"lx": SURVIVORS, "mx": BIRTHS, "lxmx": [0, 0.6, 0.6, 0.2, 0], "xlxmx": [0, 0.6, 1.2, 0.6, 0]},
        {"lx": [0.5, 0.2, 0.1, 0.025, 0], "mx": [0, 3, 6, 8, 0]},
    ],
    ids=lambda columns: ",".join(columns),
)
def test_every_way_of_writing_one_cohort_gives_one_rate(columns):
    table = pd.DataFrame({"x": range(5), **columns})
    expected = euler_lotka(range(5), SURVIVORS, BIRTHS)
    assert rate_of(mk.read_life_tables(table, table, births="pulse")) == pytest.approx(expected, rel=1e-9)


def test_a_falling_survival_could_be_read_two_ways():
    table = pd.DataFrame({"age": [1, 2, 3, 4], "survival": [0.8, 0.5, 0.2, 0.1]})
    with pytest.raises(mk.ModelError, match=r'kind="lx".*kind="px"'):
        mk.read_rates(table)
    assert mk.life_table(mk.read_rates(table, kind="lx"), [0, 2], radix=1).lx[2] == pytest.approx(0.5)


@pytest.mark.parametrize("factor", [1, 0.5])
def test_nobody_outlives_a_closing_qx_of_one(cases, tmp_path, factor):
    path = cases / "qx-one-fx.csv"
    (tmp_path / "m.toml").write_text(f'death = {{ file = "{path.as_posix()}", column = "qx", factor = {factor} }}')
    for model in (
        mk.Model(death=mk.read_rates(path, "qx")),
        mk.read_life_tables(path, path, births="flow", mortality_factor=factor).replace(fertility=None),
        mk.read_model(tmp_path / "m.toml").model,
    ):
        assert mk.solve(model, 1, [4.01]).total.item() == 0


def test_the_last_group_can_be_opened_or_closed(cases):
    opened = mk.read_rates(cases / "qx-one-fx.csv", "qx", last_group="open")
    assert mk.life_table(opened, [0, 4], radix=1).lx[4] == pytest.approx(0.5 * 0.9**3)
    closed = mk.read_rates(pd.DataFrame({"age": [0, 1], "mx": [0.5, 0.1]}), last_group="closed")
    assert mk.life_table(closed, [0, 2]).lx[2] == 0


def test_births_that_multiply_at_once_are_refused():
    table = pd.DataFrame({"age": [0, 1, 2], "px": [0.5, 0.5, 0], "fx": [1.2, 2, 2]})
    with pytest.raises(mk.ModelError, match="number the ages from 1"):
        mk.read_life_tables(table, table, births="pulse")


@pytest.mark.parametrize(
    ("ages", "columns", "survivors"),
    [
        ([0, 7, 14, 21, 28], {"lx": [1, 0.8, 0.6, 0.4, 0.1], "mx": [0, 0, 30, 55, 20]}, [1, 0.8, 0.6, 0.4, 0.1]),
        ([0, 5, 10, 15], {"px": [0.1, 0.8, 0.5, 0], "mx": [0, 3, 4, 4]}, [1, 0.1, 0.08, 0.04]),
        ([0, 10, 20, 30, 40], {"lx": [1, 2e-3, 1e-3, 5e-4, 0], "mx": [0, 0, 80, 80, 0]}, [1, 2e-3, 1e-3, 5e-4, 0]),
        ([0, 1, 2], {"lx": [1, 0.4, 0.1], "Fx": [0, 800, 300], "mx": [0, 2, 3]}, [1, 0.4, 0.1]),
    ],
    ids=["insect", "mammal", "turtle", "with the cohort's eggs"],
)
def test_large_broods_are_not_per_thousand(ages, columns, survivors):
    table = pd.DataFrame({"age": ages, **columns})
    expected = euler_lotka(ages, survivors, columns["mx"])
    assert rate_of(mk.read_life_tables(table, table, births="pulse")) == pytest.approx(expected, rel=1e-8)


def test_a_fecundity_that_happens_to_fit_the_deaths_is_found_by_following_the_advice(follow):
    table = pd.DataFrame({"age": [1, 2, 3, 4], "lx": [1, 0.5, 0.25, 0.1], "mx": [0.7, 0.8, 0.9, 1]})
    model = follow(mk.read_life_tables, table, table, births="pulse")
    assert rate_of(model) == pytest.approx(euler_lotka(table.age, table.lx, table.mx), rel=1e-8)


@pytest.mark.parametrize("header", ["Sx,Fx", "survival,fecundity", "px,mx"])
def test_survival_beside_fecundity_gives_the_fecundity_with_a_warning(saved, follow, header):
    survival, fecundity = header.split(",")
    path = saved(f"age,{header} / 0,0.5,0 / 1,0.6,0.8 / 2,0.4,0.9 / 3,0.1,0.2")
    with pytest.warns(UserWarning, match=f'"{fecundity}" is read.*column="{survival}"'):
        unchosen = mk.read_rates(path)
    assert list(unchosen.rates) == [0, 0.8, 0.9, 0.2]
    assert list(follow(mk.read_rates, path).rates) == [0, 0.8, 0.9, 0.2]
    assert mk.read_rates(path, column=survival).rates[:4] == pytest.approx(-np.log([0.5, 0.6, 0.4, 0.1]))
