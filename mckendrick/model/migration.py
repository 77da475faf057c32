"""Immigration: the forms that users state, and the form that the numerics use."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.checks import TypeName, age_groups, show, vector
from .._util.errors import ModelError
from .cycle import LifeCycle
from .distribution import is_distribution
from .forms import RateReader
from .initial import Counts, Founders, read_founders
from .names import per_type
from .rates import Rate, Table, rate_arguments, wants_more_than_age
from .slips import warn_of_parameter_name
from .varying import Varying


@dataclass(frozen=True, eq=False, repr=False)
class NetMigration:
    """Arrivals less departures per unit time, by age group. It is given for a type as `immigration`.

    Parameters
    ----------
    ages : (n,) or (n + 1,) array_like
        The groups' bounds: as for `Table` if `per_head`, and otherwise as for `Counts`.
    values : (n,) array_like
        Negative where more leave than arrive.
    per_head : bool
        Whether the values are rates per resident of the same age and type, rather than numbers of people.
    """

    ages: Any
    values: Any
    per_head: bool = False

    def __post_init__(self) -> None:
        values = vector(self.values, "NetMigration values", signed=True)
        ages, _ = age_groups(self.ages, np.abs(values), "NetMigration", "values")
        object.__setattr__(self, "ages", ages)
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "per_head", bool(self.per_head))

    def __repr__(self) -> str:
        return f"NetMigration({show(self.ages)}, {show(self.values)}, per_head={self.per_head})"

    def one_way(self, sign: float) -> Any:
        """The arrivals (sign 1) or the departures (sign -1), as a `Table` if `per_head` and otherwise as `Counts`."""
        form = Table if self.per_head else Counts
        return form(self.ages, np.maximum(sign * self.values, 0))


@dataclass(frozen=True)
class Arrivals:
    """`founders` arrive per unit time, times `factor` if there is one. With a `sign` of -1 they leave instead."""

    founders: Founders
    factor: Varying | None = None
    sign: float = 1.0


def rates_per_head(value: Any, types: tuple[TypeName, ...], sign: float) -> list[list[Table]]:
    """By type, the rates of arrival (sign 1) or of departure (sign -1) that `immigration` states per head."""
    return [
        [part.one_way(sign) for part in _parts(stated) if isinstance(part, NetMigration) and part.per_head]
        for stated, _ in per_type(value, types, "immigration")
    ]


def read_arrivals(value: Any, cycle: LifeCycle, reader: RateReader) -> tuple[Arrivals, ...]:
    """All of `immigration` that is not stated per head."""
    if value is None:
        return ()
    if hasattr(value, "data_vars"):  # an earlier result
        return (Arrivals(read_founders(value, cycle, "immigration")),)
    steady: dict[TypeName, list[Any]] = {name: [] for name in cycle.types}
    leaving: dict[TypeName, list[Any]] = {name: [] for name in cycle.types}
    # The types that share a function share one `Arrivals`, so that it is evaluated once.
    scaled: dict[int, tuple[Any, str, list[TypeName]]] = {}
    for name, (stated, label) in zip(cycle.types, per_type(value, cycle.types, "immigration"), strict=True):
        for part in _parts(stated):
            if _is_factor(part):
                scaled.setdefault(id(part), (part, label, []))[2].append(name)
            elif not isinstance(part, NetMigration):
                if callable(part) and not is_distribution(part):
                    warn_of_parameter_name(part, label)
                steady[name].append(part)
            elif not part.per_head:
                steady[name].append(part.one_way(1))
                leaving[name].append(part.one_way(-1))
    found = [
        Arrivals(read_founders(steady, cycle, "immigration")),
        *(_scaled_arrivals(*each, cycle, reader) for each in scaled.values()),
        Arrivals(read_founders(leaving, cycle, "immigration"), sign=-1.0),
    ]
    return tuple(each for each in found if each.founders.by_type(len(cycle.types)).any())


def _parts(stated: Any) -> tuple[Any, ...]:
    if stated is None:
        return ()
    return stated if isinstance(stated, tuple) else (stated,)


def _is_factor(part: Any) -> bool:
    """Whether this multiplies some arrivals. A function of age alone, with no base, is their density instead."""
    if isinstance(part, Rate):
        return part.varies or part.base is not None
    return callable(part) and wants_more_than_age(part)


def _scaled_arrivals(stated: Any, label: str, names: list[TypeName], cycle: LifeCycle, reader: RateReader) -> Arrivals:
    """The arrivals of ``Rate(f, base=population)``, given for the types `names`."""
    rate = stated if isinstance(stated, Rate) else Rate(stated)
    if rate.base is None and "age" in rate_arguments(rate.f):
        raise ModelError(
            f"{label} depends on age but does not say at which ages individuals arrive. Give them as a base: "
            "Rate(f, base=Counts([0, 80], [80])) has f arrivals per unit time and unit age, up to age 80."
        )
    base = 1.0 if rate.base is None else rate.base
    if not (isinstance(base, Mapping) or hasattr(base, "data_vars")):
        base = dict.fromkeys(names, base)
    elif len(names) < len(cycle.types):
        raise ModelError(f"{label} has a base by type. Give that Rate as the whole of immigration.")
    founders = read_founders(base, cycle, "immigration base")
    if isinstance(rate.f, float):
        return Arrivals(founders.times(rate.f))
    return Arrivals(founders, reader.varying(rate, label))
