"""M_alpha: the newborns of each type per newborn of each type, discounted at the rate alpha."""

import math
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._util.checks import Floats, Ints
from ..model.cycle import LifeCycle
from .finite_logs import LOG_ZERO, Mask, stands_for_positive
from .integrals.life_transform import LifeTransform
from .integrals.point_masses import LogMoments
from .integrals.transform import FULL_ACCURACY, Transform
from .switching.linked_types import LinkedTypes, comes_from, leads_to, split_into_linked
from .switching.matrix_transform import MatrixTransform
from .type_graph import Sparsity

# A first look at switching types resolves their integrals to this share, to find all their births.
FIRST_LOOK_TOLERANCE = 1e-3


class _LinkArrays(NamedTuple):
    daughters: Ints
    mothers: Ints
    channel: Ints
    mixing: Floats


class BirthMatrix:
    """M_alpha among some types, as a list of links from mothers (columns) to daughters (rows).

    Each entry is a constant share of one row of a transform. A mother's type is the one that she
    was born with, whatever she has switched to when she gives birth.

    Parameters
    ----------
    cycle : LifeCycle
    members : (type,) array, optional
        The types, as sorted indices into the life cycle's. A type's *place* is its index here.
    cache : dict, optional
        Transforms made before, which this matrix uses and adds to.

    Attributes
    ----------
    sparsity : Sparsity
        The links, by place.
    channel : (link,) array
        The link's row in its mother's transform.
    mixing : (link,) array
        The share of that row that the link takes.
    transform_of : dict
        The transform of each place that has daughters here.
    transforms : list of Transform
        The distinct ones.
    """

    def __init__(
        self, cycle: LifeCycle, members: Ints | None = None, cache: dict[Hashable, Transform] | None = None
    ) -> None:
        self.cycle = cycle
        self.members = np.arange(len(cycle.types)) if members is None else members
        self.cache = {} if cache is None else cache
        self.transform_of: dict[int, Transform] = {}
        links = self._links_of_lives()
        if cycle.switches:
            links = _LinkArrays(*map(np.concatenate, zip(links, *self._links_through_switching(), strict=True)))
        daughters, mothers, self.channel, self.mixing = links
        self.sparsity = Sparsity(len(self.members), daughters, mothers)
        self.transforms = list(dict.fromkeys(self.transform_of.values()))
        self._log_mixing = np.log(self.mixing)
        self._stacked_row = self._first_rows()[mothers] + self.channel

    def among(self, places: Ints) -> "BirthMatrix":
        """The matrix among some of these members."""
        return BirthMatrix(self.cycle, self.members[places], self.cache)

    def places(self, types: Ints) -> Ints:
        """The places of some members."""
        return np.searchsorted(self.members, types)

    @cached_property
    def abscissa(self) -> float:
        """Some entry is infinite left of this alpha."""
        return max((transform.abscissa for transform in self.transforms), default=-math.inf)

    def by_link(self, by_transform: Sequence[NDArray]) -> NDArray:
        """(link, ...): each link's row, from an array (row, ...) for each transform."""
        if not by_transform:
            return np.empty(0)
        return np.concatenate(by_transform)[self._stacked_row]

    def entries(self, alpha: float) -> LogMoments:
        """By link: the log of the entry and the mother's mean age, on the present quadratures."""
        moments = [transform.moments(alpha) for transform in self.transforms]
        logs = self.by_link([each.logs for each in moments]) + self._log_mixing
        ages = self.by_link([each.ages for each in moments])
        return LogMoments(np.maximum(logs, LOG_ZERO), ages)

    def resolve(self, alpha: float, tolerance: float = FULL_ACCURACY) -> LogMoments:
        """`entries`, on quadratures that suit this alpha."""
        for transform in self.transforms:
            transform.resolve(alpha, tolerance)
        return self.entries(alpha)

    def errors(self) -> Floats:
        """(link,): the entries' relative errors, at the alpha for which they were last improved."""
        return self.by_link([transform.error for transform in self.transforms])

    def first_look(self) -> tuple[float, LogMoments]:
        """An alpha at which all entries are finite, and the entries there.

        The ages are extended until births are in sight, so an entry that is zero is so for any alpha.
        """
        alpha = max(map(_safe_alpha, self.transforms), default=0.0)
        entries = self.entries(alpha)
        if stands_for_positive(entries.logs).all():
            return alpha, entries
        for transform in self.transforms:
            if isinstance(transform, MatrixTransform):
                transform.resolve(alpha, FIRST_LOOK_TOLERANCE)
            while not stands_for_positive(transform.moments(alpha).logs).any():
                if not transform.extend():
                    break
        return alpha, self.entries(alpha)

    def used_links(self) -> Mask:
        """(link,): which links carry anybody. One for fertility at ages that none reach does not."""
        _, entries = self.first_look()
        return stands_for_positive(entries.logs)

    @cached_property
    def _switching(self) -> Ints:
        """The members that switch, or that can be entered at an age that their own life never reaches."""
        sources, targets = self.cycle.switch_links
        ending = [at for at in targets if self.cycle.lives[at].end < math.inf]
        return np.intersect1d(self.members, np.append(sources, ending)).astype(np.intp)

    def _links_of_lives(self) -> _LinkArrays:
        """The links from mothers who do not switch."""
        cycle = self.cycle
        members = self.members
        # These are the members' rows of a CSR matrix. SciPy's indexing would take longer than
        # the whole growth rate of a small model.
        starts = cycle.mixing.indptr[members]
        counts = cycle.mixing.indptr[members + 1] - starts
        entries = np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        daughters = np.repeat(np.arange(len(members)), counts)
        channels = cycle.mixing.indices[entries]
        mother_types = cycle.channel_mother[channels]
        channels = channels - np.searchsorted(cycle.channel_mother, mother_types)
        mothers = np.minimum(self.places(mother_types), len(members) - 1)
        kept = members[mothers] == mother_types
        if cycle.switches:
            kept &= ~np.isin(mother_types, self._switching)
        for place in np.unique(mothers[kept]).tolist():
            life = cycle.lives[members[place]]
            if life not in self.cache:
                self.cache[life] = LifeTransform(life)
            self.transform_of[place] = self.cache[life]
        return _LinkArrays(daughters[kept], mothers[kept], channels[kept], cycle.mixing.data[entries[kept]])

    def _links_through_switching(self) -> Iterator[_LinkArrays]:
        """The links from each mother who switches. They may lead through types that are no members."""
        cycle = self.cycle
        switching = self._switching
        bearing, born = cycle.birth_links[:, np.isin(cycle.birth_links[1], self.members)]
        on_the_way = np.intersect1d(leads_to(cycle, switching), comes_from(cycle, bearing))
        for types in split_into_linked(cycle, on_the_way):
            daughters = np.unique(born[np.isin(bearing, types)])
            key = (tuple(types), tuple(daughters))
            if key not in self.cache:
                self.cache[key] = MatrixTransform(LinkedTypes(cycle, types), daughters)
            for mother in np.intersect1d(types, switching):
                place = int(self.places(mother))
                self.transform_of[place] = self.cache[key]
                own = np.unique(born[np.isin(bearing, leads_to(cycle, np.array([mother])))])
                rows = np.searchsorted(daughters, own) * len(types) + np.searchsorted(types, mother)
                yield _LinkArrays(self.places(own), np.full(len(own), place), rows, np.ones(len(own)))

    def _first_rows(self) -> Ints:
        """(type,): where each mother's transform starts, when the rows of all are stacked."""
        first_row = {}
        stacked = 0
        for transform in self.transforms:
            first_row[transform] = stacked
            stacked += len(transform.error)
        result = np.zeros(len(self.members), dtype=np.intp)
        for place, transform in self.transform_of.items():
            result[place] = first_row[transform]
        return result


def _safe_alpha(transform: Transform) -> float:
    """0, unless some live and bear for ever, and so have infinitely many offspring undiscounted."""
    tail = transform.quadrature.tail
    if tail is None or tail.decay:
        return 0.0
    return 1 / tail.start if tail.start else tail.event_rate
