"""The right side of the backward equation: the chances of individuals, given those of the newborns yet to come.

There are two ways to the same sums. `PointByPoint` is the general one, and `ByMoments` is quicker where it applies.
"""

from functools import cached_property

import numpy as np

from .._util.checks import Floats, Ints
from .broods import (
    ENDS,
    LASTS,
    SURE_TO_LAST,
    brood_chances,
    daughter_types,
    log_all_end,
    newborn_chances,
    normalised,
)
from .discretisation import Refinement
from .fixed_point import Map
from .linked_groups import DIVISION, FERTILITY, LOSS, SWITCH, LinkedGroup
from .newborn_lines import Newborns
from .occupancy import Occupancy, occupancy
from .steps import LineSteps

_NOWHERE = np.zeros(())


class PointByPoint:
    """Lives of one group, with the newborns' chances interpolated to every Gauss point of every step.

    `hazards` are those of `hazards_in`. `afterwards` (life, member, census or 1, 2) holds the chances at the end.
    """

    def __init__(
        self, group: LinkedGroup, steps: LineSteps, hazards: Floats, afterwards: Floats, resolution: Refinement
    ) -> None:
        self._group = group
        self._steps = steps
        self._hazards = hazards
        self.afterwards = afterwards
        self._resolution = resolution

    def work(self, censuses: int) -> float:
        """About the number of values that `chances` computes."""
        size = len(self._group.types)
        return self._hazards[0].size * censuses * (size**2 if self._group.fertile else 1) / 4

    def chances(self, newborns: Newborns) -> Floats:
        """(life, member, census, 2)."""
        return self._chances(newborns, self.afterwards)

    def in_panel(self, rows: slice, panel: int, newborns: Newborns) -> Map:
        """The chances of some lives that begin in a panel, as a function of the newborns' chances in that panel."""
        panels = self._steps.panel[rows]
        at_end = self.afterwards[rows]
        if (panels > panel).any():
            at_end = self._part(rows, panels > panel)._chances(newborns, at_end)
        at_end = np.broadcast_to(at_end, (*at_end.shape[:2], len(newborns.census), 2))
        inside = self._part(rows, panels == panel)
        slot = np.zeros_like(newborns.slot)

        def at_birth(chances: Floats, columns: Ints) -> Floats:
            trial = Newborns(newborns.mesh, chances[None], slot, newborns.census[columns])
            return inside._chances(trial, at_end[:, :, columns])

        return at_birth

    def _part(self, rows: slice, chosen: np.ndarray) -> "PointByPoint":
        """These lives, with nothing happening outside the chosen steps."""
        used = np.flatnonzero(chosen.any(axis=0))
        columns = slice(used[0], used[-1] + 1)
        hazards = self._hazards[:, :, rows, columns] * chosen[:, columns, None]
        steps = self._steps.part(rows, columns)
        return PointByPoint(self._group, steps, hazards, self.afterwards[rows], self._resolution)

    def _chances(self, newborns: Newborns, afterwards: Floats) -> Floats:
        settling = self._settling(newborns)
        if self._group.fertile:
            followed = _follow(settling[LASTS] + settling[ENDS], self._hazards, self._steps, self._resolution)
            gained = np.einsum("fnjlsp,onjlsp->lfjo", followed.weights, settling)
            return gained + np.einsum("fnjl,lnjo->lfjo", followed.left, afterwards)
        gained = np.einsum("fnlsp,onjlsp->lfjo", self._occupancy.weights, settling)
        return gained + np.einsum("fnl,lnjo->lfjo", self._occupancy.left, afterwards)

    def _settling(self, newborns: Newborns) -> Floats:
        """(outcome, member, census, life, step, point): the hazard of an event that settles the outcome.

        A division or a loss settles it. So does a birth whose line lasts, whatever becomes of the mother.
        """
        hazards = self._hazards
        settling = np.zeros((2, hazards.shape[1], len(newborns.census), *hazards.shape[2:]))
        settling[ENDS] = hazards[LOSS][:, None]
        for place, member, chosen, basis, ages, times in self._births:
            cycle = self._group.cycles[place]
            mother = self._group.types[member]
            slots = newborns.slot[self._steps.panel[chosen]]
            known = newborns.chances[np.ix_(slots, np.arange(basis.shape[-1]), daughter_types(cycle, mother))]
            by_type = (basis @ known.reshape(*known.shape[:2], -1)).reshape(*ages.shape, *known.shape[2:])
            one = normalised(newborn_chances(cycle, mother, by_type, ages, times))
            brood = brood_chances(cycle.lives[mother], one, ages, times)
            born = hazards[DIVISION, member][chosen][..., None, None] * brood
            if self._group.fertile:
                born[..., LASTS] += self._lasting_births(member, chosen, one)
            settling[:, member][:, :, chosen] += born.transpose(3, 2, 0, 1)
        is_after_census = self._steps.moment > 2 * newborns.census[:, None, None]
        if is_after_census.any():
            settling[LASTS][:, is_after_census] += settling[ENDS][:, is_after_census]
            settling[ENDS][:, is_after_census] = 0
        return settling

    def _lasting_births(self, member: int, chosen: np.ndarray, one: Floats) -> Floats:
        """(step, point, census): the hazard of a birth whose line lasts. Births are Poisson, but rounded at an atom."""
        mean = self._hazards[FERTILITY, member][chosen][..., None]
        hazard = mean * one[..., LASTS]
        is_atom = self._steps.kind[chosen] == FERTILITY
        if is_atom.any():
            hazard[is_atom] = -log_all_end(mean[is_atom], one[is_atom])
        return hazard

    @cached_property
    def _occupancy(self) -> Occupancy:
        """Of a group without fertility, for which it does not depend on the newborns' chances."""
        return _follow(self._hazards[DIVISION] + self._hazards[LOSS], self._hazards, self._steps, self._resolution)

    @cached_property
    def _births(self) -> list[tuple[int, int, np.ndarray, Floats, Floats, Floats]]:
        """For each life cycle and member: the steps with any birth, and their points' basis, ages and times."""
        steps = self._steps
        has_births = (self._hazards[FERTILITY] + self._hazards[DIVISION]).any(axis=-1)
        ages = steps.ages(self._resolution.gauss.points)
        times = steps.times(ages)
        places = steps.places_in_panel(ages)
        found = []
        for place in np.unique(steps.cycle):
            for member, bears in enumerate(has_births):
                chosen = bears & (steps.cycle == place)
                if chosen.any():
                    basis = self._resolution.radau.basis(places[chosen])
                    basis[steps.moment[chosen] % 2 == 0] = np.eye(basis.shape[-1])[0]
                    found.append((place, member, chosen, basis, ages[chosen], times[chosen]))
        return found


class ByMoments:
    """The same for lives without fertility, whose broods' chances depend on the time of birth alone.

    Those chances are then polynomials too, and a life reduces to the weight that it gives to each node of each panel.
    """

    def __init__(
        self, group: LinkedGroup, steps: LineSteps, hazards: Floats, afterwards: Floats, resolution: Refinement
    ) -> None:
        self._group = group
        self._first = int(steps.panel.min())
        self._count = int(steps.panel.max()) + 1 - self._first
        followed = _follow(hazards[DIVISION] + hazards[LOSS], hazards, steps, resolution)
        self._left = followed.left
        self.afterwards = afterwards

        divisions = (followed.weights * hazards[DIVISION]).transpose(2, 3, 0, 1, 4)
        lives, _, size, _, points = divisions.shape
        divisions = divisions.reshape(lives, -1, size * size, points)
        # Under a law of atoms, most steps have no division.
        life, step = np.nonzero(divisions.any(axis=(2, 3)))
        dividing = steps.picked(life, step)
        places = dividing.places_in_panel(dividing.ages(resolution.gauss.points))[:, 0]
        moments = np.zeros((*divisions.shape[:3], len(resolution.radau.to_series)))
        moments[life, step] = divisions[life, step] @ resolution.radau.polynomials(places)
        by_panel = _sums_by(steps.panel - self._first, moments, self._count) @ resolution.radau.to_series
        # (life, first member, panel, member at division, node)
        self._weights = np.ascontiguousarray(by_panel.reshape(lives, self._count, size, size, -1).swapaxes(1, 2))

        losses = np.einsum("fnlsp,nlsp->lsf", followed.weights, hazards[LOSS])
        # (life, first member, moment)
        self._losses = _sums_by(steps.moment - 2 * self._first, losses, 2 * self._count).swapaxes(1, 2)

    def work(self, censuses: int) -> float:
        """About the number of values that `chances` computes, of which each is very cheap."""
        return self._weights.size * censuses / 200

    def chances(self, newborns: Newborns) -> Floats:
        """(life, member, census, 2)."""
        return self._from_panel_on(slice(None), self._first, newborns)

    def in_panel(self, rows: slice, panel: int, newborns: Newborns) -> Map:
        """The chances of some lives that begin in a panel, as a function of the newborns' chances in that panel."""
        known = self._from_panel_on(rows, panel + 1, newborns)
        weights = self._weights[rows, :, panel - self._first].reshape(known.shape[0] * known.shape[1], -1)
        place = newborns.mesh.cycle[panel]

        def at_birth(chances: Floats, columns: Ints) -> Floats:
            broods = self._broods(place, chances[None]).reshape(weights.shape[1], -1)
            return known[:, :, columns] + (weights @ broods).reshape(*known.shape[:2], -1, 2)

        return at_birth

    def _from_panel_on(self, rows: slice, first: int, newborns: Newborns) -> Floats:
        """All that comes of these lives, but for their divisions before the `first` panel."""
        # A loss ends the line if it comes by the census. Otherwise the line has lasted.
        is_by_census = 2 * self._first + np.arange(2 * self._count)[:, None] <= 2 * newborns.census
        losses = self._losses[rows]
        outliving = np.einsum("fnl,lnjo->lfjo", self._left[..., rows], self.afterwards[rows])
        chances = outliving + np.stack([losses @ ~is_by_census, losses @ is_by_census], axis=-1)
        panels = np.arange(first, self._first + self._count)
        if not panels.size:
            return chances
        weights = self._weights[rows, :, first - self._first :].reshape(chances.shape[0] * chances.shape[1], -1)
        later = newborns.chances[newborns.slot[panels]]
        cycle = newborns.mesh.cycle[panels]
        broods = np.empty((len(panels), len(self._group.types), later.shape[1], *later.shape[3:]))
        for place in set(cycle.tolist()):
            broods[cycle == place] = self._broods(place, later[cycle == place])
        if panels[-1] >= newborns.census.min():
            is_after_census = panels[:, None] >= newborns.census
            broods = np.where(is_after_census[:, None, None, :, None], SURE_TO_LAST, broods)
        return chances + (weights @ broods.reshape(weights.shape[1], -1)).reshape(chances.shape)

    def _broods(self, place: int, chances: Floats) -> Floats:
        """(panel, member, node, census, 2), from the newborns' (panel, node, type, census, 2) in one life cycle."""
        cycle = self._group.cycles[place]
        broods = []
        for mother in self._group.types.tolist():
            one = newborn_chances(cycle, mother, chances[:, :, daughter_types(cycle, mother)], _NOWHERE, _NOWHERE)
            broods.append(brood_chances(cycle.lives[mother], one, _NOWHERE, _NOWHERE)[:, None])
        return np.concatenate(broods, axis=1)


Lifelines = PointByPoint | ByMoments


def lifelines_of(
    group: LinkedGroup, steps: LineSteps, hazards: Floats, afterwards: Floats, resolution: Refinement
) -> Lifelines:
    """The quicker of the two ways that suits the group."""
    # The overdue of a new model, or of a law whose factor comes on, divide at the very edge of a panel. Its
    # polynomial does not hold there.
    bounded = [term for term in group.all_terms if term.overdue_from < np.inf]
    divides_at_edges = any(term.factor or len(group.cycles) > 1 for term in bounded)
    if group.fertile or divides_at_edges or not group.inherits_uniformly:
        return PointByPoint(group, steps, hazards, afterwards, resolution)
    return ByMoments(group, steps, hazards, afterwards, resolution)


def _follow(ending: Floats, hazards: Floats, steps: LineSteps, resolution: Refinement) -> Occupancy:
    return occupancy(ending, hazards[SWITCH:], ~steps.is_instant, resolution.gauss)


def _sums_by(labels: Ints, values: Floats, count: int) -> Floats:
    """Sum `values` (life, step, ...) over the steps that share a label, which rises along each life."""
    flat = (labels + count * np.arange(len(labels))[:, None]).ravel()
    starts = np.flatnonzero(np.append(True, flat[1:] != flat[:-1]))
    sums = np.zeros((len(labels) * count, *values.shape[2:]))
    sums[flat[starts]] = np.add.reduceat(values.reshape(len(flat), *values.shape[2:]), starts)
    return sums.reshape(len(labels), count, *values.shape[2:])
