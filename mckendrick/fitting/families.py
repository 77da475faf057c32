"""Gamma, lognormal and Weibull waiting times by maximum likelihood, with censoring."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, stats

from .._util.checks import Floats
from ..model.families import FAMILIES as FORMULAS
from .sample import Tally, narrow_groups

# SciPy's censored fit takes no weights and stops at four digits, so it gets this many quantiles and gives the start.
START_CELLS = 200
# More distinct ages than this are pooled into as many narrow groups, which moves a parameter by about 1e-6 of itself.
MOST_AGES = 2048
# The search stops when the parameters' logs are known this well; the flat top of the likelihood allows little better.
LOG_TOLERANCE = 1e-7

Weighted = tuple[Floats, Floats]  # logs of ages, and the number of cells at each


@dataclass(frozen=True)
class Family:
    """A SciPy family, with its log-density and log-survival at unit scale as functions of (log age, shape).

    They are the model's own formulas, since SciPy's wrappers would take most of a bootstrap's time.
    """

    distribution: Any

    def logpdf(self, log_age: Floats, shape: float) -> Floats:
        return FORMULAS[self.distribution.name].logpdf(float(shape), np.exp(log_age))

    def logsf(self, log_age: Floats, shape: float) -> Floats:
        return FORMULAS[self.distribution.name].logsf(float(shape), np.exp(log_age))


FAMILIES = {"gamma": Family(stats.gamma), "lognormal": Family(stats.lognorm), "weibull": Family(stats.weibull_min)}


def can_fit(tally: Tally, fate: int) -> bool:
    """Whether the fate was seen at two ages or more. With fewer, the likelihood may have no maximum."""
    return bool(np.count_nonzero((tally.counts[fate] >= 1) & (tally.ages > 0)) > 1)


def parametric_law(tally: Tally, fate: int, family: Family, near: Any = None) -> Any:
    """The likeliest member of the family, with the other fates as censoring. The search starts `near` a member."""
    events, censored = (_pooled(part) for part in _split(tally, fate))
    # Measured from the typical age, nothing depends on the unit of time.
    centre = np.average(events[0], weights=events[1])
    events, censored = (events[0] - centre, events[1]), (censored[0] - centre, censored[1])
    shape, scale = (near.args[0], near.kwds["scale"] / np.exp(centre)) if near else _start(family, events, censored)

    def cost(logs: Floats) -> float:
        value = _log_likelihood(family, events, censored, np.exp(logs[0]), logs[1]) / events[1].sum()
        return -value if np.isfinite(value) else np.inf

    best = np.log([shape, scale])
    with np.errstate(all="ignore"):
        # A simplex can collapse early in a narrow valley, so it is started again until it stays where it is.
        for size in (0.05, *[100 * LOG_TOLERANCE] * 5):
            options = {"initial_simplex": best + size * np.eye(3, 2), "xatol": LOG_TOLERANCE, "maxfev": 2000}
            best, before = optimize.minimize(cost, best, method="Nelder-Mead", options=options).x, best
            if np.abs(best - before).max() < 100 * LOG_TOLERANCE:
                break
    return family.distribution(float(np.exp(best[0])), scale=float(np.exp(best[1] + centre)))


def log_likelihood(tally: Tally, fate: int, family: Family, law: Any) -> float:
    """That of one fate's law, over all the cells of a type."""
    events, censored = _split(tally, fate)
    with np.errstate(all="ignore"):
        return _log_likelihood(family, events, censored, law.args[0], np.log(law.kwds["scale"]))


def _log_likelihood(family: Family, events: Weighted, censored: Weighted, shape: float, log_scale: float) -> float:
    density = family.logpdf(events[0] - log_scale, shape) - log_scale
    return float(density @ events[1] + family.logsf(censored[0] - log_scale, shape) @ censored[1])


def _split(tally: Tally, fate: int) -> list[Weighted]:
    """The cells that met the fate, and the others."""
    parts = tally.counts[fate], np.delete(tally.counts, fate, axis=0).sum(axis=0)
    return [(np.log(tally.ages[kept]), part[kept]) for part in parts for kept in [(part >= 1) & (tally.ages > 0)]]


def _pooled(part: Weighted) -> Weighted:
    """Neighbouring ages at their mean."""
    logs, counts = part
    if len(starts := narrow_groups(logs, MOST_AGES)) == len(logs):
        return part
    totals = np.add.reduceat(counts, starts)
    return np.add.reduceat(logs * counts, starts) / totals, totals


def _roughly(cost: Callable[..., float], start: Floats, args: tuple, disp: int) -> Floats:
    """SciPy's own search, stopped early: the start need only be near."""
    return optimize.fmin(cost, start, args, xtol=0.1, ftol=0.1, disp=disp)


def _start(family: Family, events: Weighted, censored: Weighted) -> tuple[float, float]:
    """SciPy's fit to evenly spaced quantiles of the events and of the censored ages."""
    step = max(1.0, (events[1].sum() + censored[1].sum()) / START_CELLS)

    def thinned(part: Weighted) -> Floats:
        size = round(part[1].sum() / step)
        return np.exp(part[0][np.searchsorted(np.cumsum(part[1]), (np.arange(size) + 0.5) / size * part[1].sum())])

    data = stats.CensoredData(np.append(thinned(events), np.exp(events[0][[0, -1]])), right=thinned(censored))
    with np.errstate(all="ignore"):
        shape, _, scale = family.distribution.fit(data, 1.0, floc=0, scale=1.0, optimizer=_roughly)
    return shape, scale
