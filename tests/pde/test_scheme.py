"""Invariants of the scheme, its order, and the equality of its three forms: step, convolution and matrix."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats
from scipy.sparse.linalg import eigs

import mckendrick as mk
from mckendrick.pde.stepping import stepper

CASE_B = mk.Model(stats.gamma(4, scale=0.5), stats.gamma(8, scale=0.5))
YOUNG = stats.expon(scale=0.5)

spans = st.floats(0.6, 2.5)
rates = st.one_of(
    st.floats(0.05, 1.2),
    st.builds(lambda shape, mean: stats.gamma(shape, scale=mean / shape), st.floats(1, 30), spans),
    st.builds(stats.uniform, spans, spans),
    st.builds(mk.Fixed, spans),
    st.builds(lambda age, rate: mk.Table([age, 2 * age], [rate]), spans, spans),
)


@st.composite
def models(draw):
    switch = draw(st.floats(0, 1))
    model = mk.Model(
        {"a": draw(rates), "b": draw(rates)},
        {"a": draw(rates)},
        fertility={"b": draw(st.floats(0, 0.5))},
        transition={"a": {"a": 1 - switch, "b": switch}, "b": {"a": 0.5, "b": 0.5}},
        viability=draw(st.floats(0.3, 1)),
    )
    changes = {
        "constant": model,
        "schedule": mk.Schedule({0: model, draw(spans): model.replace(death=1.5)}),
        "seasons": model.replace(death=mk.Rate(lambda time: 1 + np.sin(time))),
        "seasons for one": model.replace(death={"a": mk.Rate(lambda time: 1 + np.sin(time))}),
    }
    return changes[draw(st.sampled_from(list(changes)))]


@pytest.mark.filterwarnings("ignore::mckendrick.AccuracyWarning")
@given(models(), st.sampled_from([{"rtol": 1e-2}, {"step": 0.1}, {"step": 0.1, "courant": 0.6}]))
def test_invariants(model, settings):
    run = mk.solve(model, {"a": 2, "b": stats.uniform(0, 0.5)}, [0, 0.37, 2, 3.9], **settings)
    for name in ("population", "density", "births", "divisions", "deaths"):
        assert (run[name] >= 0).all()
    assert (run.density * run.age_width).sum("age").values == approx(run.population.values, rel=1e-12, abs=0)
    assert run.population.sum("type").values == approx(run.total.values, rel=1e-12, abs=0)
    change = (run.births - run.divisions - run.deaths).values
    assert change == approx(run.total.values - 3, abs=1e-11 * run.total.values.max())


def test_the_balance_closes_just_before_the_first_division():
    run = mk.solve(mk.Model(stats.uniform(0.9, 1)), stats.uniform(0, 0.5), [0.37, 0.43, 2], step=0.1)
    assert (run.births - run.divisions).values == approx(run.total.values - 1, abs=1e-13)


def test_the_scheme_itself_conserves_individuals():
    """`solve` closes the balance after extrapolation, so look at flows that have an exact ratio."""
    run = mk.solve(mk.Model(stats.gamma(3, scale=0.4)), YOUNG, [6], step=0.3)
    assert [run.births.item(), run.divisions.item()] == approx(np.array([2, 1]) * (run.total.item() - 1), rel=1e-13)


@pytest.mark.parametrize(("courant", "order", "first"), [(1, 2, 0.1), (0.5, 1, 0.02)])
def test_observed_order(courant, order, first):
    steps = first / np.array([1, 2, 4])
    runs = [mk.solve(CASE_B, YOUNG, [20], step=step, courant=courant) for step in steps]
    totals = np.array([run.total.item() for run in runs])
    errors = np.abs(totals / 771.621064175209 - 1)
    assert np.log2(errors[:-1] / errors[1:]) == approx(order, abs=0.1)
    assert mk.observed_order(steps, totals) == approx(order, abs=0.1)
    assert [run.total_error.item() for run in runs] == approx(errors, rel=0.1)


def test_second_order_under_crowding():
    model = mk.Model(death=mk.Rate(lambda total: total), fertility=lambda age: 4 * age * np.exp(-age))
    totals = [mk.solve(model, lambda age: np.exp(-age) / 2, [2], step=h).total.item() for h in (0.1, 0.05)]
    assert mk.observed_order([0.1, 0.05], totals, 1 / (1 + np.exp(-2))) == approx(2, abs=0.1)


@pytest.mark.parametrize(("step", "until"), [(0.25, 10), (0.01, 60)], ids=["direct sums", "several FFT blocks"])
@pytest.mark.parametrize("seasons", [False, True])
def test_convolution_equals_the_plain_step(paper_model, monkeypatch, step, until, seasons):
    model = paper_model.replace(emigration=mk.Rate(lambda time: 0.3 + 0.2 * np.sin(time))) if seasons else paper_model

    def run():
        initial = {"red": [1, mk.Cohort(2, age=1.3)], "blue": YOUNG}
        return mk.solve(model, initial, [0, until / 2, until], step=step)

    fast = run()
    monkeypatch.setattr(stepper, "suits_convolution", lambda *_: False)
    monkeypatch.setattr(stepper, "convolved", None)
    plain = run()
    for name in ("population", "births", "divisions", "deaths", *["emigrants"] * seasons):
        assert fast[name].values == approx(plain[name].values, rel=1e-11)
    ages = min(fast.sizes["age"], plain.sizes["age"])
    assert (abs(fast.density[:, :ages] - plain.density[:, :ages]) <= 1e-11 * fast.total).all()


def test_the_matrix_is_one_step(paper_model):
    matrix = mk.upwind_matrix(paper_model, 0.25, oldest=10)
    counts = np.zeros(80)
    counts[2] = 1
    for _ in range(24):
        counts = matrix @ counts
    run = mk.solve(paper_model, {"red": mk.Counts([0.5, 0.75], [1])}, [6], step=0.25)
    assert counts.reshape(2, 40).sum(axis=1) == approx(run.population.values[0], rel=1e-12)


def test_the_matrix_has_the_growth_rate_to_second_order(paper_model):
    found = []
    for step in (0.1, 0.05):
        matrix = mk.upwind_matrix(paper_model, step, oldest=25)
        found.append(np.log(eigs(matrix, 1, sigma=np.exp(step), v0=np.ones(matrix.shape[0]))[0][0].real) / step)
    assert mk.observed_order([0.1, 0.05], found, 0.255193662655364) == approx(2, abs=0.1)


def test_memory_does_not_follow_steps_times_cells(paper_model):
    tracemalloc.start()
    mk.solve(paper_model, {"red": 1}, [400], step=0.004)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 1e5 * 2e4 / 100
