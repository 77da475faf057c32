"""The model that a user states."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.checks import TypeName, is_number, show
from .._util.errors import ModelError, suggest
from .building import build_cycle, check_weights
from .containers import frozen, reduced
from .cycle import LifeCycle
from .describe import as_html, as_text, describe
from .forms import RateReader
from .leslie import leslie_rates
from .migration import Arrivals, read_arrivals
from .names import ONLY_TYPE, find_types, is_offspring_law

# Ordered so that the argument most likely to list every type comes first.
INGREDIENTS = (
    "division",
    "fertility",
    "death",
    "emigration",
    "transition",
    "offspring",
    "viability",
    "switching",
    "immigration",
)
_DEFAULTS = {"offspring": 2, "viability": 1}


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Model:
    """An age-structured population of one type or several.

    The density N(t, a, x) of individuals of age a and type x obeys::

        dN/dt + dN/da = -(division + death + emigration) N + immigration
                        + switching in - switching out
        N(t, 0, x) = sum over x', integral over a, of
                     viability transition (offspring division + fertility) N(t, a, x')

    Every ingredient takes one value for all types, or a mapping from type to value. A model is checked when built and
    cannot be changed; `replace` gives a changed copy.

    Parameters
    ----------
    division, death, fertility, emigration : rate
        A number, a SciPy distribution of the waiting time, a function of age, `Fixed`, `Table`, `Empirical`, `Rate`,
        or a list of these, which add. Division ends the mother; fertility does not, and may also be a `Pulse`.
    offspring : float, function of age, Rate, or {number: chance}
        Newborns per division.
    transition : {mother: {daughter: chance}}, or a matrix whose columns are mothers
        A newborn's type; the mother's by default. A chance may be a function of her age or a `Rate`, and one chance
        of each mother may be ``"rest"``.
    viability : float, function of age, Rate, {mother: value} or {mother: {daughter: value}}
        The chance that a newborn survives its birth.
    switching : {type: {new type: rate}}
        Changes of type that keep the age.
    immigration : population or Rate
        Arrivals per unit time, in any per-type form that `solve` takes as `initial`. ``Rate(f, base=population)``
        multiplies them by a function of time or of the population.
    types : sequence of str or int, optional
        By default, the keys of the mappings.
    time_unit : str, optional
        A label for results. Nothing is converted.

    Examples
    --------
    >>> model = Model(division={"fast": 1.0, "slow": 0.1}, transition={"fast": {"fast": 0.9, "slow": 0.1}})
    >>> model.replace(death=0.2).types
    ('fast', 'slow')
    """

    division: Any
    death: Any
    fertility: Any
    offspring: Any
    transition: Any
    viability: Any
    immigration: Any
    emigration: Any
    types: Any
    time_unit: str | None
    switching: Any

    def __init__(
        self,
        division: Any = None,
        death: Any = None,
        *,
        fertility: Any = None,
        offspring: Any = 2,
        transition: Any = None,
        viability: Any = 1,
        immigration: Any = None,
        emigration: Any = None,
        switching: Any = None,
        types: Any = None,
        time_unit: str | None = None,
        **unknown: Any,
    ) -> None:
        for name in unknown:
            raise ModelError(f'Model has no argument "{name}". {suggest(name, [*INGREDIENTS, "types", "time_unit"])}')
        if not isinstance(time_unit, str | None):
            raise ModelError(f'time_unit is {show(time_unit)}. Give a name such as "h" or "year".')
        values = (division, fertility, death, emigration, transition, offspring, viability, switching, immigration)
        stated = {name: frozen(value, name) for name, value in zip(INGREDIENTS, values, strict=True)}
        names = find_types(stated, types)
        reader = RateReader(names)
        cycle = build_cycle(stated, names, reader)
        arrivals = read_arrivals(stated["immigration"], cycle, reader)
        check_weights(cycle, [*cycle.varying, *(each.factor for each in arrivals if each.factor)])
        vars(self).update(stated, types=names, time_unit=time_unit, _cycle=cycle, _immigrants=arrivals)

    @classmethod
    def from_leslie(cls, matrix: Any, step: float = 1) -> "Model":
        """The model whose counts at whole steps are the powers of a Leslie matrix.

        Class i holds those of age ``i * step``. Give its founders as ``Cohort(count, age=i * step)``.

        Parameters
        ----------
        matrix : (n, n) array_like
            Births per head in the first row, and chances of survival below the diagonal. The last entry of the
            diagonal may hold the survival of an open last class.
        step : float
            The time that one multiplication stands for.

        Returns
        -------
        Model
            Its growth rate is the log of the matrix's largest eigenvalue, divided by `step`.

        Examples
        --------
        >>> from mckendrick import growth_rate
        >>> model = Model.from_leslie([[0, 2, 3], [0.5, 0, 0], [0, 0.4, 0]])
        >>> round(float(np.exp(growth_rate(model).value)), 8)
        1.22119669
        """
        return cls(**leslie_rates(matrix, step))

    def replace(self, **changes: Any) -> "Model":
        """A copy with these arguments changed. It keeps the types, unless a one-type model is given names.

        Parameters
        ----------
        **changes
            Any arguments of `Model`. Each takes the place of the old one, for all types.

        Returns
        -------
        Model

        Examples
        --------
        >>> Model(division=1.0, death=0.1).replace(death=0.5).death
        0.5
        """
        if "types" not in changes and self.types == (ONLY_TYPE,):
            changes["types"] = None
        return Model(**_arguments(self) | changes)

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced(Model, _arguments(self))

    def _table(self) -> tuple[str, list[tuple[str, list[tuple[str, str]]]]]:
        title = "Model of 1 type" if len(self.types) == 1 else f"Model of {len(self.types)} types"
        if self.time_unit:
            title += f", time in {self.time_unit}"
        return title, [(str(name), self._entries(name)) for name in self.types]

    def _entries(self, name: TypeName) -> list[tuple[str, str]]:
        """One type's ingredients in words, without those that have their default."""
        entries = []
        for ingredient in INGREDIENTS:
            value = getattr(self, ingredient)
            shared_law = ingredient == "offspring" and is_offspring_law(value, self.types)
            if isinstance(value, Mapping) and not shared_law:
                value = value.get(name)
            if value is None or (is_number(value) and value == _DEFAULTS.get(ingredient, 0)):
                continue
            if ingredient in ("transition", "viability") and isinstance(value, tuple):
                value = np.array(value)
            entries.append((ingredient, describe(value)))
        return entries

    def __repr__(self) -> str:
        return as_text(*self._table())

    def _repr_html_(self) -> str:
        return as_html(*self._table())


def life_cycle(model: Model) -> LifeCycle:
    """The model as the numerics use it."""
    return vars(model)["_cycle"]


def immigrants(model: Model) -> tuple[Arrivals, ...]:
    """Who arrives or is taken out per unit time. Migration per head is part of each `Life` instead."""
    return vars(model)["_immigrants"]


def _arguments(model: Model) -> dict[str, Any]:
    return {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
