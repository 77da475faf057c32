import math
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import mckendrick as mk
from mckendrick.model.drug import drugs_of
from mckendrick.model.schedule import as_schedule


def one_dose(elapsed, k, absorption, duration):
    """The textbook concentration after a unit dose. An infusion is the mean of the boluses that make it up."""
    if elapsed < 0:
        return 0.0
    if duration:
        given = min(elapsed, duration)
        return integrate.quad(lambda s: one_dose(elapsed - s, k, absorption, None), 0, given, epsabs=0)[0] / duration
    if absorption is None:
        return math.exp(-k * elapsed)
    if absorption == k:
        return k * elapsed * math.exp(-k * elapsed)
    return absorption / (absorption - k) * (math.exp(-k * elapsed) - math.exp(-absorption * elapsed))


@pytest.mark.parametrize("absorption", [None, 0.1, math.log(2) / 2, 5.0])
@pytest.mark.parametrize("duration", [None, 0.5, 11.0])
@pytest.mark.parametrize("until", [None, 20.0])
def test_the_concentration_is_the_sum_over_the_doses(absorption, duration, until):
    drug = mk.Drug({4: 0.5, 1: 2.0}, 2, every=8, until=until, absorption=absorption, duration=duration)
    times = [0.0, 1.0, 1.2, 6.0, 17.0, 21.3, 700.7]
    doses = [(first + 8 * n, amount) for n in range(90) for first, amount in ((1, 2.0), (4, 0.5))]
    doses = [dose for dose in doses if dose[0] < (until or math.inf)]
    k = math.log(2) / 2
    expected = [sum(amount * one_dose(t - at, k, absorption, duration) for at, amount in doses) for t in times]
    assert drug.concentration(times) == pytest.approx(expected, rel=1e-10, abs=0)


def test_repeated_doses_come_at_the_times_that_one_would_type():
    drug = mk.Drug({0: 1.0}, math.inf, every=0.1, until=0.7)
    assert drug.concentration([[0.29, 0.3], [0.6, 9]]).tolist() == [[3, 4], [7, 7]]
    endless = mk.Drug({0: 1.0}, 0.1, every=0.1)
    assert endless.concentration(np.arange(500, 3000) / 10) == pytest.approx(2, rel=1e-11)


def test_a_very_short_infusion_is_delivered_whole():
    assert mk.Drug({1000: 3.0}, math.inf, duration=1e-11).concentration(1001) == pytest.approx(3, rel=1e-14)


def test_effects_are_hill_curves():
    drug = mk.Drug({1: 2.0}, math.inf)
    times = np.array([0.0, 2.0])
    assert drug.effect(3, 1, 2).f(time=times) == pytest.approx([0, 3 * 4 / 5])
    assert drug.inhibit(10, 0.5, 2).f(time=times) == pytest.approx([10, 7.5])
    assert drug.inhibit(1, 1, 1e-10, 3).f(time=2.0) == pytest.approx(1e-30 / 8, rel=1e-12, abs=0)


def test_two_drugs_inhibit_one_law_and_survive_pickling():
    first, second = mk.Drug({0: 1.0}, 1, every=8), mk.Drug({3: 1.0}, 4, every=12)
    model = mk.Model(division=second.inhibit(first.inhibit(stats.gamma(4), 1, 1), 0.5, 1))
    rate = pickle.loads(pickle.dumps(model)).division
    assert (rate.period, rate.base.mean(), rate.f.repeats_from) == (24, 4, second.steady_from)
    assert rate.f(time=3.0) == pytest.approx(8 / 9 * 0.75)
    assert rate.f.jump_times(0, 24).tolist() == [3, 8, 15, 16]
    assert drugs_of(as_schedule(model)) == [first, second]
    assert repr(pickle.loads(pickle.dumps(first))) == "Drug({0.0: 1.0}, half_life=1, every=8)"


@pytest.mark.parametrize("options", [{}, {"absorption": math.log(2)}, {"duration": 3.0}])
@pytest.mark.parametrize("hill", [0.3, 1, 40])
def test_a_course_that_ends_says_when_its_effect_is_gone(options, hill):
    effect = mk.Drug({0: 100.0}, 1, every=5, until=12, **options).effect(1, 1, hill)
    assert effect.period is None
    assert effect.f(time=effect.f.repeats_from) < 1e-16


def test_the_bolus_regimen_of_known_total():
    drug = mk.Drug({0: 1.0}, 2, every=8)
    model = mk.Model(division=stats.gamma(4, scale=0.5), death=drug.effect(1.5, 0.4, 2))
    assert mk.solve(model, 1, [48], 1e-7).total[-1] == pytest.approx(1.75202175206e-4, rel=1e-7)


@pytest.mark.parametrize("method", ["eigen", "long-time", "paths"])
def test_a_slowly_accumulating_drug_has_the_exponent_of_its_steady_state(method):
    half_life, every = 40, 3
    k = math.log(2) / half_life
    peak = 1 / (1 - math.exp(-k * every))
    mean_death = 0.5 * math.log((15 + peak) / (15 + peak * math.exp(-k * every))) / (k * every)
    model = mk.Model(division=0.4, death=mk.Drug({1: 1.0}, half_life, every=every).effect(0.5, 15))
    found = mk.growth_rate(model, method, rtol=None if method == "paths" else 1e-6, seed=1)
    assert abs(found.value - (0.4 - mean_death)) <= 4 * found.error + 1e-12 < 0.02


def test_a_course_that_ends_has_no_exponent():
    model = mk.Model(division=1, death=mk.Drug({0: 1.0}, 2, every=8, until=24).effect(1, 1))
    with pytest.raises(mk.ModelError, match="course of doses"):
        mk.growth_rate(model, "eigen")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mk.Drug([0, 8], 1), "mapping from time to amount"),
        (lambda: mk.Drug({}, 1), "mapping from time to amount"),
        (lambda: mk.Drug({0: -1}, 1), r"doses\[0\] is -1"),
        (lambda: mk.Drug({0: 1}, 0), "half_life is 0"),
        (lambda: mk.Drug({0: 1}, math.nan), "half_life is NaN"),
        (lambda: mk.Drug({0: 1, 9: 1}, 1, every=8), "do not fit within every=8"),
        (lambda: mk.Drug({5: 1}, 1, until=5), "not after the first dose"),
        (lambda: mk.Drug({0: 1}, math.inf, every=1), "never eliminated"),
        (lambda: mk.Drug({0: 1}, 1, every=1e-12), "limit is 200,000"),
        (lambda: mk.Drug({0: 1}, 1).effect(1, 0), "ec50 is 0"),
        (lambda: mk.Drug({0: 1}, 1).inhibit(1, 1.5, 1), "imax is 1.5"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(mk.ModelError, match=message):
        make()


def test_a_stable_start_is_that_of_the_model_before_its_drugs():
    drug = mk.Drug({0: 1.0}, half_life=2, every=8)
    model = mk.Model(
        division={"awake": drug.inhibit(1.0, imax=0.5, ec50=1)},
        death={"awake": [0.1, drug.effect(emax=2, ec50=1)]},
        switching={"awake": {"asleep": drug.inhibit(0.3, imax=1, ec50=1)}, "asleep": {"awake": 0.2}},
    )
    values, vectors = np.linalg.eig([[1 - 0.1 - 0.3, 0.2], [0.3, -0.2]])
    leading = vectors[:, values.argmax()]
    start = mk.solve(model, {"stable": 1e6}, [0]).population.values[0]
    assert start == pytest.approx(1e6 * leading / leading.sum(), rel=1e-8)


def test_the_remedy_for_a_stable_start_under_changing_rates_works():
    constant = mk.Model(division=1.0)
    changing = constant.replace(death=mk.Rate(lambda time: time))
    with pytest.raises(mk.ModelError, match=r'initial=solve\(that_model, \{"stable": 1000\}, \[0\]\)'):
        mk.solve(changing, "stable", [1])
    start = mk.solve(constant, {"stable": 1000}, [0])
    assert mk.solve(changing, start, [1]).total.item() == pytest.approx(1000 * math.exp(0.5), rel=1e-6)
    assert mk.stable_state(constant, {"stable": 1000}).amplitude.item() == 1000


def test_arithmetic_on_an_effect_says_what_to_write():
    effect = mk.Drug({0: 1.0}, half_life=2).effect(emax=1, ec50=1)
    with pytest.raises(mk.ModelError, match="list of both"):
        _ = 0.1 + effect
    with pytest.raises(mk.ModelError, match="emax"):
        _ = 2 * effect
