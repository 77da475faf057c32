"""Life expectancy under rates that are constant within groups, and rates that match a published one.

A published life table knows how deaths fall within each group: infants die early in their first year. One constant rate
a group keeps the chance of dying but not the years lived, nLx. Two rates a group can keep both.
The symbols are those of Preston, Heuveline and Guillot, Demography (2001), chapter 3.
"""

import math

import numpy as np
from scipy import optimize, special

from ..._util.checks import Floats

# Where a group may be cut in two, as a share of its width. A cut nearer an end allows more lopsided deaths.
EARLY_CUTS = (1 / 2, 1 / 4, 1 / 8, 1 / 16)


def years_lived(rates: Floats | float, widths: Floats | float) -> Floats:
    """The time spent in a group by one who enters it, at a constant death rate."""
    return widths * special.exprel(-np.multiply(rates, widths))


def life_expectancy(starts: Floats, rates: Floats, end: float = math.inf) -> float:
    """The life expectancy at the first of `starts`. The last rate goes on until `end`, which nobody outlives."""
    widths = np.diff(starts)
    alive = np.exp(-np.append(0, np.cumsum(rates[:-1] * widths)))
    if math.isfinite(end):
        last = float(years_lived(rates[-1], end - starts[-1]))
    else:
        last = 1 / rates[-1] if rates[-1] > 0 else math.inf
    return float(alive[:-1] @ years_lived(rates[:-1], widths) + (alive[-1] and alive[-1] * last))


def matching_rates(starts: Floats, rates: Floats, expectancy: Floats, rounding: float) -> tuple[Floats, Floats]:
    """Ages and rates with the same survival to each of `starts`, and with this life expectancy at each.

    It works from the oldest age down. A group is cut in two only if the life expectancy at its start would otherwise be
    off by more than `rounding`, so that the noise of rounded figures does not become noise in the rates.
    """
    remaining = expectancy[-1]
    pieces = [(starts[-1], 1 / remaining)]
    for at in reversed(range(len(starts) - 1)):
        width = starts[at + 1] - starts[at]
        later = math.exp(-rates[at] * width) * remaining
        lived = float(years_lived(rates[at], width))
        if rates[at] > 0 and abs(lived + later - expectancy[at]) > rounding:
            cut, early, late = _two_rates(rates[at] * width, (expectancy[at] - later) / width)
            pieces.append((starts[at] + cut * width, late / width))
            pieces.append((starts[at], early / width))
            lived = width * _share_lived(cut, early, late)
        else:
            pieces.append((starts[at], rates[at]))
        remaining = lived + later
    ages, matched = np.array(pieces[::-1]).T
    return ages, matched


def _share_lived(cut: float, early: float, late: float) -> float:
    """The time spent in a group of width 1, with one rate before the cut and another after it."""
    return float(years_lived(early, cut) + math.exp(-early * cut) * years_lived(late, 1 - cut))


def _two_rates(hazard: float, lived: float) -> tuple[float, float, float]:
    """A cut and two rates for a group of width 1, which add up to `hazard` and come nearest to this time `lived`."""
    die_early = lived < years_lived(hazard, 1.0)
    cuts = [cut if die_early else 1 - cut for cut in EARLY_CUTS]

    def rates(share_early: float, cut: float) -> tuple[float, float]:
        return hazard * share_early / cut, hazard * (1 - share_early) / (1 - cut)

    def excess(share_early: float, cut: float) -> float:
        return _share_lived(cut, *rates(share_early, cut)) - lived

    for cut in cuts:
        if excess(0, cut) >= 0 >= excess(1, cut):
            return cut, *rates(optimize.brentq(excess, 0, 1, args=(cut,), xtol=1e-14), cut)
    return cuts[0], *rates(float(die_early), cuts[0])
