"""Every rate of a model at the nodes of some characteristics.

Arrays run over (node + 1, piece). At a node they hold a rate times the piece's length. Their last row is the piece's
end, and holds the atoms there: a number of births, or minus the log of the chance of passing.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._util.checks import Floats, Ints
from ...model.hazard import SNAP
from ...model.inheritance import check_chances
from ...model.initial import Founders
from ...model.life import CHECKED_LEVEL, Factor, Life, factor_at
from ...model.varying import Varying
from ..laws import Laws
from .basis import basis_of
from .characteristics import ENDLESS, Characteristics
from .conditions import Conditions
from .jumps import with_jumps_integrated

# Where several rates are infinite, the first in the order of `CAUSES` acts, and a switch comes last.
ENDLESS_BY_CAUSE = np.array([ENDLESS, ENDLESS, 1e45, 1e30])
ENDLESS_SWITCH = 1e15
# Chances that vary are checked at this many ages in each step.
CHECKED_AGES = 16


@dataclass(frozen=True)
class LineRates:
    """The rates in one step.

    Attributes
    ----------
    events : (cause, type, node + 1, piece) array
    falls : (type, node + 1, piece) array
        The integral of all that ends an individual, from the piece's start to each node and to its end.
    switches : (switch, node + 1, piece) array
    inflow : (type, node + 1, piece) array or None
        Arrivals per head.
    arrivals : (2, type, node + 1, piece) array or None
        Those who come and those who are taken out, per unit of age at the step's start.
    offspring, channels : (type, ...) and (type, channel, ...) arrays, which broadcast over nodes and pieces
    """

    events: Floats
    falls: Floats
    switches: Floats
    inflow: Floats | None
    arrivals: Floats | None
    offspring: Floats
    channels: Floats

    def atoms_only(self) -> "LineRates":
        """With nothing but the events at exact ages."""
        at_end = np.arange(self.falls.shape[1])[:, None] == self.falls.shape[1] - 1
        return replace(
            self, events=self.events * at_end, falls=0 * self.falls, switches=self.switches * at_end, inflow=None
        )


class RatesAlong:
    """A model's rates along some lines. Those of age alone are found once, and `at` adds the ones that vary.

    `poles` gives the age from which a varying rate is infinite, if it has one. `slack` is the relative error that
    an iteration may leave. The rates `moving` may jump within a piece.
    """

    def __init__(
        self,
        laws: Laws,
        lines: Characteristics,
        poles: Mapping[Varying, float],
        slack: float,
        moving: Collection[Varying] = (),
    ) -> None:
        self.slack = slack
        self._moving = moving
        self.laws = laws
        self.lines = lines
        self._poles = poles
        shape = lines.ages.shape
        self.lengths = np.zeros(shape)
        self.lengths[:-1] = lines.length
        self._events = np.zeros((4, laws.size, *shape))
        self._falls = np.zeros((laws.size, *shape))
        self._inflow = np.zeros((laws.size, *shape)) if any(life.inflow for life in laws.types_by_life) else None
        for life, types in laws.types_by_life.items():
            for cause, hazard in enumerate(life.hazards):
                if hazard:
                    rates, rises = lines.law(hazard, counted=cause == 0, overdue=cause > 0)
                    self._events[cause, types] = np.minimum(rates, ENDLESS_BY_CAUSE[cause])
                    self._falls[types] += rises if cause else 0
            if self._inflow is not None and life.inflow:
                self._inflow[types] = lines.law(life.inflow, counted=True, overdue=False)[0]
        switches = [lines.law(each.hazard, counted=False, overdue=False)[0] for each in laws.switches]
        self._switches = np.minimum(np.array(switches).reshape(-1, *shape), ENDLESS_SWITCH)
        self._of_age: dict[Factor, Floats] = {}

    def at(self, conditions: Conditions, oldest: float) -> LineRates:
        """The rates in a step at whose start nobody is older than `oldest`."""
        laws = self.laws
        values = {rate: self._values(rate, conditions, oldest) for rate in laws.varying}
        # What does not vary stays the same array, by which a later step knows it.
        lives = laws.types_by_life
        events = self._events.copy() if any(any(life.varying) for life in lives) else self._events
        falls = self._falls.copy() if any(any(life.varying[1:]) for life in lives) else self._falls
        for life, types in laws.types_by_life.items():
            for cause, rates in enumerate(life.varying):
                for rate in rates:
                    term, rises = self._term(rate, values[rate], counted=cause == 0)
                    events[cause, types] += np.minimum(term, ENDLESS_BY_CAUSE[cause])
                    if cause:
                        falls[types] += rises
        switches = self._switches.copy() if any(each.varying for each in laws.switches) else self._switches
        for at, switch in enumerate(laws.switches):
            for rate in switch.varying:
                switches[at] += np.minimum(self._term(rate, values[rate], counted=False)[0], ENDLESS_SWITCH)
        offspring, channels = self._inheritance(values, conditions, oldest)
        return LineRates(events, falls, switches, self._inflow, self._arrivals(values), offspring, channels)

    @cached_property
    def size_weights(self) -> Floats:
        """(type, weighted rate, node + 1, piece): the weights in the sums that crowded rates see."""
        return self.laws.size_weights(self.lines.ages)[1:].swapaxes(0, 1)

    def _factor(self, factor: Factor) -> Floats:
        """A number or a function of age, at the nodes."""
        if factor not in self._of_age:
            self._of_age[factor] = factor_at(factor, self.lines.ages)
        return self._of_age[factor]

    def _values(self, rate: Varying, conditions: Conditions, oldest: float) -> Floats:
        """The user's function at the nodes. It need be sound only where somebody is."""
        lines = self.lines
        if not rate.uses_age:
            return lines.in_time @ np.minimum(conditions.at_nodes(rate), ENDLESS)
        used = slice(None) if self.laws.atom_ages.size else slice(-1)
        ages = lines.ages[used]
        times = conditions.start + conditions.duration * lines.share_of_step[used]
        population = conditions.population(rate, lines.in_time[used]) if rate.crowded else None
        values = np.zeros(lines.ages.shape)
        values[used] = rate.unchecked(ages, times, population)
        values[lines.ages >= self._poles.get(rate, np.inf)] = ENDLESS
        if not values.min() >= 0:
            wrong = ~(values >= 0)
            occupied = (lines.starts[lines.line] <= oldest) & (lines.ages < self._oldest_alive)
            if (wrong & occupied)[used].any():
                raise rate.refusal((wrong & occupied)[used], ages, times, population)
            values[wrong] = 0
        values = np.minimum(values, ENDLESS)
        if rate in self._moving:

            def on_pieces(piece: Ints, share: Floats) -> Floats:
                ages = lines.low[piece] + share * lines.length[piece]
                return np.fmax(rate.unchecked(ages, conditions.start + ages - lines.starts[lines.line[piece]]), 0)

            values[:-1] = with_jumps_integrated(on_pieces, values[:-1], lines.basis)
        return values

    @cached_property
    def _oldest_alive(self) -> float:
        return max(life.reach(CHECKED_LEVEL) for life in self.laws.types_by_life)

    def _term(self, rate: Varying, values: Floats, counted: bool) -> tuple[Floats, Floats]:
        """A varying rate in the form of this module's arrays, and its integral up to each node."""
        basis = self.lines.basis
        if rate.base is None:
            term = values * self.lengths
            return term, basis.running_to_end @ term[:-1]
        base, base_rises = self.lines.law(rate.base, counted, overdue=False)
        values = np.maximum(values, 0)
        # The base's own integral is exact, even where it is infinite. Only the factor's change is left to the nodes.
        mean = basis.weights @ values[:-1]
        return values * base, mean * base_rises + basis.running_to_end @ ((values - mean) * base)[:-1]

    def _arrivals(self, values: dict[Varying, Floats]) -> Floats | None:
        if not self.laws.arrivals:
            return None
        result = np.zeros((2, *self._falls.shape))
        for each, density in zip(self.laws.arrivals, self._arrival_densities, strict=True):
            result[int(each.sign < 0)] += density * values[each.factor] if each.factor else density
        return result

    @cached_property
    def _arrival_densities(self) -> list[Floats]:
        return [self._density(each.founders) for each in self.laws.arrivals]

    def _density(self, founders: Founders) -> Floats:
        """Newborn arrivals are left out, since they join the births."""
        lines = self.lines
        density = np.zeros(self._falls.shape)
        for spread in founders.spreads:
            density[self.laws.place[spread.type], :-1] += lines.slopes_of(spread.younger(lines.closed_ages))
        for at, age, count in zip(self.laws.place[founders.types], founders.ages, founders.counts, strict=True):
            if age > 0:
                density[at, -1] += count * ((lines.low < age * (1 - SNAP)) & (lines.high >= age * (1 - SNAP)))
        return density

    def _inheritance(
        self, values: dict[Varying, Floats], conditions: Conditions, oldest: float
    ) -> tuple[Floats, Floats]:
        laws = self.laws
        by_age = any(life.links or not isinstance(life.offspring, float) for life in laws.types_by_life)
        if not by_age:
            offspring = np.array([life.offspring for life in laws.lives])
            return offspring[:, None, None], np.ones((1, 1, 1, 1))

        def value(factor: Factor) -> Floats:
            return values[factor] if isinstance(factor, Varying) else self._factor(factor)

        offspring = np.empty(self._falls.shape)
        channels = np.zeros((laws.size, laws.channels, *self.lines.ages.shape))
        for life, types in laws.types_by_life.items():
            offspring[types] = value(life.offspring)
            channels[types, : life.channels] = [value(chance) * value(viable) for chance, viable in life.links] or 1
            if any(isinstance(factor, Varying) for link in life.links for factor in link):
                self._check_chances(life, types[0], conditions, oldest)
        return offspring, channels

    def _check_chances(self, life: Life, mother: int, conditions: Conditions, oldest: float) -> None:
        if self.lines.starts.max() >= 0:  # Once in a step is enough, and every step has its newborn.
            return
        ages = min(oldest + conditions.duration, life.horizon) * basis_of(CHECKED_AGES).nodes[:, None]
        at_nodes = np.eye(conditions.order)

        def value(factor: Factor) -> Floats:
            if not isinstance(factor, Varying):
                return factor_at(factor, ages) if not isinstance(factor, float) else np.array(factor)
            if factor.uses_age:
                return factor(ages, conditions.times, conditions.population(factor, at_nodes))
            return conditions.at_nodes(factor)

        chances = [value(chance) for chance, _ in life.links]
        viable = [value(each) for _, each in life.links]
        uses_age = any(np.ndim(each) == 2 for each in chances + viable)
        name = self.laws.cycle.types[self.laws.members[mother]]
        check_chances(name, chances, viable, ages if uses_age else None, conditions.times)
