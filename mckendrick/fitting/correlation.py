"""How alike the cycles of mothers and daughters are, and what that does to the growth rate.

A fitted model gives each newborn a cycle that is independent of her mother's. If the film follows both daughters, that
does no harm: quick families have already left more cells in the table, and the Euler-Lotka equation holds for the
cycles of a whole population's newborns (Powell 1956, J. Gen. Microbiol. 15, 492). If it follows one daughter, as a
mother machine does, they have not, and a positive correlation makes the population grow faster than the fit.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special, stats

from .._util.checks import Floats
from .empirical import outcomes
from .sample import Sample

FEWEST_PAIRS = 10
# This many pairs give the correlation to 0.003.
MOST_PAIRS = 100_000
# A correlation within this many standard errors of zero may be chance.
CHANCE_STANDARD_ERRORS = 3
# The normal scores on which the inheritance of a cycle is worked out. Their step resolves correlations up to the next.
SCORES = np.linspace(-6, 6, 161)
STRONGEST = 0.99


@dataclass(frozen=True)
class Correlation:
    """The correlation of the normal scores of mothers' and daughters' cycles, within types.

    Attributes
    ----------
    pairs : the number of mothers and daughters that both divided.
    along_lines : whether the table follows only one daughter of a division, as a rule.
    """

    value: float
    pairs: int
    along_lines: bool

    @property
    def is_clear(self) -> bool:
        """Whether it is more than chance would give."""
        return abs(self.value) * np.sqrt(self.pairs) > CHANCE_STANDARD_ERRORS


def find_correlation(sample: Sample) -> Correlation | None:
    """The correlation, or None if too few pairs show one."""
    if sample.cycles is None or len(sample.cycles.own) < FEWEST_PAIRS:
        return None
    every = math.ceil(len(sample.cycles.own) / MOST_PAIRS)
    kinds = sample.cycles.kinds[::every]
    mothers = _normal_scores(sample.cycles.mothers[::every], kinds)
    daughters = _normal_scores(sample.cycles.own[::every], kinds)
    spread = np.sqrt((mothers @ mothers) * (daughters @ daughters))
    if spread == 0:
        return None
    return Correlation(float(mothers @ daughters / spread), len(sample.cycles.own), sample.cycles.along_lines)


def correlated_growth_rate(sample: Sample, correlation: Correlation, rate: float) -> float:
    """The growth rate that allows for the correlation, where `rate` is the fit's. NaN for lines of several types.

    Along a line, the normal score of a cycle is taken to be an autoregression of the first order. The growth rate is
    then the one at which the discounted daughters of each score, by score, have the spectral radius 1.
    """
    if not correlation.along_lines:
        return rate
    if len(sample.types) > 1:
        return np.nan
    (tally,) = sample.tallies()
    dividing = outcomes(tally).dividing
    ages = tally.ages[dividing > 0]
    shares = np.cumsum(dividing[dividing > 0]) / dividing.sum()
    cycles = ages[np.minimum(np.searchsorted(shares, special.ndtr(SCORES)), len(ages) - 1)]

    def log_radius(trial: float, inheritance: Floats) -> float:
        exponents = -trial * cycles
        root = np.exp((exponents - exponents.max()) / 2)
        return exponents.max() + np.log(np.linalg.eigvalsh(root[:, None] * inheritance * root)[-1])

    # Without correlation the radius is 1 at the fit's own rate, which fixes the daughters that a newborn leaves.
    target = log_radius(rate, _inheritance(0))
    inheritance = _inheritance(np.clip(correlation.value, -STRONGEST, STRONGEST))
    # The radius lies between those of cycles that are all the shortest and all the longest.
    low, high = sorted([-target / cycles[0], -target / cycles[-1]])
    slack = 0.01 / cycles[-1]
    return optimize.brentq(lambda trial: log_radius(trial, inheritance) - target, low - slack, high + slack)


def _inheritance(correlation: float) -> Floats:
    """The chances of going from each of `SCORES` to each, in the symmetric form that has the same eigenvalues."""
    mother = SCORES[:, None]
    daughter = SCORES[None, :]
    joint = np.exp(-(mother**2 - 2 * correlation * mother * daughter + daughter**2) / (2 * (1 - correlation**2)))
    margin = np.sqrt(joint.sum(axis=1))
    return joint / np.outer(margin, margin)


def _normal_scores(durations: Floats, kinds: np.ndarray) -> Floats:
    """Each duration as the normal quantile of its rank among those of its kind, less their mean."""
    scores = np.zeros(len(durations))
    order = np.argsort(kinds, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1):
        quantiles = special.ndtri(stats.rankdata(durations[members]) / (len(members) + 1))
        scores[members] = quantiles - quantiles.mean()
    return scores
