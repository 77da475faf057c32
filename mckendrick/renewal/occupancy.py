"""The time that newborns will spend alive, which turns a stream of births into a population."""

import math
from functools import cache

import numpy as np

from .._util.checks import Floats, Ints, show
from .._util.errors import NotApplicable, warn
from ..model.cycle import LifeCycle
from ..model.life import Life
from .finite_logs import log_totals
from .integrals.by_age import PanelDensity, age_shares, cell_shares, oldest_age, panel_density
from .integrals.life_quadrature import Counted
from .integrals.life_transform import LifeTransform
from .integrals.transform import WARNED_ERROR, Transform


class NoStableState(NotApplicable):
    """The population has a growth rate, but its ages never settle."""


def ever_older(cycle: LifeCycle, type_index: int, alpha: float) -> NoStableState:
    """The refusal for a type whose integrals diverge at the growth rate."""
    return NoStableState(
        f"There is no stable state: the old of type {show(cycle.types[type_index])} die off no "
        f"faster than the population changes ({alpha:g}), so they grow ever older. "
        "Use solve for the ages at a given time."
    )


class Occupancy:
    """The integral over age of survival times exp(-alpha age), for newborns of some types.

    Births that grow like exp(alpha t) sustain a population of this size per birth and unit time.
    Arrays over types follow `members`, and `births` are always logs.

    Parameters
    ----------
    cycle : LifeCycle
    members : (type,) array
        Sorted indices into the life cycle's types.
    born : array
        The places in `members` of the types that have newborns.
    alpha : float

    Attributes
    ----------
    transforms : list of Transform
    """

    def __init__(self, cycle: LifeCycle, members: Ints, born: Ints, alpha: float) -> None:
        self._size = len(members)
        self._alpha = alpha
        self._places: dict[Life, list[int]] = {}
        for place in born.tolist():
            self._places.setdefault(cycle.lives[members[place]], []).append(place)
        self._of_life = {life: LifeTransform(life, (Counted.TIME,)) for life in self._places}
        self.transforms: list[Transform] = list(self._of_life.values())

        # Each entry is the time that a newborn of one type spends as a resident of one type.
        entries = []
        for life, places in self._places.items():
            transform = self._of_life[life]
            if not self._settles(transform):
                raise ever_older(cycle, members[places[0]], alpha)
            logs, ages = transform.moments(alpha)
            entries += [(place, place, logs[0], ages[0], transform.error[0]) for place in places]
        columns = np.array(entries).T
        self._newborn, self._resident = columns[:2].astype(np.intp)
        self._logs, self._ages, self._errors = columns[2:]

    def log_lifetimes(self) -> Floats:
        """(type,): the log of a newborn's discounted lifetime."""
        return log_totals(self._newborn, self._logs, self._size)

    def type_shares(self, births: Floats) -> Floats:
        """(type,): the shares of the living."""
        return np.bincount(self._resident, self._shares(births), self._size).astype(float)

    def mean_age(self, births: Floats) -> float:
        """That of the living."""
        return float(self._shares(births) @ self._ages)

    def error(self, alpha_error: float) -> float:
        """The relative error of the population per birth, given the error of alpha."""
        return float(self._errors.max() + alpha_error * self._ages.max())

    def oldest(self, share: float) -> float:
        """An age beyond which lies less than this share of each type."""
        return max(oldest_age(each.quadrature, self._alpha, share, each.laws.end) for each in self.transforms)

    def density(self, births: Floats, edges: Floats) -> Floats:
        """(cell, type): cell averages of the density of one individual in all."""
        shares = self.type_shares(births)
        result = np.zeros((len(edges) - 1, self._size))
        for life, places in self._places.items():
            shape = cell_shares(life, (Counted.TIME,), self._alpha, edges).density()[0]
            result[:, places] = np.outer(shape, shares[places])
        return result

    def age_laws(self, births: Floats) -> dict[int, tuple[PanelDensity, Transform]]:
        """By place: the density of that type's ages, and the transform that it comes from."""
        result: dict[int, tuple[PanelDensity, Transform]] = {}
        for life, places in self._places.items():
            transform = self._of_life[life]
            shares = age_shares(transform.quadrature, self._alpha)
            law = panel_density(transform.quadrature, self._alpha, shares.at_points[0], shares.in_tail[0])
            result |= dict.fromkeys(places, (law, transform))
        return result

    def _shares(self, births: Floats) -> Floats:
        """(entry,): the shares of the living."""
        sizes = np.exp(births[self._newborn] + self._logs)
        return sizes / sizes.sum()

    def _settles(self, transform: Transform) -> bool:
        if not transform.converges(self._alpha):
            return False
        error = transform.error.max()
        if WARNED_ERROR < error <= 0.5:
            warn(f"The stable ages reach so far that their total is known only to {error:.1g} of itself.")
        return error <= 0.5


def finite_undiscounted(transform: Transform, name: str) -> bool:
    """Whether a transform is finite at alpha = 0. `name` is the result that depends on it."""
    if not transform.converges(0.0):
        return False
    error = transform.error.max()
    if error > WARNED_ERROR:
        warn(f"Lifetimes have so heavy a tail that {name} is known only to {error:.1g} of itself.")
    return True


def life_expectancy(life: Life) -> float:
    """The mean age at which a life ends."""
    transform = LifeTransform(life, (Counted.TIME,))
    if not finite_undiscounted(transform, "life_expectancy"):
        return math.inf
    return math.exp(transform.moments(0.0).logs[0])


def life_expectancies(cycle: LifeCycle) -> Floats:
    """(type,): the mean age at which the life of a newborn of each type ends."""
    of_life = cache(life_expectancy)
    return np.array([of_life(life) for life in cycle.lives])
