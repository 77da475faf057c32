"""The honesty survey: true errors against tolerances and reported errors, over random models with exact solutions.

Run ``python -m validation.honesty [models] [first seed]``. It exits 1 if any answer was wrong without a warning.
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np

import mckendrick as mk

from .random_models import FAMILIES, draw
from .tables import publish

# The true error may be this many times the reported one.
LEEWAY = 3
MODELS = 480


@dataclass
class Verdict:
    """One answer: its true error as a share of the tolerance and of the reported error, round-off aside."""

    seed: int
    family: str
    route: str
    of_rtol: float
    of_reported: float
    warned: bool
    seconds: float

    @property
    def dishonest(self):
        return not self.warned and not (self.of_rtol <= 1 and self.of_reported <= LEEWAY)


def judge(seed, routes=None, family=None):
    """The verdicts on one model's time course and growth rates."""
    family, case, rtol = draw(seed, family)
    verdicts = []
    for route in ["solve", *(case.methods if case.growth_rate is not None else ())]:
        if routes is None or route in routes:
            started = time.process_time()
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("error", RuntimeWarning)
                warnings.simplefilter("always", mk.AccuracyWarning)
                shares = _course(case, rtol) if route == "solve" else _growth(case, rtol, route)
            warned = any(each.category is mk.AccuracyWarning for each in caught)
            verdicts.append(Verdict(seed, family, route, *shares, warned, time.process_time() - started))
    return verdicts


def _course(case, rtol):
    run = mk.solve(case.model, case.initial, case.times, rtol)
    total = case.population.sum(axis=1, keepdims=True)
    exact = np.hstack([total, case.population])
    found = np.column_stack([run.total, run.population])
    errors = np.maximum(np.abs(found - exact) - case.round_off * total, 0)
    reported = np.column_stack([run.total_error, run.population_error]) * np.maximum(found, exact)
    return (errors / (rtol * np.maximum(exact, 1e-3 * total))).max(), (errors / (reported + 1e-300)).max()


def _growth(case, rtol, method):
    found = mk.growth_rate(case.model, method, rtol=rtol)
    error = max(abs(found.value - case.growth_rate) - case.round_off * abs(case.growth_rate), 0)
    return error / (rtol * abs(case.growth_rate)), error / (found.error + 1e-300)


def _row(name, verdicts):
    quiet = [each for each in verdicts if not each.warned]
    return [
        name,
        len(verdicts),
        sum(each.warned for each in verdicts),
        sum(each.dishonest for each in verdicts),
        f"{max((each.of_rtol for each in quiet), default=0):.2f}",
        f"{max(each.of_reported for each in verdicts):.2f}",
    ]


def main(models=MODELS, first=0):
    with ProcessPoolExecutor() as pool:
        verdicts = [each for some in pool.map(judge, range(first, first + models)) for each in some]
    for each in verdicts:
        if each.dishonest or each.warned:
            print("WRONG " if each.dishonest else "warned", each)
    names = [family.__name__ for family in FAMILIES]
    rows = [_row(name.replace("_", " "), [each for each in verdicts if each.family == name]) for name in names]
    rows += [
        _row(f"all by `{route}`", [each for each in verdicts if each.route == route])
        for route in ("solve", "renewal", "eigen", "long-time")
    ]
    header = ["family", "answers", "warned", "wrong without a warning", "worst error / rtol", "worst error / reported"]
    publish(
        "validation.md",
        "honesty",
        header,
        [*rows, _row(f"all {models} models", verdicts)],
        (models, first) == (MODELS, 0),
    )
    return any(each.dishonest for each in verdicts)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
