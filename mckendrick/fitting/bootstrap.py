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
from ..model.model import Model
from .assumptions import EMPIRICAL, about_correlation, assumption, warn_of_correlation, warn_of_gaps
from .correlation import correlated_growth_rate, find_correlation
from .fit import checked_family, fitted, rate_unit
from .replicates import COURSE_RTOL, Replicator
from .sample import Sample, as_sample

# Whole lineages are resampled if they count for at least this many of equal size; fewer give too narrow an interval.
FEWEST_LINEAGES = 20
# Fewer divisions and deaths than this say little of their own spread, and give too narrow an interval too.
FEWEST_EVENTS = 20
MOST_REPLICATES = 1_000_000
# Replicates go to an executor in this many batches, because each batch carries the whole sample.
REPLICATE_BATCHES = 40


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
        How many times the cells are resampled and fitted again.
    level : float
        The intended coverage, of the interval and of the band at each time.
    resample : {"cells", "lineages"}, optional
        What is drawn with replacement. Whole lineages allow for relatives being alike, and are the default where the
        table has 20 or more.
    seed : int, optional
        The same seed gives the same result.
    executor : optional
        As for `sweep`. The result does not depend on it.

    Returns
    -------
    Dataset
        `growth_rate`, the percentile interval `growth_rate_low` and `growth_rate_high`, its standard error
        `growth_rate_std`, and the numerical error `growth_rate_error`. With `times`, also `total`, `total_low`,
        `total_high` and the relative numerical error `total_error`. Where links show them, also
        `mother_daughter_correlation`, of their cycles, and `growth_rate_correlated`, which allows for it.
        ``attrs["reading"]`` says how the table was read, ``attrs["assumption"]`` what is assumed past the last
        observation, and ``attrs["correlation"]`` what the correlation means.

    Examples
    --------
    >>> band = bootstrap(np.linspace(18, 22, 50), replicates=20, seed=1)
    >>> bool(band.growth_rate_low < math.log(2) / 20 < band.growth_rate_high)
    True
    """
    sample = as_sample(lifetimes)
    family = checked_family(family)
    replicates = whole(number(replicates, "replicates", most=MOST_REPLICATES), "replicates", 2)
    level = number(level, "level")
    if not 0 < level < 1:
        raise ModelError(f"level is {level:g}. Give a share between 0 and 1, such as 0.95.")
    seeds = _seeds(seed, replicates)
    resample, units = _units(sample, resample)
    warn_of_gaps(sample, family)
    if (events := sum(tally.events().sum() for tally in sample.tallies())) < FEWEST_EVENTS:
        warn(f"The cells show only {events:g} divisions and deaths, so the interval is too narrow.", UserWarning)
    model = fitted(sample, family, offspring)
    warn_of_correlation(sample, model)
    start = None if isinstance(initial, str) and initial == "stable" else initial
    rate = _growth_rate(model, start, family)
    # Numerical errors are judged below, against the width of the band. This also restores what threads change.
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        course = None if times is None else _course(model, rate, start, times)
        moments = np.empty(0) if course is None else course["time"].values
        work = Replicator(sample.pooled(), family, offspring, model, units, start, moments)
        rates, logs, errors = _replicates(work, seeds, executor)
    if work.sample is not sample:
        # Pooling ages shifts every replicate alike, by what it does to the whole sample.
        centre = work.outcome(work.sample)
        rates += rate.value - centre.rate
        if course is not None:
            exact = course["log_total"].values
            logs += np.subtract(exact, centre.logs, out=np.zeros(len(exact)), where=np.isfinite(exact + centre.logs))

    shares = [(1 - level) / 2, (1 + level) / 2]
    variables = _interval(rate, rates, shares, rate_unit(sample))
    if course is not None:
        variables |= _band(course, logs, errors, shares)
    attrs = {"family": family, "replicates": replicates, "level": level, "resample": resample}
    attrs |= {"assumption": assumption(sample, family), "reading": sample.reading}
    return _with_correlation(xr.Dataset(variables, attrs=attrs), sample)


def _seeds(seed: Any, count: int) -> list[np.random.SeedSequence]:
    """A seed for each replicate, so that none depends on where it is run."""
    try:
        return np.random.default_rng(seed).bit_generator.seed_seq.spawn(count)  # type: ignore[attr-defined]
    except (TypeError, ValueError):
        raise ModelError(f"seed is {show(seed)}. Give a whole number, 0 or more.") from None


def _growth_rate(model: Model, start: Any, family: str) -> Estimate:
    try:
        return growth_rate(model, initial=start)
    except ModelError as error:
        if family != EMPIRICAL or "outlives" not in str(error):
            raise
        remedy = "The default fit ends at the longest observation; a family goes on past it."
        raise ModelError(f"{error} {remedy}") from None


def _replicates(work: Replicator, seeds: list[np.random.SeedSequence], executor: Any) -> list[Floats]:
    """The replicates' growth rates, logs of the total, and numerical errors."""
    size = math.ceil(len(seeds) / REPLICATE_BATCHES)
    batches = [seeds[at : at + size] for at in range(0, len(seeds), size)]
    outcomes = [each for batch in run_all(work, batches, executor, "bootstrap") for each in batch]
    return [np.array(values) for values in zip(*outcomes, strict=True)]


def _interval(rate: Estimate, rates: Floats, shares: list[float], unit: str) -> dict[str, Any]:
    """The variables of the growth rate, from that of the fit and those of the replicates."""
    low, high = _limits(rates, shares)
    return {
        "growth_rate": ((), rate.value, {"long_name": "growth rate", "units": unit}),
        "growth_rate_low": ((), low, {"long_name": "lower limit of the growth rate", "units": unit}),
        "growth_rate_high": ((), high, {"long_name": "upper limit of the growth rate", "units": unit}),
        "growth_rate_std": ((), np.std(rates, ddof=1), {"long_name": "standard error from sampling", "units": unit}),
        "growth_rate_error": ((), rate.error, {"long_name": "numerical error of the growth rate", "units": unit}),
    }


def _with_correlation(result: xr.Dataset, sample: Sample) -> xr.Dataset:
    correlation = find_correlation(sample)
    if correlation is None:
        return result
    rate = result["growth_rate"].item()
    corrected = correlated_growth_rate(sample, correlation, rate)
    result["mother_daughter_correlation"] = (
        (),
        correlation.value,
        {"long_name": "correlation of cycles", "units": "1"},
    )
    described = {"long_name": "growth rate, allowing for the correlation", "units": rate_unit(sample)}
    result["growth_rate_correlated"] = ((), corrected, described)
    return result.assign_attrs(correlation=about_correlation(correlation, rate, corrected))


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
    doubtful = typical > np.maximum(COURSE_RTOL, (limits[1] - limits[0]) / 10)
    if doubtful.any():
        worst = typical[doubtful].max()
        warn(f"The band's numerical error reaches {worst:.2g} of the total, over a tenth of its width.")
    total = course["total"]
    return {
        "total": total,
        "total_low": total.copy(data=low).assign_attrs(long_name="lower limit of the expected total"),
        "total_high": total.copy(data=high).assign_attrs(long_name="upper limit of the expected total"),
        "total_error": course["total_error"],
    }
