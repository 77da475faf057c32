"""The entries of M_alpha: expected newborns of each type per newborn of each type, discounted at the rate alpha."""

from functools import cached_property

import numpy as np

from .._util.checks import Floats, Ints
from ..model.cycle import LifeCycle
from ..model.life import Life
from .rule import NOTHING
from .transform import FULL, Transform
from .vectors import Pattern, log_sum


class Kernel:
    """M_alpha among some of a life cycle's types, as a list of links from mothers (columns) to daughters (rows).

    Attributes
    ----------
    members : (type,) array
        The types, as sorted indices into the life cycle's.
    pattern : Pattern
        The links, by place in `members`.
    mixing : (link,) array
        The share of its channel's births that each link takes.
    channel : (link,) array
        That channel, counted within the mother's life.
    transforms : list of Transform
        One for each distinct life. They are taken from `shared`, and new ones are added to it.
    """

    def __init__(self, cycle: LifeCycle, members: Ints | None = None, shared: dict[Life, Transform] | None = None):
        self.cycle, self.shared = cycle, {} if shared is None else shared
        self.members = members = np.arange(len(cycle.types)) if members is None else members
        matrix = cycle.mixing
        counts = matrix.indptr[members + 1] - (starts := matrix.indptr[members])
        entries = np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        mothers = cycle.channel_mother[channels := matrix.indices[entries]]
        places = np.minimum(np.searchsorted(members, mothers), len(members) - 1)
        inside = members[places] == mothers
        self.pattern = Pattern(len(members), np.repeat(np.arange(len(members)), counts)[inside], places[inside])
        self.mixing = matrix.data[entries[inside]]
        self.channel = (channels - np.searchsorted(cycle.channel_mother, mothers))[inside]
        first_rows: dict[Life, int] = {}
        first_row, rows = np.zeros(len(members), dtype=np.intp), 0
        for place in np.unique(self.pattern.columns).tolist():
            life = cycle.lives[members[place]]
            if life not in first_rows:
                first_rows[life], rows = rows, rows + life.channels
                self.shared[life] = self.shared.get(life) or Transform(life)
            first_row[place] = first_rows[life]
        self.transforms = [self.shared[life] for life in first_rows]
        self._row, self._log_mixing = first_row[self.pattern.columns] + self.channel, np.log(self.mixing)

    def among(self, places: Ints) -> "Kernel":
        """The kernel of some of these members."""
        return Kernel(self.cycle, self.members[places], self.shared)

    @cached_property
    def abscissa(self) -> float:
        """Some entry is infinite left of this alpha."""
        return max((transform.abscissa for transform in self.transforms), default=-np.inf)

    def by_link(self, rows: list) -> Floats:
        """(link, ...): from an array (channel, ...) for each transform, the row of each link's channel."""
        return np.concatenate(rows)[self._row] if rows else np.empty(0)

    def by_channel(self, logs: Floats) -> list[Floats]:
        """For each member (channel,): from a log for each link, the log of the sum over each of its channels."""
        ends = np.cumsum([self.cycle.lives[at].channels for at in self.members])
        groups = np.append(0, ends)[self.pattern.columns] + self.channel
        return np.split(log_sum(groups, logs, ends[-1]), ends[:-1])

    def entries(self, alpha: float) -> tuple[Floats, Floats]:
        """(link,) twice, on the rules as they stand: the log of the entry, and the mother's mean age in it."""
        moments = [transform.rule.moments(alpha) for transform in self.transforms]
        logs, ages = (self.by_link([each[part] for each in moments]) for part in (0, 1))
        return np.maximum(logs + self._log_mixing, NOTHING), ages

    def errors(self) -> Floats:
        """(link,): the entries' relative errors, at the alpha for which they were last improved."""
        return self.by_link([transform.error for transform in self.transforms])

    def resolve(self, alpha: float, tolerance: float = FULL) -> tuple[Floats, Floats]:
        """`entries`, on rules that suit this alpha."""
        for transform in self.transforms:
            transform.resolve(alpha, tolerance)
        return self.entries(alpha)
