"""Growth rates that the last survivors set, and the limits of hazards that they rest on."""

import math
import threading
import warnings

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import mckendrick as mk
from mckendrick._util.errors import NoGrowthRate, warn
from mckendrick._util.progress import listening
from mckendrick.long_run.dominance import dominant_over
from mckendrick.long_run.regime import period_of
from mckendrick.long_run.timeline import timeline_of
from mckendrick.model.migration import NetMigration
from mckendrick.model.model import life_cycle
from mckendrick.model.schedule import as_schedule

Weibull = stats.make_distribution(stats.weibull_min)
LIMITS = {
    "Weibull just below 1": (Weibull(c=0.99), 0),
    "Weibull very near 1": (Weibull(c=0.9999), 0),
    "Weibull of 1": (Weibull(c=1.0) * 2, 0.5),
    "just above exponential": (stats.gengamma(1, 1.01), math.inf),
    "just below exponential": (stats.gengamma(3, 0.995), 0),
    "gamma by another name": (stats.chi2(7), 0.5),
    "inverse gaussian": (stats.invgauss(0.5), 2),
    "power tail": (stats.fisk(3), 0),
    "sharp": (stats.chi(78), math.inf),
    "shifted": (stats.chi2(3, loc=1000), 0.5),
    "Gompertz": (stats.gompertz(0.01), math.inf),
    "truncated normal": (stats.truncnorm(-3, np.inf, 3), math.inf),
    "slow power": (lambda age: (1 + age) ** -0.001, 0),
    "slow rise": (lambda age: (1 + age) ** 0.001, math.inf),
    "logarithm": (lambda age: np.log(2 + age), math.inf),
    "slow approach": (lambda age: 2 + (1 + age) ** -0.05, 2),
    "logistic": (lambda age: 3 * np.exp(age) / (1 + np.exp(age)), 3),
    "exponential": (lambda age: math.exp(age), math.inf),
    "oscillating": (lambda age: 1 + np.sin(age), 1),
    "scaled": (mk.Rate(3, base=stats.gamma(2, scale=2)), 1.5),
    "modulated": (mk.Rate(lambda age: 2 + 1 / (1 + age), base=stats.gamma(2, scale=2)), 1),
}


@pytest.mark.parametrize("name", LIMITS)
def test_the_limit_of_a_hazard(name):
    rate, limit = LIMITS[name]
    tail = life_cycle(mk.Model(death=rate)).lives[0].tail
    assert tail.low <= limit * (1 + 1e-14) and limit * (1 - 1e-14) <= tail.high
    assert tail.rate == pytest.approx(limit, rel=1e-6, abs=0)


def test_a_limit_that_has_not_converged_is_no_answer():
    with pytest.raises(NoGrowthRate, match="has not converged"):
        mk.growth_rate(mk.Model(death=lambda age: 1 + 5 / np.log(2 + age)))


def test_a_tail_just_heavier_than_exponential_leaves_no_growth_rate():
    with pytest.raises(NoGrowthRate, match="slower than any exponential"):
        mk.cross_check(mk.Model(death=Weibull(c=0.99)))


def test_a_tail_just_lighter_than_exponential_never_governs():
    model = mk.Model({"A": 1}, {"A": 3, "B": stats.gengamma(1, 1.01)}, transition={"A": {"A": 0.5, "B": 0.5}})
    assert mk.growth_rate(model).value == pytest.approx(-3, rel=1e-10)


def test_a_steady_decline_before_a_heavy_tail_is_reported():
    with pytest.raises(NoGrowthRate, match=r"e\^-90 .* steady rate -0.0161014846"):
        mk.growth_rate(mk.Model(stats.lognorm(0.3, scale=24), stats.lognorm(0.4, scale=20)))
    with pytest.raises(NoGrowthRate) as refusal:
        mk.growth_rate(mk.Model(stats.lognorm(1), offspring=0.8))
    assert "steady" not in str(refusal.value)


def test_cross_check_says_when_all_methods_share_one_number():
    with pytest.warns(UserWarning, match="Nothing was cross-checked"):
        check = mk.cross_check(mk.Model(death=0.3))
    assert "Nothing was cross-checked" in check.attrs["not_checked"]


def test_cross_check_hides_no_warning_of_its_own_or_of_another_thread(monkeypatch):
    monkeypatch.setattr("mckendrick._growth_rate.CHECKED", ("renewal", "variational"))
    monkeypatch.setattr("mckendrick._growth_rate.allowed_error", lambda *_: -1)

    def division(age):
        thread = threading.Thread(target=warn, args=["from another thread"])
        if checking:
            thread.start()
            thread.join()
        return 1 + 0 * age

    checking = []
    model = mk.Model(division)
    with warnings.catch_warnings(record=True) as caught, listening(lambda *_: checking.append(True)):
        warnings.simplefilter("always")
        assert mk.cross_check(model).attrs["not_checked"] == ""
    assert {"from", "renewal", "variational"} <= {str(each.message).split()[0] for each in caught}


def decline(model):
    """The growth rate of a model without births, which needs no route."""
    schedule = as_schedule(model)
    timeline = timeline_of(schedule, period_of(schedule, "It"))
    return dominant_over(timeline, np.arange(len(schedule.types)), lambda members: None, "none")


BOTH_WAYS = {"a": {"b": 0.3}, "b": {"a": 0.1}}
GENERATOR = np.array([[-1.3, 0.1], [0.3, -0.1]])


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"death": {"a": 1}, "switching": BOTH_WAYS}, np.linalg.eigvals(GENERATOR).max()),
        ({"death": {"b": 2}, "switching": {"a": {"b": 0.3}}}, -0.3),
        ({"death": {"b": 2}, "switching": {"a": {"b": mk.Fixed(1)}}}, -2),
        ({"death": {"a": mk.Fixed(1)}, "switching": BOTH_WAYS}, -0.1),
        ({"death": {"a": stats.weibull_min(2)}, "switching": BOTH_WAYS}, -0.1),
        ({"death": {"b": 2}, "switching": {"a": {"b": stats.weibull_min(2)}, "b": {"a": 5}}}, -2),
        ({"switching": BOTH_WAYS}, 0),
        ({"death": 0.1, "immigration": NetMigration([0], [0.3], per_head=True)}, 0.2),
    ],
)
def test_the_old_die_off_as_switching_mixes_them(arguments, expected):
    found = decline(mk.Model(**arguments))
    assert abs(found.value - expected) <= found.error + 1e-15 < 1e-12


def test_a_heavy_tailed_switch_into_death_leaves_no_growth_rate():
    with pytest.raises(NoGrowthRate, match="slower than any exponential"):
        decline(mk.Model(death={"b": 1}, switching={"a": {"b": stats.lognorm(1)}}))


def test_the_old_under_a_schedule_with_switching():
    calm = mk.Model(switching=BOTH_WAYS)
    dosing = mk.Schedule({0: calm, 2: calm.replace(death={"a": 1})}, period=3, events={1: mk.Kill(0.5, "b")})
    step = linalg.expm(GENERATOR + np.diag([1, 0]))
    period = linalg.expm(GENERATOR) @ step @ np.diag([1, 0.5]) @ step
    assert decline(dosing).value == pytest.approx(math.log(np.linalg.eigvals(period).max()) / 3, rel=1e-11)


def test_the_old_under_seasons():
    def season(time):
        return 1 + np.sin(2 * np.pi * time)

    def change(time, flat):
        return ((GENERATOR + np.diag([1 - season(time), 0])) @ flat.reshape(2, 2)).ravel()

    period = integrate.solve_ivp(change, (0, 1), np.eye(2).ravel(), "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    found = decline(mk.Model(death={"a": mk.Rate(season, period=1)}, switching=BOTH_WAYS))
    assert abs(found.value - math.log(np.linalg.eigvals(period.reshape(2, 2)).max())) <= found.error < 1e-8
    scaled = mk.Model(death=mk.Rate(season, period=1, base=stats.gamma(3, scale=4)))
    assert decline(scaled).value == pytest.approx(-0.25, rel=1e-11)
