"""One generation of weighted forward paths: from a birth to the births that follow it.

A path is split wherever its life passes a cut in age or in time. In each span, one branch is made to give birth, at an
age drawn from the forward law, and one is made to live on; each carries the chance of what it was made to do. Death
never ends a branch, but lowers its weight e^K. So rare survivors and rare early births are always represented.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._util.checks import Floats, Ints
from ..long_run.timeline import Timeline, panel_edges, varying_exit
from ..model.life import Life, factor_at
from ..model.piece import Piece
from .ages import atom_births, ladder, overdue_cause

# Lives are cut where each cause's cumulative hazard passes these, which follows a law however sharp it is.
_LEVELS = np.array([1e-6, 1e-3, 0.03, 0.25, 0.8, 2, 5])
# A function such as a viability is given a cut at each of its jumps, up to this many.
MOST_JUMPS = 200
# Atoms, and the panels that follow a smooth function's bumps, give up to this many cuts.
MOST_MARKS = 24
# Neighbouring walkers draw from different parts of a span. More parts would leave too few draws to chance for the
# replicas' scatter to be a sound standard error.
PARTS = 8


@dataclass(frozen=True)
class Offspring:
    """Branches that end in a birth: whose, at what age, in which stretch, and their weights before any discount."""

    walker: Ints
    age: Floats
    stretch: Ints
    log_weight: Floats


@dataclass(frozen=True)
class _Spans:
    """Spans of age under one life, with each exit piece's cumulative hazard (piece, span) at both ends."""

    life: Life
    born: Floats
    young: Floats
    old: Floats
    before: Floats
    after: Floats
    fall: Floats  # of log-survival over the span
    part: Ints

    def uniform(self, which: Ints, rng: np.random.Generator) -> Floats:
        """A number between 0 and 1 for each of these spans."""
        return (self.part[which] + rng.random(len(which))) / PARTS

    def log_survival(self, which: Ints, age: Floats, but: int = -1) -> Floats:
        """From the start of these spans to an age in each, leaving out one exit piece."""
        life, young = self.life, self.young[which]
        result = life.exit.log_spared(age) - life.exit.log_spared(young)
        for at, piece in enumerate(life.exit.pieces):
            if at != but:
                result -= piece.cumulative(age) - self.before[at, which]
        return result - varying_exit(life, young, age, self.born[which])


def age_cuts(timeline: Timeline, at: int, upto: float, alpha: float) -> Floats:
    """Ages from 0 to `upto` at which the lives of a type are split."""
    cuts = [np.array([0, upto, timeline.memory(at)])]
    for life in dict.fromkeys(timeline.lives(at)):
        first = min(life.scale, upto, 1 / abs(alpha) if alpha else math.inf)
        if life.all_varying:
            first = min(first, timeline.period)
            cuts.append(_smooth_ages(life, timeline, upto))
        cuts += [ladder(first / 4, upto), np.array([life.end])]
        cuts += [piece.age_at(_LEVELS) for piece in life.exit.pieces if piece.constant_from]
        factors = life.pieces[len(life.fertility.pieces + life.exit.pieces) :]
        cuts += [piece.breaks(upto)[:MOST_JUMPS] for piece in factors]
        cuts += [_some(edges[(edges > first / 4) & (edges < upto)]) for edges in (f.edges(upto) for f in factors)]
        cuts.append(_some(life.atom_ages))
    ages = np.unique(np.concatenate(cuts))
    return ages[ages <= upto]


def _some(ages: Floats) -> Floats:
    return ages[np.linspace(0, len(ages) - 1, min(MOST_MARKS, len(ages))).astype(int)]


def spans_per_life(timeline: Timeline, cuts: Floats) -> float:
    """About how many spans a life is split into."""
    return len(cuts) + cuts[-1] / timeline.period * len(timeline.model)


def offspring(
    timeline: Timeline, at: int, cuts: Floats, born: Floats, stretch: Ints, alpha: float, rng: np.random.Generator
) -> Offspring:
    """The births to individuals of type `at` who were born at these times, in these stretches."""
    ages, crossed = _split(timeline, cuts, born, stretch)
    young, old, count = ages[:, :-1].ravel(), ages[:, 1:].ravel(), ages.shape[1] - 1
    laps, now = np.divmod((stretch[:, None] + np.cumsum(crossed, axis=1)).ravel(), len(timeline.model))
    # Rates are asked for within the timeline's own period.
    shifted = np.repeat(born, count) - (laps * timeline.period if timeline.period < math.inf else 0)
    entry = np.where(crossed.ravel(), timeline.log_kept[now, at], 0.0)
    lives, fall = timeline.lives(at), np.zeros(len(young))
    distinct = list(dict.fromkeys(lives))
    governs = np.array([distinct.index(life) for life in lives])[timeline.model[now]]
    part = (np.arange(len(born))[:, None] + rng.integers(PARTS, size=count)).ravel() % PARTS
    found = [(np.empty(0, np.intp), np.empty(0), np.empty(0))]
    with np.errstate(all="ignore"):
        for index, life in enumerate(distinct):
            mine = np.flatnonzero((governs == index) & (young < cuts[-1]) & ((old > young) | crossed.ravel()))
            spans = _spans(life, shifted[mine], young[mine], old[mine], part[mine])
            fall[mine] = spans.fall
            found += [(mine[which], age, weight) for which, age, weight in _births(spans, alpha, rng)]
        arrival = entry.reshape(-1, count)
        arrival[:, 1:] -= fall.reshape(-1, count)[:, :-1]
        arrival = np.cumsum(arrival, axis=1)
        span, age, log_weight = (np.concatenate(column) for column in zip(*found, strict=True))
        log_weight += arrival.ravel()[span]
    kept = log_weight > -np.inf
    return Offspring(span[kept] // count, age[kept], now[span[kept]], log_weight[kept])


def _split(timeline: Timeline, cuts: Floats, born: Floats, stretch: Ints) -> tuple[Floats, np.ndarray]:
    """Each life's cuts in age and time together (walker, span + 1), and which spans start a new stretch."""
    ages = np.broadcast_to(cuts, (len(born), len(cuts)))
    if timeline.period == math.inf:
        return ages, np.zeros((len(born), len(cuts) - 1), dtype=bool)
    size = len(timeline.model)
    laps, later = np.divmod(stretch[:, None] + 1 + np.arange(size * math.ceil(cuts[-1] / timeline.period)), size)
    switches = np.clip(timeline.edges[later] - born[:, None] + laps * timeline.period, 0, cuts[-1])
    ages = np.hstack([ages, switches])
    order = np.argsort(ages, axis=1, kind="stable")
    return np.take_along_axis(ages, order, axis=1), order[:, :-1] >= len(cuts)


def _spans(life: Life, born: Floats, young: Floats, old: Floats, part: Ints) -> _Spans:
    # Most ages come twice or, with constant rates, once for every walker.
    ages, index = np.unique(np.append(young, old), return_inverse=True)
    sums = np.array([piece.cumulative(ages)[index] for piece in life.exit.pieces])
    sums = sums.reshape(len(life.exit.pieces), len(index))
    before, after = sums[:, : len(young)], sums[:, len(young) :]
    old = np.minimum(old, np.maximum(young, life.end))
    fall = (after - before).sum(axis=0) + life.exit.log_spared(young) - life.exit.log_spared(old)
    alive = fall < np.inf
    fall[alive] += varying_exit(life, young[alive], old[alive], born[alive])
    return _Spans(life, born, young, old, before, after, np.where(alive, fall, np.inf), part)


def _births(spans: _Spans, alpha: float, rng: np.random.Generator) -> Iterator[tuple[Ints, Floats, Floats]]:
    """For each source of births: the spans where it acts, an age in each, and the log-weight from the span's start."""
    life, young, old = spans.life, spans.young, spans.old
    start = life.exit.log_spared(young) - spans.before.sum(axis=0)
    late = np.flatnonzero(start == -np.inf)
    if late.size:
        late = late[overdue_cause(life, young[late]) == 1]
        yield late, young[late], np.log(factor_at(life.offspring, young[late]))
    open_ = (start > -np.inf) & (old > young)
    for at, piece in enumerate(life.division.pieces):
        rise = spans.after[at] - spans.before[at]
        # A negative discount can undo the fall of survival, and the forward law then draws too young.
        tilted = open_ & (-alpha * (old - young) - (spans.fall - rise) > np.maximum(1, rise / 3))
        which = np.flatnonzero(open_ & ~tilted & (rise > 0))
        chance = -np.expm1(-rise[which])
        age = _age_at(piece, spans, which, spans.before[at, which] - np.log1p(-chance * spans.uniform(which, rng)))
        yield which, age, np.log(chance * factor_at(life.offspring, age)) + spans.log_survival(which, age, but=at)
        if (which := np.flatnonzero(tilted & (rise > 0))).size:
            age, log_weight = _by_discount(spans, which, alpha, rng)
            yield which, age, log_weight + np.log(piece.rate(age) * factor_at(life.offspring, age))
    for piece in life.fertility.pieces:
        low, high = piece.cumulative(young), piece.cumulative(np.minimum(old, life.end * (1 - 1e-14)))
        which = np.flatnonzero(open_ & (high > low))
        rise = (high - low)[which]
        age = _age_at(piece, spans, which, low[which] + rise * spans.uniform(which, rng))
        yield which, age, np.log(rise) + spans.log_survival(which, age)
    if life.varying[0] or life.varying[1]:
        which = np.flatnonzero(open_)
        age, log_weight = _by_discount(spans, which, alpha, rng)
        fertility, division = (sum(rate(age, spans.born[which] + age) for rate in each) for each in life.varying[:2])
        yield which, age, log_weight + np.log(fertility + division * factor_at(life.offspring, age))
    if life.atom_ages.size:
        yield _at_atoms(spans, open_, start, rng)


def _age_at(piece: Piece, spans: _Spans, which: Ints, level: Floats) -> Floats:
    return np.clip(piece.age_at(level), spans.young[which], spans.old[which])


def _by_discount(spans: _Spans, which: Ints, alpha: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Ages drawn as discounted survival falls on average, and the log of survival over the density of the draw."""
    young, width = spans.young[which], (spans.old - spans.young)[which]
    slope = np.nan_to_num(spans.fall[which] + alpha * width, posinf=0)
    # The fall may come late in the span, so the draw is made flatter than it.
    steep = np.maximum(np.abs(slope) / 2, 1e-9)
    mass = -np.expm1(-steep)
    part = -np.log1p(-mass * spans.uniform(which, rng)) / steep
    age = young + width * np.where(slope > 0, part, 1 - part)
    return age, spans.log_survival(which, age) + np.log(width * mass / steep) + steep * part


def _at_atoms(spans: _Spans, open_: np.ndarray, start: Floats, rng: np.random.Generator) -> tuple[Ints, Floats, Floats]:
    life = spans.life
    sums, everything = np.append(0.0, np.cumsum(atom_births(life))), life.fertility + life.exit
    first, last = everything.atoms_passed(spans.young), everything.atoms_passed(spans.old)
    which = np.flatnonzero(open_ & (sums[last] > sums[first]))
    first, last = first[which], last[which]
    rise = sums[last] - sums[first]
    atom = np.clip(np.searchsorted(sums, sums[first] + rise * spans.uniform(which, rng), "right") - 1, first, last - 1)
    age = life.atom_ages[atom]
    varying = varying_exit(life, spans.young[which], age, spans.born[which])
    return which, age, np.log(rise) + life.atom_log_arrivals[atom] - start[which] - varying


def _smooth_ages(life: Life, timeline: Timeline, upto: float) -> Floats:
    """Ages below `upto` between which the life's time-dependent rates are smooth."""
    times = timeline.edges[:-1, None] + np.diff(timeline.edges)[:, None] * np.array([0.21, 0.73])
    times, cuts = times.ravel()[:: times.size // 32 + 1], [np.empty(0)]
    for rate in (rate for rate in life.all_varying if rate.uses_age):
        last = min(upto, life.end * (1 - 1e-9))
        found = panel_edges(lambda age, r=rate: np.minimum(r(age[:, None], times), 1e100), 0.0, last, rate.label)
        cuts += [np.array(rate.breaks), found]
    return np.concatenate(cuts)
