"""Sets of types that switching links, and what their rates call for in a mesh over age."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._util.checks import Floats, Ints
from ..._util.graphs import reached_from, strong_classes
from ...long_run.survivors import Survivors, last_survivors
from ...model.cycle import LifeCycle
from ...model.hazard import Hazard, distinct
from ...model.life import Life, factor_at
from ...model.piece import OLDEST, Piece
from ..integrals.life_transform import first_range
from ..integrals.point_masses import NARROW_PANEL

# A panel this share of its age wide is as good as an instant. Overdue events happen in one.
INSTANT_WIDTH = NARROW_PANEL / 2
# The first range of ages is at least this many times the time scale of each switch that varies.
SWITCH_SCALES = 8.0
# A tail rate that is known to this share of itself counts as exact.
EXACT_TAIL = 1e-10


class WayOut(NamedTuple):
    """An event that takes an individual out of its type. Types are places in the linked set.

    `target` is None unless it is a switch to another type of the set.
    """

    source: int
    target: int | None
    hazard: Hazard
    is_division: bool = False
    is_switch: bool = False


class AtomSteps(NamedTuple):
    """What happens at the atoms, per individual of each type who arrives there.

    Attributes
    ----------
    newborns : (atom, type) array
        By fertility and by division, before transition and viability.
    moves : (atom, type, type) array
        The chance of going on alive as the row's type.
    """

    newborns: Floats
    moves: Floats


def infinite_from(piece: Piece) -> float:
    """The age from which a rate is infinite, as far as it has been tabulated; or inf."""
    return min(piece.end, piece.sudden_end)


def leads_to(cycle: LifeCycle, types: Ints) -> Ints:
    """These types, and all that they can switch to, directly or not."""
    sources, targets = cycle.switch_links
    return reached_from(types, sources, targets, len(cycle.types))


def comes_from(cycle: LifeCycle, types: Ints) -> Ints:
    """These types, and all that can switch to them, directly or not."""
    sources, targets = cycle.switch_links
    return reached_from(types, targets, sources, len(cycle.types))


def split_into_linked(cycle: LifeCycle, types: Ints) -> list[Ints]:
    """The sorted types, in sets between which nobody switches either way."""
    if not types.size:
        return []
    inside = np.isin(cycle.switch_links, types).all(axis=0)
    links = np.searchsorted(types, cycle.switch_links[:, inside])
    sources, targets = np.hstack([links, links[::-1]])
    return [types[places] for places in strong_classes(sources, targets, len(types))]


@dataclass(frozen=True, eq=False)
class LinkedTypes:
    """Some sorted `types` of a life cycle. Whoever switches to any other type counts as lost."""

    cycle: LifeCycle
    types: Ints

    @cached_property
    def lives(self) -> list[Life]:
        """By place."""
        return [self.cycle.lives[at] for at in self.types]

    @cached_property
    def ways_out(self) -> list[WayOut]:
        """Those of lives and then the switches, in the order in which atoms of one age act."""
        ways = []
        for place, life in enumerate(self.lives):
            ways.append(WayOut(place, None, life.division, is_division=True))
            ways.append(WayOut(place, None, life.death))
            ways.append(WayOut(place, None, life.emigration))
        places = {at: place for place, at in enumerate(self.types.tolist())}
        for switch in self.cycle.switches:
            if switch.source in places:
                ways.append(WayOut(places[switch.source], places.get(switch.target), switch.hazard, is_switch=True))
        return [way for way in ways if way.hazard]

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        """Every distinct function of age."""
        of_lives = [piece for life in self.lives for piece in life.pieces]
        of_switches = [piece for hazard in self._switch_hazards for piece in hazard.pieces]
        return tuple(dict.fromkeys(of_lives + of_switches))

    @cached_property
    def atom_ages(self) -> Floats:
        """The ages of all atoms."""
        parts = [life.atom_ages for life in self.lives] + [hazard.atom_ages for hazard in self._switch_hazards]
        return distinct(np.concatenate(parts))[0]

    @cached_property
    def end(self) -> float:
        """The age that nobody outlives, or inf."""
        return max(life.end for life in self.lives) * (1 + INSTANT_WIDTH)

    @cached_property
    def constant_from(self) -> float:
        """The age past which nothing changes, or inf."""
        ages = [0.0, *self.atom_ages[-1:]]
        for way in self.ways_out:
            ages.append(min(way.hazard.constant_from, self._idle_from(way)))
        for life in self.lives:
            ages.append(min(life.fertility.constant_from, life.end))
            factors = [factor for factor in life.factors if isinstance(factor, Piece)]
            ages += [factor.constant_from for factor in factors]
        return max(ages) * (1 + INSTANT_WIDTH) if self._first_end() < math.inf else max(ages)

    @cached_property
    def scale(self) -> float:
        """The shortest span of age over which the rates change much, or many lives end."""
        varying = [hazard for hazard in self._switch_hazards if hazard.constant_from > 0]
        spans = [life.scale for life in self.lives] + [hazard.scale() for hazard in varying]
        shortest = min((span for span in spans if span > 0), default=math.inf)
        if shortest < math.inf:
            return shortest
        return min((hazard.scale() for hazard in self._switch_hazards), default=math.inf)

    @cached_property
    def survivors(self) -> Survivors:
        """The very old, and how fast they die off."""
        return self.survivors_among(self.types.tolist())

    @property
    def tail_rate(self) -> float:
        """Survival falls like exp(-tail_rate * age) in the end."""
        return self.survivors.tail.rate

    @property
    def exact_tail(self) -> bool:
        """Whether `tail_rate` is known to all its digits."""
        return self.survivors.tail.error <= EXACT_TAIL * self.tail_rate

    def survivors_among(self, types: Collection[int]) -> Survivors:
        """The very old of some of these types."""
        in_the_end = Hazard(atoms=[(np.array([OLDEST / 4]), np.ones(1))])
        lives = list(self.cycle.lives)
        for at in set(leads_to(self.cycle, self.types).tolist()).difference(types):
            lives[at] = replace(lives[at], death=lives[at].death + in_the_end)
        return last_survivors(replace(self.cycle, lives=tuple(lives)), self.types)

    def first_range(self) -> float:
        """An age past the bulk of every law, and past all tables and atoms."""
        ages = [first_range(life) for life in dict.fromkeys(self.lives)]
        ages += [SWITCH_SCALES * hazard.scale() for hazard in self._switch_hazards if hazard.constant_from > 0]
        ages += [1.5 * min(piece.constant_from, infinite_from(piece)) for piece in self.pieces]
        ages += [1.5 * age for age in self.atom_ages[-1:]]
        ages.append(self.scale)
        return max((age for age in ages if 0 < age < math.inf), default=1.0)

    def breaks(self, upto: float) -> Floats:
        """Sorted ages in (0, upto] where any rate jumps, kinks or is singular, atoms included."""
        ages = np.unique(np.concatenate([self.atom_ages, *(piece.breaks(upto) for piece in self.pieces)]))
        return ages[(ages > 0) & (ages <= upto)]

    def edges(self, low: float, high: float) -> Floats:
        """Ages, between these two among others, that a mesh must have as edges."""
        smooth = _thinned([piece.edges(high) for piece in self.pieces], low, high)
        ends = np.array([age for age in map(infinite_from, self.pieces) if age < math.inf])
        late_atoms = self.atom_ages[self.atom_ages * (1 + INSTANT_WIDTH) >= self._first_end()]
        around_ends = np.outer(ends, [1 - INSTANT_WIDTH, 1, 1 + INSTANT_WIDTH]).ravel()
        return np.concatenate([smooth, self.breaks(high), around_ends, late_atoms * (1 + INSTANT_WIDTH)])

    def closed_from(self, hazard: Hazard) -> float:
        """The one of `atom_ages` at which a hazard is certain, or inf."""
        certain = self._atom_places(hazard)[hazard.atom_chances == 1]
        return self.atom_ages[certain[0]] if certain.size else math.inf

    @cached_property
    def atom_steps(self) -> AtomSteps:
        """For all `atom_ages`."""
        shape = (len(self.atom_ages), len(self.types))
        newborns = np.zeros(shape)
        staying = np.ones(shape)
        moves = np.zeros((*shape, len(self.types)))
        for place, life in enumerate(self.lives):
            newborns[self._atom_places(life.fertility), place] = life.fertility.atom_counts
        for way in self.ways_out:
            atoms = self._atom_places(way.hazard)
            leaving = staying[atoms, way.source] * way.hazard.atom_chances
            staying[atoms, way.source] *= 1 - way.hazard.atom_chances
            if way.is_division and atoms.size:
                offspring = factor_at(self.lives[way.source].offspring, self.atom_ages[atoms])
                newborns[atoms, way.source] += offspring * leaving
            if way.target is not None:
                moves[atoms, way.target, way.source] += leaving
        return AtomSteps(newborns, moves + staying[:, :, None] * np.eye(len(self.types)))

    def by_daughter(self, newborns: Floats, ages: Floats, daughters: Ints) -> Floats:
        """(..., daughter, type): the viable ones of these sorted types, among newborns (..., type)."""
        result = np.zeros((*ages.shape, len(daughters), len(self.types)))
        for place, at in enumerate(self.types.tolist()):
            if not (self.lives[place].fertile and ages.size):
                continue
            types, chances, viability = self.cycle.links_at(at, ages)
            wanted = np.isin(types, daughters)
            shares = np.moveaxis((chances * viability)[wanted], 0, -1)
            result[..., np.searchsorted(daughters, types[wanted]), place] = shares * newborns[..., place, None]
        return np.fmax(result, 0)

    @cached_property
    def _switch_hazards(self) -> list[Hazard]:
        return list(dict.fromkeys(way.hazard for way in self.ways_out if way.is_switch))

    def _atom_places(self, hazard: Hazard) -> Ints:
        return np.searchsorted(self.atom_ages, hazard.atom_ages, side="right") - 1

    def _idle_from(self, way: WayOut) -> float:
        """The age from which a way out is taken at once, or not at all since the life has ended."""
        return min([self.lives[way.source].end, *map(infinite_from, way.hazard.pieces)])

    def _first_end(self) -> float:
        """The age from which some event is overdue for whoever enters its type."""
        return min(map(self._idle_from, self.ways_out), default=math.inf)


def _thinned(meshes: list[Floats], low: float, high: float) -> Floats:
    """Few edges, such that no panel holds more than one inner edge of any of these meshes.

    The union of the meshes of fifty laws would have fifty times the panels that any one needs.
    """
    edges = np.concatenate([np.empty(0), *(mesh[:-1] for mesh in meshes)])
    successors = np.concatenate([np.empty(0), *(mesh[1:] for mesh in meshes)])
    order = np.argsort(edges)
    edges = edges[order]
    # A panel that starts below an edge may reach as far as that edge's successor.
    reach = np.append(np.minimum.accumulate(successors[order][::-1])[::-1], math.inf)
    result = [low]
    while result[-1] < high:
        result.append(reach[np.searchsorted(edges, result[-1], side="right")])
    return np.array(result[:-1])
