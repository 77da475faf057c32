"""Error against time: each solver is run on finer and finer settings, until it is accurate or slow."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from . import ours
from .problems import Problem
from .report import three_digits
from .timing import timed

TOLERANCES = (1e-3, 1e-6, 1e-8, 1e-10)
# The errors at which the solvers are compared, and how they are written.
ERRORS = {1e-3: "1e-3", 1e-6: "1e-6", 1e-8: "1e-8"}
# A peer is refined until a run takes this many seconds and longer than any of ours, so that no loss is hidden.
PATIENCE = 0.2
# It is not refined past this error.
SMALLEST_ERROR = 1e-11
# A peer's quick run is repeated for this many seconds.
REPEAT_FOR = 0.03


@dataclass(frozen=True)
class Run:
    """`error` is the largest relative error of the total."""

    setting: float
    seconds: float
    error: float


@dataclass(frozen=True)
class Cost:
    """The time to an error. If that was not `reached`, the least time at which refining was given up."""

    seconds: float
    reached: bool = True


# A series is the runs of one solver as one of its settings is refined.
Series = list[Run]


class Race:
    """One problem, with its exact totals and the library's run at each tolerance."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.exact = problem.exact(problem.times)
        self.ours = [self._run(rtol, *timed(partial(ours.solve, problem, rtol))) for rtol in TOLERANCES]

    def refine(self, settings: Iterable[float], prepare: Callable[[float], Callable]) -> Series:
        """A peer's runs, where `prepare(setting)` gives the function to time."""
        patience = max(PATIENCE, *(run.seconds for run in self.ours))
        series = []
        for setting in settings:
            run = self._run(setting, *timed(prepare(setting), 1, REPEAT_FOR))
            series.append(run)
            if run.seconds > patience or run.error < SMALLEST_ERROR:
                break
        return series

    def _run(self, setting: float, seconds: float, totals: np.ndarray) -> Run:
        error = float(np.abs(totals / self.exact - 1).max())
        return Run(setting, seconds, math.inf if math.isnan(error) else error)


def our_cost(series: Series, error: float) -> Cost:
    """The run that was asked for this error, even if a looser one happened to reach it."""
    (run,) = (each for each in series if each.setting == error)
    return Cost(run.seconds, run.error <= error)


def peer_cost(all_series: list[Series], error: float) -> Cost:
    """The least time to this error with hindsight, interpolated between settings on logarithmic scales."""
    times = [run.seconds for series in all_series for run in series if run.error <= error]
    for series in all_series:
        for rough, fine in pairwise(series):
            if 0 < fine.error <= error < rough.error < math.inf:
                share = math.log(rough.error / error) / math.log(rough.error / fine.error)
                times.append(rough.seconds * (fine.seconds / rough.seconds) ** share)
    if times:
        return Cost(min(times))
    return Cost(min(series[-1].seconds for series in all_series), reached=False)


def beats(peer: Cost, own: Cost) -> bool:
    """Whether the peer reached the error, and we did so later or never."""
    return peer.reached and (peer.seconds < own.seconds or not own.reached)


def relative_cost(peer: Cost, own: Cost) -> str:
    """The peer's time over ours, in bold where we lose."""
    ratio = three_digits(peer.seconds / own.seconds)
    if not peer.reached:
        return f"over {ratio}"
    return f"**{ratio}**" if beats(peer, own) else ratio
