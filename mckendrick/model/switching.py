"""Changes of type that keep the age, and the ages that they let each type reach.

Whoever switches into a type at or past the `end` of its life is overdue, and has that event at once, as at a
schedule's change of model. An atom of a switch acts only at its own age.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._util.checks import Floats, TypeName, entry, show
from .._util.errors import ModelError
from .._util.graphs import reached_from
from .forms import RateReader
from .hazard import SNAP, Hazard, distinct
from .life import Life
from .names import check_names, per_type
from .piece import OLDEST
from .varying import Varying

# Survival with switching is a dense matrix exponential, which is quick for up to this many types.
MOST_EXPONENTIAL_TYPES = 200
# A cumulative hazard this large leaves nobody in double precision, and keeps a matrix exponential well scaled.
EMPTYING_HAZARD = 1e3


@dataclass(frozen=True, eq=False)
class Switch:
    """A change from type `source` to type `target`, at the rate `hazard` plus the `varying` rates."""

    source: int
    target: int
    hazard: Hazard
    varying: tuple[Varying, ...]


def read_switches(value: object, types: tuple[TypeName, ...], reader: RateReader) -> tuple[Switch, ...]:
    """The switches whose rate is not zero, in the order in which they are listed."""
    if value is None:
        return ()
    if not isinstance(value, Mapping):
        raise ModelError(f'switching is {show(value)}. Give {{from: {{to: rate}}}}, as in {{"a": {{"b": 0.3}}}}.')
    index = {name: at for at, name in enumerate(types)}
    rows = dict(zip(types, per_type(value, types, "switching"), strict=True))
    switches = []
    for source in value:
        row, label = rows[source]
        if not isinstance(row, Mapping | None):
            raise ModelError(f"{label} is {show(row)}. Give a mapping from the new type to the rate of switching.")
        check_names(row or (), index, label)
        for target, rate in (row or {}).items():
            hazard, varying = reader.rate(rate, entry(label, target))
            if not (hazard or varying):
                continue
            if target == source:
                raise ModelError(f"{entry(label, target)} is a switch from a type to itself. Leave it out.")
            switches.append(Switch(index[source], index[target], hazard, varying))
    return tuple(switches)


def occupied_past(lives: Sequence[Life], switches: Sequence[Switch], age: float, present: np.ndarray) -> np.ndarray:
    """Which types can hold somebody who has outlived `age`, if newborns are of the `present` types (a mask).

    A certain switch empties a type at one age, and other switches can fill it again.
    """
    hazards = {life.exit for life in lives} | {switch.hazard for switch in switches}
    certain = [hazard.atom_ages[hazard.atom_chances == 1] for hazard in hazards]
    ends = [piece.end for hazard in hazards for piece in hazard.pieces if piece.end < math.inf]
    stops, _ = distinct(np.concatenate([*certain, ends]))
    occupied = present.copy()
    earlier = 0.0
    for stop in [*stops[stops * (1 - SNAP) <= age], None]:
        before_stop = age if stop is None else stop * (1 - 2 * SNAP)
        possible = [switch for switch in switches if earlier < lives[switch.source].end * (1 - SNAP)]
        flowing = [switch for switch in possible if _acts_between(switch, earlier, before_stop)]
        occupied = _spread(occupied, flowing) & ~_closed_at(lives, switches, earlier)
        if stop is not None:
            occupied = _after_atoms(occupied, lives, switches, stop)
            earlier = stop
    return occupied


def endless_rates_from(lives: Sequence[Life], switches: Sequence[Switch]) -> Floats:
    """By type, the age from which whoever enters it leaves at once, or inf."""
    ends = np.array([life.end for life in lives])
    for switch in switches:
        ends[switch.source] = min(ends[switch.source], switch.hazard.infinite_from)
    return ends


def reach_with_switching(lives: Sequence[Life], switches: Sequence[Switch], level: float) -> float:
    """Roughly, the age by which the log-survival of a newborn of any type that switches has fallen to -level.

    Rates of time and of the population are left out. If survival never falls so far, this is the longest `horizon`.
    """
    members = sorted({switch.source for switch in switches} | {switch.target for switch in switches})
    distinct_lives = {lives[at] for at in members}
    if len(members) > MOST_EXPONENTIAL_TYPES:
        return max(life.last_age(level) for life in distinct_lives)
    place = {at: row for row, at in enumerate(members)}
    scales = [life.scale for life in distinct_lives] + [hazard.scale() for hazard in {s.hazard for s in switches}]
    ages = np.array([0.0, min(*scales, OLDEST) / 4])
    alive = np.ones(len(members))
    while ages[1] < OLDEST:
        lost = {
            life: _events_between(life.exit, ages) if ages[1] < life.end else EMPTYING_HAZARD for life in distinct_lives
        }
        moved = {hazard: _events_between(hazard, ages) for hazard in {switch.hazard for switch in switches}}
        generator = np.diag([-lost[lives[at]] for at in members])
        for switch in switches:
            generator[place[switch.target], place[switch.source]] += moved[switch.hazard]
            generator[place[switch.source], place[switch.source]] -= moved[switch.hazard]
        alive = linalg.expm(generator) @ alive
        if alive.sum() < math.exp(-level):
            return float(ages[1])
        if _outbred(distinct_lives, ages[1]):
            break
        ages = ages[1] * np.array([1, 1.25])
    return min(float(ages[1]), OLDEST)


def _outbred(lives: set[Life], age: float) -> bool:
    """Whether every life that never ends is past its horizon, so that its old are lost among their offspring."""
    endless = [life for life in lives if life.reach(40) == math.inf]
    return bool(endless) and all(age > life.horizon for life in lives)


def _events_between(hazard: Hazard, ages: Floats) -> float:
    """The integral of a hazard between two ages, atoms included, and no more than `EMPTYING_HAZARD`."""
    early, late = hazard.cumulative(ages)
    if late == math.inf:
        return EMPTYING_HAZARD
    first, last = hazard.atoms_passed(ages)
    with np.errstate(divide="ignore"):
        atoms = -np.log1p(-hazard.atom_chances[first:last]).sum()
    return min(late - early + atoms, EMPTYING_HAZARD)


def _closed_at(lives: Sequence[Life], switches: Sequence[Switch], age: float) -> np.ndarray:
    return endless_rates_from(lives, switches) * (1 - SNAP) <= age


def _acts_between(switch: Switch, early: float, late: float) -> bool:
    if late <= early:
        return False
    hazards = [switch.hazard, *(rate.base for rate in switch.varying)]
    return any(hazard is None or _events_between(hazard, np.array([early, late])) > 0 for hazard in hazards)


def _spread(occupied: np.ndarray, switches: Sequence[Switch]) -> np.ndarray:
    sources = np.array([switch.source for switch in switches], dtype=np.intp)
    targets = np.array([switch.target for switch in switches], dtype=np.intp)
    result = np.zeros_like(occupied)
    result[reached_from(np.flatnonzero(occupied), sources, targets, len(occupied))] = True
    return result


def _after_atoms(occupied: np.ndarray, lives: Sequence[Life], switches: Sequence[Switch], age: float) -> np.ndarray:
    staying = occupied & np.array([_chance_at(life.exit, age) < 1 for life in lives])
    arriving = np.zeros_like(occupied)
    for switch in switches:
        chance = _chance_at(switch.hazard, age)
        possible = chance > 0 or any(_chance_at(rate.base, age) > 0 for rate in switch.varying if rate.base)
        arriving[switch.target] |= possible and staying[switch.source]
        staying[switch.source] &= chance < 1
    return staying | arriving


def _chance_at(hazard: Hazard, age: float) -> float:
    return float(hazard.atom_chances[np.abs(hazard.atom_ages - age) <= SNAP * age].sum())
