"""Initial populations: the forms that users state, and the form that the numerics use."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._util.checks import Floats, Ints, TypeName, age_groups, is_number, number, show
from .._util.errors import ModelError
from .._util.graphs import reached_from
from .containers import frozen
from .cycle import LifeCycle
from .distribution import adapt, is_distribution, mass_below_zero
from .founder_density import LEFT_OUT, read_density
from .hazard import SNAP
from .life import Life
from .names import check_names, per_type
from .piece import invert
from .rates import Rate, Table, wants_more_than_age
from .switching import occupied_past
from .waiting import Waiting

# The share of a density that may lie at impossible ages.
IMPOSSIBLE = 1e-9


@dataclass(frozen=True)
class Cohort:
    """`count` individuals of one age, or with ages spread by a SciPy distribution.

    Parameters
    ----------
    count : float
        The number of individuals. It need not be whole.
    age : float or distribution
        Their age at the start, in the model's unit of time. By default they are newborn.

    Examples
    --------
    >>> Cohort(100, age=2.5)
    Cohort(count=100.0, age=2.5)
    """

    count: float
    age: Any = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "count", number(self.count, "Cohort count"))
        if not is_distribution(self.age):
            object.__setattr__(self, "age", number(self.age, "Cohort age"))


@dataclass(frozen=True, eq=False, repr=False)
class Counts:
    """Individuals by age group, spread evenly within each.

    Parameters
    ----------
    ages : (n,) or (n + 1,) array_like
        The groups' lower bounds, and optionally the last one's upper bound. Without it the last group is as wide as
        the one before.
    counts : (n,) array_like
        The number of individuals in each group, not a density.

    Examples
    --------
    >>> Counts([0, 15, 65], [200, 600])
    Counts([0.0, 15.0, 65.0], [200.0, 600.0])
    """

    ages: Any
    counts: Any

    def __post_init__(self) -> None:
        ages, counts = age_groups(self.ages, self.counts, "Counts", "counts")
        if len(ages) == 1:
            raise ModelError(f"Counts has the single age {ages[0]:g}. Add the group's upper bound, or use Cohort.")
        object.__setattr__(self, "ages", ages)
        object.__setattr__(self, "counts", counts)

    def __repr__(self) -> str:
        return f"Counts({show(self.ages)}, {show(self.counts)})"


@dataclass(frozen=True)
class Spread:
    """Individuals of one type with a density over age.

    `younger(ages)` counts those below each age; all but a negligible share of `total` are below `oldest`. The density
    is smooth between `breaks`, and `scale` is the shortest span of age over which it changes much.
    """

    type: int
    total: float
    younger: Callable[[Floats], Floats]
    oldest: float
    breaks: Floats
    scale: float

    def times(self, factor: float) -> "Spread":
        """This many times as many."""
        return replace(self, total=factor * self.total, younger=partial(_times, factor, self.younger))

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        """Random ages."""
        return np.minimum(invert(self.younger, rng.random(size) * self.total * (1 - 1e-12)), self.oldest)


@dataclass(frozen=True)
class Founders:
    """A population: cohorts of one exact age each (`types`, `ages`, `counts`), and densities (`spreads`)."""

    types: Ints
    ages: Floats
    counts: Floats
    spreads: tuple[Spread, ...] = ()

    @property
    def oldest(self) -> float:
        """The greatest age."""
        return max([float(self.ages.max(initial=0)), *(spread.oldest for spread in self.spreads)])

    def by_type(self, size: int) -> Floats:
        """The number of individuals of each of `size` types."""
        totals = np.bincount(self.types, self.counts, size).astype(float)
        for spread in self.spreads:
            totals[spread.type] += spread.total
        return totals

    def times(self, factor: float) -> "Founders":
        """This many times as many."""
        return replace(self, counts=factor * self.counts, spreads=tuple(each.times(factor) for each in self.spreads))

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Ints, Floats]:
        """The types and ages of individuals picked at random."""
        weights = np.append(self.counts, [spread.total for spread in self.spreads])
        picked = rng.choice(len(weights), size, p=weights / weights.sum())
        types = np.append(self.types, [spread.type for spread in self.spreads]).astype(np.intp)[picked]
        ages = np.append(self.ages, np.zeros(len(self.spreads)))[picked]
        for at, spread in enumerate(self.spreads, len(self.counts)):
            ages[picked == at] = spread.draw(rng, int((picked == at).sum()))
        return types, ages


def _times(factor: float, younger: Callable[[Floats], Floats], age: Floats) -> Floats:
    return factor * younger(age)


def read_founders(value: Any, cycle: LifeCycle, label: str = "initial") -> Founders:
    """Read a population stated per type. A `Founders` passes through, and a result gives its last density."""
    if isinstance(value, Founders):
        return value
    if hasattr(value, "data_vars"):
        value = _last_density(value, cycle, label)
    cohorts: list[tuple[int, float, float]] = []
    spreads: list[Spread] = []
    for at, (stated, name) in enumerate(per_type(frozen(value, label), cycle.types, label)):
        for part in _parts(stated, name):
            if isinstance(part, Cohort) and is_number(part.age):
                if part.count:
                    _check_cohort(cycle, at, part.age, name)
                    cohorts.append((at, part.age, part.count))
            elif (spread := _read_spread(part, at, cycle.lives[at], name)).total:
                _check_spread(cycle, spread, name)
                spreads.append(spread)
    table = np.array(cohorts).reshape(-1, 3)
    return Founders(table[:, 0].astype(np.intp), table[:, 1], table[:, 2], tuple(spreads))


def _parts(stated: Any, label: str) -> list[Any]:
    """The populations that add up to one type's. A number is a cohort of newborns."""
    if stated is None:
        return []
    parts = stated if isinstance(stated, list | tuple) else [stated]
    if len(parts) > 1 and all(map(is_number, parts)):
        raise ModelError(f"{label} is the list {show(stated)}. Give a mapping by type, or Counts(ages, counts).")
    return [Cohort(number(part, label)) if is_number(part) else part for part in parts]


def _last_density(result: Any, cycle: LifeCycle, label: str) -> dict[TypeName, Counts]:
    if "density" not in result or "age_width" not in result.coords or "type" not in result.dims:
        raise ModelError(f"{label} is a Dataset with no density by age and type. Pass a result of solve.")
    density = result["density"].isel(time=-1) if "time" in result["density"].dims else result["density"]
    width = result["age_width"].values
    names = result["type"].values.tolist()
    check_names(names, cycle.types, label)
    edges = np.append(0.0, np.cumsum(width))
    return {name: Counts(edges, density.sel(type=name).values * width) for name in names}


def _check_cohort(cycle: LifeCycle, at: int, age: float, label: str) -> None:
    if age and not _possible(cycle, at, age):
        raise _too_old(cycle, at, age, label)
    _check_functions(cycle, at, age)


def _check_spread(cycle: LifeCycle, spread: Spread, label: str) -> None:
    at = spread.type
    life = cycle.lives[at]
    # Looking at the oldest first makes a function of age show where it ends.
    life.log_survival(np.array([spread.oldest]))
    stops = [life.end, *(switch.hazard.end for switch in cycle.switches)]
    ages = np.unique(np.minimum([*stops, spread.oldest], spread.oldest))
    between = np.diff(spread.younger(ages))
    for low, high, count in zip(ages, ages[1:], between, strict=False):
        if count > IMPOSSIBLE * spread.total and not _possible(cycle, at, (low + high) / 2):
            raise _too_old(cycle, at, high, label)
    _check_functions(cycle, at, spread.oldest)


def _possible(cycle: LifeCycle, at: int, age: float) -> bool:
    """Whether the model lets anybody of this type have this age."""
    outlives = cycle.lives[at].log_survival(np.array([age]))[0] > -np.inf
    ends = [switch.hazard.end for switch in cycle.switches if switch.source == at]
    if outlives and age < min(ends, default=math.inf) * (1 - SNAP):
        return True
    everyone = np.ones(len(cycle.types), dtype=bool)
    return bool(cycle.switches) and occupied_past(cycle.lives, cycle.switches, age, everyone)[at]


def _too_old(cycle: LifeCycle, at: int, age: float, label: str) -> ModelError:
    ends = [cycle.lives[at].end, *(switch.hazard.end for switch in cycle.switches if switch.source == at)]
    return ModelError(
        f"{label} has individuals as old as {age:g}, but no individual of type {show(cycle.types[at])} outlives age "
        f"{min(*ends, age):g}. Make them younger, or let the rates allow that age."
    )


def _check_functions(cycle: LifeCycle, at: int, age: float) -> None:
    """Refuse a function that is faulty by this age, in this type or in any that it can switch to."""
    cycle.lives[at].check_functions(age)
    if not (age and cycle.switches):
        return
    sources, targets = cycle.switch_links
    linked = set(reached_from(np.array([at]), sources, targets, len(cycle.types)).tolist())
    for switch in cycle.switches:
        if switch.source in linked:
            for piece in switch.hazard.pieces + cycle.lives[switch.target].pieces:
                piece.check(age, allow_infinite=True)


def _read_spread(value: Any, at: int, life: Life, label: str) -> Spread:
    if isinstance(value, Counts):
        edges = np.append(value.ages, 2 * value.ages[-1] - value.ages[-2])[: len(value.counts) + 1]
        sums = np.append(0.0, np.cumsum(value.counts))
        oldest = edges[np.flatnonzero(np.append(1, value.counts))[-1]]
        return Spread(at, sums[-1], lambda age: np.interp(age, edges, sums), oldest, edges, np.diff(edges).min() * 2)
    if isinstance(value, Cohort):
        return _from_distribution(value.age, value.count, at, label)
    if is_distribution(value):
        return _from_distribution(value, 1.0, at, label)
    if isinstance(value, Rate) and not value.varies and value.base is None:
        return density_spread(lambda age: value.f(age=age), at, life, label, value.breaks)
    if isinstance(value, Rate) or (callable(value) and wants_more_than_age(value)):
        raise ModelError(f"{label} can depend on age only, with no base. For arrivals over time, use immigration.")
    if callable(value):
        return density_spread(value, at, life, label, value.ages if isinstance(value, Table) else ())
    raise ModelError(
        f"{label} is {show(value)}. Give a number of newborns, Cohort, Counts, a SciPy distribution "
        "or a function of age."
    )


def _from_distribution(value: Any, count: float, at: int, label: str) -> Spread:
    law = adapt(value, label)
    if law.low < 0:
        if (share := mass_below_zero(law)) > IMPOSSIBLE:
            raise ModelError(f"{label} puts {share:.3g} of its individuals at negative ages. Truncate it at 0.")
        law = replace(law, low=0.0)
    ages = Waiting(law, label)
    early, late, oldest = law.quantile(np.array([0.17, 1.83, -math.log(LEFT_OUT)]))
    oldest = law.high if law.high < 2 * oldest else oldest
    start = ages.cumulative(np.zeros(1))

    def younger(age: Floats) -> Floats:
        return -count * np.expm1(start - ages.cumulative(age))

    return Spread(at, count, younger, float(oldest), ages.breaks(oldest), (late - early) / 2)


def density_spread(f: Callable[[Any], Any], at: int, life: Life, label: str, breaks: Sequence[float] = ()) -> Spread:
    """Individuals of type `at` whose density over age is `f`."""
    found = read_density(f, life, label, breaks)
    return Spread(at, found.total, found.younger, found.oldest, found.curve.breaks(found.oldest), found.scale)
