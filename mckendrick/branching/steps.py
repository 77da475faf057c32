"""Cuts lives into steps, and finds the hazards in each.

A step is a span of age in which every rate is smooth, or an instant: an atom of a law, a kill, or the moment at which
the overdue have their event. An instant with the chance q counts as the hazard -log(1 - q), so both kinds look alike.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._util.checks import Floats, Ints
from ..model.hazard import SNAP, Hazard
from ..model.piece import Piece
from .discretisation import Gauss
from .environment import TimeMesh
from .linked_groups import FERTILITY, LOSS, SWITCH, LinkedGroup, Term

# The kinds of step, in the order in which they come at one age. An atom's kind is its cause, from 0 to SWITCH.
KILL, OVERDUE, SPAN, PADDING = range(SWITCH + 1, SWITCH + 5)
# The hazard of a certain event. It is finite, so that it can be multiplied by zero.
CERTAIN = 1e14
# A step this short for its age lies at a pole of a law, and is taken as an instant.
BRIEF = 1e-11


@dataclass(frozen=True)
class Lives:
    """Individuals born at the times `birth`, followed from `first_age`, in the mesh's `panel`, to `last_age`."""

    birth: Floats
    first_age: Floats
    last_age: Floats
    panel: Ints


@dataclass(frozen=True)
class LineSteps:
    """Arrays (life, step) of each step's kind, panel of time and first and last age. Short rows end in padding.

    `moment` is 2 i for what happens at edge i, which a census there includes, and 2 i + 1 within panel i.
    """

    birth: Floats
    mesh: TimeMesh
    kind: Ints
    panel: Ints
    moment: Ints
    young: Floats
    old: Floats

    @cached_property
    def cycle(self) -> Ints:
        """The place of the life cycle that holds in each step."""
        return self.mesh.cycle[self.panel]

    @cached_property
    def is_span(self) -> np.ndarray:
        """Whether each step takes any time."""
        return self.old > self.young

    @cached_property
    def is_instant(self) -> np.ndarray:
        """Whether each step takes no time, or as good as none."""
        return self.old <= self.young * (1 + BRIEF)

    def ages(self, places: Floats) -> Floats:
        """(life, step, place): the ages at these places in [0, 1] of each step."""
        return self.young[..., None] + (self.old - self.young)[..., None] * places

    def times(self, ages: Floats) -> Floats:
        """The times of these ages, kept inside each step's panel, so that a rate is read on one side of its jump."""
        edges = self.mesh.edges
        following = np.minimum(self.panel + 1, len(edges) - 1)
        latest = edges[following] - self.mesh.slack[following]
        earliest = edges[self.panel] + self.mesh.slack[self.panel]
        return np.maximum(np.minimum(self.birth[:, None, None] + ages, latest[..., None]), earliest[..., None])

    def places_in_panel(self, ages: Floats) -> Floats:
        """Where in its step's panel each of these ages is reached, from 0 to 1."""
        edges = self.mesh.edges
        start = edges[self.panel]
        width = edges[np.minimum(self.panel + 1, len(edges) - 1)] - start
        width[width == 0] = np.inf
        return np.clip(((self.birth[:, None] - start)[..., None] + ages) / width[..., None], 0, 1)

    def part(self, lives: slice | np.ndarray, steps: slice) -> "LineSteps":
        """Some steps of some lives."""
        return LineSteps(self.birth[lives], self.mesh, *(array[lives, steps] for array in self._arrays))

    def picked(self, life: Ints, step: Ints) -> "LineSteps":
        """Single steps, each in a row of its own."""
        return LineSteps(self.birth[life], self.mesh, *(array[life, step, None] for array in self._arrays))

    def split(self, count: int) -> "LineSteps":
        """Rows of one step, each cut into `count` rows."""
        bounds = self.ages(np.arange(count + 1) / count)[:, 0]
        rows = self.part(np.repeat(np.arange(len(self.birth)), count), slice(None))
        return replace(rows, young=bounds[:, :-1].reshape(-1, 1), old=bounds[:, 1:].reshape(-1, 1))

    @property
    def _arrays(self) -> tuple[np.ndarray, ...]:
        return self.kind, self.panel, self.moment, self.young, self.old


def cut_into_steps(group: LinkedGroup, mesh: TimeMesh, lives: Lives, cuts: list[Floats]) -> LineSteps:
    """The steps of these lives, up to and including what happens at their last age.

    `cuts` are more ages at which to start a step, each array being (age,) or (life, age).
    """
    first_age = snapped(lives.first_age, group)[:, None]
    last_age = snapped(lives.last_age, group)[:, None]
    # Each mark is an array of ages, the kind of step that starts there, and whether a new panel starts with it.
    marks = [(ages, kind, False) for ages, kind in _atom_marks(group, first_age, last_age)]
    marks += _edge_marks(group, mesh, lives)
    marks += [(np.where((ages > first_age) & (ages < last_age), ages, np.inf), SPAN, False) for ages in cuts]
    marks.append((first_age, SPAN, False))
    marks.sort(key=lambda mark: mark[1])
    ages = np.hstack([ages for ages, _, _ in marks])
    ages[ages > last_age] = np.inf
    counts = [ages.shape[1] for ages, _, _ in marks]
    kinds = np.repeat([kind for _, kind, _ in marks], counts)
    opens_panel = np.repeat([opens for _, _, opens in marks], counts)

    order = np.argsort(ages, axis=1, kind="stable")[:, : (ages < np.inf).sum(axis=1).max()]
    young = ages[np.arange(len(ages))[:, None], order]
    is_real = young < np.inf
    kind = np.where(is_real, kinds[order], PADDING)
    panel = lives.panel[:, None] + np.cumsum(opens_panel[order] & is_real, axis=1)
    young = np.minimum(young, last_age)
    old = np.hstack([young[:, 1:], last_age])
    at_edge = kind == KILL
    # The overdue of a new model come straight after its kills. Those of a switch come later in the panel.
    at_edge[:, 1:] |= at_edge[:, :-1] & (kind[:, 1:] == OVERDUE)
    return LineSteps(lives.birth, mesh, kind, panel, 2 * panel + ~at_edge, young, old)


def snapped(ages: Floats, group: LinkedGroup) -> Floats:
    """The same ages, with those that differ from an atom's only by round-off put on it."""
    atoms = group.atom_ages
    if not atoms.size:
        return ages
    nearest = atoms[np.maximum(np.searchsorted(atoms * (1 - SNAP), ages, side="right") - 1, 0)]
    return np.where(np.abs(ages - nearest) <= SNAP * nearest, nearest, ages)


def _atom_marks(group: LinkedGroup, first_age: Floats, last_age: Floats) -> list[tuple[Floats, int]]:
    if not group.atom_ages.size:
        return []
    marks = [*zip(group.atoms_by_cause, range(SWITCH + 1), strict=True), (group.atom_ages, SPAN)]
    if group.has_overdue:
        marks.append((group.atoms_by_cause[SWITCH], OVERDUE))
    marks = [(ages[(ages > first_age.min()) & (ages <= last_age.max())], kind) for ages, kind in marks]
    return [(np.where(ages > first_age, ages, np.inf), kind) for ages, kind in marks]


def _edge_marks(group: LinkedGroup, mesh: TimeMesh, lives: Lives) -> list[tuple[Floats, int, bool]]:
    reached = int(mesh.panel_after((lives.birth + lives.last_age * (1 + 2 * SNAP)).max())) + 1
    edges = np.arange(lives.panel.min() + 1, min(reached + 1, len(mesh.edges)))
    ages = np.maximum(mesh.edges[edges] - lives.birth[:, None], lives.first_age[:, None])
    ages = np.where(edges > lives.panel[:, None], snapped(ages, group), np.inf)
    if group.has_overdue:
        return [(ages, KILL, True), (ages, OVERDUE, False), (ages, SPAN, False)]
    kills = mesh.log_kept[edges][:, group.types].any(axis=1)
    return [(ages[:, kills], KILL, True), (ages[:, kills], SPAN, False), (ages[:, ~kills], SPAN, True)]


def hazards_in(steps: LineSteps, group: LinkedGroup, gauss: Gauss) -> Floats:
    """(channel, member, life, step, point): each rate times the step's length, at the Gauss points.

    The channels are fertility, division, loss, and the switch to each member if there are several. At an atom of
    fertility the entry is the mean number of births.
    """
    size = len(group.types)
    ages = steps.ages(gauss.points)
    hazards = np.zeros((SWITCH + (size if size > 1 else 0), size, *ages.shape))
    times = steps.times(ages) if any(term.factor for term in group.all_terms) else ages
    for place in np.unique(steps.cycle) if len(group.terms) > 1 else [0]:
        holds = steps.cycle == place
        terms = group.terms[place]
        spans = holds & steps.is_span
        for term in terms:
            # A user's function may be senseless at ages that this type cannot reach.
            chosen = spans & (steps.young < group.cycles[place].lives[group.types[term.member]].end)
            if term.law is None or term.law.pieces:
                hazards[term.channel, term.member][chosen] += _span_hazard(term, steps, chosen, ages, times, gauss)
        if group.atom_ages.size:
            _add_atoms(hazards, terms, steps, holds, times)
        if group.has_overdue:
            _add_overdue(hazards, terms, steps, spans | (holds & (steps.kind == OVERDUE)), times)
    kills = steps.kind == KILL
    if kills.any():
        log_kept = steps.mesh.log_kept[steps.panel[kills]][:, group.types]
        hazards[LOSS][:, kills] = np.minimum(-log_kept.T, CERTAIN)[..., None]
    return hazards


def _span_hazard(term: Term, steps: LineSteps, chosen: np.ndarray, ages: Floats, times: Floats, gauss: Gauss) -> Floats:
    young = steps.young[chosen]
    old = steps.old[chosen]
    ages = ages[chosen]
    if term.law is None:
        hazard = (old - young)[:, None]
    else:
        hazard = sum(_law_hazard(piece, young, old, ages, gauss) for piece in term.law.pieces)
    if term.factor and young.size:
        return hazard * np.minimum(term.factor(ages, times[chosen]), CERTAIN**2)
    return hazard


def _law_hazard(law: Piece, young: Floats, old: Floats, ages: Floats, gauss: Gauss) -> Floats:
    """Point values, scaled so that the rule gives the law's exact integral. That holds next to a pole as well."""
    if law.constant_from == 0:
        return (law.tail_rate() * (old - young))[:, None]
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        before, after = law.cumulative(np.array([young, old]))
        exact = np.where(before < np.inf, np.clip(after - before, 0, CERTAIN), 0.0)
        rates = law.rate(ages)
        shape = rates / (rates @ gauss.weights)[:, None]
    is_sound = np.isfinite(shape @ gauss.weights)
    shape[~is_sound] = 1
    return exact[:, None] * shape


def _add_atoms(hazards: Floats, terms: list[Term], steps: LineSteps, holds: np.ndarray, times: Floats) -> None:
    unswitched = np.ones(hazards.shape[1:-1])
    for term in terms:
        chosen = holds & (steps.kind == term.cause)
        if term.law is None or not term.law.atom_ages.size or not chosen.any():
            continue
        hazard = np.zeros(chosen.shape)
        hazard[chosen] = _atom_hazard(term.law, steps.young[chosen], term.cause == FERTILITY)
        acts = hazard > 0
        if term.factor and acts.any():
            hazard[acts] *= term.factor(steps.young[acts], times[acts][:, 0])
        if term.cause == SWITCH:
            # Each switch acts on those whom the earlier ones have left. This enters the chance, not yet the hazard.
            chance = unswitched[term.member] * -np.expm1(-hazard)
            unswitched[term.member] *= np.exp(-hazard)
            hazard = chance
        hazards[term.channel, term.member] += hazard[..., None]
    switched = unswitched < 1
    if switched.any():
        with np.errstate(divide="ignore"):
            total = np.minimum(-np.log(unswitched[switched]), CERTAIN)
        hazards[SWITCH:, switched] *= (total / (1 - unswitched[switched]))[:, None]


def _atom_hazard(law: Hazard, ages: Floats, counts_births: bool) -> Floats:
    atom = np.maximum(law.atoms_passed(ages * (1 + SNAP)) - 1, 0)
    is_here = np.abs(law.atom_ages[atom] - ages) <= 2 * SNAP * ages
    if counts_births:
        return is_here * law.atom_counts[atom]
    with np.errstate(divide="ignore"):
        return is_here * np.minimum(-np.log1p(-law.atom_chances[atom]), CERTAIN)


def _add_overdue(hazards: Floats, terms: list[Term], steps: LineSteps, chosen: np.ndarray, times: Floats) -> None:
    """Make certain the event that is overdue. The law that ends a life first acts, or else the first switch."""
    undecided = np.repeat(chosen[None], hazards.shape[1], axis=0)
    for term in sorted(terms, key=lambda term: np.inf if term.cause == SWITCH else term.overdue_from):
        overdue = undecided[term.member] & (steps.young >= term.overdue_from * (1 - SNAP))
        if term.factor and overdue.any():
            overdue[overdue] = (
                np.broadcast_to(term.factor(steps.young[overdue], times[overdue][:, 0]), overdue.sum()) > 0
            )
        hazards[:, term.member, overdue] = 0
        hazards[term.channel, term.member, overdue] = CERTAIN
        undecided[term.member] &= ~overdue
