"""`calibrate`: a model's parameters from counts over time."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ._util.checks import number, show, tolerance, whole
from ._util.errors import ModelError, warn
from ._util.progress import someone_listens
from ._util.progress_bar import progress_bar
from .calibration.likelihood import Likelihood
from .calibration.problem import Bounds, Experiment, Problem, check_arguments, first_model
from .calibration.profile import intervals
from .calibration.result import agreeing_starts, as_dataset
from .calibration.search import fit_from_starts, random_starts
from .io.time_series.observations import SeriesReading, read_observations
from .paths.sampling import generator

# At a second or more each, this many starts take hours.
MOST_STARTS = 10_000


def calibrate(
    build: Callable[..., Any],
    data: Any,
    parameters: Mapping[str, tuple[float, float]],
    *,
    initial: Any = None,
    time: str | None = None,
    count: Any = None,
    conditions: Mapping[str, Any] | None = None,
    limit: float | None = None,
    seed: Any = None,
    share: Any = None,
    type: str | None = None,
    select: Mapping[str, Any] | None = None,
    noise: str = "lognormal",
    share_noise: str = "normal",
    starts: int = 10,
    guess: Mapping[str, float] | None = None,
    level: float | None = 0.95,
    rtol: float = 1e-6,
    executor: Any = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> xr.Dataset:
    """Fit a model to counts over time by maximum likelihood, with intervals from the profile likelihood.

    Parameters
    ----------
    build : callable
        ``build(**parameters, **condition)`` returns a model, or a pair (model, initial). A point at which it or the
        solver fails is passed over.
    data : path or pandas.DataFrame
        A long or a wide table. Rows that share a time and a condition are replicates.
    parameters : {name: (low, high)}
        What to fit, and within which bounds. One with a positive lower bound is searched on a log scale.
    initial : population, optional
        As for `solve`, if `build` returns none.
    time : str, optional
        The column of times, or ``"header"`` if they head the columns. Usual names are recognised.
    count, share : str, list of str, or {type: either}, optional
        The columns of counts, and of each type's share of the total. Usual names are recognised if neither is given.
    conditions : {argument of build: column}, optional
        What differs between experiments that share the parameters. In a wide table, give ``"header"`` for the number
        in each column's header, or a mapping from header to value.
    limit : float, optional
        The limit of detection. Of a lower count, only the fact that it is lower is used.
    seed : int, optional
        For the starts.
    type : str, optional
        In a long table, the column that names the type which each row measures.
    select : {column: value or list of values}, optional
        Use only these rows.
    noise : "lognormal", "sqrt" or "normal"
        Whether the log of a count, its square root or the count itself has normal noise of one size.
    share_noise : "normal" or "logit"
        Whether a share itself has, or log(share / (1 - share)), which suits a rare type.
    starts : int
        How many searches to make, from random points.
    guess : {name: value}, optional
        Where the first search starts instead.
    level : float or None
        The confidence level of the intervals. None leaves them out, which is quicker.
    rtol : float
        The tolerance of each run of the solver.
    executor : optional
        Where the starts and the profiles run, as for `sweep`.
    sheet, encoding, decimal : str, optional
        As for `read_lifetimes`.

    Returns
    -------
    xarray.Dataset
        `estimate`, `low` and `high` over `parameter`. Where a bound and not the data ends an interval, `identified`
        is False, `remark` says why, and a warning is given. `noise` is the standard deviation on the scale of the
        noise, and `share_noise` that of the shares. `log_likelihood` and `aic` are those of the values on that scale.
        `curve(condition, series, time)` holds the fitted curves. Over `observation` are `observed`, `censored`,
        `fitted` and `residual`, which is in units of the noise. ``attrs["notes"]`` says how the table was read.

    Examples
    --------
    >>> from mckendrick import Model
    >>> data = {"time": [0, 1, 2, 3, 4], "count": [100, 170, 260, 460, 730]}
    >>> fit = calibrate(lambda rate: Model(division=rate), data, {"rate": (0.1, 2)}, initial=100, starts=2, seed=1)
    >>> [round(fit[name].item(), 2) for name in ("low", "estimate", "high")]
    [0.48, 0.5, 0.51]
    """
    if not callable(build):
        raise ModelError(f"build is {show(build)}. Give a function that takes the parameters and returns a model.")
    if level is not None and not 0 < number(level, "level") < 1:
        raise ModelError(f"level is {level:g}. Give a share between 0 and 1, such as 0.95.")
    bounds = Bounds(parameters)
    experiment = Experiment(build, initial, tolerance(rtol))
    reading = SeriesReading(time, count, share, type, conditions or {}, select or {}, limit, sheet, encoding, decimal)
    for name in reading.conditions.keys() & parameters.keys():
        raise ModelError(f'"{name}" is both a parameter and a condition. Give it once.')
    check_arguments(build, bounds.names, reading.conditions)

    count_of_starts = whole(number(starts, "starts", most=MOST_STARTS), "starts")
    candidates = list(random_starts(len(bounds), count_of_starts, generator(seed)))
    if guess is not None:
        candidates[0] = bounds.point_near(guess)[None]
    observations = read_observations(data, reading, partial(first_model, experiment, bounds, np.vstack(candidates)))
    likelihood = Likelihood(observations, noise, share_noise, experiment.rtol)
    if likelihood.size <= len(bounds):
        raise ModelError(
            f"{observations.name} has {likelihood.size} values that are not censored, for {len(bounds)} parameters. "
            "Give more values than parameters, or fit fewer."
        )
    problem = Problem(experiment, bounds, observations, likelihood)

    with nullcontext() if someone_listens() else progress_bar():
        fits = fit_from_starts(problem, candidates, executor)
        best, ends = (fits[0], None) if level is None else intervals(problem, fits, level, executor)
    result = as_dataset(problem, best, fits, ends)
    result.attrs |= {"noise_model": noise, "share_noise_model": share_noise}
    if level is not None:
        result.attrs["level"] = level
    if count_of_starts > 1 and agreeing_starts(result) < 2:
        warn(
            f"No two of the {count_of_starts} starts reached the best fit, so there may be a better one. "
            f"Try starts={4 * count_of_starts}, or narrower bounds.",
            UserWarning,
        )
    return result
