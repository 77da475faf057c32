"""From every form of rate that users may state to hazards."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from .._util.checks import TypeName, is_number, number, show
from .._util.errors import ModelError
from .combined import hazard_times
from .curve import Curve
from .derived import times_profile
from .distribution import adapt, is_distribution
from .hazard import Atoms, Hazard, distinct
from .kernel_density import is_kernel_density, kernel_law
from .names import per_type
from .piece import Piece, Steps, merged
from .rates import ClosedTable, Empirical, Fixed, Pulse, Rate, Table, wants_more_than_age
from .slips import warn_of_parameter_name, warn_of_summed_numbers
from .varying import Varying
from .waiting import Waiting

# The part of a rate that depends on age alone, and the parts that depend on time or on the population.
Parsed = tuple[Hazard, tuple[Varying, ...]]
Term = Piece | Atoms | Varying


class RateReader:
    """Reads the rates of one model. Equal laws come back as the same objects, so that they are evaluated once."""

    def __init__(self, types: tuple[TypeName, ...] = ()) -> None:
        self._types = types
        self._terms: dict[Hashable, list[Term]] = {}
        self._sums: dict[tuple[Hashable, ...], Parsed] = {}
        self._factors: dict[int, float | Piece | Varying] = {}
        self._law_keys: dict[int, Hashable] = {}
        # Objects are looked up by their id, which stays theirs only while they live.
        self._seen: list[object] = []

    def rate(self, value: Any, label: str, *, fertility: bool = False) -> Parsed:
        """Any rate. The atoms of a `fertility` are numbers of births, and those of any other rate are chances."""
        keys = tuple(self._keys(value, label, fertility))
        if keys not in self._sums:
            terms = [term for key in keys for term in self._terms[key]]
            pieces = [term for term in terms if isinstance(term, Piece)]
            atoms = [term for term in terms if isinstance(term, tuple)]
            varying = tuple(term for term in terms if isinstance(term, Varying))
            self._sums[keys] = (Hazard(pieces, atoms), varying)
        return self._sums[keys]

    def factor(self, value: Any, label: str, most: float = np.inf) -> float | Piece | Varying:
        """A number or a function that is not a rate, such as a viability."""
        if is_number(value):
            return number(value, label, most=most)
        if is_distribution(value) or not (callable(value) or isinstance(value, Rate)):
            raise ModelError(f"{label} is {show(value)}. Give a number, a function of age or a Table, or a Rate.")
        if id(value) not in self._factors:
            self._seen.append(value)
            self._factors[id(value)] = self._read_factor(value, label)
        factor = self._factors[id(value)]
        return number(factor, label, most=most) if isinstance(factor, float) else factor

    def varying(self, rate: Rate, label: str, base: Hazard | None = None) -> Varying:
        """The function of a `Rate`, with its weights by type."""
        if rate.weights is None:
            return Varying(rate, label, base)
        stated = per_type(rate.weights, self._types, f"{label} weights", default=0.0)
        weights = tuple(self._age_factor(weight, name) for weight, name in stated)
        return Varying(rate, label, base, weights)

    def _keys(self, value: Any, label: str, fertility: bool) -> list[Hashable]:
        """Read a rate, and return the keys under which its terms are kept."""
        if value is None:
            return []
        if isinstance(value, list | tuple):
            warn_of_summed_numbers(value, label)
            return [key for at, each in enumerate(value) for key in self._keys(each, f"{label}[{at}]", fertility)]
        key = self._key(value, label, fertility)
        if key not in self._terms:
            self._seen.append(value)
            self._terms[key] = self._read(value, label, fertility)
        return [key] if self._terms[key] else []

    def _key(self, value: Any, label: str, fertility: bool) -> Hashable:
        if is_number(value):
            return ("constant", number(value, label))
        if isinstance(value, Fixed):
            return value
        if isinstance(value, Pulse) or (isinstance(value, Rate) and value.base is not None):
            return (id(value), fertility)
        if is_distribution(value) or is_kernel_density(value):
            return self._law_key(value, label)
        return id(value)

    def _law_key(self, value: Any, label: str) -> Hashable:
        """Read a distribution. Laws of a common family have the same key if they have the same parameters."""
        if id(value) not in self._law_keys:
            self._seen.append(value)
            law = adapt(value, label) if is_distribution(value) else kernel_law(value, label)
            self._law_keys[id(value)] = law.key
            if law.key not in self._terms:
                self._terms[law.key] = [Waiting(law, label)]
        return self._law_keys[id(value)]

    def _read(self, value: Any, label: str, fertility: bool) -> list[Term]:
        if is_number(value):
            return [Steps.constant(float(value))] if value else []
        if isinstance(value, Piece):
            return [value]
        if isinstance(value, ClosedTable):
            return [table_steps(value), _atoms(Fixed(value.end), label, fertility)]
        if isinstance(value, Table):
            return [table_steps(value)] if value.rates.any() else []
        if isinstance(value, Fixed | Empirical | Pulse):
            ages, amounts = _atoms(value, label, fertility)
            return [(ages, amounts)] if ages.size else []
        if isinstance(value, Rate) and value.base is not None:
            return self._read_product(value, label, fertility)
        if isinstance(value, Rate) or callable(value):
            return [self._function(value, label)]
        if isinstance(value, np.ndarray):
            raise ModelError(
                f"{label} is the array {show(value)}. By age, give Table(ages, rates); by type, a mapping."
            )
        raise ModelError(
            f"{label} is {show(value)}, which is not a rate. Give a number, a SciPy distribution, "
            "a function of age, Fixed, Table, Empirical, Rate, or a list of these."
        )

    def _read_product(self, rate: Rate, label: str, fertility: bool) -> list[Term]:
        """The terms of ``Rate(f, base=law)``."""
        if isinstance(rate.base, Mapping):
            raise ModelError(f"{label} has a mapping as its base. Give each type a Rate of its own.")
        base, varying = self.rate(rate.base, f"{label} base", fertility=fertility)
        if varying:
            raise _more_than_age(f"{label} base")
        if not base:
            return []
        if rate.varies:
            return [self.varying(rate, label, base)]
        product = hazard_times(base, _of_age(rate, label), label, fertility)
        return [*product.pieces, *product.atoms]

    def _function(self, value: Any, label: str) -> Piece | Varying:
        """A bare function, or a `Rate` without its base."""
        if not isinstance(value, Rate):
            if not wants_more_than_age(value):
                warn_of_parameter_name(value, label)
                return Curve(value, label)
            value = Rate(value)
        if value.varies:
            return self.varying(value, label)
        found = _of_age(value, label)
        return found if isinstance(found, Piece) else Steps.constant(found)

    def _read_factor(self, value: Any, label: str) -> float | Piece | Varying:
        if isinstance(value, Table):
            return table_steps(value)
        if not isinstance(value, Rate) or value.base is None:
            return self._function(value, label)
        base = self._age_factor(value.base, f"{label} base")
        if value.varies:
            return times_profile(self.varying(value, label), base)
        factor = _of_age(value, label)
        if isinstance(base, float) and isinstance(factor, float):
            return base * factor
        profile = base if isinstance(base, Piece) else Steps.constant(base)
        product = hazard_times(Hazard([profile]), factor, label)
        return product.pieces[0] if product else 0.0

    def _age_factor(self, value: Any, label: str) -> float | Piece:
        factor = self.factor(value, label)
        if isinstance(factor, Varying):
            raise _more_than_age(label)
        return factor


def kaplan_meier(sample: Empirical) -> Atoms:
    """The ages of observed events, and the share of those still at risk who have the event at each."""
    ages, index = distinct(sample.durations)
    events = np.bincount(index, sample.counts * sample.observed)
    at_risk = np.cumsum(np.bincount(index, sample.counts)[::-1])[::-1]
    seen = events > 0
    return ages[seen], np.minimum(events[seen] / at_risk[seen], 1)


def table_steps(table: Table) -> Steps:
    """A `Table` as a piece."""
    ages = merged([[0.0], table.ages])
    return Steps(ages, table(ages))


def _atoms(value: Fixed | Empirical | Pulse, label: str, fertility: bool) -> Atoms:
    if isinstance(value, Fixed):
        return np.array([value.age]), np.ones(1)
    if isinstance(value, Empirical):
        return kaplan_meier(value)
    if not fertility:
        raise ModelError(f"{label} is a Pulse, which counts births. Give it as fertility; here use Fixed or Empirical.")
    bears = value.births > 0
    return value.ages[bears], value.births[bears]


def _of_age(rate: Rate, label: str) -> float | Piece:
    """The f of a `Rate` that does not vary with time or with the population."""
    if isinstance(rate.f, float):
        return rate.f
    if isinstance(rate.f, Table):
        return table_steps(rate.f)
    return Curve(lambda age: rate.f(age=age), label, rate.breaks)


def _more_than_age(label: str) -> ModelError:
    return ModelError(f"{label} can depend on age only. Put what depends on time or the population in Rate's function.")
