"""A model from tracked cells."""

import math
from typing import TYPE_CHECKING, Any

from .._growth_rate import growth_rate
from .._util.checks import TypeName, show
from .._util.errors import ModelError, NoGrowthRate, suggest
from ..io.cells.records import DIED, DIVIDED
from ..model.model import Model
from ..model.names import ONLY_TYPE
from .assumptions import EMPIRICAL, warn_of_correlation, warn_of_gaps
from .empirical import empirical_law
from .likelihoods import FITTED_FAMILIES, can_fit, log_likelihood, parametric_law
from .sample import Sample, as_sample
from .tally import EventTally

if TYPE_CHECKING:
    import xarray as xr

FATE_OF_CAUSE = {"division": DIVIDED, "death": DIED}
# A shape and a scale.
PARAMETERS_OF_A_LAW = 2


def fit(lifetimes: Any, family: str | None = None, *, offspring: Any = 2) -> Model:
    """Fit division and death as competing risks, by type, allowing for censoring and truncation.

    The default is the Aalen-Johansen estimate, which is Kaplan-Meier's where no cell dies. It puts events at the
    observed ages alone, so **cells that outlive the longest observation neither divide nor die**.

    In the model, a cycle does not depend on the mother's. A warning says where that moves the growth rate.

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
    sample = as_sample(lifetimes)
    family = checked_family(family)
    warn_of_gaps(sample, family)
    model = fitted(sample, family, offspring)
    warn_of_correlation(sample, model)
    return model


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
        and a model without a growth rate has none: both are NaN. ``attrs["reading"]`` says how the table was read.

    Examples
    --------
    >>> compare_fits([9, 18, 20, 21, 22, 23]).aic.idxmin().item()
    'weibull'
    """
    import xarray as xr

    sample = as_sample(lifetimes)
    families = [EMPIRICAL, *FITTED_FAMILIES]
    rows = [_measures(sample, family, fitted(sample, family, offspring)) for family in families]
    described = {
        "log_likelihood": {"long_name": "log-likelihood", "units": "1"},
        "aic": {"long_name": "Akaike's information criterion", "units": "1"},
        "growth_rate": {"long_name": "growth rate", "units": rate_unit(sample)},
        "growth_rate_error": {"long_name": "numerical error of the growth rate", "units": rate_unit(sample)},
    }
    variables = {
        name: ("family", [row.get(name, math.nan) for row in rows], attrs) for name, attrs in described.items()
    }
    return xr.Dataset(variables, {"family": families}, {"reading": sample.reading})


def _measures(sample: Sample, family: str, model: Model) -> dict[str, float]:
    """Those variables of `compare_fits` that this fit has."""
    measures = {}
    likelihoods = [
        log_likelihood(tally, fate, family, _law(model, cause, name))
        for name, tally in zip(sample.types, sample.tallies(), strict=True)
        for cause, fate in FATE_OF_CAUSE.items()
        if family != EMPIRICAL and can_fit(tally, fate)
    ]
    if likelihoods:
        measures["log_likelihood"] = sum(likelihoods)
        measures["aic"] = 2 * PARAMETERS_OF_A_LAW * len(likelihoods) - 2 * sum(likelihoods)
    try:
        rate = growth_rate(model)
    except NoGrowthRate:
        return measures
    return measures | {"growth_rate": rate.value, "growth_rate_error": rate.error}


def rate_unit(sample: Sample) -> str:
    """The unit of a growth rate."""
    return f"1/{sample.time_unit or 'time'}"


def checked_family(family: Any) -> str:
    """A family's name, which is "empirical" for None."""
    name = EMPIRICAL if family is None else str(family).strip().lower()
    if name != EMPIRICAL and name not in FITTED_FAMILIES:
        raise ModelError(f"family is {show(family)}. {suggest(name, [EMPIRICAL, *FITTED_FAMILIES])}")
    return name


def fitted(sample: Sample, family: str, offspring: Any, near: Model | None = None) -> Model:
    """The model for a sample. A parametric search starts `near` an earlier fit of the same family."""
    laws: dict[str, dict[TypeName, Any]] = {cause: {} for cause in FATE_OF_CAUSE}
    viable = {}
    for name, tally in zip(sample.types, sample.tallies(), strict=True):
        for cause, fate in FATE_OF_CAUSE.items():
            if family != EMPIRICAL and can_fit(tally, fate):
                laws[cause][name] = parametric_law(tally, fate, family, near and _law(near, cause, name))
            elif (law := empirical_law(tally, fate)) is not None:
                laws[cause][name] = law
        if tally.ages[0] == 0 and tally.counts[DIED, 0]:
            viable[name] = _viability(tally)
    if sample.types == (ONLY_TYPE,):
        return Model(
            laws["division"].get(ONLY_TYPE),
            laws["death"].get(ONLY_TYPE),
            offspring=offspring,
            viability=viable.get(ONLY_TYPE, 1),
            time_unit=sample.time_unit,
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


def _viability(tally: EventTally) -> float:
    """The share of newborns that do not die at age zero."""
    tally = tally.from_birth()
    return float(1 - tally.counts[DIED, 0] / tally.counts.sum())


def _law(model: Model, cause: str, name: TypeName) -> Any:
    """A type's fitted distribution, or None."""
    law = getattr(model, cause)
    law = law.get(name) if hasattr(law, "get") else law
    return law if hasattr(law, "dist") else None


def _transition(sample: Sample) -> dict[TypeName, dict[TypeName, float]]:
    """The share of each type among the daughters of each type."""
    counts: dict[TypeName, dict[TypeName, float]] = {}
    for (mother, daughter), count in sorted(zip(sample.pairs.tolist(), sample.births().tolist(), strict=True)):
        counts.setdefault(sample.types[mother], {})[sample.types[daughter]] = count
    return {mother: {name: n / sum(row.values()) for name, n in row.items()} for mother, row in counts.items()}
