"""Things done to a population at an instant."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._util.checks import Floats, TypeName, number, show
from .._util.errors import ModelError
from .containers import frozen, thawed
from .names import check_names


@dataclass(frozen=True)
class Kill:
    """Kill this fraction of one type, of a list of types, or by default of everyone. They count as deaths.

    Parameters
    ----------
    fraction : float
        From 0 to 1.
    type : type or list of types, optional
        Whom it strikes, at all ages alike.

    Examples
    --------
    >>> Kill(0.9, "dividing")
    Kill(fraction=0.9, type='dividing')
    """

    fraction: float
    type: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "fraction", number(self.fraction, "Kill fraction", most=1))
        if isinstance(self.type, Mapping):
            raise ModelError(f"Kill type is {show(self.type)}. Give type names, and one Kill for each fraction.")
        if isinstance(self.type, Iterable) and not isinstance(self.type, str):
            object.__setattr__(self, "type", tuple(self.type))


@dataclass(frozen=True)
class Dilute:
    """Keep one individual in `factor`, or passage: keep at most `to` individuals in all. The rest count as removed.

    Parameters
    ----------
    factor : float, optional
        1 or more.
    to : float, optional
        The most that are kept, in place of a `factor`. A smaller population is left as it is.

    Examples
    --------
    >>> Dilute(to=1000)
    Dilute(factor=None, to=1000)
    """

    factor: float | None = None
    to: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if (self.factor is None) == (self.to is None):
            raise ModelError("Dilute takes a factor, as in Dilute(100), or a size, as in Dilute(to=1000). Give one.")
        if self.to is not None:
            number(self.to, "Dilute to", positive=True)
        elif (factor := number(self.factor, "Dilute factor", positive=True)) < 1:
            raise ModelError(f"Dilute factor is {factor:g}, below 1. To keep that share, give {1 / factor:g}.")


@dataclass(frozen=True)
class Add:
    """Add individuals, stated per type as `solve` takes `initial`. They count as immigrants.

    Parameters
    ----------
    population : population
        A number of newborns, `Cohort`, `Counts` or a density over age, or a mapping of these by type.

    Examples
    --------
    >>> Add({"resistant": 10})
    Add(population={'resistant': 10})
    """

    population: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "population", thawed(frozen(self.population, "Add")))


Event = Kill | Dilute | Add


def kept_share(event: Kill | Dilute, types: tuple[TypeName, ...], log_total: float = 0.0) -> Floats:
    """The share of each type that an event leaves. Only a passage to a fixed size needs `log_total`."""
    if isinstance(event, Dilute):
        if event.to is not None:
            return np.full(len(types), np.exp(min(0.0, np.log(event.to) - log_total)))
        return np.full(len(types), 1 / (event.factor or 1))
    if event.type is None:
        return np.full(len(types), 1 - event.fraction)
    hit = event.type if isinstance(event.type, tuple) else (event.type,)
    check_names(hit, types, "Kill")
    return np.array([1 - event.fraction if name in hit else 1.0 for name in types])
