import numpy as np
import pytest
from scipy import stats

import mckendrick as mk
from mckendrick.calibration.predictions import log_sizes
from mckendrick.initial_state import founders_of
from mckendrick.model.schedule import as_schedule
from validation.benchmark.calibration import Chain
from validation.calibration import au565

TIMES = np.array([0, 0.5, 7])
MODELS = {
    "constant rates": mk.Model(
        division={"a": 1, "b": 0.2, "absent": 9},
        death=0.3,
        fertility={"b": 0.4},
        emigration={"a": 0.1},
        offspring={"a": {1: 0.5, 4: 0.5}},
        transition={"a": {"a": 0.9, "b": 0.1}},
        viability={"a": {"b": 0.5}},
        switching={"b": {"a": 0.7}},
    ),
    "a rate from some age on": mk.Model(death={"a": mk.Table([1], [0.5]), "b": 0}),
    "switching from some age on": mk.Model(switching={"a": {"b": mk.Table([1], [0.5])}}),
    "arrivals": mk.Model(death={"a": 1, "b": 1}, immigration={"b": 2}),
    "a later start": mk.Schedule({-1: mk.Model(division={"a": 1, "b": 2})}),
    "a law of age": mk.Model(division={"a": stats.gamma(4, scale=0.5), "b": 1}),
}


def predicted(model, initial, times, **options):
    schedule = as_schedule(model)
    return log_sizes(schedule, founders_of(schedule, initial), times, 1e-7, **options)


@pytest.mark.parametrize("name", MODELS)
def test_the_search_sees_what_solve_gives(name):
    run = mk.solve(MODELS[name], {"a": 3}, TIMES, 1e-8)
    expected = np.column_stack([run.population, run.total])
    assert np.exp(predicted(MODELS[name], {"a": 3}, TIMES)) == pytest.approx(expected, rel=1e-7)
    assert np.exp(predicted(MODELS[name], {"a": 3}, TIMES, one_pass=True)) == pytest.approx(expected, rel=1e-3)


def test_a_rare_type_is_right_in_relative_terms():
    model = mk.Model(division={"a": 30}, death={"b": 20}, switching={"b": {"a": 1}}, types=["a", "b"])
    a, b, _ = predicted(model, {"b": 1}, np.array([10.0]))[0]
    assert (a, b) == pytest.approx((300 - np.log(51), -210), abs=1e-10)


def test_the_benchmarks_chain_is_the_same_model():
    arguments = {name: (low + high) / 4 for name, (low, high) in au565.STAGE_BOUNDS.items()} | {"dose": 300}
    times = np.array([0.0, 20, 95])
    chain = Chain(None, None, 1e-9).log_sizes(arguments, times)
    assert predicted(*au565.stages(**arguments), times) == pytest.approx(chain, abs=1e-6)
