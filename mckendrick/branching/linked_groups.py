"""The types that an individual can pass through in one life, with all their hazards and the ages that matter."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._util.checks import Floats, Ints
from .._util.graphs import strong_classes
from ..model.cycle import LifeCycle
from ..model.hazard import Hazard, distinct
from ..model.life import Life
from ..model.piece import Piece
from ..model.varying import Varying
from .broods import inherits_uniformly
from .discretisation import Refinement

# What can happen to an individual, in the order in which atoms of one age act. Death and emigration are both a loss.
FERTILITY, DIVISION, LOSS, SWITCH = range(4)
# A stretch of age with less hazard than this is held to the absolute error of one with so much.
SLIGHT_HAZARD = 1e-2
# Ages are cut beforehand until this much hazard is past, with at most this many cuts between two of a law's own.
PRECUT_HAZARD = 60.0
MOST_PRECUTS = 10
# The share of a step's hazard that the laws of age may then fill. The rest is for the rates that vary.
STEEP_SHARE = 0.7


@dataclass(frozen=True)
class Term:
    """One term of a rate of the group's type number `member`: a `law` of age, a `factor` that varies, or their product.

    A switch leads to the group's type number `target`.
    """

    cause: int
    member: int
    law: Hazard | None
    factor: Varying | None
    target: int = 0

    @property
    def channel(self) -> int:
        """Its place among fertility, division, loss and the switches to each member."""
        return self.cause + self.target

    @property
    def overdue_from(self) -> float:
        """Whoever is older than this has the event at once. A switch's or a base's atom acts only at its own age."""
        if self.law is None or self.cause == FERTILITY:
            return math.inf
        if self.factor is None and self.cause != SWITCH:
            return self.law.end
        return min((piece.end for piece in self.law.pieces), default=math.inf)


class LinkedGroup:
    """Types that are linked by switching. Most often that is a single type.

    Attributes
    ----------
    types : (member,) array
    terms : list of list of Term
        For each of the life cycles.
    """

    def __init__(self, types: Ints, cycles: Sequence[LifeCycle]) -> None:
        self.types = types
        self.cycles = cycles
        self.terms = [list(_terms(cycle, types.tolist())) for cycle in cycles]
        self.lives: list[Life] = list(dict.fromkeys(cycle.lives[at] for cycle in cycles for at in types))
        self.all_terms = [term for terms in self.terms for term in terms]
        self._age_cuts: dict[int, tuple[float, Floats]] = {}

    @cached_property
    def fertile(self) -> bool:
        """Whether a mother can outlive a birth."""
        return any(term.cause == FERTILITY for term in self.all_terms)

    @cached_property
    def varies(self) -> bool:
        """Whether anything in these lives is a function of time."""
        return any(term.factor for term in self.all_terms) or any(life.all_varying for life in self.lives)

    @cached_property
    def has_overdue(self) -> bool:
        """Whether anybody can be older than a law allows."""
        return any(term.overdue_from < math.inf for term in self.all_terms)

    @cached_property
    def inherits_uniformly(self) -> bool:
        """Whether the chances of a brood depend on the time of its birth alone."""
        return all(inherits_uniformly(life) for life in self.lives)

    @cached_property
    def atom_ages(self) -> Floats:
        """The ages at which any event has a positive chance."""
        return distinct(self._ages_of_atoms(range(SWITCH + 1)))[0]

    @cached_property
    def atoms_by_cause(self) -> list[Floats]:
        """For each cause, those of `atom_ages` at which it acts."""
        by_cause = [self._ages_of_atoms([cause]) for cause in range(SWITCH + 1)]
        return [self.atom_ages[np.unique(np.searchsorted(self.atom_ages, ages, "right") - 1)] for ages in by_cause]

    @cached_property
    def laws(self) -> list[Piece]:
        """The continuous parts of all hazards."""
        return list(dict.fromkeys(piece for term in self.all_terms if term.law for piece in term.law.pieces))

    @cached_property
    def inheritance(self) -> list[Piece | Varying]:
        """The numbers and chances of offspring that are not constant."""
        factors = [life.offspring for life in self.lives]
        factors += [factor for life in self.lives for link in life.links for factor in link]
        return list(dict.fromkeys(factor for factor in factors if isinstance(factor, Piece | Varying)))

    @cached_property
    def functions_of_age_and_time(self) -> list[tuple[int, int, Varying]]:
        """Each such rate or factor, with the place of its life cycle and the member that it acts on."""
        found = [(place, term.member, term.factor) for place, terms in enumerate(self.terms) for term in terms]
        for place, cycle in enumerate(self.cycles):
            for member, at in enumerate(self.types):
                found += [(place, member, rate) for rate in cycle.lives[at].all_varying]
        return [(place, member, rate) for place, member, rate in dict.fromkeys(found) if rate and rate.uses_age]

    @cached_property
    def scale(self) -> float:
        """The shortest span of age over which much happens; inf if that is not known."""
        return min(life.scale for life in self.lives)

    def breaks(self, upto: float) -> Floats:
        """Ages below `upto` at which a function of age is known to jump, kink or be singular."""
        ages = [each.breaks(upto) for each in self.laws]
        ages += [each.breaks(upto) if isinstance(each, Piece) else np.array(each.breaks) for each in self.inheritance]
        ages += [np.array(term.factor.breaks) for term in self.all_terms if term.factor]
        found = np.unique(np.concatenate([np.empty(0), *ages]))
        return found[(found > 0) & (found < upto)]

    def age_cuts(self, upto: float, resolution: Refinement) -> Floats:
        """Ages, to at least `upto`, between which this resolution's Gauss rule suits every function of age."""
        covered, cuts = self._age_cuts.get(resolution.level, (-1.0, np.empty(0)))
        if upto > covered:
            covered = 4 * upto
            cuts = self._evenly_steep(self.law_edges(covered, resolution), resolution)
            self._age_cuts[resolution.level] = covered, cuts
        return cuts

    def law_edges(self, upto: float, resolution: Refinement) -> Floats:
        """Ages from 0 to `upto` between which every function of age is near a polynomial."""
        parts = [np.array([0.0, upto]), self.breaks(upto)]
        parts += [_needed_edges(law, upto, resolution) for law in self.laws if law.constant_from]
        parts += [each.edges(upto) for each in self.inheritance if isinstance(each, Piece)]
        edges = np.unique(np.concatenate(parts))
        return edges[edges <= upto]

    def _evenly_steep(self, cuts: Floats, resolution: Refinement) -> Floats:
        """With more cuts where the laws of age have much hazard. That spares most lives a second cutting."""
        passed = np.minimum([life.exit.cumulative(cuts) for life in self.lives], 1e300)
        wanted = np.diff(passed).max(axis=0) / (STEEP_SHARE * resolution.steepest)
        is_reached = passed.max(axis=0)[:-1] < PRECUT_HAZARD
        parts = []
        for place in np.flatnonzero((wanted > 1) & (wanted < 1e100) & is_reached):
            shares = np.arange(1, min(math.ceil(wanted[place]), MOST_PRECUTS)) / math.ceil(wanted[place])
            parts.append(cuts[place] + (cuts[place + 1] - cuts[place]) * shares)
        return np.unique(np.concatenate([cuts, *parts]))

    def _ages_of_atoms(self, causes: Sequence[int]) -> Floats:
        ages = [term.law.atom_ages for term in self.all_terms if term.law and term.cause in causes]
        return np.concatenate([np.empty(0), *ages])


def groups_of(cycles: Sequence[LifeCycle], live: Ints) -> list[LinkedGroup]:
    """The groups that the `live` types fall into."""
    links = [(switch.source, switch.target) for cycle in cycles for switch in cycle.switches if switch.source in live]
    pairs = np.array(links, dtype=np.intp).reshape(-1, 2)
    both_ways = np.vstack([pairs, pairs[:, ::-1]])
    linked = strong_classes(both_ways[:, 0], both_ways[:, 1], len(cycles[0].types))
    return [LinkedGroup(types, cycles) for types in linked if types[0] in live]


def _terms(cycle: LifeCycle, types: list[int]) -> Iterator[Term]:
    for member, at in enumerate(types):
        life = cycle.lives[at]
        for cause, law, factors in zip((FERTILITY, DIVISION, LOSS, LOSS), life.hazards, life.varying, strict=True):
            yield from _terms_of_rate(cause, member, law, factors)
    for switch in cycle.switches:
        if switch.source in types:
            source = types.index(switch.source)
            yield from _terms_of_rate(SWITCH, source, switch.hazard, switch.varying, types.index(switch.target))


def _terms_of_rate(cause: int, member: int, law: Hazard, factors: Sequence[Varying], target: int = 0) -> Iterator[Term]:
    if law:
        yield Term(cause, member, law, None, target)
    for factor in factors:
        yield Term(cause, member, factor.base, factor, target)


def _needed_edges(law: Piece, upto: float, resolution: Refinement) -> Floats:
    """As few of a law's own edges, which hold it to round-off, as hold it to this resolution."""
    known = law.edges(upto)
    last = min(upto, law.end)
    edges = np.unique(np.concatenate([[0.0, last], known[known < last]]))
    needed = np.isin(edges, law.breaks(upto))
    needed[[0, -1]] = True
    hazard = law.cumulative(edges)
    low = np.flatnonzero(needed)[:-1]
    high = np.flatnonzero(needed)[1:]
    while (divisible := high - low > 1).any():
        low = low[divisible]
        high = high[divisible]
        poor = ~_is_resolved(law, edges[low], edges[high], hazard[high] - hazard[low], resolution)
        middle = (low[poor] + high[poor]) // 2
        needed[middle] = True
        low = np.concatenate([low[poor], middle])
        high = np.concatenate([middle, high[poor]])
    return edges[needed]


def _is_resolved(law: Piece, young: Floats, old: Floats, hazard: Floats, resolution: Refinement) -> np.ndarray:
    """Whether the rate is near a polynomial between these ages, and the Gauss rule finds all of its `hazard`."""
    gauss = resolution.gauss
    width = (old - young)[:, None]
    size = np.clip(hazard, SLIGHT_HAZARD, 1)
    with np.errstate(invalid="ignore", over="ignore"):
        values = law.rate(young[:, None] + width * gauss.points) * width
        is_smooth = np.abs(values @ gauss.tail.T).max(axis=1) <= resolution.tolerance * size
        is_whole = np.abs(values @ gauss.weights - hazard) <= resolution.accuracy * size
    return is_smooth & is_whole & (hazard < np.inf)
