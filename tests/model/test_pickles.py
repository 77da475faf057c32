"""Objects pickled by version 0.1.0 still load, and mean what they meant."""

import pickle
import sys
from pathlib import Path

import pytest

import mckendrick as mk

# A model file's product of a law and a factor holds compiled functions, which only the same Python can load.
COMPILED = pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="holds code compiled by Python 3.11")


def load(name):
    return pickle.loads((Path(__file__).parent / "stored" / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("file", ["0.1.0", pytest.param("0.1.0-python3.11", marks=COMPILED)])
def test_models_and_schedules_give_the_totals_that_they_gave(file):
    stored = load(file)
    for name, (model, initial) in stored["runs"].items():
        total = mk.solve(model, initial, [getattr(model, "start", 0) + 1.25], 1e-4).total[-1]
        assert total == pytest.approx(stored["totals"][name], rel=1e-4), name


def test_estimates_and_errors():
    stored = load("0.1.0")
    assert stored["estimate"] == mk.Estimate(0.25, 1e-9, "renewal")
    assert isinstance(stored["error"], mk.ModelError)
