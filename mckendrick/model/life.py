"""Everything that happens to an individual of one type, by age."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._util.checks import Floats
from .hazard import SNAP, Hazard, distinct
from .piece import OLDEST, Piece, invert
from .varying import Varying
from .waiting import Waiting

# Where atoms of several causes share an age, they act in this order.
CAUSES = ("fertility", "division", "death", "emigration")

# A cumulative hazard passes these at the 16th and 84th percentiles, one standard deviation from a normal's centre.
_BULK = np.array([0.17, 1.83])
# Shares of an age, 2% apart, from a tenth of it to just above it.
_BELOW = 1.019 ** np.arange(-120, 2)

Factor = float | Piece


def factor_at(factor: Factor, age: Floats) -> Floats:
    """Point values of a number or a function of age."""
    return factor.rate(age) if isinstance(factor, Piece) else np.full(np.shape(age), factor)


@dataclass(frozen=True, eq=False)
class Life:
    """The laws of one type. Types with equal laws share one Life, so key any cache on it.

    Attributes
    ----------
    fertility, division, death, emigration : Hazard
        The parts of the rates that depend on age alone.
    varying : tuple of tuple of Varying
        The other parts, in the order of `CAUSES`.
    offspring : float or Piece
        Mean newborns per division.
    offspring_law : tuple of (number, chance), or None
    links : tuple of (transition, viability)
        One pair for each daughter type, if any of them depends on the mother's age; otherwise empty.
    """

    fertility: Hazard
    division: Hazard
    death: Hazard
    emigration: Hazard
    varying: tuple[tuple[Varying, ...], ...]
    offspring: Factor
    offspring_law: tuple[tuple[int, float], ...] | None
    links: tuple[tuple[Factor, Factor], ...]

    @cached_property
    def hazards(self) -> tuple[Hazard, ...]:
        """The four hazards in the order of `CAUSES`."""
        return self.fertility, self.division, self.death, self.emigration

    @cached_property
    def loss(self) -> Hazard:
        """Death and emigration: the ends that leave no offspring."""
        return self.death + self.emigration

    @cached_property
    def exit(self) -> Hazard:
        """All that ends the individual."""
        return self.division + self.loss

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        """Every function of age in this life, rates and factors alike."""
        factors = [self.offspring, *(factor for link in self.links for factor in link)]
        return self.fertility.pieces + self.exit.pieces + tuple(f for f in factors if isinstance(f, Piece))

    @cached_property
    def atom_ages(self) -> Floats:
        """The ages of all atoms."""
        return distinct(np.append(self.fertility.atom_ages, self.exit.atom_ages))[0]

    def atoms_passed(self, age: Floats) -> np.ndarray:
        """How many of `atom_ages` lie at or below each age."""
        return np.searchsorted(self.atom_ages * (1 - SNAP), age, side="right")

    @cached_property
    def end(self) -> float:
        """The age that nobody outlives, or inf."""
        return self.exit.end

    @property
    def constant_from(self) -> float:
        """The age past which nothing in this life changes, or inf."""
        return max([piece.constant_from for piece in self.pieces] + self.atom_ages[-1:].tolist(), default=0.0)

    @cached_property
    def tail_rate(self) -> float:
        """Survival falls like exp(-tail_rate * age) in the end: 0 for a heavy tail, inf for a light one."""
        return self.exit.tail_rate() if self.end == math.inf else math.inf

    @cached_property
    def exact_tail(self) -> bool:
        """Whether `tail_rate` comes from formulas rather than from a look at great ages."""
        return all(piece.exact_tail or piece.constant_from < math.inf for piece in self.exit.pieces)

    @cached_property
    def all_varying(self) -> tuple[Varying, ...]:
        """The rates that depend on more than age, whatever their cause."""
        return tuple(rate for rates in self.varying for rate in rates)

    @cached_property
    def fertile(self) -> bool:
        """Whether any rate could produce a newborn."""
        divides = bool(self.division or self.varying[1]) and self.offspring != 0
        return divides or bool(self.fertility or self.varying[0])

    @property
    def channels(self) -> int:
        """How many age patterns its births have: one, or one for each daughter type."""
        return len(self.links) or 1

    def log_survival(self, age: Floats) -> Floats:
        """The log of the chance of outliving each age."""
        return self.exit.log_survival(age)

    def reach(self, level: float) -> float:
        """An age, at most 2% too high, at which log-survival has fallen to -level; inf if it never does."""
        if level not in self._reaches:
            self._reaches[level] = min(self._find_reach(np.array([level])), self.end)
        return self._reaches[level]

    def _find_reach(self, level: Floats) -> float:
        if (pieces := self.exit.pieces) and self.exact_tail:
            # Such rates are sound at any age. Each alone gets there later than all together, so one look below will do.
            bound = min(float(each.age_at(np.minimum(level, 600))[0]) for each in pieces) * max(1, level[0] / 600)
            if 0 < bound < OLDEST:
                reached = self.log_survival(ages := bound * _BELOW) <= -level
                if reached[-1] and not reached[0]:
                    return float(ages[reached.argmax()])
        return float(invert(lambda age: -self.log_survival(age), level, rounds=6)[0])

    @cached_property
    def horizon(self) -> float:
        """An age past which nobody matters much: survival is below e^-40, or a survivor has had 100 offspring."""
        last = min(self.reach(40), OLDEST)
        if last < OLDEST or not self.fertility.pieces:
            return last
        return min(last, float(invert(self.fertility.cumulative, np.array([100.0]), rounds=2)[0]))

    @cached_property
    def _reaches(self) -> dict[float, float]:
        return {}

    @cached_property
    def scale(self) -> float:
        """The shortest span of age over which much happens; inf if nothing ever does."""
        spans = [math.inf]
        for hazard in self.hazards:
            if hazard.atom_ages.size:
                spans.append(float(np.average(hazard.atom_ages, weights=hazard.atom_counts)) / 2)
        for piece in self.exit.pieces + self.fertility.pieces:
            levels = _BULK
            if not isinstance(piece, Waiting):
                # Such a rate may stop before it adds up to one event, and counts only while somebody is alive.
                levels = _BULK * min(1, float(piece.cumulative(np.array(self.horizon))) / 2)
                if levels[1] < 1e-3:
                    continue
            early, late = piece.age_at(levels)
            spans.append((late - early) / 2 if late > early else late / 2)
        return min(spans)

    def breaks(self, upto: float) -> Floats:
        """Sorted ages in (0, upto] where anything in this life jumps, kinks or is singular, atoms included."""
        declared = [rate.breaks for rate in self.all_varying]
        return _within([*(piece.breaks(upto) for piece in self.pieces), self.atom_ages, *declared], upto)

    def edges(self, upto: float) -> Floats:
        """Sorted ages in (0, upto] between which every rate and factor is smooth enough for a ten-point Gauss rule.

        Atoms are not among them. Nor do they bound the fall of survival: a constant rate has no edges at all.
        """
        return _within([piece.edges(upto) for piece in self.pieces], upto)

    def channel_weights(self, age: Floats) -> Floats:
        """(channel, *age.shape): transition times viability to each daughter type, or ones for a single channel."""
        if not self.links:
            return np.ones((1, *np.shape(age)))
        return np.array([factor_at(chance, age) * factor_at(viable, age) for chance, viable in self.links])

    @cached_property
    def atom_events(self) -> Floats:
        """(cause, atom): expected events at each of `atom_ages`, per individual who arrives there."""
        events, alive = np.zeros((len(CAUSES), len(self.atom_ages))), np.ones(len(self.atom_ages))
        events[0, self.atoms_passed(self.fertility.atom_ages) - 1] = self.fertility.atom_counts
        for row, hazard in zip(events[1:], self.hazards[1:], strict=True):
            row[self.atoms_passed(hazard.atom_ages) - 1] = hazard.atom_chances
            row *= alive
            alive = np.maximum(alive - row, 0)
        return events

    @cached_property
    def atom_log_arrivals(self) -> Floats:
        """(atom,): the log of the chance of arriving alive at each of `atom_ages`."""
        spared = self.exit.log_spared(self.atom_ages)
        return np.append(0.0, spared[:-1])[: len(spared)] - self.exit.cumulative(self.atom_ages)


def _within(parts: list, upto: float) -> Floats:
    ages = np.unique(np.concatenate([np.empty(0), *parts]))
    return ages[(ages > 0) & (ages <= upto)]
