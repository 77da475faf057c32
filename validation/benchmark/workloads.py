"""Tasks that are timed in a process of their own, with this checkout's library or with an earlier one.

``python -m validation.benchmark.workloads NAME`` prints one task's figures as JSON. The library is the one in the
current folder, so this file uses only names that the earlier one has too.
"""

import contextlib
import io
import json
import runpy
import sys
import warnings
from functools import partial

import numpy as np
from scipy import sparse, stats

import mckendrick as mk

from ..paths import ROOT
from . import ours, projection_task
from .timing import peak_megabytes, timed

# The fine grid: its step, the age cells that it needs for each type, and its horizon.
STEP = 0.004
CELLS = 10_000
UNTIL = 400.0
FEW_TYPES = 100
MANY_TYPES = 1000
ROUTES = ("solve", "eigen", "renewal")
# By these times the second mode of the chain of types has fallen below 1e-8 of its first.
SETTLED = (200.0, 210.0)
PERSISTERS = ROOT / "validation" / "benchmark" / "persisters.toml"


def fine_grid(until: float = UNTIL) -> float:
    """The logarithm of the total of the paper's model, from one newborn."""
    return mk.solve(ours.paper_model(ours.paper_laws()), {0: 1}, [until], step=STEP).log_total.item()


def chain(size: int) -> tuple[np.ndarray, sparse.csc_array]:
    """The scale of each type's gamma law of shape 4, and a transition to each neighbour with chance 0.05."""
    scales = 1 - 0.5 / np.arange(1, size + 1)
    stay = np.full(size, 0.9)
    stay[[0, -1]] = 0.95
    return scales, sparse.diags_array([0.05, stay, 0.05], offsets=[-1, 0, 1], shape=(size, size), format="csc")


def chain_laws(scales: np.ndarray) -> dict:
    """The division law of each type."""
    return {kind: stats.gamma(4, scale=scale) for kind, scale in enumerate(scales)}


def chain_growth(route: str, laws: dict, links: sparse.csc_array) -> float:
    """The growth rate by a method of `growth_rate`, or the late slope of `solve` from a newborn of each type."""
    model = mk.Model(laws, transition=links)
    if route != "solve":
        return mk.growth_rate(model, route).value
    run = mk.solve(model, dict.fromkeys(laws, 1), SETTLED)
    return (np.diff(run.log_total) / np.diff(SETTLED)).item()


def command(name: str) -> None:
    """Run a command on the persisters example, as the command line does."""
    sys.argv = ["mckendrick", name, str(PERSISTERS), "--json"]
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            runpy.run_module("mckendrick", run_name="__main__")
    except SystemExit as stop:
        if stop.code:
            raise


def measure(name: str) -> dict:
    """Time the task of this name: "fine grid", "check", "rank", "projection", or a route and a number of types."""
    # This loads the library's modules, so that most imports are in no time.
    mk.solve(mk.Model(1.0), 1, [1])
    if name == "fine grid":
        task = fine_grid
    elif name.startswith("projection"):
        task = partial(projection_task.solved, by_age=name.endswith("by age"))
    elif name in ("check", "rank"):
        task = partial(command, name)
    else:
        route, size = name.split()
        scales, links = chain(int(size))
        task = partial(chain_growth, route, chain_laws(scales), links)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mk.AccuracyWarning)
        seconds, value = timed(task, least=1, enough=1.0)
    warned = any(issubclass(each.category, mk.AccuracyWarning) for each in caught)
    return {"seconds": seconds, "value": value, "warned": warned, "megabytes": peak_megabytes(), "library": mk.__file__}


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1])))
