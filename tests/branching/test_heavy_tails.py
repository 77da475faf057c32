"""The chance of lasting for ever, where some individuals outlive any age that can be followed."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import mckendrick as mk


def falling(size, power=1.0):
    return lambda age: size / (1 + age) ** power


def after_two_daughters(divides):
    """The chance of lasting, if a life ends in a division with this chance and otherwise in death."""
    return max(2 - 1 / divides, 0)


def first_to_come(law, other):
    """The chance that one wait is shorter than another, by quadrature over log(age)."""

    def density(log_age):
        age = math.exp(log_age)
        return age * law.pdf(age) * other.sf(age)

    return integrate.quad(density, -400, 400, points=[-40, -5, 0, 5, 40], epsabs=0, epsrel=1e-12, limit=400)[0]


def survival_and_error(model, initial=None):
    result = mk.extinction(model, initial or {model.types[0]: 1}, math.inf)
    return result.survival.item(), result.survival.item() * result.survival_error.item()


DECIDED = {
    "lomax": (mk.Model(stats.lomax(0.03), stats.lomax(0.01)), 2 / 3),
    "lomax in a long unit": (mk.Model(stats.lomax(0.03, scale=1e20), stats.lomax(0.01, scale=1e20)), 2 / 3),
    "lomax with a median that overflows": (mk.Model(stats.lomax(3e-5), stats.lomax(1e-5)), 2 / 3),
    "pareto": (mk.Model(stats.pareto(0.02), stats.pareto(0.005)), 0.75),
    "critical": (mk.Model(stats.lomax(0.01), stats.lomax(0.01)), 0),
    "functions": (mk.Model(falling(0.003), falling(0.001)), 2 / 3),
    "division alone": (mk.Model(stats.lomax(0.01)), 1),
    "one successor": (mk.Model(stats.lomax(0.01), offspring=1), 1),
    "log-logistic": (mk.Model(stats.fisk(0.1), viability=0.75), 8 / 9),
    "levy": (mk.Model(stats.levy(), offspring=0.9), 0),
    "lognormal": (mk.Model(stats.lognorm(20), offspring=0.9), 0),
    "slow but sure death": (mk.Model(death=falling(1e-4)), 0),
    "death that just stops": (mk.Model(death=falling(0.01, 1.01)), math.exp(-1)),
    "death that just goes on": (mk.Model(death=falling(1e-5, 0.99)), 0),
    "a rare immortal": (mk.Model(death=falling(80, 2)), math.exp(-80)),
    "a hidden slow term": (mk.Model(death=[falling(1, 2), falling(1e-12)]), 0),
    # A mother has a geometric number of births, with mean 3.
    "fertility": (mk.Model(death=falling(0.01), fertility=falling(0.03)), 2 / 3),
}


@pytest.mark.parametrize("name", DECIDED)
def test_tails_like_a_power_of_age_are_decided(name):
    model, exact = DECIDED[name]
    found, error = survival_and_error(model)
    assert found == pytest.approx(exact, rel=1e-6, abs=0)
    assert abs(found - exact) <= error


def test_division_competes_with_death_and_with_living_for_ever():
    # The whole hazard is 2, and a third of the events are divisions.
    events = -math.expm1(-2)
    ends = optimize.brentq(lambda q: events * (2 + q**2) / 3 - q, 0, 1, xtol=1e-15)
    found, error = survival_and_error(mk.Model(falling(0.04 / 3, 1.02), falling(0.08 / 3, 1.02)))
    assert abs(found - (1 - ends)) <= error < 1e-6


def test_levy_against_lomax():
    division = stats.levy(scale=0.1)
    death = stats.lomax(0.05)
    found, error = survival_and_error(mk.Model(division, death))
    assert abs(found - after_two_daughters(first_to_come(division, death))) <= error < 1e-6


def test_old_founders_and_an_earlier_kill():
    schedule = mk.Schedule({0: mk.Model(stats.lomax(0.03), stats.lomax(0.01))}, events={0: mk.Kill(0.5)})
    found, error = survival_and_error(schedule, mk.Cohort(1, 1e6))
    assert abs(found - 1 / 3) <= error < 1e-6


def test_a_heavy_tail_that_begins_after_a_change_of_model():
    schedule = mk.Schedule({0: mk.Model(death=0.5), 2: mk.Model(stats.lomax(0.03), stats.lomax(0.01))})
    found, error = survival_and_error(schedule, 1)
    assert abs(found - math.exp(-1) * 2 / 3) <= error < 1e-6


@pytest.mark.parametrize(("death", "lasting"), [(0.25, 0.75), (2.0, 0.0)])
def test_the_dormant_wake_after_a_heavy_tailed_wait(death, lasting):
    model = mk.Model(
        division={"awake": 1.0},
        death={"awake": death, "dormant": stats.lomax(0.01)},
        switching={"dormant": {"awake": stats.lomax(0.03)}},
    )
    found, error = survival_and_error(model, {"dormant": 1})
    assert abs(found - 0.75 * lasting) <= error < 1e-6


BACK_AND_FORTH = {"a": {"b": 1.0}, "b": {"a": 2.0}}


def switching_alike(**rates):
    """Two types that switch to and fro, and have the same other rates."""
    by_type = {name: {"a": rate, "b": rate} for name, rate in rates.items()}
    return mk.Model(**by_type, switching=BACK_AND_FORTH, types=["a", "b"])


@pytest.mark.parametrize(
    ("rates", "exact"),
    [({}, 1), ({"death": stats.lomax(0.5)}, 0), ({"division": stats.lomax(3), "death": stats.lomax(1)}, 2 / 3)],
)
def test_types_that_never_stop_switching(rates, exact):
    found, error = survival_and_error(switching_alike(**rates))
    assert abs(found - exact) <= error < 1e-6


def test_steady_births_that_do_not_replace_a_heavy_tailed_life():
    # The mean life is 20, of which an eighth is lived past the age of 1e18.
    assert survival_and_error(mk.Model(death=stats.lomax(1.05), fertility=0.04)) == (0, 0)


def divides_before_a_steeper_death():
    """For the rates 0.02 / (1 + age) and 0.02 / (1 + age)**1.2, by quadrature over x = log(1 + age)."""

    def dies(x):
        return 0.02 * math.exp(-0.2 * x - 0.02 * x + 0.1 * math.expm1(-0.2 * x))

    return 1 - integrate.quad(dies, 0, math.inf, epsabs=0, epsrel=1e-12)[0]


UNDECIDED = {
    "two powers": (mk.Model(falling(0.02), falling(0.02, 1.2)), after_two_daughters(divides_before_a_steeper_death())),
    "switching": (switching_alike(division=stats.lomax(0.3), death=stats.lomax(0.1)), 2 / 3),
    "a death after too many switches": (switching_alike(death=mk.Fixed(1e14)), 0),
    "diverges as log log": (mk.Model(death=lambda age: 0.1 / ((math.e + age) * np.log(math.e + age))), 0),
    "converges as 1 / log": (mk.Model(death=lambda age: 1 / ((math.e + age) * np.log(math.e + age) ** 2)), 1 / math.e),
    "a slower term emerges": (mk.Model(death=lambda age: (1 + age) ** -1.5 + 1e-12 / (1 + age)), 0),
    "log-logistic against lomax": (
        mk.Model(stats.fisk(0.1), stats.lomax(0.01)),
        after_two_daughters(first_to_come(stats.fisk(0.1), stats.lomax(0.01))),
    ),
}


@pytest.mark.parametrize("name", UNDECIDED)
def test_other_tails_warn_and_the_error_bounds_what_is_undecided(name):
    model, exact = UNDECIDED[name]
    with pytest.warns(mk.AccuracyWarning, match="very old"):
        found, error = survival_and_error(model)
    assert abs(found - exact) <= error


def test_an_old_founder_is_followed_to_her_end_under_seasons():
    # Newborns divide within a period or two. The founder takes many, and her line never fails either.
    seasonal = mk.Rate(lambda time: 0.4 + 0.2 * np.sin(2 * math.pi * time), period=1)
    division = [lambda age: np.where(age < 5, 12.0, 0.0), seasonal]
    found, error = survival_and_error(mk.Model(division), mk.Cohort(1, 10))
    assert abs(found - 1) <= error < 1e-6
