"""The cells of one type, counted by age and fate, and what those counts would be had every cell been seen whole."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._util.checks import Floats
from ..io.cells.records import CENSORED, DIED, DIVIDED


class Counted(NamedTuple):
    """Distinct ages in order, and the number of cells at each."""

    ages: Floats
    counts: Floats

    def at_or_above(self, ages: Floats) -> Floats:
        """The number of cells whose own age is each of these or more."""
        return np.append(_sums_from(self.counts), 0.0)[np.searchsorted(self.ages, ages)]


@dataclass(frozen=True)
class EventTally:
    """The cells of one type: `counts[fate, i]` of them divided, died or were censored at `ages[i]`.

    Attributes
    ----------
    entries : Counted or None
        The ages at which cells were first seen, for those that were not seen from birth (left truncation).
    limits : Counted or None
        In a table of complete cycles only, the longest life that each cell could have shown (right truncation).
    """

    ages: Floats
    counts: Floats
    entries: Counted | None = None
    limits: Counted | None = None

    def events(self) -> Floats:
        """The number of divisions and deaths at each age."""
        return self.counts[DIVIDED] + self.counts[DIED]

    def at_risk(self) -> Floats:
        """The number of cells that are in view as they reach each age."""
        ending = self.counts.sum(axis=0)
        if self.entries is None:
            return _sums_from(ending)
        return np.maximum(_sums_from(ending) - self.entries.at_or_above(self.ages), ending)

    def from_birth(self) -> "EventTally":
        """The counts of a sample without truncation that has the same product-limit estimate."""
        if self.limits is not None:
            return EventTally(self.ages, self.counts * self._weights_of_complete_lives(self.limits))
        if self.entries is None:
            return self
        at_risk = self.at_risk()
        alive = self.counts.sum() * np.cumprod(np.append(1.0, 1 - self.events() / at_risk))
        counts = self.counts * alive[:-1] / at_risk
        counts[CENSORED] = 0
        counts[CENSORED, -1] = alive[-1]
        return EventTally(self.ages, counts)

    def _weights_of_complete_lives(self, limits: Counted) -> Floats:
        """How many cells each observed one stands for, by the estimate of Lynden-Bell (1971, MNRAS 155, 95).

        It is Kaplan-Meier's with age running backwards. A cell is at risk at an age if it ended no later, and could
        have been seen to end then.
        """
        ending = self.counts.sum(axis=0)
        longer = _sums_from(ending) - ending
        # If every cell at risk ended at this very age, the estimate would leave no chance for a shorter life.
        at_risk = np.maximum(limits.at_or_above(self.ages) - longer, ending + (np.arange(len(ending)) > 0))
        ended_by = np.append(np.cumprod((1 - ending / at_risk)[:0:-1])[::-1], 1.0)
        weights = ended_by / at_risk
        return weights / weights[ending >= 1].min(initial=weights.max())


def counted(ages: Floats, weights: Floats | None) -> Counted:
    """These ages, each with the sum of its weights."""
    distinct, index = np.unique(ages, return_inverse=True)
    return Counted(distinct, np.bincount(index, weights, len(distinct)).astype(float))


def _sums_from(counts: Floats) -> Floats:
    return np.cumsum(counts[::-1])[::-1]
