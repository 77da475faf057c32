"""Gamma, lognormal and Weibull waiting times by maximum likelihood, with censoring and truncation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, stats

from .._util.checks import Floats
from ..model import families as laws
from .sample import narrow_groups
from .tally import Counted, EventTally

FITTED_FAMILIES = {"gamma": stats.gamma, "lognormal": stats.lognorm, "weibull": stats.weibull_min}
# SciPy's censored fit takes no weights and stops at four digits, so it gets this many quantiles and gives the start.
START_CELLS = 200
# More distinct ages than this are pooled into as many narrow groups, which moves a parameter by about 1e-6 of itself.
MOST_DISTINCT_AGES = 2048
# The search stops when the parameters' logs are known this well; the flat top of the likelihood allows little better.
LOG_TOLERANCE = 1e-7
# A simplex can collapse early in a narrow valley, so it is started again with these sizes until it stays where it is.
RESTART_SIZE = 100 * LOG_TOLERANCE
SIMPLEX_SIZES = (0.05, *[RESTART_SIZE] * 5)
MOST_EVALUATIONS = 2000


class Terms(NamedTuple):
    """The ages that enter the likelihood of one fate's law, which has the density f and the survival S.

    Each of the `events` gives a factor f, each of the `censored` S, each of the `entries` 1 / S, and each of the
    `limits` 1 / (1 - S).
    """

    events: Counted
    censored: Counted
    entries: Counted
    limits: Counted


def can_fit(tally: EventTally, fate: int) -> bool:
    """Whether the fate was seen at two ages or more. With fewer, the likelihood may have no maximum."""
    return len(_present(tally.ages, tally.counts[fate]).ages) > 1


def parametric_law(tally: EventTally, fate: int, family: str, near: Any = None) -> Any:
    """The likeliest member of the family, with the other fates as censoring. The search starts `near` a member."""
    terms = Terms(*map(_pooled, _terms(tally, fate)))
    # Measured against the typical age, nothing depends on the unit of time.
    typical = np.exp(np.average(np.log(terms.events.ages), weights=terms.events.counts))
    terms = Terms(*(Counted(part.ages / typical, part.counts) for part in terms))
    start = (near.args[0], near.kwds["scale"] / typical) if near else _start(family, terms)

    def cost(logs: Floats) -> float:
        shape, scale = np.exp(logs)
        value = _log_likelihood(family, terms, shape, scale) / terms.events.counts.sum()
        return -value if np.isfinite(value) else np.inf

    with np.errstate(all="ignore"):
        shape, scale = np.exp(_minimum(cost, np.log(start)))
    return FITTED_FAMILIES[family](float(shape), scale=float(scale * typical))


def log_likelihood(tally: EventTally, fate: int, family: str, law: Any) -> float:
    """That of one fate's law, over all the cells of a type."""
    terms = _terms(tally, fate)
    with np.errstate(all="ignore"):
        value = _log_likelihood(family, terms, law.args[0], law.kwds["scale"])
    # Cells that stand for others count as many times in the terms, but are no more evidence for that.
    return value * tally.counts[:, tally.ages > 0].sum() / (terms.events.counts.sum() + terms.censored.counts.sum())


def _log_likelihood(family: str, terms: Terms, shape: float, scale: float) -> float:
    # The model's own functions, because a bootstrap calls them 1e5 times, and SciPy's wrappers cost more than they do.
    law = laws.FAMILIES[FITTED_FAMILIES[family].name]
    shape = float(shape)
    total = (law.logpdf(shape, terms.events.ages / scale) - np.log(scale)) @ terms.events.counts
    if terms.censored.ages.size:
        total += law.logsf(shape, terms.censored.ages / scale) @ terms.censored.counts
    if terms.entries.ages.size:
        total -= law.logsf(shape, terms.entries.ages / scale) @ terms.entries.counts
    if terms.limits.ages.size:
        total -= np.log(-np.expm1(law.logsf(shape, terms.limits.ages / scale))) @ terms.limits.counts
    return float(total)


def _terms(tally: EventTally, fate: int) -> Terms:
    if tally.limits is not None and np.delete(tally.counts, fate, axis=0).any():
        # A limit acts on division and death together, which are fitted apart. So each cell stands for those it hides.
        tally = tally.from_birth()
    others = np.delete(tally.counts, fate, axis=0).sum(axis=0)
    none = Counted(np.empty(0), np.empty(0))
    return Terms(
        events=_present(tally.ages, tally.counts[fate]),
        censored=_present(tally.ages, others),
        entries=_present(*tally.entries or none),
        limits=_present(*tally.limits or none),
    )


def _present(ages: Floats, counts: Floats) -> Counted:
    """The ages past zero that hold a cell, and not just the trace of one that a resample left out."""
    kept = (counts >= 1) & (ages > 0)
    return Counted(ages[kept], counts[kept])


def _pooled(part: Counted) -> Counted:
    """Neighbouring ages at their geometric mean."""
    logs = np.log(part.ages)
    starts = narrow_groups(logs, MOST_DISTINCT_AGES)
    if len(starts) == len(logs):
        return part
    totals = np.add.reduceat(part.counts, starts)
    return Counted(np.exp(np.add.reduceat(logs * part.counts, starts) / totals), totals)


def _minimum(cost: Callable[[Floats], float], start: Floats) -> Floats:
    """By the simplex of Nelder and Mead."""
    for size in SIMPLEX_SIZES:
        options = {"initial_simplex": start + size * np.eye(3, 2), "xatol": LOG_TOLERANCE, "maxfev": MOST_EVALUATIONS}
        best = optimize.minimize(cost, start, method="Nelder-Mead", options=options).x
        if np.abs(best - start).max() < RESTART_SIZE:
            break
        start = best
    return best


def _start(family: str, terms: Terms) -> tuple[float, float]:
    """SciPy's fit to evenly spaced quantiles of the events and of the censored ages."""
    cells_per_quantile = max(1.0, (terms.events.counts.sum() + terms.censored.counts.sum()) / START_CELLS)

    def quantiles(part: Counted) -> Floats:
        size = round(part.counts.sum() / cells_per_quantile)
        ranks = (np.arange(size) + 0.5) / size * part.counts.sum()
        return part.ages[np.searchsorted(np.cumsum(part.counts), ranks)]

    events = np.append(quantiles(terms.events), terms.events.ages[[0, -1]])
    data = stats.CensoredData(events, right=quantiles(terms.censored))
    with np.errstate(all="ignore"):
        shape, _, scale = FITTED_FAMILIES[family].fit(data, 1.0, floc=0, scale=1.0, optimizer=_roughly)
    return shape, scale


def _roughly(cost: Callable[..., float], start: Floats, args: tuple, disp: int) -> Floats:
    """SciPy's own search, stopped early: the start need only be near."""
    return optimize.fmin(cost, start, args, xtol=0.1, ftol=0.1, disp=disp)
