"""Everything that happens to an individual of one type, by age."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._util.checks import Floats
from .._util.errors import NotApplicable
from .hazard import SNAP, Hazard, distinct
from .piece import FIRST_AGE, OLDEST, Piece, Steps, invert, merged
from .tails import Tail
from .varying import Varying
from .waiting import Waiting

# Where atoms of several causes share an age, they act in this order.
CAUSES = ("fertility", "division", "death", "emigration")

# A cumulative hazard passes these at the 16th and 84th percentiles, one standard deviation from a normal's centre.
_BULK = np.array([0.17, 1.83])
# A survival below exp(-this) is lost in round-off, and so is a mother beside this many offspring and theirs.
HORIZON_LEVEL = 40.0
HORIZON_OFFSPRING = 100.0
# A rate that adds up to fewer events than this in a whole life sets no time scale.
FEW_EVENTS = 1e-3
# Multiples of an age, 2% apart, from a tenth of it to just above it.
_BELOW = 1.019 ** np.arange(-120, 2)
# Before functions are tabulated, they are glanced at on these multiples of an age at a time, up to this age.
_GLANCES = np.exp2(np.arange(97) / 8)
GLANCED_AGE = 2.0**24

# A function must be sound at every age that a newborn reaches with a log-chance above minus this.
CHECKED_LEVEL = 100.0

Factor = float | Piece | Varying


def factor_at(factor: Factor, age: Floats) -> Floats:
    """Point values of a number or a function of age."""
    if isinstance(factor, Varying):
        raise NotApplicable(f"{factor.label} depends on more than age, which this method cannot follow. Use solve.")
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
    offspring : float, Piece or Varying
        Mean newborns per division.
    offspring_law : tuple of (number, chance), or None
    links : tuple of (transition, viability)
        One pair for each daughter type, if any of them is not a plain number; otherwise empty.
    inflow : Hazard
        Arrivals per head, of the same age and type.
    """

    fertility: Hazard
    division: Hazard
    death: Hazard
    emigration: Hazard
    varying: tuple[tuple[Varying, ...], ...]
    offspring: Factor
    offspring_law: tuple[tuple[int, float], ...] | None
    links: tuple[tuple[Factor, Factor], ...]
    inflow: Hazard = field(default_factory=Hazard)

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
    def factors(self) -> tuple[Factor, ...]:
        """The offspring, and the transition and viability of each link."""
        return (self.offspring, *(factor for link in self.links for factor in link))

    @cached_property
    def bases(self) -> tuple[Hazard, ...]:
        """The laws that varying rates multiply. They are no part of `exit`, `atom_ages` or survival."""
        return tuple(rate.base for rates in self.varying for rate in rates if rate.base)

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        """Every function of age in this life: rates, bases and factors alike."""
        return self._rate_pieces + tuple(factor for factor in self.factors if isinstance(factor, Piece))

    @cached_property
    def _base_pieces(self) -> tuple[Piece, ...]:
        return tuple(piece for base in self.bases for piece in base.pieces)

    @cached_property
    def _fertility_pieces(self) -> tuple[Piece, ...]:
        bases = [rate.base for rate in self.varying[0] if rate.base]
        pieces = [*self.fertility.pieces, *(piece for base in bases for piece in base.pieces)]
        endings = [self.exit, *(rate.base for rates in self.varying[1:] for rate in rates if rate.base)]
        return tuple(piece for piece in pieces if not any(piece in ending.pieces for ending in endings))

    @cached_property
    def _rate_pieces(self) -> tuple[Piece, ...]:
        return self.fertility.pieces + self.exit.pieces + self.inflow.pieces + self._base_pieces

    @cached_property
    def atom_ages(self) -> Floats:
        """The ages of all atoms."""
        if not (self.fertility.atoms or self.exit.atoms):
            return self.exit.atom_ages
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
        ages = [piece.constant_from for piece in self.pieces]
        ages += [base.constant_from for base in self.bases]
        return max(ages + self.atom_ages[-1:].tolist(), default=0.0)

    @cached_property
    def tail_rate(self) -> float:
        """Survival falls like exp(-tail_rate * age) in the end: 0 for a heavy tail, inf for a light one."""
        return self.tail.rate

    @cached_property
    def tail(self) -> Tail:
        """`tail_rate`, with bounds on it."""
        return self.exit.tail if self.end == math.inf else Tail.exactly(math.inf)

    @cached_property
    def exact_tail(self) -> bool:
        """Whether `tail_rate` comes from formulas rather than from a look at great ages."""
        return all(piece.exact_tail or piece.constant_from < math.inf for piece in self.exit.pieces)

    @cached_property
    def all_varying(self) -> tuple[Varying, ...]:
        """The rates and the factors that depend on more than age."""
        rates = tuple(rate for rates in self.varying for rate in rates)
        return rates + tuple(dict.fromkeys(factor for factor in self.factors if isinstance(factor, Varying)))

    @cached_property
    def stepwise(self) -> bool:
        """Whether all its laws of age are constant between jumps, as in a life table, and its factors are numbers."""
        plain_factors = not self.links and isinstance(self.offspring, float)
        return plain_factors and not self.atom_ages.size and all(isinstance(piece, Steps) for piece in self.pieces)

    @cached_property
    def jumps(self) -> Floats:
        """The sorted ages at which the rates of a `stepwise` life change."""
        return self.edges(math.inf)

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
            self._reaches[level] = min(self._find_reach(level), self.end)
        return self._reaches[level]

    def last_age(self, level: float) -> float:
        """`reach(level)`, or the `horizon` if survival never falls so far."""
        reach = self.reach(level)
        return reach if reach < math.inf else self.horizon

    def check_functions(self, upto: float) -> None:
        """Refuse a function that is negative or NaN below this age."""
        for piece in self.pieces:
            # The base of a varying rate ends lives too, and need be sound only as far as it lets them go.
            piece.check(min(upto, self.end * (1 - 1e-12), self._base_reach))

    @cached_property
    def _base_reach(self) -> float:
        bases = [rate.base for rates in self.varying[1:] for rate in rates if rate.base]
        ages = [piece.age_at(np.array([CHECKED_LEVEL]))[0] for base in bases for piece in base.pieces]
        return min(ages, default=math.inf)

    def _find_reach(self, level: float) -> float:
        pieces = self.exit.pieces
        if pieces and not any(piece.tabulated for piece in pieces):
            # Such rates are sound at any age. Each alone gets there later than all together, so one look below will do.
            bound = min(piece.age_past(level) for piece in pieces)
            if 0 < bound < OLDEST:
                if len(pieces) == 1 and not self.exit.atoms and isinstance(pieces[0], Steps):
                    return bound * (1 + SNAP)
                ages = bound * _BELOW
                reached = self.log_survival(ages) <= -level
                if reached[-1] and not reached[0]:
                    return float(ages[reached.argmax()])
        start = self._early_age(level)
        return float(invert(lambda age: -self.log_survival(age), np.array([level]), rounds=6, start=start)[0])

    def _early_age(self, level: float) -> float:
        """A power of two that point values put below `reach(level)`, so that functions are tabulated in few goes."""
        start = FIRST_AGE
        events = 0.0
        while start < min(self.end, GLANCED_AGE):
            ages = start * _GLANCES
            with np.errstate(all="ignore"):
                rates = sum((piece.glance(ages[1:]) for piece in self.exit.pieces), np.zeros(len(ages) - 1))
                sums = events + np.cumsum(rates * np.diff(ages))
            early = (rates >= 0) & (sums < level) & (ages[1:] < self.end)
            if not early.all():
                return 2.0 ** math.floor(math.log2(ages[early.argmin()]))
            start = ages[-1]
            events = sums[-1]
        return start

    @cached_property
    def horizon(self) -> float:
        """An age past which nobody matters much: survival is below e^-40, or a survivor has had 100 offspring."""
        last = min(self.reach(HORIZON_LEVEL), OLDEST)
        if last < OLDEST or not self.fertility.pieces:
            return last
        return min(last, float(invert(self.fertility.cumulative, np.array([HORIZON_OFFSPRING]), rounds=2)[0]))

    @cached_property
    def _reaches(self) -> dict[float, float]:
        return {}

    @cached_property
    def scale(self) -> float:
        """The shortest span of age over which much happens; inf if nothing ever does."""
        spans = [math.inf]
        for hazard in self.hazards + self.bases:
            if hazard.atom_ages.size:
                spans.append(float(np.average(hazard.atom_ages, weights=hazard.atom_counts)) / 2)
        return min(spans + [self._span(piece) for piece in self._rate_pieces])

    def _span(self, piece: Piece) -> float:
        """Half the range of ages in which the bulk of one rate's events come."""
        levels = _BULK
        is_law = isinstance(piece, Waiting) or (piece in self._base_pieces and piece.age_at(levels)[1] < math.inf)
        if not is_law:
            # Such a rate may stop before it adds up to one event, and counts only while somebody is alive.
            levels = _BULK * min(1, float(piece.cumulative(np.array(self.horizon))) / 2)
            if levels[1] < FEW_EVENTS:
                return math.inf
        early, late = piece.age_at(levels).tolist()
        span = (late - early) / 2 if late > early else late / 2
        if piece not in self._fertility_pieces:
            return span
        # Births may follow each other far faster than the population grows, or than the fertility changes with age.
        time_to_grow = float(growth_time(early, span))
        if time_to_grow <= span:
            return span
        return max(span, min(time_to_grow, self._spread_of_births(piece)))

    def _spread_of_births(self, piece: Piece) -> float:
        """Half the range of ages in which the bulk of all births come, where those are many. Otherwise 0."""
        births = float(piece.cumulative(np.array(self.horizon)))
        if not _BULK.sum() < births < math.inf:
            return 0.0
        early, late = piece.age_at(_BULK / _BULK.sum() * births).tolist()
        return (late - early) / 2

    def breaks(self, upto: float) -> Floats:
        """Sorted ages in (0, upto] where anything in this life jumps, kinks or is singular, atoms included."""
        declared: list = [rate.breaks for rate in self.all_varying]
        declared += [base.atom_ages for base in self.bases]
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
        events = np.zeros((len(CAUSES), len(self.atom_ages)))
        alive = np.ones(len(self.atom_ages))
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
    ages = merged(parts)
    return ages[ages.searchsorted(0.0, side="right") : ages.searchsorted(upto, side="right")]


def growth_time(maturity: float, interval: Any) -> Any:
    """A time in which a population grows less than e-fold, if mothers bear once in each `interval` from `maturity` on.

    By the Euler-Lotka equation, growth rises only as the log of the fertility. So a fish that lays a million eggs a
    year needs no shorter steps than its age at maturity calls for.
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.fmax(maturity / (2 * np.log1p(np.divide(maturity, interval))), 0)
