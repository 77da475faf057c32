"""M_alpha: the newborns of each type per newborn of each type, discounted at the rate alpha."""

import math
from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._util.checks import Floats, Ints
from ..model.cycle import LifeCycle
from .finite_logs import LOG_ZERO, Mask, stands_for_positive
from .integrals.life_transform import LifeTransform
from .integrals.quadrature import Moments
from .integrals.transform import FULL_ACCURACY, Transform
from .type_graph import Sparsity


class BirthMatrix:
    """M_alpha among some types, as a list of links from mothers (columns) to daughters (rows).

    Each entry is a constant share of one row of a transform.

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
        daughters, mothers, self.channel, self.mixing = self._links_of_lives()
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

    def entries(self, alpha: float) -> Moments:
        """By link: the log of the entry and the mother's mean age, on the present quadratures."""
        moments = [transform.moments(alpha) for transform in self.transforms]
        logs = self.by_link([each.logs for each in moments]) + self._log_mixing
        ages = self.by_link([each.ages for each in moments])
        return Moments(np.maximum(logs, LOG_ZERO), ages)

    def resolve(self, alpha: float, tolerance: float = FULL_ACCURACY) -> Moments:
        """`entries`, on quadratures that suit this alpha."""
        for transform in self.transforms:
            transform.resolve(alpha, tolerance)
        return self.entries(alpha)

    def errors(self) -> Floats:
        """(link,): the entries' relative errors, at the alpha for which they were last improved."""
        return self.by_link([transform.error for transform in self.transforms])

    def first_look(self) -> tuple[float, Moments]:
        """An alpha at which all entries are finite, and the entries there.

        The ages are extended until births are in sight, so an entry that is zero is so for any alpha.
        """
        alpha = max(map(_safe_alpha, self.transforms), default=0.0)
        entries = self.entries(alpha)
        if stands_for_positive(entries.logs).all():
            return alpha, entries
        for transform in self.transforms:
            while not stands_for_positive(transform.moments(alpha).logs).any():
                if not transform.extend():
                    break
        return alpha, self.entries(alpha)

    def used_links(self) -> Mask:
        """(link,): which links carry anybody. One for fertility at ages that none reach does not."""
        _, entries = self.first_look()
        return stands_for_positive(entries.logs)

    def _links_of_lives(self) -> tuple[Ints, Ints, Ints, Floats]:
        """The daughter, mother, channel and mixing of each link."""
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
        for place in np.unique(mothers[kept]).tolist():
            life = cycle.lives[members[place]]
            if life not in self.cache:
                self.cache[life] = LifeTransform(life)
            self.transform_of[place] = self.cache[life]
        return daughters[kept], mothers[kept], channels[kept], cycle.mixing.data[entries[kept]]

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
