"""The Aalen-Johansen estimate of division and death as competing risks."""

import numpy as np

from ..io.cells.fates import CENSORED, DIED, DIVIDED
from ..model.rates import Empirical
from .sample import Tally


def empirical_law(tally: Tally, fate: int) -> Empirical | None:
    """The waiting time to one fate, with the other as censoring; None if that fate was never seen.

    A model lets division act before death at the same age. Leaving the cells that divide at an age out of death's risk
    set there makes the chance of each fate its count over all who arrived, as the estimate has it.
    """
    seen = np.flatnonzero((tally.counts[fate] > 0) & (tally.ages > 0))
    if not seen.size:
        return None
    # Censoring matters only through the last event that it outlived, so it is moved back to there.
    outlived = np.searchsorted(seen, np.arange(len(tally.ages)), side="right")
    if fate == DIVIDED:
        censored = np.bincount(outlived, tally.counts[CENSORED] + tally.counts[DIED], len(seen) + 1)
    else:
        censored = np.bincount(outlived, tally.counts[CENSORED], len(seen) + 1)
        censored += np.bincount(np.append(0, outlived[:-1]), tally.counts[DIVIDED], len(seen) + 1)
    ages = tally.ages[seen]
    durations, counts = np.concatenate([ages, [0.0], ages]), np.concatenate([tally.counts[fate, seen], censored])
    return Empirical(durations[counts > 0], (np.arange(len(counts)) < len(seen))[counts > 0], counts=counts[counts > 0])


def outcomes(tally: Tally) -> tuple[float, float]:
    """The estimated shares of newborns that divide, and that outlive the longest observation."""
    at_risk = np.cumsum(tally.counts.sum(axis=0)[::-1])[::-1]
    alive = np.cumprod(np.append(1.0, 1 - (tally.counts[DIVIDED] + tally.counts[DIED]) / at_risk))
    return float(alive[:-1] @ (tally.counts[DIVIDED] / at_risk)), float(alive[-1])
