"""Objects pickled by version 0.1.0 still load, and mean what they meant."""

import pickle
from pathlib import Path

import pytest

import mckendrick as mk


@pytest.fixture(scope="module")
def stored():
    return pickle.loads((Path(__file__).parent / "stored" / "0.1.0.pickle").read_bytes())


def test_models_and_schedules_give_the_totals_that_they_gave(stored):
    for name, (model, initial) in stored["runs"].items():
        total = mk.solve(model, initial, [getattr(model, "start", 0) + 3], 1e-6).total[-1]
        assert total == pytest.approx(stored["totals"][name], rel=2e-6), name


def test_estimates_and_errors(stored):
    assert stored["estimate"] == mk.Estimate(0.25, 1e-9, "renewal")
    assert isinstance(stored["error"], mk.ModelError)
