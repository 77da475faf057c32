"""One fit of the AU565 study from one start, beside the same model and optimiser on the chain trick."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy import integrate, stats

from mckendrick.calibration.likelihood import Likelihood
from mckendrick.calibration.problem import Bounds, Effort, Experiment, Problem
from mckendrick.calibration.search import ROUGH_GAIN, fit_at, local_fit
from mckendrick.io.time_series.observations import SeriesReading, read_observations
from mckendrick.model.schedule import as_schedule

from ..calibration import au565
from .report import Report
from .timing import timed

DRUG = "lapatinib"
RTOL = 1e-6
# The chain's many small phases hold far less than the total of 1, which this keeps to a tenth of RTOL.
ATOL = RTOL / 10 / sum(au565.SHAPES.values())


@cache
def first_phases(shape):
    """The share in each phase of cells whose ages are even up to the mean. At age a, that is Poisson, given alive."""

    def given_alive(age):
        chances = stats.poisson.pmf(np.arange(shape), age)
        return chances / chances.sum()

    return integrate.quad_vec(given_alive, 0, shape)[0] / shape


@dataclass(frozen=True)
class Chain(Experiment):
    """Each stage as a chain of exponential phases, solved by one method of `solve_ivp`."""

    method: str = "RK45"

    def log_sizes(self, arguments, times, effort=None):
        means, deaths, shares = au565.stage_rates(**arguments)
        shapes = list(au565.SHAPES.values())
        speeds = np.repeat([shape / means[name] for name, shape in au565.SHAPES.items()], shapes)
        matrix = np.diag(speeds[:-1], -1) - np.diag(speeds + np.repeat(list(deaths.values()), shapes))
        matrix[0, -1] = 2 * speeds[-1]
        start = np.concatenate([shares[name] * first_phases(shape) for name, shape in au565.SHAPES.items()])
        run = integrate.solve_ivp(
            lambda _, phases: matrix @ phases, (0, times[-1]), start, self.method, times, rtol=self.rtol, atol=ATOL
        )
        sizes = np.add.reduceat(run.y, [0, shapes[0]]).T
        return np.log(np.column_stack([sizes, sizes.sum(axis=1)]))


def one_fit(experiment):
    """The fit from the middle of the bounds."""
    bounds = Bounds(au565.STAGE_BOUNDS)
    middle = np.full(len(bounds), 0.5)
    model, _ = au565.stages(dose=0.0, **bounds.named(middle))
    table = au565.fitted_rows(au565.wells(DRUG))
    observations = read_observations(table, SeriesReading(conditions={"dose": "nM"}), lambda _: as_schedule(model))
    problem = Problem(experiment, bounds, observations, Likelihood(observations, "lognormal", "normal", RTOL))
    return local_fit(problem, fit_at(problem, middle), ROUGH_GAIN)


def report():
    solvers = {"mckendrick": Experiment(au565.stages, None, RTOL)}
    solvers |= {
        f"chain trick, {method}": Chain(None, None, RTOL, Effort.CHECKED, method)
        for method in ("RK45", "DOP853", "LSODA")
    }
    measured = {name: timed(partial(one_fit, experiment), least=1) for name, experiment in solvers.items()}
    ours = measured["mckendrick"][0]
    rows = [
        [name, f"{-fit.cost:.2f}", f"{spent:.2f}", f"{ours / spent:.2f}"] for name, (spent, fit) in measured.items()
    ]
    return Report({"calibration": (["solver", "log-likelihood reached", "seconds", "our time over theirs"], rows)})
