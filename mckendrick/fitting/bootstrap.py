"""The sampling uncertainty of a fitted model's growth rate and time course."""

import math
import warnings
from typing import Any

import numpy as np
import xarray as xr

from .._growth_rate import growth_rate
from .._solve import solve
from .._util.checks import Floats, Ints, number, show, vector, whole
from .._util.errors import AccuracyWarning, ModelError, warn
from .._util.estimate import Estimate
from .._util.parallel import run_all
from ..io.cells.fates import DIED, DIVIDED
from ..model.model import Model
from .fit import EMPIRICAL, assumption, checked_family, fitted, rate_unit, warn_of_gaps
from .replicates import COURSE_RTOL, Replicator
from .sample import Sample, as_sample

# Whole lineages are resampled if they count for at least this many of equal size; fewer give too narrow an interval.
FEWEST_LINEAGES = 20
# Fewer divisions and deaths than this say little of their own spread, and give too narrow an interval too.
FEWEST_EVENTS = 20
MOST_REPLICATES = 1_000_000
# Replicates go to an executor in this many batches, because each batch carries the whole sample.
BATCHES = 40


def bootstrap(
    lifetimes: Any,
    family: str | None = None,
    *,
    initial: Any = None,
    times: Any = None,
    replicates: int = 200,
    level: float = 0.95,
    resample: str | None = None,
    offspring: Any = 2,
    seed: Any = None,
    executor: Any = None,
) -> xr.Dataset:
    """An interval for the growth rate, and a band for the expected total, from fits to resampled cells.

    Both show how far the fit could be off because the cells are a sample. They do not include the chance variation of
    a small population about its expectation, nor any change in conditions.

    Parameters
    ----------
    lifetimes, family, offspring
        As for `fit`.
    initial, times : optional
        As for `solve`. With `times` alone, the population starts as one cell with the stable age structure.
    replicates : int
    level : float
        The intended coverage, of the interval and of the band at each time.
    resample : {"cells", "lineages"}, optional
        What is drawn with replacement. Whole lineages allow for relatives being alike, and are the default where the
        table has 20 or more.
    seed : int, optional
    executor : optional
        As for `sweep`. The result does not depend on it.

    Returns
    -------
    Dataset
        `growth_rate`, the percentile interval `growth_rate_low` and `growth_rate_high`, its standard error
        `growth_rate_std`, and the numerical error `growth_rate_error`. With `times`, also `total`, `total_low`,
        `total_high` and the relative numerical error `total_error`. ``attrs["assumption"]`` says what is assumed past
        the last observation.
    """
    sample, family = as_sample(lifetimes), checked_family(family)
    replicates = whole(number(replicates, "replicates", most=MOST_REPLICATES), "replicates", 2)
    if not 0 < (level := number(level, "level")) < 1:
        raise ModelError(f"level is {level:g}. Give a share between 0 and 1, such as 0.95.")
    try:
        seeds = np.random.default_rng(seed).bit_generator.seed_seq.spawn(replicates)  # type: ignore[attr-defined]
    except (TypeError, ValueError):
        raise ModelError(f"seed is {show(seed)}. Give a whole number, 0 or more.") from None
    resample, units = _units(sample, resample)
    warn_of_gaps(sample, family)
    if (events := sum(tally.counts[[DIVIDED, DIED]].sum() for tally in sample.tallies())) < FEWEST_EVENTS:
        warn(f"The cells show only {events:g} divisions and deaths, so the interval is too narrow.", UserWarning)
    model = fitted(sample, family, offspring)
    start = None if isinstance(initial, str) and initial == "stable" else initial
    try:
        rate = growth_rate(model, initial=start)
    except ModelError as error:
        if family != EMPIRICAL or "outlives" not in str(error):
            raise
        raise ModelError(
            f"{error} The default fit ends at the longest observation; a family goes on past it."
        ) from None
    # Numerical errors are judged below, against the width of the band. This also restores what threads change.
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        course = None if times is None else _course(model, rate, start, times)
        moments = np.empty(0) if course is None else course["time"].values
        work = Replicator(sample.pooled(), family, offspring, model, units, start, moments)
        size = math.ceil(replicates / BATCHES)
        batches = [seeds[at : at + size] for at in range(0, replicates, size)]
        results = [each for batch in run_all(work, batches, executor, "bootstrap") for each in batch]
    rates, logs, errors = map(np.array, zip(*results, strict=True))
    if work.sample is not sample:
        # Pooling ages shifts every replicate alike, by what it does to the whole sample.
        centre = work.outcome(work.sample)
        rates += rate.value - centre.rate
        if course is not None:
            exact = course["log_total"].values
            logs += np.subtract(exact, centre.logs, out=np.zeros(len(exact)), where=np.isfinite(exact + centre.logs))

    unit, shares = rate_unit(sample), [(1 - level) / 2, (1 + level) / 2]
    low, high = _limits(rates, shares)
    variables: dict[str, Any] = {
        "growth_rate": ((), rate.value, {"long_name": "growth rate", "units": unit}),
        "growth_rate_low": ((), low, {"long_name": "lower limit of the growth rate", "units": unit}),
        "growth_rate_high": ((), high, {"long_name": "upper limit of the growth rate", "units": unit}),
        "growth_rate_std": ((), np.std(rates, ddof=1), {"long_name": "standard error from sampling", "units": unit}),
        "growth_rate_error": ((), rate.error, {"long_name": "numerical error of the growth rate", "units": unit}),
    }
    if course is not None:
        variables |= _band(course, logs, errors, shares)
    attrs = {"family": family, "replicates": replicates, "level": level, "resample": resample}
    return xr.Dataset(variables, attrs=attrs | {"assumption": assumption(sample, family)})


def _course(model: Model, rate: Estimate, start: Any, times: Any) -> xr.Dataset:
    """The fit's own time course. A stable population, for which `start` is None, just grows exponentially."""
    if start is not None:
        return solve(model, start, times, rtol=COURSE_RTOL / 10)
    times = vector(times, "times", rising=True)
    with np.errstate(over="ignore"):
        variables = {
            "log_total": ("time", rate.value * times),
            "total": ("time", np.exp(rate.value * times), {"long_name": "expected total"}),
            "total_error": ("time", rate.error * times, {"long_name": "relative numerical error of the total"}),
        }
    return xr.Dataset(variables, {"time": ("time", times, {"units": model.time_unit or "time"})})


def _units(sample: Sample, resample: Any) -> tuple[str, Ints]:
    """What is resampled, and the number from 0 of each cell's unit."""
    if resample not in (None, "cells", "lineages"):
        raise ModelError(f'resample is {show(resample)}. Give "cells" or "lineages".')
    _, lineage, sizes = np.unique(sample.lineage, return_inverse=True, return_counts=True)
    effective = len(lineage) ** 2 / float(sizes @ sizes)
    if resample == "lineages" and effective < FEWEST_LINEAGES:
        warn(f"The cells amount to {effective:.0f} lineages of equal size, so the interval is too narrow.", UserWarning)
    if resample == "lineages" or (resample is None and effective >= FEWEST_LINEAGES and sizes.max() > 1):
        return "lineages", lineage
    return "cells", np.arange(len(lineage))


def _limits(values: Floats, shares: list[float]) -> Floats:
    # These positions leave the right share of further replicates outside, however few there are.
    return np.quantile(values, shares, axis=0, method="weibull")


def _band(course: xr.Dataset, logs: Floats, errors: Floats, shares: list[float]) -> dict[str, Any]:
    """The band's variables, from each replicate's log of the total and its numerical error."""
    with np.errstate(over="ignore"):
        # The floor stands for a population that has died out, whose log cannot be interpolated.
        limits = _limits(np.maximum(logs, -1e300), shares)
        low, high = np.exp(limits)
    typical = np.maximum(np.median(errors, axis=0), course["total_error"].values)
    if (doubtful := typical > np.maximum(COURSE_RTOL, (limits[1] - limits[0]) / 10)).any():
        warn(
            f"The band's numerical error reaches {typical[doubtful].max():.2g} of the total, over a tenth of its width."
        )
    total = course["total"]
    return {
        "total": total,
        "total_low": total.copy(data=low).assign_attrs(long_name="lower limit of the expected total"),
        "total_high": total.copy(data=high).assign_attrs(long_name="upper limit of the expected total"),
        "total_error": course["total_error"],
    }
