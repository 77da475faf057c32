"""A model from tracked cells."""

import math
from typing import TYPE_CHECKING, Any

from .._util.checks import TypeName, show
from .._util.errors import ModelError, NoGrowthRate, suggest, warn
from ..io.cells.fates import DIED, DIVIDED, FATES
from ..model.model import Model
from ..model.names import ONLY_TYPE
from .empirical import empirical_law, outcomes
from .families import FAMILIES, can_fit, log_likelihood, parametric_law
from .sample import Sample, as_sample

if TYPE_CHECKING:
    import xarray as xr

EMPIRICAL = "empirical"
CAUSES = {"division": DIVIDED, "death": DIED}
# When more newborns than this outlive every observation, the result rests on what is assumed about them.
MOST_UNRESOLVED = 0.25


def fit(lifetimes: Any, family: str | None = None, *, offspring: Any = 2) -> Model:
    """Fit division and death as competing risks, by type, allowing for censoring.

    The default is the Aalen-Johansen estimate, which is Kaplan-Meier's where no cell dies. It puts events at the
    observed ages alone, so **cells that outlive the longest observation neither divide nor die**.

    Parameters
    ----------
    lifetimes : DataFrame or path
        A result of `read_lifetimes`, or anything that it reads without options.
    family : {"gamma", "lognormal", "weibull"}, optional
        Fit this family by maximum likelihood instead. Its own tail holds past the last observation.
    offspring : float or mapping
        Newborns per division. It is not estimated, because a table may follow only some of the daughters.

    Returns
    -------
    Model
        Its transition is the share of each type among the daughters of each type. Deaths at age zero are its viability.

    Examples
    --------
    >>> fit([18, 20, 20, 23]).division
    Empirical(4 durations, 0 censored)
    """
    sample, family = as_sample(lifetimes), checked_family(family)
    warn_of_gaps(sample, family)
    return fitted(sample, family, offspring)


def compare_fits(lifetimes: Any, *, offspring: Any = 2) -> "xr.Dataset":
    """The families side by side, and the non-parametric fit as "empirical".

    Parameters
    ----------
    lifetimes, offspring
        As for `fit`.

    Returns
    -------
    Dataset
        Over `family`: `log_likelihood` of the durations and fates; `aic`, which is lowest for the best family; and
        `growth_rate` with its numerical error `growth_rate_error`. The non-parametric fit has no comparable likelihood,
        and a model without a growth rate has none: both are NaN.
    """
    import xarray as xr

    from .._growth_rate import growth_rate

    sample, rows = as_sample(lifetimes), []
    laws = [
        (name, tally, cause, fate)
        for name, tally in zip(sample.types, sample.tallies(), strict=True)
        for cause, fate in CAUSES.items()
        if can_fit(tally, fate)
    ]
    for family in (EMPIRICAL, *FAMILIES):
        model, total = fitted(sample, family, offspring), math.nan
        if family != EMPIRICAL and laws:
            total = sum(log_likelihood(t, fate, FAMILIES[family], _law(model, c, name)) for name, t, c, fate in laws)
        try:
            rate = growth_rate(model)
            rows.append((total, 4 * len(laws) - 2 * total, rate.value, rate.error))
        except NoGrowthRate:
            rows.append((total, 4 * len(laws) - 2 * total, math.nan, math.nan))
    described = {
        "log_likelihood": ("log-likelihood", "1"),
        "aic": ("Akaike's information criterion", "1"),
        "growth_rate": ("growth rate", rate_unit(sample)),
        "growth_rate_error": ("numerical error of the growth rate", rate_unit(sample)),
    }
    variables = {
        name: ("family", list(values), {"long_name": title, "units": unit})
        for (name, (title, unit)), values in zip(described.items(), zip(*rows, strict=True), strict=True)
    }
    return xr.Dataset(variables, {"family": [EMPIRICAL, *FAMILIES]})


def rate_unit(sample: Sample) -> str:
    """The unit of a growth rate."""
    return f"1/{sample.time_unit or 'time'}"


def checked_family(family: Any) -> str:
    """A family's name, which is "empirical" for None."""
    name = EMPIRICAL if family is None else str(family).strip().lower()
    if name != EMPIRICAL and name not in FAMILIES:
        raise ModelError(f"family is {show(family)}. {suggest(name, [EMPIRICAL, *FAMILIES])}")
    return name


def fitted(sample: Sample, family: str, offspring: Any, near: Model | None = None) -> Model:
    """The model for a sample. A parametric search starts `near` an earlier fit of the same family."""
    laws: dict[str, dict[TypeName, Any]] = {cause: {} for cause in CAUSES}
    viable = {}
    for name, tally in zip(sample.types, sample.tallies(), strict=True):
        for cause, fate in CAUSES.items():
            if family != EMPIRICAL and can_fit(tally, fate):
                laws[cause][name] = parametric_law(tally, fate, FAMILIES[family], near and _law(near, cause, name))
            elif (law := empirical_law(tally, fate)) is not None:
                laws[cause][name] = law
        if tally.ages[0] == 0 and tally.counts[DIED, 0]:
            viable[name] = float(1 - tally.counts[DIED, 0] / tally.counts.sum())
    if sample.types == (ONLY_TYPE,):
        division, death = (laws[cause].get(ONLY_TYPE) for cause in CAUSES)
        return Model(
            division, death, offspring=offspring, viability=viable.get(ONLY_TYPE, 1), time_unit=sample.time_unit
        )
    transition = _transition(sample)
    daughters = {mother: transition.get(mother, [mother]) for mother in sample.types}
    viability = {mother: {each: viable.get(each, 1.0) for each in hers} for mother, hers in daughters.items()}
    return Model(
        laws["division"] or None,
        laws["death"] or None,
        offspring=offspring,
        transition=transition if transition and len(sample.types) > 1 else None,
        viability=viability if viable else 1,
        types=sample.types,
        time_unit=sample.time_unit,
    )


def assumption(sample: Sample, family: str) -> str:
    """What a fit takes to happen past the last observation."""
    if family != EMPIRICAL:
        return f"Past the last observation, the fitted {family} laws go on."
    shares = [
        f"{100 * share:.3g}% of {_cells(sample, name)} outlive the longest observation ({tally.ages[-1]:g}"
        f"{' ' + sample.time_unit if sample.time_unit else ''})"
        for name, tally in zip(sample.types, sample.tallies(), strict=True)
        if (share := outcomes(tally)[1]) > 0
    ]
    if not shares:
        return "The longest observation ends in an event, so no cell is taken to outlive it."
    return f"An estimated {'; '.join(shares)}. They are taken never to divide or die."


def warn_of_gaps(sample: Sample, family: str) -> None:
    """Refuse a sample that shows nothing, and warn where an assumption stands in for data."""
    tallies = sample.tallies()
    if not any(tally.counts[[DIVIDED, DIED]].any() for tally in tallies):
        raise ModelError("Every cell in lifetimes is censored, so there is nothing to fit. Check the column of fates.")
    dividing, left = map(max, zip(*map(outcomes, tallies), strict=True))
    # However few those cells are, they outlast a population that shrinks, and its growth rate would be 0.
    if family == EMPIRICAL and left > (MOST_UNRESOLVED if dividing > 1 / 2 else 0):
        warn(f"{assumption(sample, family)} To extrapolate instead, give a family.", UserWarning)
    mothers = set(sample.pairs[:, 0].tolist())
    for at, (name, tally) in enumerate(zip(sample.types, tallies, strict=True)):
        if family != EMPIRICAL and not tally.counts[[DIVIDED, DIED]].any():
            warn(f"All {_cells(sample, name)} are censored, so they are taken never to divide or die.", UserWarning)
        for fate in CAUSES.values() if family != EMPIRICAL else ():
            if tally.counts[fate, tally.ages > 0].any() and not can_fit(tally, fate):
                warn(
                    f"{_cells(sample, name)} {FATES[fate]} at one age only, so no {family} law is fitted to that.",
                    UserWarning,
                )
        if len(tallies) > 1 and at not in mothers and tally.counts[DIVIDED].any():
            warn(f"No parent links show the daughters of {_cells(sample, name)}, so they keep that type.", UserWarning)


def _cells(sample: Sample, name: TypeName) -> str:
    return "cells" if len(sample.types) == 1 else f'"{name}" cells'


def _law(model: Model, cause: str, name: TypeName) -> Any:
    """A type's fitted distribution, or None."""
    law = getattr(model, cause)
    law = law.get(name) if hasattr(law, "get") else law
    return law if hasattr(law, "dist") else None


def _transition(sample: Sample) -> dict[TypeName, dict[TypeName, float]]:
    counts: dict[TypeName, dict[TypeName, float]] = {}
    for (mother, daughter), count in sorted(zip(sample.pairs.tolist(), sample.births().tolist(), strict=True)):
        counts.setdefault(sample.types[mother], {})[sample.types[daughter]] = count
    return {mother: {name: n / sum(row.values()) for name, n in row.items()} for mother, row in counts.items()}
