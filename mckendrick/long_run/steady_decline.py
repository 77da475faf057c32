"""The steady rate at which a population falls long before a heavy tail of its lifetimes takes over.

A lognormal wait, say, leaves no growth rate in the limit, but the few who are that old may be far too rare to matter.
Ending every life at a great age removes them. If the growth rate then does not depend on that age, it is the rate that
one would measure.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._util.checks import Ints
from .._util.estimate import Estimate
from ..model.cycle import LifeCycle
from ..model.hazard import Hazard
from ..model.piece import OLDEST

# The decline is followed until the log of the population has fallen by the first of these that it can. Even the last
# leaves one individual of ten million million.
FALLS = (90.0, 30.0)
# The rate is steady if halving the age at which lives end moves it by less than this share.
STEADY = 1e-8
# The founders who are still alive must by then be rarer than the population by this much, in logs.
RARER = 5.0


def steady_decline(
    cycle: LifeCycle, live: Ints, growth_of: Callable[[LifeCycle], Estimate]
) -> tuple[float, float] | None:
    """The rate, and the fall in the log of the population over which it holds; or None if there is no such rate."""
    lives = {cycle.lives[at] for at in live}
    oldest = max(life.reach(FALLS[-1]) for life in lives)
    if not oldest < OLDEST:
        return None
    rough = growth_of(_ended_at(cycle, oldest)).value
    if not rough < 0:
        return None
    for fall in FALLS:
        span = fall / -rough
        if max(life.reach(fall + RARER) for life in lives) > span:
            continue
        rate = growth_of(_ended_at(cycle, span)).value
        if abs(rate - growth_of(_ended_at(cycle, span / 2)).value) <= STEADY * abs(rate):
            return rate, fall
    return None


def _ended_at(cycle: LifeCycle, age: float) -> LifeCycle:
    certain = Hazard(atoms=[(np.array([age]), np.ones(1))])
    ended = {life: replace(life, death=life.death + certain) for life in set(cycle.lives)}
    return replace(cycle, lives=tuple(ended[life] for life in cycle.lives))
