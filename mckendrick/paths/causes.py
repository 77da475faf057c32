"""All that can happen to an individual of one type, as a list of competing risks.

Each cause acts independently of the others. An individual's stay in her type ends with the first
division, death, emigration or switch. Where several come at one age, the earliest in the list wins.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from .._util.checks import Floats, Ints
from ..model.cycle import LifeCycle
from ..model.hazard import Hazard
from ..model.life import Life
from ..model.piece import Steps
from ..model.varying import Varying

# The law of age of a varying rate that has no base.
UNIT_HAZARD = Hazard([Steps.constant(1.0)])
NO_CAUSE = -1


class Effect(Enum):
    """What a cause brings about."""

    BIRTH = auto()
    INFLOW = auto()  # Another individual of the same age and type arrives.
    DIVISION = auto()
    DEATH = auto()
    EMIGRATION = auto()
    SWITCH = auto()


@dataclass(frozen=True, eq=False)
class Cause:
    """Events at the rate hazard(age) * factor(age, time, population).

    A steady cause has no factor. `target` is the new type after a switch.
    """

    effect: Effect
    hazard: Hazard
    factor: Varying | None = None
    target: int = -1

    @property
    def ends_stay(self) -> bool:
        """Whether the individual is gone from her type afterwards."""
        return self.effect not in (Effect.BIRTH, Effect.INFLOW)

    @property
    def has_base(self) -> bool:
        """Whether its factor multiplies a law of age."""
        return self.factor is not None and self.hazard is not UNIT_HAZARD


@dataclass(frozen=True, eq=False)
class Risks:
    """The causes that act on one type: those that she outlives, and those that end her stay."""

    life: Life
    recurring: tuple[Cause, ...]
    endings: tuple[Cause, ...]

    @property
    def causes(self) -> tuple[Cause, ...]:
        """All of them, in the order in which they act at one age."""
        return self.recurring + self.endings

    @cached_property
    def varying(self) -> tuple[Varying, ...]:
        """Every rate and chance that depends on time or on the population."""
        factors = (cause.factor for cause in self.causes if cause.factor)
        return tuple(dict.fromkeys([*self.life.all_varying, *factors]))

    @cached_property
    def targets(self) -> Ints:
        """(ending + 1,): the new type after each ending, or -1. The last entry serves NO_CAUSE."""
        return np.array([cause.target for cause in self.endings] + [-1])

    @cached_property
    def switches(self) -> bool:
        """Whether she can change her type."""
        return bool((self.targets >= 0).any())

    def check_bases(self, upto: float) -> None:
        """Refuse a base that is negative or NaN below this age. How old anybody gets under it shows only in a run."""
        for cause in self.causes:
            for piece in cause.hazard.pieces if cause.has_base else ():
                piece.check(min(upto, piece.end * (1 - 1e-12)), allow_infinite=True)

    def overdue(self, age: Floats) -> Ints:
        """For each age, the ending that happens at once because nobody outlives it, or NO_CAUSE.

        Individuals are that old when they have just switched type, or the rates have just changed.
        """
        result = np.full(age.shape, NO_CAUSE)
        passed = {}
        for index, cause in enumerate(self.endings):
            if cause.factor is not None:
                continue
            if cause.effect is Effect.SWITCH:
                # An atom of a switch acts only at its own age. Else two types could swap for ever.
                passed[index] = cause.hazard.cumulative(age) == np.inf
            else:
                passed[index] = cause.hazard.log_survival(age) == -np.inf
        for index in sorted(passed, key=self._precedence, reverse=True):
            result[passed[index]] = index
        return result

    def _precedence(self, index: int) -> tuple[float, int]:
        """Of several overdue endings, the law that ends a life first acts. Switches come after, in their order."""
        cause = self.endings[index]
        return (np.inf if cause.effect is Effect.SWITCH else cause.hazard.end), index


_KNOWN: WeakKeyDictionary[LifeCycle, list[Risks]] = WeakKeyDictionary()


def risks_by_type(cycle: LifeCycle) -> list[Risks]:
    """Each type's risks. Types with the same life and no switches share one object."""
    if cycle not in _KNOWN:
        switches: dict[int, list[Cause]] = {}
        for switch in cycle.switches:
            causes = _causes(Effect.SWITCH, switch.hazard, switch.varying, switch.target)
            switches.setdefault(switch.source, []).extend(causes)
        result = []
        unswitched = {life: _risks_of(life) for life in set(cycle.lives)}
        for kind, life in enumerate(cycle.lives):
            risks = unswitched[life]
            if kind in switches:
                risks = Risks(life, risks.recurring, (*risks.endings, *switches[kind]))
            result.append(risks)
        _KNOWN[cycle] = result
    return _KNOWN[cycle]


def _risks_of(life: Life) -> Risks:
    fertility, division, death, emigration = life.varying
    recurring = (
        *_causes(Effect.BIRTH, life.fertility, fertility),
        *_causes(Effect.INFLOW, life.inflow, ()),
    )
    endings = (
        *_causes(Effect.DIVISION, life.division, division),
        *_causes(Effect.DEATH, life.death, death),
        *_causes(Effect.EMIGRATION, life.emigration, emigration),
    )
    return Risks(life, recurring, endings)


def _causes(effect: Effect, steady: Hazard, varying: tuple[Varying, ...], target: int = -1) -> Iterator[Cause]:
    if steady:
        yield Cause(effect, steady, None, target)
    for rate in varying:
        yield Cause(effect, UNIT_HAZARD if rate.base is None else rate.base, rate, target)
