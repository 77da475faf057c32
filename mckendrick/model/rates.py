"""The forms of a rate that are not plain numbers, functions or SciPy distributions."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from .._util.checks import Floats, age_groups, is_number, number, show, vector
from .._util.errors import ModelError, suggest
from .containers import frozen, thawed

RATE_ARGUMENTS = ("age", "time", "total", "population")


@dataclass(frozen=True)
class Fixed:
    """An event that comes at exactly this age. As fertility, one birth at this age.

    Parameters
    ----------
    age : float
        Positive.

    Examples
    --------
    >>> Fixed(24)
    Fixed(age=24.0)
    """

    age: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "age", number(self.age, "Fixed age", positive=True))


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """A rate that is constant within age groups, and zero before the first.

    Parameters
    ----------
    ages : (n,) or (n + 1,) array_like
        The groups' lower bounds. With n entries the last group is open-ended; with n + 1 the rate is zero after it,
        unless that last bound is inf.
    rates : (n,) array_like
        The events per individual and unit of time in each group, not the chance of an event.

    Examples
    --------
    >>> Table([20, 45], [0.1])([10, 20, 45]).tolist()
    [0.0, 0.1, 0.0]
    """

    ages: Any
    rates: Any

    def __post_init__(self) -> None:
        ages, rates = age_groups(_without_infinity(self.ages, self.rates), self.rates, "Table", "rates")
        object.__setattr__(self, "ages", ages)
        object.__setattr__(self, "rates", rates)

    def __call__(self, age: Any) -> Floats:
        """The rate at these ages."""
        return np.concatenate([[0.0], self.rates, [0.0]])[np.searchsorted(self.ages, age, side="right")]

    def __repr__(self) -> str:
        return f"Table({show(self.ages)}, {show(self.rates)})"


@dataclass(frozen=True, eq=False, repr=False)
class ClosedTable(Table):
    """The death rates of a life table that closes with qx = 1. Any who are left at the age `end` die then."""

    end: float

    def __repr__(self) -> str:
        return f"{super().__repr__()} + {Fixed(float(self.end))}"


@dataclass(frozen=True, eq=False, repr=False)
class Empirical:
    """Measured waiting times, taken as they are (the Kaplan-Meier estimate).

    Past the longest duration the rate is zero: if that one is censored, those who are left never have the event.

    Parameters
    ----------
    durations : (n,) array_like
        For each individual, the time from its birth to the event, or to when it was last seen.
    observed : (n,) array_like of bool, optional
        False where the wait was cut short (censored). A wait censored at the age of an event was at risk of it.
    counts : (n,) array_like, optional
        How many individuals each entry stands for. One by default.

    Examples
    --------
    >>> Empirical([21, 24, 30], observed=[True, True, False])
    Empirical(3 durations, 1 censored)
    """

    durations: Any
    observed: Any = None
    counts: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        durations = vector(self.durations, "Empirical durations")
        columns = {}
        for name in ("observed", "counts"):
            given = getattr(self, name)
            columns[name] = column = vector(np.ones(len(durations)) if given is None else given, f"Empirical {name}")
            if len(column) != len(durations):
                raise ModelError(f"Empirical has {len(durations)} durations and {len(column)} {name}. Give one each.")
        if (odd := (columns["observed"] != 0) & (columns["observed"] != 1)).any():
            raise ModelError(f"Empirical observed holds {columns['observed'][odd][0]:g}. Give True or False.")
        observed = columns["observed"].astype(bool)
        observed.flags.writeable = False
        if (instant := observed & (durations == 0)).any():
            raise ModelError(
                f"Empirical durations[{instant.argmax()}] is 0, and an event cannot come at birth. "
                "Leave out durations of zero."
            )
        for name, value in (("durations", durations), ("observed", observed), ("counts", columns["counts"])):
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return f"Empirical({self.counts.sum():g} durations, {self.counts[~self.observed].sum():g} censored)"


@dataclass(frozen=True, eq=False, repr=False)
class Pulse:
    """A `fertility` with all its births at exact ages, as in an ecologist's life table.

    Births come before any death at the same age.

    Parameters
    ----------
    ages : (n,) array_like
        Positive and rising.
    births : (n,) array_like
        The mean number of births to an individual who reaches each age.

    Examples
    --------
    >>> from mckendrick import Model, growth_rate
    >>> annual = Model(fertility=Pulse([1], [3]), death=Fixed(1))
    >>> round(float(np.exp(growth_rate(annual).value)), 8)
    3.0
    """

    ages: Any
    births: Any

    def __post_init__(self) -> None:
        ages = vector(self.ages, "Pulse ages", rising=True)
        births = vector(self.births, "Pulse births")
        if len(ages) != len(births):
            raise ModelError(f"Pulse has {len(ages)} ages and {len(births)} births. Give one number for each age.")
        if ages[0] == 0 and births[0] > 0:
            raise ModelError(
                f"Pulse has {births[0]:g} births at age 0, so newborns would give birth at once. "
                "Give the age that mothers have reached when they give birth."
            )
        object.__setattr__(self, "ages", ages)
        object.__setattr__(self, "births", births)

    def __repr__(self) -> str:
        return f"Pulse({show(self.ages)}, {show(self.births)})"


@dataclass(frozen=True)
class Rate:
    """A rate given by a function whose parameter names say what it depends on.

    It also states `immigration`, `transition`, `viability` and `offspring` that vary.

    Parameters
    ----------
    f : callable
        Its parameters are among ``age``, ``time``, ``total`` (the size of the whole population) and ``population``
        (a mapping from type to size). Parameters with other names must have defaults. With a `base`, it may be a
        number.
    breaks : sequence of float
        Ages where the rate jumps.
    period : float, optional
        The time after which the rate repeats. A growth rate needs it.
    base : rate of age, optional
        A law whose hazard `f` multiplies. A chance q at an exact age becomes 1 - (1 - q)**f, and a number of births is
        multiplied by f. In `immigration` it is the population that arrives, by default one newborn.
    weights : float, function of age or Table, or a mapping of these by type; optional
        The ``total`` and ``population`` that `f` sees count each individual with this weight. A type that a mapping
        leaves out has weight 0.

    Examples
    --------
    >>> from scipy import stats
    >>> crowding = Rate(lambda total: total / 1000)
    >>> seasons = Rate(lambda time: 1 + np.sin(2 * np.pi * time), period=1)
    >>> slowed = Rate(lambda total: 1 / (1 + total / 1000), base=stats.gamma(4, scale=0.5))
    >>> by_mass = Rate(lambda total: total / 1000, weights=lambda age: 1 - np.exp(-age))
    """

    f: Any
    breaks: Any = ()
    period: float | None = None
    base: Any = field(default=None, kw_only=True, hash=False)
    weights: Any = field(default=None, kw_only=True, hash=False)

    def __post_init__(self) -> None:
        if self.base is not None and is_number(self.f):
            object.__setattr__(self, "f", number(self.f, "Rate's factor"))
        else:
            _check_function(self.f)
        if self.weights is not None and not {"total", "population"} & set(rate_arguments(self.f)):
            raise ModelError(
                "Rate has weights, but its function takes neither total nor population, which are what they weigh. "
                "To multiply by a function of age, give it as base."
            )
        no_breaks = self.breaks is None or np.asarray(self.breaks, dtype=object).size == 0
        breaks = [] if no_breaks else vector(self.breaks, "Rate breaks", rising=True).tolist()
        object.__setattr__(self, "breaks", tuple(breaks))
        if self.period is not None:
            object.__setattr__(self, "period", number(self.period, "Rate period", positive=True))
        for name in ("base", "weights"):
            object.__setattr__(self, name, thawed(frozen(getattr(self, name), f"Rate {name}")))

    @property
    def varies(self) -> bool:
        """Whether it depends on time or on the population."""
        return any(name != "age" for name in rate_arguments(self.f))

    def __add__(self, other: Any) -> NoReturn:
        raise ModelError(f"A Rate cannot be added to {show(other)} with +. Give a list of both, whose rates add.")

    def __mul__(self, other: Any) -> NoReturn:
        raise ModelError(
            f"A Rate cannot be multiplied by {show(other)} with *. Put the factor in its function, or in a drug's emax."
        )

    __radd__ = __add__
    __rmul__ = __mul__


def _check_function(f: Any) -> None:
    if not callable(f):
        raise ModelError(f"Rate takes a function, not {show(f)}. Pass a constant rate as a plain number.")
    for name, required in parameters(f).items():
        if required and name not in RATE_ARGUMENTS:
            raise ModelError(f'Rate\'s function has a parameter "{name}". {suggest(name, RATE_ARGUMENTS)}')
    if not rate_arguments(f):
        raise ModelError(f"Rate's function names none of {', '.join(RATE_ARGUMENTS)}. Name its parameters so.")


def _without_infinity(ages: Any, rates: Any) -> Any:
    """The ages less a last upper bound of inf, which says that the last group is open-ended."""
    try:
        return list(ages)[:-1] if len(ages) == len(rates) + 1 and list(ages)[-1] == np.inf else ages
    except (TypeError, ValueError):
        return ages


def wants_more_than_age(f: Callable[..., Any]) -> bool:
    """Whether a function cannot be called without the time or the population."""
    return any(required and name in RATE_ARGUMENTS[1:] for name, required in parameters(f).items())


def parameters(f: Callable[..., Any]) -> dict[str, bool]:
    """A function's named parameters, and whether each is required."""
    try:
        found = inspect.signature(f.pyfunc if isinstance(f, np.vectorize) else f).parameters.values()
    except (TypeError, ValueError):
        return {}
    return {p.name: p.default is p.empty for p in found if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}


def takes_any_name(f: Callable[..., Any]) -> bool:
    """Whether a function has ``**`` among its parameters, or hides them."""
    try:
        return any(p.kind is p.VAR_KEYWORD for p in inspect.signature(f).parameters.values())
    except (TypeError, ValueError):
        return True


def rate_arguments(f: Callable[..., Any]) -> tuple[str, ...]:
    """Which of age, time, total and population a function asks for."""
    return tuple(name for name in parameters(f) if name in RATE_ARGUMENTS)
