"""The chances of those who outlive the oldest age that is followed, under conditions that no longer change.

Such an individual has one more event, or lives for ever. The integrals of her rates give the chance of the latter, and
their ratios tell which event comes. Both are known only within bounds, unless the rates are like powers of age. So her
chances come as a lower or an upper bound. The backward equation is monotone, and carries either bound to the answer.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._util.checks import Floats
from ..model.waiting import Waiting
from .broods import (
    ENDS,
    LASTS,
    SURE_TO_END,
    SURE_TO_LAST,
    brood_chances,
    daughter_types,
    from_log_all_end,
    newborn_chances,
    normalised,
)
from .environment import Environment
from .linked_groups import DIVISION, FERTILITY, LOSS, SWITCH, LinkedGroup, Term
from .oldest_age import oldest_age_followed, onset, resolvable_age
from .power_laws import READINGS_AHEAD, SHARES_OF_LAST_AGE, PowerLaw, fitted_power_law, sizes_of, unknown_rate

# Stands for a ratio or a number of births that has no bound. The equation must stay linear in a tiny chance times it.
UNBOUNDED = 1e30
# Switches are followed this many deep. Wherever that stops, the result is still a bound.
MOST_FAR_SWITCHES = 100


@dataclass(frozen=True)
class _Event:
    """One way for a member's wait to end. Its chance is from `least` to `most` times that of her chief one."""

    term: Term
    least: float
    most: float
    least_total: float
    most_total: float


class FarTail:
    """Bounds for those who are left at a great age, under the conditions that hold from `start` on.

    Attributes
    ----------
    ages : dict
        That age, for each group.
    is_upper : bool
        Whether `chances` bounds the chance of lasting from above.
    is_open : bool
        Whether the other bound may differ from any that was given so far.
    """

    def __init__(self, conditions: Environment, start: float, is_upper: bool) -> None:
        self.is_upper = is_upper
        self.is_open = False
        self._start = start
        self._place = int(conditions.mesh(np.array([start])).cycle[0])
        oldest = oldest_age_followed(conditions)
        self.ages = {group: resolvable_age(group, self._place, start, oldest) for group in conditions.groups}
        self._events: dict[LinkedGroup, list[list[_Event]]] = {}

    def chances(self, group: LinkedGroup, newborns: Floats) -> Floats:
        """(member, census, 2), given the newborns' chances (type, census, 2)."""
        members = range(len(group.types))
        if group not in self._events:
            self._events[group] = [self._events_of(group, member) for member in members]
            self.is_open |= not _is_exact(group, self._events[group])
        events = self._events[group]
        offspring = [self._offspring(group, member, newborns) for member in members]
        chances = np.array([self._loosest(events, offspring)] * len(members))
        for _ in range(MOST_FAR_SWITCHES if len(members) > 1 else 1):
            before = chances
            chances = np.array([self._after_event(events[each], *offspring[each], before) for each in members])
            if np.array_equal(chances, before):
                break
        return chances

    def _events_of(self, group: LinkedGroup, member: int) -> list[_Event]:
        terms = [term for term in group.terms[self._place] if term.member == member]
        ages = self.ages[group] * SHARES_OF_LAST_AGE
        overdue = [term for term in terms if term.overdue_from <= ages[-1] and self._factor(term, ages)[-1] > 0]
        if overdue:
            first = min(overdue, key=lambda term: math.inf if term.cause == SWITCH else term.overdue_from)
            return [_Event(first, 1.0, 1.0, math.inf, math.inf)]
        rates = [(term, *rate) for term in terms for rate in self._power_laws(term, ages)]
        exits = [power for term, power, _ in rates if term.cause != FERTILITY]
        if not exits:
            return []
        chief = max(exits, key=lambda power: power.size)
        is_alone = len(group.types) == 1
        events = []
        for term, power, is_certain in rates:
            least, most = power.ratios_to(chief, from_last_age=is_alone)
            # Whoever switches in later has less of a finite total ahead of her.
            least_total = power.least_total if is_alone or power.least_total == math.inf else 0.0
            totals = (math.inf, math.inf) if is_certain else (least_total, power.most_total)
            events.append(_Event(term, min(least, UNBOUNDED), min(most, UNBOUNDED), *totals))
        return events

    def _power_laws(self, term: Term, ages: Floats) -> Iterator[tuple[PowerLaw, bool]]:
        """Each part of a term that still acts, and whether it is a distribution, whose event is certain to come."""
        factor = self._factor(term, ages)
        if not factor[-1]:
            return
        if term.law and term.law.atom_ages.max(initial=0) > ages[-1]:
            yield unknown_rate(), False
        for piece in term.law.pieces if term.law else [None]:
            sizes = sizes_of(piece, ages) if piece else ages
            power = fitted_power_law(sizes * factor)
            if piece and ages[0] < onset(piece):
                power = unknown_rate()
            if power:
                yield power, isinstance(piece, Waiting) and term.factor is None

    def _factor(self, term: Term, ages: Floats) -> Floats:
        return np.broadcast_to(term.factor(ages, self._start + ages) if term.factor else 1.0, ages.shape)

    def _offspring(self, group: LinkedGroup, member: int, newborns: Floats) -> tuple[Floats, Floats]:
        """The chances (census, 2) of one of her newborns, and those of her brood at a division."""
        cycle = group.cycles[self._place]
        mother = group.types[member]
        ages = self.ages[group] * SHARES_OF_LAST_AGE[-2:]
        times = self._start + ages
        by_type = np.array([newborns[daughter_types(cycle, mother)]] * len(ages))
        if not by_type.size:
            nobody = np.broadcast_to(SURE_TO_END, newborns.shape[1:])
            return nobody, nobody
        one = normalised(newborn_chances(cycle, mother, by_type, ages, times))
        brood = brood_chances(cycle.lives[mother], one, ages, times)
        return self._with_drift(*one), self._with_drift(*brood)

    def _with_drift(self, earlier: Floats, last: Floats) -> Floats:
        """A bound on chances that may still be changing with the mother's age."""
        drift = READINGS_AHEAD * np.abs(last - earlier).min(axis=-1, keepdims=True)
        return normalised(last + drift * ([1, -1] if self.is_upper else [-1, 1]))

    def _loosest(self, events: list[list[_Event]], offspring: list[tuple[Floats, Floats]]) -> Floats:
        """(census, 2): the best or the worst that can come of any number of switches."""
        outcomes = []
        for own, (one, brood) in zip(events, offspring, strict=True):
            causes = {event.term.cause for event in own}
            if DIVISION in causes:
                outcomes.append(brood)
            if LOSS in causes:
                outcomes.append(np.broadcast_to(SURE_TO_END, one.shape))
        # Somebody may stay as she is for ever, or switch for ever.
        if not _all_lives_end(events):
            outcomes.append(np.broadcast_to(SURE_TO_LAST, offspring[0][0].shape))
        if not self.is_upper:
            return _extreme(outcomes, is_upper=False)
        best = _extreme(outcomes, is_upper=True)
        for own, (one, _) in zip(events, offspring, strict=True):
            if any(event.term.cause == FERTILITY for event in own):
                best = _either(from_log_all_end(-UNBOUNDED * one[:, LASTS]), best)
        return best

    def _after_event(self, events: list[_Event], one: Floats, brood: Floats, members: Floats) -> Floats:
        """(census, 2): one member's chances, given those of the `members` that she may switch to."""
        by_cause = {FERTILITY: SURE_TO_LAST, DIVISION: brood, LOSS: SURE_TO_END}
        if not events:
            return np.broadcast_to(SURE_TO_LAST, one.shape)
        outcomes = np.empty((len(events), *one.shape))
        # A birth settles the outcome only if its line lasts.
        counts = np.ones(outcomes.shape[:2])
        for place, event in enumerate(events):
            outcomes[place] = by_cause.get(event.term.cause, members[event.term.target])
            if event.term.cause == FERTILITY:
                counts[place] = one[:, LASTS]
        least = counts * [[event.least] for event in events]
        most = counts * [[event.most] for event in events]
        if_event = _extreme_mean(outcomes, least, most, self.is_upper)
        totals = [event.least_total if self.is_upper else event.most_total for event in events]
        hazard = np.minimum(totals, UNBOUNDED) @ counts
        no_event = np.stack([np.exp(-hazard), -np.expm1(-hazard)], axis=-1)
        return _either(no_event, if_event)


def _is_exact(group: LinkedGroup, events: list[list[_Event]]) -> bool:
    if len(events) > 1 or not group.inherits_uniformly:
        return False
    return all(event.least == event.most and event.least_total == event.most_total for event in events[0])


def _is_sure(events: list[_Event], causes: tuple[int, ...]) -> bool:
    """Whether an event of these causes must come, unless another does."""
    return any(event.least_total == math.inf for event in events if event.term.cause in causes)


def _all_lives_end(events: list[list[_Event]]) -> bool:
    """Whether every member is sure to come to a division or a loss."""
    if all(_is_sure(own, (DIVISION, LOSS)) for own in events):
        return True
    if not all(_is_sure(own, (DIVISION, LOSS, SWITCH)) for own in events):
        return False
    # Events never cease, so it is enough to get there by those that keep a share of the hazard.
    ending: set[int] = set()
    for _ in events:
        for member, own in enumerate(events):
            terms = [event.term for event in own if event.least and event.term.cause != FERTILITY]
            if any(term.cause != SWITCH or term.target in ending for term in terms):
                ending.add(member)
    return len(ending) == len(events)


def _either(first: Floats, second: Floats) -> Floats:
    """The chances that at least one of two independent lines lasts."""
    chances = first[:, ENDS:] * second
    chances[:, LASTS] += first[:, LASTS]
    return chances


def _extreme(outcomes: list[Floats], is_upper: bool) -> Floats:
    """(census, 2): the best of these chances, or the worst."""
    largest = np.max(outcomes, axis=0)
    smallest = np.min(outcomes, axis=0)
    return np.where([is_upper, not is_upper], largest, smallest)


def _extreme_mean(outcomes: Floats, least: Floats, most: Floats, is_upper: bool) -> Floats:
    """The best or worst mean of the outcomes (event, census, 2), with weights (event, census) between two bounds.

    It gives the most weight to all outcomes beyond some threshold, so each outcome is tried as that threshold.
    """
    favoured = outcomes[..., LASTS if is_upper else ENDS]
    means = []
    for threshold in favoured:
        weights = np.where(favoured >= threshold, most, least)
        means.append(normalised((weights[..., None] * outcomes).sum(axis=0)))
    return _extreme(means, is_upper)
