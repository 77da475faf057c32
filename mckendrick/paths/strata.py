"""The strata among which an ensemble of paths is spread, and the routes by which weight flows between them.

At a birth a path forgets all but its type and the phase of the period. So a stratum is the newborns of one type in one
bin of phase. With constant rates there is a single bin.

Past some age a life's rates may no longer depend on age. Such an individual is called ageless. She too can forget her
past, and joins a stratum of the ageless of her type, at the start of the next bin. However long she lives after that,
no path has to follow her for more than a bin.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._util.checks import Floats, Ints
from ..long_run.timeline import Timeline
from .generation import GenerationBirths
from .newborns import Occasions


@dataclass(frozen=True)
class Member:
    """The newborns, or the ageless, of the type that has this place in this group."""

    group: int
    place: int
    ageless: bool


@dataclass(frozen=True)
class Route:
    """A way from one member to the `targets`, each of which gets a `share` (target, bin) of the weight.

    It is by births to mothers of the type at the place `mother` in the member's group. If `mother` is None, it is by
    living on among the ageless.
    """

    mother: int | None
    targets: Ints
    share: Floats


@dataclass(frozen=True)
class Strata:
    """Members in bins of phase between `edges`. A stratum's index is member * bins + bin.

    Attributes
    ----------
    groups : list of arrays
        Types that switch to each other. A type that never switches is a group by itself.
    ageless_from : (group,) array
        The age at which they join the ageless, or inf.
    """

    timeline: Timeline
    groups: list[Ints]
    ageless_from: Floats
    edges: Floats

    @property
    def bins(self) -> int:
        """How many bins of phase there are."""
        return len(self.edges) - 1

    @property
    def shape(self) -> tuple[int, int]:
        """Members and bins."""
        return len(self.members), self.bins

    @property
    def has_switching(self) -> bool:
        """Whether any group has several types."""
        return any(len(group) > 1 for group in self.groups)

    @cached_property
    def stretch(self) -> Ints:
        """(bin,): the stretch of the timeline that holds it."""
        return np.searchsorted(self.timeline.edges, self.edges[:-1], side="right") - 1

    @cached_property
    def members(self) -> list[Member]:
        """Group by group: the newborns of each type that can be born, and then the ageless."""
        born = {daughter for group in self.groups for kind in group for daughter in self._daughters(kind)}
        members = []
        for index, group in enumerate(self.groups):
            members += [Member(index, place, False) for place, kind in enumerate(group) if kind in born]
            if self.ageless_from[index] < math.inf:
                members += [Member(index, place, True) for place in range(len(group))]
        return members

    @cached_property
    def routes(self) -> list[list[Route]]:
        """By group: the routes from any of its members."""
        ageless: list[list[int]] = [[] for _ in self.groups]
        for index, member in enumerate(self.members):
            if member.ageless:
                ageless[member.group].append(index)
        result = []
        for group, targets in zip(self.groups, ageless, strict=True):
            routes = [self._birth_route(place, kind) for place, kind in enumerate(group.tolist())]
            routes.append(Route(None, np.array(targets, dtype=np.intp), np.ones((len(targets), self.bins))))
            result.append([route for route in routes if route.targets.size])
        return result

    @cached_property
    def reach(self) -> list[int]:
        """By member: in how many bins, counted from its own, the weight of a stratum can arrive."""
        result = []
        two_periods = np.append(self.edges[:-1], self.edges + self.timeline.period)
        for member in self.members:
            age = 0.0 if member.ageless else self.ageless_from[member.group]
            last_bin = np.searchsorted(two_periods, self.edges[1:] + age)
            # One bin more allows for round-off.
            result.append(min(self.bins, int((last_bin - np.arange(self.bins)).max()) + 2))
        return result

    @cached_property
    def entries(self) -> tuple[Ints, Ints]:
        """The stratum that each entry of a tally flows to, and the one that it flows from.

        Entries run over members, their routes, the routes' targets, the source's bin, and the bins in its reach.
        """
        targets = [np.empty(0, dtype=np.intp)]
        sources = [np.empty(0, dtype=np.intp)]
        for index, member in enumerate(self.members):
            target_bin = self.target_bins(index)
            source = index * self.bins + np.repeat(np.arange(self.bins), self.reach[index])
            for route in self.routes[member.group]:
                targets.append((route.targets[:, None] * self.bins + target_bin).ravel())
                sources.append(np.tile(source, len(route.targets)))
        return np.concatenate(targets), np.concatenate(sources)

    def target_bins(self, member: int) -> Ints:
        """The bins in reach of each of a member's bins, in one row."""
        return ((np.arange(self.bins)[:, None] + np.arange(self.reach[member])) % self.bins).ravel()

    def inheritance(self, kind: int, births: GenerationBirths) -> Floats:
        """(target, birth): transition times viability at these births, or one row of ones if it is in the shares."""
        if not self._inheritance_varies(kind):
            return np.ones((1, len(births.age)))
        wanted = [daughter for daughter in self._daughters(kind) if daughter in self._newborn_member]
        result = np.zeros((len(wanted), len(births.age)))
        for model, cycle in enumerate(self.timeline.cycles):
            mine = np.flatnonzero(self.timeline.model[births.stretch] == model)
            daughters, transition, viability = Occasions(births.age, births.time)[mine].links(cycle, kind)
            _, rows, own_rows = np.intersect1d(wanted, daughters, return_indices=True)
            result[np.ix_(rows, mine)] = (transition * viability)[own_rows]
        return result

    @cached_property
    def _newborn_member(self) -> dict[int, int]:
        """By type: the index of its newborns among the members."""
        newborns = ((index, member) for index, member in enumerate(self.members) if not member.ageless)
        return {int(self.groups[member.group][member.place]): index for index, member in newborns}

    def _daughters(self, kind: int) -> list[int]:
        fertile = [cycle for cycle in self.timeline.cycles if cycle.lives[kind].fertile]
        return sorted({daughter for cycle in fertile for daughter in cycle.transition[kind]})

    def _inheritance_varies(self, kind: int) -> bool:
        return any(life.links for life in self.timeline.lives(kind))

    def _birth_route(self, place: int, kind: int) -> Route:
        daughters = [daughter for daughter in self._daughters(kind) if daughter in self._newborn_member]
        share = np.ones((len(daughters), len(self.timeline.models)))
        if not self._inheritance_varies(kind):
            for model, cycle in enumerate(self.timeline.cycles):
                for factors in (cycle.transition[kind], cycle.viability[kind]):
                    share[:, model] *= np.array([factors.get(daughter, 0) for daughter in daughters], dtype=float)
        targets = np.array([self._newborn_member[daughter] for daughter in daughters], dtype=np.intp)
        return Route(place, targets, share[:, self.timeline.model[self.stretch]])
