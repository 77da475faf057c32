"""Division and death as competing risks, by the estimate of Aalen and Johansen (1978, Scand. J. Statist. 5, 141)."""

from typing import NamedTuple

import numpy as np

from .._util.checks import Floats
from ..io.cells.records import CENSORED, DIED, DIVIDED
from ..model.rates import Empirical
from .tally import EventTally


class Outcomes(NamedTuple):
    """The estimated shares of newborns that divide at each age, and the share that outlives the longest observation."""

    dividing: Floats
    outliving: float


def empirical_law(tally: EventTally, fate: int) -> Empirical | None:
    """The waiting time to one fate, with the other as censoring; None if that fate was never seen.

    A model lets division act before death at the same age. Leaving the cells that divide at an age out of death's risk
    set there makes the chance of each fate its count over all who arrived, as the estimate has it.
    """
    tally = tally.from_birth()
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
    durations = np.concatenate([ages, [0.0], ages])
    counts = np.concatenate([tally.counts[fate, seen], censored])
    observed = np.arange(len(counts)) < len(seen)
    kept = counts > 0
    return Empirical(durations[kept], observed[kept], counts=counts[kept])


def outcomes(tally: EventTally) -> Outcomes:
    """What becomes of newborns, by the estimate."""
    if tally.limits is not None:
        tally = tally.from_birth()
    at_risk = tally.at_risk()
    alive = np.cumprod(np.append(1.0, 1 - tally.events() / at_risk))
    return Outcomes(alive[:-1] * tally.counts[DIVIDED] / at_risk, float(alive[-1]))
