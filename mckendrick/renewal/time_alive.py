"""The time that newborns will spend alive, which turns a stream of births into a population."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from .._util.checks import Floats, Ints, show
from .._util.errors import NotApplicable, warn
from .._util.log_sums import log_sum
from ..model.cycle import LifeCycle
from ..model.life import Life
from .finite_logs import LOG_ZERO, log_totals, stands_for_positive
from .integrals.by_age import PanelDensity, age_shares, cell_shares, oldest_age, panel_density
from .integrals.life_quadrature import RowKind
from .integrals.life_transform import LifeTransform
from .integrals.point_masses import AgeQuadrature
from .integrals.transform import WARNED_ERROR, AgeLaws, Transform
from .switching.linked_types import LinkedTypes, leads_to, split_into_linked
from .switching.matrix_transform import MatrixTransform

# An integral with a larger relative error than this cannot be told from one that diverges.
HOPELESS_ERROR = 0.5


class NoStableState(NotApplicable):
    """The population has a growth rate, but its ages never settle."""


def ever_older(cycle: LifeCycle, type_index: int, alpha: float) -> NoStableState:
    """The refusal for a type whose integrals diverge at the growth rate."""
    return NoStableState(
        f"There is no stable state: the old of type {show(cycle.types[type_index])} die off no "
        f"faster than the population changes ({alpha:g}), so they grow ever older. "
        "Use solve for the ages at a given time."
    )


@dataclass(frozen=True)
class StableAges:
    """The ages of one type in a stable population: a quadrature of one row, discounted at `alpha`."""

    quadrature: AgeQuadrature
    laws: AgeLaws
    alpha: float

    def oldest(self, share: float) -> float:
        """An age beyond which lies less than this share of them."""
        return oldest_age(self.quadrature, self.alpha, share, self.laws.end)

    def density(self) -> PanelDensity:
        """Their density, for one individual in all."""
        shares = age_shares(self.quadrature, self.alpha)
        return panel_density(self.quadrature, self.alpha, shares.at_points[0], shares.in_tail[0])

    def in_cells(self, edges: Floats) -> Floats:
        """(cell,): that density's averages over age cells."""
        if isinstance(self.laws, Life):
            return cell_shares(self.laws, (RowKind.TIME,), self.alpha, edges).density()[0]
        return np.maximum(-np.diff(self.density().above(edges)), 0) / np.diff(edges)


class TimeAlive:
    """The integral over age of survival times exp(-alpha age), for newborns of some types.

    Births that grow like exp(alpha t) sustain a population of this size per birth and unit time.
    Each *entry* is the time that a newborn of one type spends as a *resident* of one type. Arrays
    over types follow `members`.

    Parameters
    ----------
    cycle : LifeCycle
    members : (type,) array
        Sorted indices into the life cycle's types, with all that they can switch to.
    born : array
        The places in `members` of the types that have newborns.
    alpha : float
    """

    def __init__(self, cycle: LifeCycle, members: Ints, born: Ints, alpha: float) -> None:
        self._size = len(members)
        self._alpha = alpha
        self._of_lives: dict[int, Transform] = {}  # by place
        self._of_linked: list[tuple[Ints, Transform]] = []  # with the places of their types
        switching = (
            leads_to(cycle, np.intersect1d(members[born], cycle.switch_links[0])) if cycle.switches else born[:0]
        )
        entries: list[tuple] = []

        @cache
        def of_life(life: Life) -> tuple[Transform, Floats]:
            transform = LifeTransform(life, (RowKind.TIME,))
            if not self._settles(transform):
                raise ever_older(cycle, next(at for at in members[born] if cycle.lives[at] is life), alpha)
            return transform, np.ravel([*transform.moments(alpha), transform.error])

        for place in born[~np.isin(members[born], switching)].tolist():
            self._of_lives[place], values = of_life(cycle.lives[members[place]])
            entries.append((place, place, *values))
        for types in split_into_linked(cycle, switching):
            linked = LinkedTypes(cycle, types)
            transform = MatrixTransform(linked, None, closed_form=False)
            if not self._settles(transform):
                raise ever_older(cycle, linked.survivors.members[0], alpha)
            places = np.searchsorted(members, types)
            self._of_linked.append((places, transform))
            residents, newborns = np.meshgrid(places, places, indexing="ij")
            entries += zip(newborns.ravel(), residents.ravel(), *transform.moments(alpha), transform.error, strict=True)
        columns = np.array(entries).T
        self._newborn, self._resident = columns[:2].astype(np.intp)
        self._logs, self._ages, self._errors = columns[2:]

    def log_lifetimes(self) -> Floats:
        """(type,): the log of a newborn's discounted lifetime."""
        return log_totals(self._newborn, self._logs, self._size)

    def error(self, alpha_error: float) -> float:
        """The largest relative error of those lifetimes, given the error of alpha."""
        shares_of_lifetime = np.exp(self._logs - self.log_lifetimes()[self._newborn])
        errors = shares_of_lifetime * (self._errors + alpha_error * self._ages)
        return float(np.bincount(self._newborn, errors).max())

    def type_shares(self, log_births: Floats) -> Floats:
        """(type,): the shares of the living."""
        return np.bincount(self._resident, self._shares(log_births), self._size).astype(float)

    def mean_age(self, log_births: Floats) -> float:
        """That of the living."""
        return float(self._shares(log_births) @ self._ages)

    def ages(self, log_births: Floats) -> dict[int, StableAges]:
        """The ages of each type that has any. Types that share a life and do not switch share them."""
        result = {place: StableAges(each.quadrature, each.laws, self._alpha) for place, each in self._of_lives.items()}
        for places, transform in self._of_linked:
            quadrature = transform.quadrature
            by_newborn = quadrature.log_masses.reshape(len(places), len(places), -1)
            for place, logs in zip(places.tolist(), by_newborn, strict=True):
                log_masses = np.maximum(log_sum(logs + log_births[places, None]), LOG_ZERO)
                if stands_for_positive(log_masses).any():
                    own = AgeQuadrature(quadrature.edges, quadrature.ages, log_masses[None], None, quadrature.complete)
                    result[place] = StableAges(own, transform.laws, self._alpha)
        return result

    def _shares(self, log_births: Floats) -> Floats:
        """(entry,): the shares of the living."""
        sizes = np.exp(log_births[self._newborn] + self._logs)
        return sizes / sizes.sum()

    def _settles(self, transform: Transform) -> bool:
        if not transform.converges(self._alpha):
            return False
        error = transform.error.max()
        if WARNED_ERROR < error <= HOPELESS_ERROR:
            warn(f"The stable ages reach so far that their total is known only to {error:.1g} of itself.")
        return error <= HOPELESS_ERROR


def finite_undiscounted(transform: Transform, name: str) -> bool:
    """Whether a transform is finite at alpha = 0. `name` is the result that depends on it."""
    if not transform.converges(0.0):
        return False
    error = transform.error.max()
    if error > WARNED_ERROR:
        warn(f"Lifetimes have so heavy a tail that {name} is known only to {error:.1g} of itself.")
    return True


def life_expectancy(life: Life) -> float:
    """The mean age at which a life ends, if it does not switch."""
    transform = LifeTransform(life, (RowKind.TIME,))
    if not finite_undiscounted(transform, "life_expectancy"):
        return math.inf
    return math.exp(transform.moments(0.0).logs[0])


def life_expectancies(cycle: LifeCycle) -> Floats:
    """(type,): the mean age at which the life of a newborn ends, whatever it switches to."""

    @cache
    def among(types: tuple[int, ...]) -> Floats | None:
        transform = MatrixTransform(LinkedTypes(cycle, np.array(types)), None)
        if not finite_undiscounted(transform, "life_expectancy"):
            return None
        return np.exp(transform.moments(0.0).logs).reshape(len(types), -1).sum(axis=0)

    of_life = cache(life_expectancy)
    switching = np.unique(cycle.switch_links[0])
    result = np.full(len(cycle.types), math.inf)
    for at in np.setdiff1d(np.arange(len(result)), switching):
        result[at] = of_life(cycle.lives[at])
    for types in split_into_linked(cycle, np.unique(cycle.switch_links)):
        together = among(tuple(types))
        for at in np.intersect1d(types, switching):
            # If the old of some type outlast any mean, this newborn may still never become one.
            own_types = leads_to(cycle, np.array([at])) if together is None else types
            means = among(tuple(own_types))
            if means is not None:
                result[at] = means[np.searchsorted(own_types, at)]
    return result
