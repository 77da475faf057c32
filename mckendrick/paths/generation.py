"""One generation of weighted forward paths: from a birth to the births that follow it.

A life is split into spans wherever it passes a cut in age or in time, and `spans.py` samples each span by itself. The
weight with which a path arrives at a span is the product of its chances of getting through the earlier ones.

Types that switch to each other are followed together, as a group. Every span is then sampled from each type of the
group, and a path that switches goes on through the rest of the span in its new type. That gives an unbiased estimate
of the matrix of chances of getting from type to type across the span. Spans are sampled independently, so the product
of their matrices is unbiased too.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from .._util.checks import Floats, Ints
from .._util.errors import NotApplicable
from .._util.log_sums import log_sum, peak
from ..long_run.timeline import Timeline
from .causes import Effect, Risks, risks_by_type
from .newborns import Occasions
from .sampling import by_type, resample
from .spans import PARTS, Events, Spans

# A path that switches on within a span with less than this share of its weight there plays Russian roulette ...
ROULETTE_WEIGHT = 3e-3
# ... and survives each round with this chance. Even chains of very rare switches are thus sampled now and then.
ROULETTE_CHANCE = 0.2
MOST_SWITCHES_IN_SPAN = 5000


@dataclass(frozen=True)
class SplitLives:
    """The lives of walkers, split into spans. The walkers of each replica are consecutive.

    Attributes
    ----------
    ages : (walker, span + 1) array
    stretch : (walker, span) array
        The stretch of the timeline that the span lies in.
    enters : (walker, span) array of bool
        Whether the span starts that stretch, and so has its events.
    born : (walker, span) array
        The time of birth, moved by whole periods so that the span lies in the timeline's own period.
    """

    ages: Floats
    stretch: Ints
    enters: np.ndarray
    born: Floats
    replicas: int


@dataclass(frozen=True)
class GenerationBirths:
    """Births to mothers of one type: whose path, her age, the time and its stretch, and the discounted log-weight."""

    walker: Ints
    age: Floats
    time: Floats
    stretch: Ints
    log_weight: Floats


def split_lives(
    timeline: Timeline, cuts: Floats, born: Floats, stretch: Ints, last_age: Floats, replicas: int
) -> SplitLives:
    """The lives of those born at these times, in these stretches, split at `cuts` and wherever a stretch ends."""
    ages = np.minimum(cuts, last_age[:, None])
    if timeline.period == math.inf:
        zeros = np.zeros((len(born), len(cuts) - 1), dtype=np.intp)
        return SplitLives(ages, zeros, zeros.astype(bool), zeros.astype(float), replicas)
    stretches = len(timeline.model)
    ahead = 1 + np.arange(stretches * math.ceil(cuts[-1] / timeline.period))
    laps, later = np.divmod(stretch[:, None] + ahead, stretches)
    changes = timeline.edges[later] - born[:, None] + laps * timeline.period
    changes = changes[:, (changes < last_age[:, None]).any(axis=0)]
    ages = np.hstack([ages, np.clip(changes, 0, last_age[:, None])])
    order = np.argsort(ages, axis=1, kind="stable")
    ages = np.take_along_axis(ages, order, axis=1)
    enters = (order[:, :-1] >= len(cuts)) & (ages[:, :-1] < last_age[:, None])
    laps, now = np.divmod(stretch[:, None] + np.cumsum(enters, axis=1), stretches)
    return SplitLives(ages, now, enters, born[:, None] - laps * timeline.period, replicas)


@dataclass(frozen=True)
class _Branches:
    """Paths within spans. An origin is the flat index of (walker, span, place in the group at the span's start)."""

    origin: Ints
    place: Ints
    age: Floats
    log_weight: Floats

    def __getitem__(self, which: np.ndarray) -> "_Branches":
        return _Branches(self.origin[which], self.place[which], self.age[which], self.log_weight[which])

    @staticmethod
    def joined(parts: list["_Branches"]) -> "_Branches":
        columns = zip(*((part.origin, part.place, part.age, part.log_weight) for part in parts), strict=True)
        return _Branches(*(np.concatenate(column) for column in columns))


class Generation:
    """A sample of what becomes of walkers who start their lives as some of a group's types.

    Types are named by their places in the group. All weights are discounted at the rate `alpha`.

    Attributes
    ----------
    work : int
        How many spans, and parts of spans, were sampled.
    """

    def __init__(
        self, timeline: Timeline, group: Ints, starts: Ints, lives: SplitLives, alpha: float, rng: np.random.Generator
    ) -> None:
        self._timeline = timeline
        self._group = group
        self._lives = lives
        self._alpha = alpha
        self._rng = rng
        self._place_of = {kind: place for place, kind in enumerate(group.tolist())}
        self._young = lives.ages[:, :-1].ravel()
        self._old = lives.ages[:, 1:].ravel()
        self._log_transfer = np.full((len(self._young) * len(group), len(group)), -np.inf)  # (origin, place)
        self._births: dict[int, list[_Branches]] = defaultdict(list)  # by the mother's place
        self._last_answer: dict[tuple[int, int], GenerationBirths] = {}
        self.work = 0
        with np.errstate(all="ignore"):
            self._sample(self._first_branches(starts))
            self._log_arrival = dict(zip(starts.tolist(), self._chain_spans(starts), strict=True))
        self._joined_births = {place: _Branches.joined(parts) for place, parts in self._births.items()}

    def births(self, start: int, mother: int) -> GenerationBirths:
        """The births to walkers who started as one type and have the other as they give birth."""
        # Types with the same risks share a generation, and ask for the same births one after the other.
        if (start, mother) not in self._last_answer:
            self._last_answer = {(start, mother): self._weighted_births(start, mother)}
        return self._last_answer[start, mother]

    def _weighted_births(self, start: int, mother: int) -> GenerationBirths:
        none = np.empty(0, dtype=np.intp)
        births = self._joined_births.get(mother) or _Branches(none, none, np.empty(0), np.empty(0))
        log_weight = births.log_weight + self._log_arrival[start][:, :-1].ravel()[births.origin]
        kept = log_weight > -np.inf
        span = births.origin[kept] // len(self._group)
        age = births.age[kept]
        lives = self._lives
        walker = span // lives.stretch.shape[1]
        return GenerationBirths(
            walker, age, lives.born.ravel()[span] + age, lives.stretch.ravel()[span], log_weight[kept]
        )

    def log_survivors(self, start: int) -> Floats:
        """(walker, place): the log-weights at the end of the last span, of walkers who started as this type."""
        return self._log_arrival[start][:, -1]

    def _first_branches(self, starts: Ints) -> _Branches:
        """A path of each type at the start of each span. Spans of no length leave everybody as she is."""
        size = len(self._group)
        matters = (self._old > self._young) | self._lives.enters.ravel()
        diagonal = np.arange(size)
        self._log_transfer.reshape(-1, size, size)[np.flatnonzero(~matters)[:, None], diagonal, diagonal] = 0
        wanted = np.repeat(matters, size).reshape(*self._lives.stretch.shape, size)
        wanted[:, 0] &= np.isin(diagonal, starts)
        origin = np.flatnonzero(wanted)
        return _Branches(origin, origin % size, self._young[origin // size], np.zeros(len(origin)))

    def _sample(self, branches: _Branches) -> None:
        """Follow these paths, and those that switch off them, to the ends of their spans."""
        for switches_made in range(MOST_SWITCHES_IN_SPAN):
            self.work += len(branches.origin)
            part = self._parts(branches.origin)
            switched = []
            for place, risks, mine in self._by_risks(branches):
                switched += self._follow(place, risks, branches[mine], part[mine])
            if not switched:
                return
            branches = self._one_for_each_type(_Branches.joined(switched))
            if switches_made:
                branches = self._roulette(branches)
        raise NotApplicable(
            f"paths does not apply: a life switches type more than {MOST_SWITCHES_IN_SPAN:,} times. "
            'Use method="eigen", or merge types that switch so quickly.'
        )

    def _parts(self, origin: Ints) -> Ints:
        """The part of its span from which each path draws. Walkers take turns, from a random one for each replica."""
        walkers, spans = self._lives.stretch.shape
        walker, rest = np.divmod(origin, spans * len(self._group))
        first = self._rng.integers(PARTS, size=(self._lives.replicas, spans * len(self._group)))
        return (walker + first[walker // (walkers // self._lives.replicas), rest]) % PARTS

    def _by_risks(self, branches: _Branches) -> list[tuple[int, Risks, Ints]]:
        """The paths' positions, sorted by their type and by the risks that the schedule gives it in their span."""
        model = self._timeline.model[self._lives.stretch.ravel()[branches.origin // len(self._group)]]
        cycles = self._timeline.cycles
        result = []
        for key, mine in by_type(branches.place * len(cycles) + model):
            place, index = divmod(key, len(cycles))
            result.append((place, risks_by_type(cycles[index])[self._group[place]], mine))
        return result

    def _follow(self, place: int, risks: Risks, branches: _Branches, part: Ints) -> list[_Branches]:
        """Enter these paths' births and their weights at the spans' ends. Gives the paths that switch off them."""
        span = branches.origin // len(self._group)
        born = self._lives.born.ravel()[span]
        old = self._old[span]
        spans = Spans(risks, born, branches.age, old)
        through = branches.log_weight + spans.log_survival - self._alpha * (old - branches.age)
        known = self._log_transfer[branches.origin, place]
        self._log_transfer[branches.origin, place] = np.logaddexp(known, through) if known.max() > -np.inf else through
        switched = []
        for events in spans.events(self._alpha, part, self._rng):
            cause = events.cause
            if cause.effect is not Effect.SWITCH:
                births = self._branch_off(branches, events, place)
                if cause.effect is Effect.DIVISION:
                    divisions = Occasions(events.age, born[events.span] + events.age)
                    births.log_weight[:] += np.log(divisions.values(risks.life.offspring))
                self._births[place].append(births)
            elif cause.target in self._place_of:  # Any other type never leads back to these.
                switched.append(self._branch_off(branches, events, self._place_of[cause.target]))
        return switched

    def _branch_off(self, branches: _Branches, events: Events, place: int) -> _Branches:
        waited = events.age - branches.age[events.span]
        log_weight = branches.log_weight[events.span] + events.log_weight - self._alpha * waited
        return _Branches(branches.origin[events.span], np.full(len(waited), place), events.age, log_weight)

    def _one_for_each_type(self, branches: _Branches) -> _Branches:
        """Of the paths from one origin that have the same type now, keep one, with the weight of them all."""
        branches = branches[branches.log_weight > -np.inf]
        keys, stratum = np.unique(branches.origin * len(self._group) + branches.place, return_inverse=True)
        if len(keys) == len(stratum):
            return branches
        top = np.full(len(keys), -np.inf)
        np.maximum.at(top, stratum, branches.log_weight)
        order = np.argsort(stratum)
        weight = np.exp(branches.log_weight - top[stratum])
        picks, totals = resample(self._rng, stratum[order], weight[order], len(keys), 1)
        kept = branches[order[picks[:, 0]]]
        return _Branches(kept.origin, kept.place, kept.age, top + np.log(totals))

    def _roulette(self, branches: _Branches) -> _Branches:
        chance = np.clip(np.exp(branches.log_weight) / ROULETTE_WEIGHT, ROULETTE_CHANCE, 1)
        raised = _Branches(branches.origin, branches.place, branches.age, branches.log_weight - np.log(chance))
        return raised[self._rng.random(len(chance)) < chance]

    def _chain_spans(self, starts: Ints) -> Floats:
        """(start, walker, span + 1, place): the log-weight with which paths arrive at each span, after its events."""
        lives = self._lives
        walkers, spans = lives.stretch.shape
        size = len(self._group)
        log_transfer = self._log_transfer.reshape(walkers, spans, size, size)
        log_transfer[np.isnan(log_transfer)] = -np.inf
        log_kept = np.zeros((walkers, spans + 1, size))
        log_kept[:, :-1][lives.enters] = self._timeline.log_kept[:, self._group][lives.stretch[lives.enters]]
        if size == 1:
            log_kept[:, 1:] += log_transfer[:, :, 0]
            return np.cumsum(log_kept, axis=1)[None]
        if self._timeline.period < math.inf:
            return _chain_matrices(starts, log_transfer, log_kept)
        # With constant rates all walkers have the same spans, so each replica can use the mean of its matrices.
        each = walkers // lives.replicas
        log_mean = log_sum(log_transfer.reshape(lives.replicas, each, spans, size, size), axis=1) - math.log(each)
        return np.repeat(_chain_matrices(starts, log_mean, log_kept[::each]), each, axis=1)


def _chain_matrices(starts: Ints, log_transfer: Floats, log_kept: Floats) -> Floats:
    """Running products of each walker's matrices, in logs, from a unit weight in each of `starts`."""
    walkers, spans, size, _ = log_transfer.shape
    row_scale = log_transfer.max(axis=3)
    transfer = np.nan_to_num(np.exp(log_transfer - row_scale[..., None]))
    log_arrival = np.full((walkers, len(starts), spans + 1, size), -np.inf)
    log_arrival[:, np.arange(len(starts)), 0, starts] = log_kept[:, 0, starts]
    for span in range(spans):
        leaving = log_arrival[:, :, span] + row_scale[:, None, span]
        scale = peak(leaving, axis=2)[..., None]
        arriving = np.exp(leaving - scale) @ transfer[:, span]
        log_arrival[:, :, span + 1] = np.log(arriving) + scale + log_kept[:, None, span + 1]
    return log_arrival.swapaxes(0, 1)
