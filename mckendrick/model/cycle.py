"""A model in the form that the numerics use: one Life a type, and sparse links between the types."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._util.checks import Floats, Ints, TypeName
from .._util.graphs import reached_from, strong_labels
from .inheritance import Column
from .life import CHECKED_LEVEL, Life, factor_at
from .switching import Switch, reach_with_switching
from .varying import Varying


@dataclass(frozen=True, eq=False)
class LifeCycle:
    """Births go through channels, so that types x types x ages is never formed.

    The births of type x per newborn of type x' at age a are the sum over the channels c of mother x' of
    ``mixing[x, c] * channel_weights(a)[c] * (offspring * division + fertility)(a) * survival(a)``.
    A mother whose transition and viability are numbers has one channel, and otherwise one for each daughter type.

    Attributes
    ----------
    types : tuple
    lives : tuple of Life
        By type. A `Life` knows nothing of switching.
    transition, viability : list of dict
        By mother: a number, Piece or Varying for each daughter's index, with the same sorted keys in both.
    switches : tuple of Switch
        Where atoms share an age, those of a life act first. Then the switches act in this order, each on those who
        were of its source type just before the switches and have not yet switched.
    """

    types: tuple[TypeName, ...]
    lives: tuple[Life, ...]
    transition: list[Column]
    viability: list[Column]
    switches: tuple[Switch, ...] = ()

    @cached_property
    def channel_mother(self) -> Ints:
        """(channel,): the mother's type, in rising order."""
        return np.repeat(np.arange(len(self.lives)), [life.channels for life in self.lives])

    @cached_property
    def mixing(self) -> sparse.csr_array:
        """(daughter, channel): the share of a channel's births that are viable newborns of each type."""
        daughters, channels, shares = self.birth_entries
        places = (daughters.astype(np.int32), channels.astype(np.int32))
        return sparse.csr_array((shares, places), shape=(len(self.types), len(self.channel_mother)))

    @cached_property
    def descent(self) -> sparse.csr_array:
        """(mother, daughter): nonzero where the mother can have such a daughter."""
        mothers, daughters = self.birth_links
        places = (mothers.astype(np.int32), daughters.astype(np.int32))
        return sparse.csr_array((self.birth_entries[2], places), shape=(len(self.types),) * 2)

    @cached_property
    def birth_links(self) -> Ints:
        """(2, link): every type of mother, above each type of daughter that she can have."""
        daughters, channels, _ = self.birth_entries
        return np.array([self.channel_mother[channels], daughters])

    @cached_property
    def switch_links(self) -> Ints:
        """(2, switch): the sources above the targets."""
        return np.array([(each.source, each.target) for each in self.switches], dtype=np.intp).reshape(-1, 2).T

    @cached_property
    def varying(self) -> tuple[Varying, ...]:
        """Every distinct rate or factor that depends on time or on the population."""
        rates = [rate for life in self.lives for rate in life.all_varying]
        rates += [rate for switch in self.switches for rate in switch.varying]
        return tuple(dict.fromkeys(rates))

    @cached_property
    def oldest_switcher(self) -> float:
        """Roughly, the greatest age that matters among the types that switching links; 0 if there are none."""
        return reach_with_switching(self.lives, self.switches, CHECKED_LEVEL) if self.switches else 0.0

    def links_at(self, mother: int, age: Floats) -> tuple[Ints, Floats, Floats]:
        """A mother's daughter types (n,), with the transition and the viability (n, *age.shape) at these ages."""
        daughters = np.array(list(self.transition[mother]), dtype=np.intp)
        chances = np.array([factor_at(factor, age) for factor in self.transition[mother].values()])
        viable = np.array([factor_at(factor, age) for factor in self.viability[mother].values()])
        return daughters, chances, viable

    @cached_property
    def birth_entries(self) -> tuple[Ints, Ints, Floats]:
        """The daughter, the channel and the share of each nonzero entry of `mixing`."""
        entries = []
        first_channel = 0
        for life, chances, viable in zip(self.lives, self.transition, self.viability, strict=True):
            for place, daughter in enumerate(chances if life.fertile else ()):
                if life.links:
                    entries.append((daughter, first_channel + place, float(viable[daughter] != 0)))
                else:
                    entries.append((daughter, first_channel, chances[daughter] * viable[daughter]))  # type: ignore
            first_channel += life.channels
        table = np.array(entries, dtype=float).reshape(-1, 3)
        daughters, channels, shares = table[table[:, 2] > 0].T
        return daughters.astype(np.intp), channels.astype(np.intp), shares


def reachable(cycles: Iterable[LifeCycle], present: Any) -> Ints:
    """The sorted types that are present (a mask), or that those lead to by birth or by switching in any cycle."""
    if np.all(present) or not np.any(present):
        return np.flatnonzero(present)
    sources, targets = _all_links(cycles)
    return reached_from(np.flatnonzero(present), sources, targets, len(present))


def renewing_classes(cycles: Iterable[LifeCycle], among: Ints) -> list[Ints]:
    """The largest sets of types in `among` that all lead to each other, with a birth somewhere on the way."""
    cycles = list(cycles)
    sources, targets = _all_links(cycles)
    labels = strong_labels(sources, targets, len(cycles[0].types))
    mothers, daughters = labels[np.hstack([cycle.birth_links for cycle in cycles])]
    renewing = np.intersect1d(mothers[mothers == daughters], labels[among])
    return [among[labels[among] == label] for label in renewing]


def _all_links(cycles: Iterable[LifeCycle]) -> Ints:
    return np.hstack([links for cycle in cycles for links in (cycle.birth_links, cycle.switch_links)])
