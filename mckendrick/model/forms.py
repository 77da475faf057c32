"""From every form of rate that users may state to hazards."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from .._util.checks import is_number, number, show
from .._util.errors import ModelError
from .curve import Curve
from .distribution import adapt, is_distribution
from .hazard import Atoms, Hazard, distinct
from .piece import Piece, Steps
from .rates import Empirical, Fixed, Rate, Table, rate_arguments, wants_more_than_age
from .varying import Varying
from .waiting import Waiting

Parsed = tuple[Hazard, tuple[Varying, ...]]


class RateReader:
    """Reads the rates of one model. Equal laws come back as the same objects, so that they are evaluated once."""

    def __init__(self) -> None:
        self._terms: dict[Hashable, Piece | Atoms | Varying] = {}
        self._sums: dict[tuple[Hashable, ...], Parsed] = {}
        self._factors: dict[int, tuple[object, Piece]] = {}

    def rate(self, value: Any, label: str) -> Parsed:
        """The part of a rate that depends on age alone, and the rest."""
        keys = tuple(self._read(value, label))
        if keys not in self._sums:
            terms = [self._terms[key] for key in keys]
            hazard = Hazard([t for t in terms if isinstance(t, Piece)], [t for t in terms if isinstance(t, tuple)])
            self._sums[keys] = hazard, tuple(t for t in terms if isinstance(t, Varying))
        return self._sums[keys]

    def factor(self, value: Any, label: str, most: float = np.inf) -> float | Piece:
        """A number, or a function of the mother's age such as a viability."""
        if isinstance(value, Rate | Table) or (callable(value) and not is_distribution(value)):
            if id(value) not in self._factors:
                term = _steps(value) if isinstance(value, Table) else _function(value, label)
                if isinstance(term, Varying):
                    raise age_only(label)
                self._factors[id(value)] = value, term
            return self._factors[id(value)][1]
        if not is_number(value):
            raise ModelError(f"{label} is {show(value)}. Give a number, a function of age or a Table.")
        return number(value, label, most=most)

    def _read(self, value: Any, label: str) -> list[Hashable]:
        if value is None:
            return []
        if isinstance(value, list | tuple):
            return [key for at, each in enumerate(value) for key in self._read(each, f"{label}[{at}]")]
        key: Hashable = id(value)
        if is_number(value):
            key = ("constant", level := number(value, label))
            if not level:
                return []
            self._terms.setdefault(key, Steps(np.zeros(1), np.array([level])))
        elif key in self._terms:
            pass
        elif isinstance(value, Piece):
            self._terms[key] = value
        elif is_distribution(value):
            law = adapt(value, label)
            self._terms.setdefault(key := law.key, Waiting(law, label))
        elif isinstance(value, Fixed):
            self._terms.setdefault(key := value, (np.array([value.age]), np.ones(1)))
        elif isinstance(value, Empirical):
            if not value.counts[value.observed].any():
                return []
            self._terms[key] = kaplan_meier(value)
        elif isinstance(value, Table):
            if not value.rates.any():
                return []
            self._terms[key] = _steps(value)
        elif isinstance(value, np.ndarray):
            raise ModelError(
                f"{label} is the array {show(value)}. By age, give Table(ages, rates); by type, a mapping."
            )
        elif isinstance(value, Rate) or callable(value):
            self._terms[key] = _function(value, label)
        else:
            raise ModelError(
                f"{label} is {show(value)}, which is not a rate. Give a number, a SciPy distribution, "
                "a function of age, Fixed, Table, Empirical, Rate, or a list of these."
            )
        return [key]


def age_only(label: str) -> ModelError:
    """The refusal of a function of time or of the population where only age can count."""
    return ModelError(f"{label} can depend on age only. To change a model over time, use a Schedule.")


def kaplan_meier(sample: Empirical) -> Atoms:
    """The ages of observed events, and the share of those still at risk who have the event at each."""
    ages, index = distinct(sample.durations)
    events = np.bincount(index, sample.counts * sample.observed)
    at_risk = np.cumsum(np.bincount(index, sample.counts)[::-1])[::-1]
    seen = events > 0
    return ages[seen], np.minimum(events[seen] / at_risk[seen], 1)


def _steps(table: Table) -> Steps:
    ages = np.union1d([0.0], table.ages)
    return Steps(ages, table(ages))


def _function(value: Any, label: str) -> Curve | Varying:
    if not isinstance(value, Rate):
        if not wants_more_than_age(value):
            return Curve(value, label)
        value = Rate(value)
    if rate_arguments(value.f) == ("age",):
        return Curve(lambda age: value.f(age=age), label, value.breaks)
    return Varying(value, label)
