"""Switching in the renewal route, against matrix exponentials, ODEs and closed forms."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, linalg, optimize, stats

import mckendrick as mk
from mckendrick.renewal.stable_state import stable_founders

SLEEP = {"awake": {"asleep": 0.3}, "asleep": {"awake": 0.1}}
CYCLE = stats.gamma(4, scale=0.5)


def assert_honest(model, exact, rtol=1e-10, of_exact=1e-14):
    estimate = mk.growth_rate(model, rtol=rtol)
    assert abs(estimate.value - exact) <= 3 * estimate.error + of_exact * abs(exact)


def root_of(matrix, low, high):
    def excess(alpha):
        return np.linalg.eigvals(matrix(alpha)).real.max() - 1

    return optimize.brentq(excess, low, high, xtol=1e-16, rtol=1e-15)


def as_switching(rates):
    """From a square table (to, from) of rates."""
    types = range(len(rates))
    return {source: {to: rates[to][source] for to in types if to != source} for source in types}


def as_generator(flows, leaving):
    flows = flows - np.diag(np.diag(flows))
    return flows - np.diag(flows.sum(axis=0) + leaving)


@pytest.mark.parametrize(
    ("arguments", "exact"),
    [
        ({"division": {"awake": lambda a: 2 * a}}, 0.617765553542),
        ({"division": lambda a: 2 * a}, 0.865503198733),
        ({"division": CYCLE, "death": {"awake": 0.6}}, 0.314304124360),
    ],
)
def test_sleeping_cells(arguments, exact):
    model = mk.Model(**arguments, switching=SLEEP)
    assert mk.growth_rate(model).value == approx(exact, abs=1e-12)
    assert mk.stable_state(model).growth_rate.item() == approx(exact, abs=1e-12)
    assert mk.spectrum(model, 1).item() == approx(exact, abs=1e-12)
    assert np.linalg.eigvals(mk.renewal_matrix(model, exact).values).max() == approx(1, abs=1e-11)


@dataclass
class SharedClock:
    """All types divide by one Erlang law, so the counts by type and phase obey d/dt = matrix."""

    model: mk.Model
    ageing: np.ndarray
    births: np.ndarray  # (type, state)
    newborn: np.ndarray  # (state, type)
    phases: int

    @property
    def matrix(self):
        return self.ageing + self.newborn @ self.births

    def by_type(self, counts):
        return counts.reshape(-1, self.phases, *counts.shape[1:]).sum(axis=1)


@cache
def shared_clock(seed):
    rng = np.random.default_rng(seed)
    size, phases = rng.integers(2, 5), 1 + seed % 4
    unit = 10.0 ** rng.integers(-4, 5)
    rate = rng.uniform(1, 4) / unit
    flows = 10 ** rng.uniform(-2, 2, (size, size)) / unit
    death, fertility = rng.uniform(0, 0.6, (2, size)) / unit
    offspring = rng.uniform(0.5, 3, size)
    transition = rng.dirichlet(np.ones(size), size).T
    model = mk.Model(
        stats.gamma(phases, scale=1 / rate),
        dict(enumerate(death)),
        fertility=dict(enumerate(fertility)),
        offspring=dict(enumerate(offspring)),
        transition=transition,
        switching=as_switching(flows),
        types=range(size),
    )
    clock = rate * (np.eye(phases, k=-1) - np.eye(phases))
    ageing = np.kron(as_generator(flows, death), np.eye(phases)) + np.kron(np.eye(size), clock)
    events = np.kron(np.diag(offspring * rate), np.eye(phases)[-1]) + np.kron(np.diag(fertility), np.ones(phases))
    return SharedClock(model, ageing, transition @ events, np.kron(np.eye(size), np.eye(phases)[:, :1]), phases)


@pytest.mark.parametrize("seed", range(5))
def test_stable_state_against_phases(seed):
    exact = shared_clock(seed)
    values, left, right = linalg.eig(exact.matrix, left=True)
    at = values.real.argmax()
    rate = values[at].real
    right = right[:, at].real / right[:, at].real.sum()
    left = left[:, at].real / (left[:, at].real @ right)
    births = exact.births @ right
    unit = 1 / np.abs(exact.births).max()
    identity = np.eye(len(right))

    def value(age):
        arrived = linalg.expm(exact.ageing * age) @ exact.newborn[:, 0]
        phase = arrived.reshape(-1, exact.phases).sum(axis=0)
        return left.reshape(-1, exact.phases) @ phase / phase.sum()

    assert_honest(exact.model, rate, of_exact=1e-11)
    state = mk.stable_state(exact.model, {0: mk.Cohort(3, age=0.7 * unit), 1: stats.expon(scale=unit)})
    assert state.type_share.values == approx(exact.by_type(right), abs=1e-11)
    assert (state.newborn_share * state.birth_rate).values == approx(births, rel=1e-10)
    assert state.generation_time.item() == approx(1 / (left @ exact.newborn @ births), rel=1e-10)
    lifetimes = np.linalg.solve(-exact.ageing, exact.newborn)
    assert state.life_expectancy.values == approx(lifetimes.sum(axis=0), rel=1e-10)
    assert state.net_reproduction.item() == approx(np.linalg.eigvals(exact.births @ lifetimes).real.max(), rel=1e-10)

    discounted = exact.ageing - rate * identity
    assert state.mean_age.item() == approx(np.linalg.solve(-discounted, right).sum(), rel=1e-10)
    cell = state.isel(age=37)
    assert cell.reproductive_value.values == approx(value(cell.age.item()), rel=1e-9)
    low, high = (linalg.expm(discounted * (cell.age + side * cell.age_width / 2).item()) for side in (-1, 1))
    counts = np.linalg.solve(discounted, (high - low) @ exact.newborn @ births)
    assert (cell.density * cell.age_width).values == approx(exact.by_type(counts), rel=1e-8)
    of_density = integrate.quad(lambda x: value(x * unit)[1] * math.exp(-x), 0, 36, epsabs=0, epsrel=1e-11)[0]
    amplitude = 3 * value(0.7 * unit)[0] + of_density
    assert abs(state.amplitude.item() - amplitude) <= state.amplitude_error.item() < 1e-8 * amplitude

    age = np.array([0.4 * unit])
    younger = np.linalg.solve(discounted, (linalg.expm(discounted * age) - identity) @ exact.newborn @ births)
    spreads = stable_founders(exact.model).spreads
    assert [spread.younger(age)[0] for spread in spreads] == approx(exact.by_type(younger), abs=1e-10)


@pytest.mark.parametrize("seed", range(5))
def test_matrix_and_spectrum_against_phases(seed):
    exact = shared_clock(seed)
    values = np.linalg.eigvals(exact.matrix)
    unit = np.abs(exact.births).max()
    alphas = values.real.max() + unit * np.array([0, 0.3 + 2j, 40j])
    resolvents = [np.linalg.solve(alpha * np.eye(len(values)) - exact.ageing, exact.newborn) for alpha in alphas]
    assert mk.renewal_matrix(exact.model, alphas).values == approx(exact.births @ np.array(resolvents), abs=1e-10)

    found = mk.spectrum(exact.model, 3)
    abscissa = np.linalg.eigvals(exact.ageing).real.max()
    clear = values if exact.phases == 1 else values[values.real > abscissa + 0.2 * (values.real.max() - abscissa)]
    assert len(found) >= min(3, len(clear))
    assert found.values.real == approx(np.sort(values.real)[::-1][: len(found)], abs=1e-8 * unit)
    for value, error in zip(found.values, found.error.values, strict=True):
        assert np.abs(values - value).min() <= 3 * error + 1e-12 * np.abs(values).max()


@dataclass
class Tabulated:
    """Rates that are constant within age groups, and pulses and switches at their bounds."""

    model: mk.Model
    bounds: np.ndarray
    generators: list
    fertility: np.ndarray  # (group, type)
    pulses: np.ndarray  # (bound, type)
    jumps: list

    def matrix(self, alpha):
        identity = np.eye(self.fertility.shape[1])
        survival, total = identity, 0
        for group, width in enumerate(np.diff(self.bounds)):
            shifted = self.generators[group] - alpha * identity
            after = linalg.expm(shifted * width) @ survival
            total = total + self.fertility[group, :, None] * np.linalg.solve(shifted, after - survival)
            total = total + self.pulses[group, :, None] * after
            survival = self.jumps[group] @ after
        return total + self.fertility[-1, :, None] * np.linalg.solve(alpha * identity - self.generators[-1], survival)


def tabulated(seed):
    rng = np.random.default_rng(seed)
    size, groups = rng.integers(2, 5), rng.integers(2, 6)
    bounds = np.append(0, np.cumsum(rng.uniform(0.2, 3, groups - 1)))
    flows = 10 ** rng.uniform(-3, 3, (groups, size, size)) * (rng.random((groups, size, size)) < 0.7)
    flows[0] += 0.01
    death = rng.uniform(0, 1, (groups, size)) + 3 * (np.arange(groups) == groups - 1)[:, None]
    fertility = rng.uniform(0, 1.5, (groups, size)) * (np.arange(groups) < groups - 1)[:, None]
    pulses = rng.uniform(0, 2, (groups - 1, size))
    rates = [[[mk.Table(bounds, flows[:, to, source])] for source in range(size)] for to in range(size)]
    jumps = [np.eye(size) for _ in bounds[1:]]
    rates[1][0].append(mk.Fixed(bounds[1]))
    jumps[0][:2, 0] = 0, 1
    model = mk.Model(
        death={at: mk.Table(bounds, death[:, at]) for at in range(size)},
        fertility={at: [mk.Table(bounds, fertility[:, at]), mk.Pulse(bounds[1:], pulses[:, at])] for at in range(size)},
        switching=as_switching(rates),
    )
    return Tabulated(model, bounds, list(map(as_generator, flows, death)), fertility, pulses, jumps)


@pytest.mark.parametrize("seed", range(6))
def test_tables_and_atoms_against_matrix_exponentials(seed):
    exact = tabulated(seed)
    assert_honest(exact.model, root_of(exact.matrix, -1.1, 5), of_exact=1e-12)
    for alpha in (-2.0, 0.4 + 3j):
        assert mk.renewal_matrix(exact.model, alpha).values == approx(exact.matrix(alpha), rel=1e-9, abs=1e-11)


@pytest.mark.parametrize("seed", [2, 3])
def test_spectrum_of_tables(seed):
    exact = tabulated(seed)
    found = mk.spectrum(exact.model, 4)
    assert len(found) == 4
    for value in found.values:
        assert np.abs(np.linalg.eigvals(exact.matrix(value)) - 1).min() < 1e-9


@pytest.mark.parametrize(
    "law",
    [
        stats.gamma(0.1),
        stats.gamma(0.5, loc=1),
        stats.gamma(400, scale=1 / 400),
        stats.uniform(1, 1),
        stats.beta(2, 0.3),
        stats.lognorm(1),
        stats.weibull_min(6),
        lambda a: 1 / (1 - a),
        mk.Fixed(1.3),
        mk.Empirical([0.8, 1, 1, 1.7]),
    ],
)
@pytest.mark.parametrize("back", [1e4, stats.weibull_min(0.5)])
def test_switching_between_equal_types_changes_nothing(law, back):
    plain = mk.growth_rate(mk.Model(law, 0.1))
    switching = {"a": {"b": [0.3, mk.Empirical([0.5, 0.9])]}, "b": {"a": back}}
    estimate = mk.growth_rate(mk.Model(law, 0.1, switching=switching), rtol=1e-8)
    assert abs(estimate.value - plain.value) <= 3 * (estimate.error + plain.error)


def test_different_laws_against_an_ode():
    laws = [stats.gamma(3, scale=0.4), stats.lognorm(0.5, scale=2), stats.weibull_min(2.5, scale=1.5)]
    model = mk.Model(
        {0: laws[0], 1: laws[1]},
        {1: lambda a: 0.2 * a},
        offspring=lambda a: 2 + np.sin(a),
        transition={0: {0: lambda a: np.exp(-a), 1: lambda a: 1 - np.exp(-a)}, 1: {0: 1}},
        switching={0: {1: laws[2]}, 1: {0: lambda a: 1 + np.cos(3 * a)}},
    )
    alpha = 0.3

    def slope(a, state):
        first, second, onward = (math.exp(law.logpdf(a) - law.logsf(a)) for law in laws)
        generator = as_generator(np.array([[0, 1 + math.cos(3 * a)], [onward, 0]]), [first, second + 0.2 * a])
        births = (2 + math.sin(a)) * np.array([[math.exp(-a) * first, second], [-math.expm1(-a) * first, 0]])
        return np.ravel(np.vstack([generator - alpha * np.eye(2), births]) @ state[:4].reshape(2, 2))

    start = np.append(np.eye(2), np.zeros(4))
    solved = integrate.solve_ivp(slope, (1e-12, 11), start, "DOP853", rtol=1e-10, atol=1e-12)
    assert mk.renewal_matrix(model, alpha).values.ravel() == approx(solved.y[4:, -1], rel=1e-8)


@pytest.mark.parametrize("fast", [1e3, 1e6])
@pytest.mark.parametrize("law", [1.0, stats.gamma(2, scale=0.5)])
def test_fast_switching_knows_its_round_off(fast, law):
    """Deaths of 0 and 0.6 average to 0.3, less a term of the order of one over the rate."""
    model = mk.Model(law, {"b": 0.6}, switching={"a": {"b": fast}, "b": {"a": fast}})
    undisturbed = 1.0 if law == 1.0 else 2 * (math.sqrt(2) - 1)
    assert_honest(model, undisturbed - 0.3 + 0.09 / (fast + math.hypot(fast, 0.3)), rtol=1e-7)


@pytest.mark.parametrize("death", [0.4, 3, 30])
def test_a_common_death_rate_lowers_growth_by_itself(death):
    model = mk.Model({"awake": lambda a: 2 * a}, death, switching=SLEEP)
    assert mk.growth_rate(model).value == approx(0.617765553542 - death, abs=1e-11)
    plain = mk.stable_state(model.replace(death=0), ages=[0, 1])
    assert mk.stable_state(model, ages=[0, 1]).type_share.values == approx(plain.type_share.values, abs=1e-10)


@pytest.mark.parametrize("switch", [1e-8, 1e-150])
def test_a_rare_type_has_all_its_digits(switch):
    """The rare type neither divides nor dies, so it is the switches of the past, discounted."""
    state = mk.stable_state(mk.Model({"common": CYCLE}, switching={"common": {"rare": switch}}), ages=[0, 1])
    common, rare = state.type_share.values
    assert rare / common == approx(switch / state.growth_rate.item(), rel=1e-11, abs=0)
    assert state.life_expectancy.values.tolist() == [math.inf, math.inf]


@pytest.mark.parametrize("law", [mk.Fixed(1), stats.uniform(1, 1e-3)])
def test_who_wakes_too_late_divides_at_once(law):
    model = mk.Model({"awake": law}, transition={"awake": {"asleep": 1}}, switching={"asleep": {"awake": 0.5}})

    def lotka(alpha):
        def given(age):
            return 2 * math.exp(-alpha * age) * (1 - math.exp(-0.5 * age) * alpha / (alpha + 0.5))

        if isinstance(law, mk.Fixed):
            return np.array([[given(1)]])

        # Who wakes within the law's range divides evenly over what is left of it.
        def woken(age):
            left = 1.001 - max(age, 1)
            return 2 * math.exp(-alpha * max(age, 1)) * -math.expm1(-alpha * left) / (alpha * left)

        within = integrate.quad(lambda age: 0.5 * math.exp(-0.5 * age) * woken(age), 1, 1.001)[0]
        return np.array([[-math.expm1(-0.5) * woken(0) + within + math.exp(-1.001 * (alpha + 0.5)) / (alpha + 0.5)]])

    exact = root_of(lotka, 0.1, 1)
    assert_honest(model, exact, of_exact=1e-12)
    state = mk.stable_state(model, {"asleep": mk.Cohort(1, age=3)}, ages=[0, 0.2, 2, 4])
    awake, asleep = state.reproductive_value.sel(type=["awake", "asleep"]).values[2]
    assert asleep / awake == approx(0.5 / (0.5 + exact), rel=1e-10)
    assert state.amplitude.item() == approx(asleep, rel=1e-10)
    assert state.density.sel(type="awake").values[2] == 0
    for value in mk.spectrum(model, 3).values if isinstance(law, mk.Fixed) else ():
        assert 2 * np.exp(-value) * (1 - math.exp(-0.5) * value / (value + 0.5)) == approx(1, abs=1e-9)


def test_a_switch_with_an_upper_bound():
    """Juveniles mature between the ages 1 and 2, and adults bear and die at constant rates."""
    model = mk.Model(
        death={"adult": 0.5},
        fertility={"adult": 2},
        transition={"adult": {"young": 1}},
        switching={"young": {"adult": stats.uniform(1, 1)}},
    )

    def lotka(alpha):
        return np.array([[(math.exp(-alpha) - math.exp(-2 * alpha)) / alpha * 2 / (alpha + 0.5)]])

    assert_honest(model, root_of(lotka, 0.1, 2))
    assert mk.stable_state(model).life_expectancy.sel(type=["young", "adult"]).values == approx([3.5, 2], rel=1e-11)


def test_switching_without_end_is_refused():
    model = mk.Model(1, switching={"a": {"b": stats.uniform(0, 1)}, "b": {"a": stats.uniform(0, 2)}})
    with pytest.raises(mk.ModelError, match=r"From age 2 on.*without end"):
        mk.growth_rate(model)


def test_only_the_types_that_founders_lead_to_count():
    model = mk.Model({"fast": 2, "slow": CYCLE}, switching={"fast": {"slow": 0.1}})
    assert_honest(model, 1.9)
    state = mk.stable_state(model, {"slow": 1})
    assert state.growth_rate.item() == approx(2 * (2**0.25 - 1), rel=1e-12)
    assert state.type_share.sel(type="fast") == 0


def test_sleepers_that_outlast_the_births_never_settle():
    model = mk.Model({"a": CYCLE}, {"a": 1, "b": 0.01}, switching={"a": {"b": 0.1}})
    assert mk.growth_rate(model).value == approx(-0.01)
    with pytest.raises(mk.ModelError, match="no stable state"):
        mk.stable_state(model)
    assert mk.renewal_matrix(model, -4).sel(mother="a", daughter="a") == math.inf


def test_modes_that_do_not_show_in_the_births_are_no_roots():
    """All types divide alike and all daughters are of one type, so births cannot see the switching."""
    ring = {at: {(at + 1) % 3: 2.0} for at in range(3)}
    found = mk.spectrum(mk.Model(1.0, transition={at: {0: 1} for at in range(3)}, switching=ring), 3)
    assert found.values == approx([1])
    assert "only 1 eigenvalue" in found.attrs["note"]


def test_switching_in_a_ring_makes_waves():
    ring = {at: {(at + 1) % 3: 2.0} for at in range(3)}
    found = mk.spectrum(mk.Model(1.0, switching=ring), 3)
    assert found.values == approx([1, -2 + 1j * math.sqrt(3), -2 - 1j * math.sqrt(3)], abs=1e-11)


@pytest.mark.parametrize("sleep", [0.3, 0.0])
def test_gradient(sleep):
    def build(sleep, wake, death):
        return mk.Model(CYCLE, {"awake": death}, switching={"awake": {"asleep": sleep}, "asleep": {"awake": wake}})

    # Both types divide alike, so lambda is that of division plus that of switching and death.
    wake, death = 0.9, 0.6
    values, left, right = linalg.eig([[-sleep - death, wake], [sleep, -wake]], left=True)
    left, right = (vectors[:, values.real.argmax()].real for vectors in (left, right))
    changes = [[[-1, 0], [1, 0]], [[0, 1], [0, -1]], [[-1, 0], [0, 0]]]
    exact = left @ np.array(changes) @ right / (left @ right)
    found = mk.gradient(build, sleep=sleep, wake=wake, death=death)
    assert (np.abs(found.gradient - exact) <= 3 * found.gradient_error + 1e-14).all()
    assert found.gradient_error.max() < 1e-7


def test_gradient_by_the_age_of_a_switch():
    def build(age):
        switching = {"young": {"adult": mk.Fixed(age)}}
        return mk.Model(fertility={"adult": 2}, transition={"adult": {"young": 1}}, switching=switching)

    found = mk.gradient(build, age=1.5)
    rate = optimize.brentq(lambda alpha: 2 * math.exp(-1.5 * alpha) - alpha, 0, 2, xtol=1e-15)
    assert found.gradient.item() == approx(-(rate**2) / (1 + 1.5 * rate), rel=1e-8)


def test_fifty_types_that_switch_to_their_neighbours():
    size = 50
    flows = 0.3 * np.eye(size, k=-1) + 0.2 * np.eye(size, k=1)
    death = np.linspace(0, 0.5, size)
    model = mk.Model(CYCLE, dict(enumerate(death)), switching=as_switching(flows))
    symmetric = np.diag(np.diag(as_generator(flows, death))) + math.sqrt(0.06) * (flows > 0)
    assert_honest(model, 2 * (2**0.25 - 1) + np.linalg.eigvalsh(symmetric)[-1])


def test_too_many_linked_types_are_refused_at_once():
    chain = {at: {at + 1: 0.1} for at in range(400)}
    with pytest.raises(mk.ModelError, match="too large"):
        mk.growth_rate(mk.Model(CYCLE, switching=chain | {400: {0: 0.1}}))


@pytest.mark.parametrize("call", [mk.retrospective, mk.retrospective_model, mk.response])
def test_lines_of_one_type_a_generation_do_not_apply(call):
    with pytest.raises(mk.ModelError, match=r"type changes within a life.*Use gradient"):
        call(mk.Model(1, switching=SLEEP))


def test_a_rate_that_leaps_to_infinity():
    """The young mature at the rate 0.4 until age 3, and then at once."""
    maturing = {"young": {"adult": lambda a: np.where(a > 3, np.inf, 0.4)}}
    model = mk.Model(fertility={"adult": 2}, transition={"adult": {"young": 1}}, switching=maturing)

    def lotka(alpha):
        late = math.exp(-3 * (alpha + 0.4))
        return np.array([[2 / alpha * (0.4 * (1 - late) / (alpha + 0.4) + late)]])

    assert_honest(model, root_of(lotka, 0.1, 2))


def test_fast_switching_between_different_laws_averages_their_hazards():
    model = mk.Model({"a": lambda a: 4 * a, "b": lambda a: 0.0 * a}, switching={"a": {"b": 1e7}, "b": {"a": 1e7}})
    estimate = mk.growth_rate(model, rtol=1e-6)
    assert estimate.value == approx(0.865503198733, abs=3e-7)


def test_sleepers_with_no_mean_lifetime_all_divide_in_the_end():
    switching = {"awake": {"asleep": 0.3}, "asleep": {"awake": stats.pareto(0.8)}}
    state = mk.stable_state(mk.Model({"awake": CYCLE}, switching=switching), ages=[0, 1])
    assert state.net_reproduction.item() == approx(2, rel=1e-11)
    assert state.life_expectancy.values.tolist() == [math.inf, math.inf]


def test_a_run_from_the_stable_state_keeps_its_shares():
    model = mk.Model(CYCLE, {"awake": 0.6}, switching=SLEEP)
    shares = linalg.eig([[-0.9, 0.1], [0.3, -0.1]])[1][:, 1]
    population = mk.solve(model, "stable", [2], 1e-8).population.sel(type=["awake", "asleep"]).values[-1]
    assert population == approx(shares / shares.sum() * math.exp(2 * 0.314304124360), rel=1e-7)


def test_only_births_at_exact_ages_bring_the_note_on_waves():
    switching = {"a": {"b": 0.3}, "b": {"a": 0.1}}
    steady = mk.stable_state(mk.Model(division={"a": 1.0}, switching=switching))
    pulsed = mk.stable_state(mk.Model(fertility={"a": mk.Pulse([1], [3])}, death=0.1, switching=switching))
    assert "waves" not in steady.attrs.get("note", "")
    assert "waves" in pulsed.attrs["note"]


def test_the_gradient_in_a_first_switch_to_a_dormant_type():
    def build(dozing):
        return mk.Model(division={"a": 1}, death={"a": 2}, switching={"a": {"b": dozing}, "b": {"a": 0.1}})

    # The leading eigenvalue of [[-1 - dozing, 0.1], [dozing, -0.1]] is -0.1 + dozing 0.1 / 0.9, to first order.
    assert mk.gradient(build, dozing=0).gradient.item() == pytest.approx(1 / 9, rel=1e-6)


def test_the_stable_state_of_very_old_persisters():
    switching = {"a": {"b": 1e-6}, "b": {"a": 0.1}}
    state = mk.stable_state(mk.Model(division={"a": stats.gamma(3)}, death={"a": 2}, switching=switching))
    # At great ages the values are steady, so a sleeper's is a waker's, discounted over the wait.
    values = state.reproductive_value.isel(age=-1)
    assert (values.sel(type="a") / values.sel(type="b")).item() == pytest.approx(
        1 + state.growth_rate.item() / 0.1, rel=1e-4
    )
