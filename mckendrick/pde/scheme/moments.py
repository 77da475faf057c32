"""Integrals of one life's laws over intervals of age.

They come from cumulative hazards, so infinite hazards, jumps and atoms need no scheme of their own. Point values serve
only where a rate has faded. All are per individual alive at the interval's start, so none underflows at great ages.

Every array has the same rows: time spent alive, each way of leaving that the life has, and births by channel.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._util.checks import Floats, Ints
from ...model.hazard import Hazard
from ...model.life import CAUSES, Life, factor_at
from ...model.piece import has_faded
from ...model.waiting import Waiting
from .basis import basis_of, chebyshev
from .indices import add_by_owner, cut_at, ranges

# Every law is smooth enough between its edges for this many Gauss nodes, and polynomial weights need more.
FEWEST_NODES = 8
# Where there are this many pieces, those narrower than this share of their panel get the few nodes that they need.
MANY_PIECES, NARROW, NARROW_NODES = 2000, 1 / 24, 2
# Survival may fall by exp(-this) across such a narrow piece.
GENTLE_FALL = 0.04
# What is left of an interval after survival has fallen by exp(-this) is below round-off.
SPENT_FALL = 42.0
# Stands for an infinite cumulative hazard, and still leaves room to add.
ENDLESS_HAZARD = 1e300
# A jump this close to an interval's end, as a share of the interval, is there but for round-off.
ON_EDGE = 1e-13
# Pieces that are integrated at once, so that the work arrays stay in the cache.
PIECES_AT_ONCE = 4096


@dataclass(frozen=True)
class Quadrature:
    """Nodes `ages` (node, piece) and their `weights` (row, node, piece). Each piece lies in the interval `owner`."""

    owner: Ints
    ages: Floats
    weights: Floats


@dataclass(frozen=True)
class Moments:
    """Over intervals (low, high]: `events` (row, interval, term) against the Chebyshev polynomials of each.

    `log_start` is log-survival from birth to `low`, and `kept` the chance of going on from there past `high`.
    """

    events: Floats
    log_start: Floats
    kept: Floats


def exits_of(life: Life) -> list[int]:
    """The places in `CAUSES` of the ways of leaving that this life's laws of age have."""
    return [cause for cause in (1, 2, 3) if life.hazards[cause]]


def moments(
    life: Life, low: Floats, high: Floats, terms: int, atom_births: bool = True, held: Floats | float = 0.0
) -> Moments:
    """The moments over (low, high]. A negative age is before birth, where nothing happens.

    Without `atom_births`, births at exact ages are left to the caller. So are atoms within `held` of `high`.
    """
    origin = low
    widths = np.maximum(high - low, 1e-300)
    low = np.maximum(low, 0)
    log_start, log_end = life.log_survival(np.array([low, high]))
    possible = log_start > -np.inf
    kept = np.exp(np.minimum(log_end - np.where(possible, log_start, 0), 0))
    if life.stepwise and origin.size and origin.min() >= 0:
        events = _under_constant_rates(life, low, high, terms)
        if events is not None:
            return Moments(events, log_start, kept)
    events = np.zeros((1 + len(exits_of(life)) + life.channels, len(low), terms))
    parts = [quadrature(life, low, high, log_start, terms), _atoms(life, low, high - held, log_start, atom_births)]
    for part in (part for each in parts for part in each):
        polynomials = chebyshev((part.ages - origin[part.owner]) / widths[part.owner], terms)
        by_piece = np.einsum("rnp,knp->prk", part.weights, polynomials)
        add_by_owner(events.swapaxes(0, 1), part.owner, by_piece)
    return Moments(events, log_start, kept)


def _under_constant_rates(life: Life, low: Floats, high: Floats, terms: int) -> Floats | None:
    """The events of a `stepwise` life, or None if a rate changes within an interval or is too high for one rule.

    Survival is then an exponential, and every event is its rate times the time spent alive.
    """
    widths = high - low
    jumps = life.jumps
    if (jumps.searchsorted(low + ON_EDGE * widths) != jumps.searchsorted(high - ON_EDGE * widths)).any():
        return None
    middles = low + widths / 2
    rates = [hazard.rate(middles) if hazard else 0.0 for hazard in life.hazards]
    falls = sum(rates[1:]) * widths
    nodes = _nodes_for(terms)
    if not falls.max() <= _steepest(nodes):
        return None
    gauss = basis_of(nodes)
    alive = np.exp(-falls[:, None] * gauss.nodes) @ gauss.moment_weights[:, :terms]
    exits = exits_of(life)
    counted = np.empty((2 + len(exits), len(low)))
    counted[0] = 1
    for row, cause in enumerate(exits, 1):
        counted[row] = rates[cause]
    counted[-1] = rates[0] + life.offspring * rates[1]  # type: ignore[operator]
    return (counted * widths)[:, :, None] * alive


def _nodes_for(terms: int) -> int:
    """The Gauss nodes that integrate a smooth law times polynomials of these terms."""
    return max(FEWEST_NODES, terms // 2 + FEWEST_NODES - 2)


def _steepest(nodes: int) -> float:
    """The largest fall of log-survival across a piece that so many nodes can follow."""
    return 2.0 * (nodes - FEWEST_NODES) + 4


def quadrature(life: Life, low: Floats, high: Floats, log_start: Floats, terms: int) -> Iterator[Quadrature]:
    """A rule for the continuous laws over the intervals, in parts, which is exact with polynomials of these terms."""
    occupied = np.flatnonzero((log_start > -np.inf) & (high > low))
    if not occupied.size:
        return
    top = float(high.max())
    panels = life.edges(top)
    cuts = np.union1d(panels, life.atom_ages) if life.atom_ages.size else panels
    owner, left, right = cut_at(cuts, low[occupied], high[occupied])
    owner = occupied[owner]
    nodes = _nodes_for(terms)
    groups = [(slice(None), nodes)]
    if len(owner) > MANY_PIECES:
        room = np.diff(np.concatenate([[0.0], panels, [max(top, 1.5 * panels.max(initial=0))]]))
        narrow = right - left < NARROW * room[np.searchsorted(panels, left, side="right")]
        groups = [(narrow, terms // 2 + NARROW_NODES), (~narrow, nodes)]  # type: ignore[list-item]
    for chosen, count in groups:
        owners, lefts, rights = owner[chosen], left[chosen], right[chosen]
        for first in range(0, len(owners), PIECES_AT_ONCE):
            some = slice(first, first + PIECES_AT_ONCE)
            yield from _cut_until_gentle(life, owners[some], lefts[some], rights[some], log_start, count, nodes)


def births_at_atoms(life: Life) -> Floats:
    """(channel, atom): births at each of the life's exact ages, per individual who arrives there."""
    fertility, division = life.atom_events[:2]
    return (fertility + factor_at(life.offspring, life.atom_ages) * division) * life.channel_weights(life.atom_ages)


def _atoms(life: Life, low: Floats, high: Floats, log_start: Floats, births: bool) -> Iterator[Quadrature]:
    """The events at exact ages, as a rule with one node at each."""
    if not life.atom_ages.size:
        return
    first = life.atoms_passed(low)
    owner, atom = ranges(first, np.maximum(life.atoms_passed(high) - first, 0) * (log_start > -np.inf))
    if owner.size:
        no_time = np.zeros(len(life.atom_ages))
        rows = np.vstack([no_time, life.atom_events[exits_of(life)], births * births_at_atoms(life)])
        weights = rows[:, atom] * np.exp(life.atom_log_arrivals[atom] - log_start[owner])
        yield Quadrature(owner, np.minimum(life.atom_ages[atom], high[owner])[None], weights[:, None])


def _cut_until_gentle(
    life: Life, owner: Ints, left: Floats, right: Floats, log_start: Floats, nodes: int, most_nodes: int
) -> Iterator[Quadrature]:
    """Integrate the pieces, and cut again those across which survival falls too steeply for their nodes."""
    steepest = _steepest(most_nodes)
    allowed = steepest if nodes == most_nodes else GENTLE_FALL
    for attempts_left in range(60, -1, -1):
        ages, weights, log_left, fall = _gauss(life, left, right, nodes, steepest)
        log_share = np.minimum(log_left - log_start[owner], 0)
        again = (fall > allowed) & (log_share > -SPENT_FALL) & (right - left > 1e-13 * right) & (attempts_left > 0)
        weights *= np.exp(log_share) * ~again
        yield Quadrature(owner, ages, weights)
        if not again.any():
            return
        share = np.clip(0.99 * steepest / fall[again], 1e-6, None)
        counts = np.append(np.arange(int(SPENT_FALL / steepest) + 2), np.inf)
        marks = left[again, None] + (right - left)[again, None] * np.minimum(share[:, None] * counts, 1)
        used = marks[:, 1:] > marks[:, :-1]
        owner = np.repeat(owner[again], used.sum(axis=1))
        left = marks[:, :-1][used]
        right = marks[:, 1:][used]
        nodes = most_nodes
        allowed = steepest


def _gauss(life: Life, left: Floats, right: Floats, nodes: int, steepest: float) -> tuple[Floats, ...]:
    """The Gauss rule on pieces where all laws are smooth.

    Returns its ages and its weights per individual alive at `left`, log-survival to there, and its fall to `right`.
    """
    basis = basis_of(nodes)
    closed = left + (right - left) * basis.closed_nodes[:, None]
    closed[-1] = right
    ages = closed[1:-1]
    rises = {}
    log_left = life.exit.log_spared(left)
    falls = np.zeros(closed.shape)
    for cause, hazard in enumerate(life.hazards):
        if hazard.pieces:
            cumulative = np.minimum(hazard.cumulative(closed), ENDLESS_HAZARD)
            rises[cause] = np.maximum(cumulative - cumulative[0], 0)
            if CAUSES[cause] in ("fertility", "division"):
                _mend_faded(hazard, closed, cumulative[0], rises[cause])
            if cause:
                log_left = log_left - cumulative[0]
                falls += rises[cause]
    fall = falls[-1]
    gone = -np.expm1(-fall)
    alive = basis.weights[:, None] * np.exp(-falls[1:-1])
    rates = {cause: np.maximum(basis.slopes @ rise, 0) for cause, rise in rises.items()}
    if (steep := fall > steepest).any():
        # No polynomial follows these. Most are cut and done again; in the rest, everything happens at the first node.
        alive[:, steep] = 0
        alive[0, steep] = gone[steep] / fall[steep]
        for cause, rise in rises.items():
            rates[cause][:, steep] = rise[-1, steep]
    events = {cause: rate * alive for cause, rate in rates.items()}
    if leaving := [events[cause] for cause in events if cause]:
        # Exits are made to add up to the fall in survival, so that nobody is lost to quadrature.
        correction = (gone + 1e-300) / (sum(each.sum(axis=0) for each in leaving) + 1e-300)
        for each in leaving:
            each *= correction
    return ages, _as_rows(life, ages, alive * (right - left), events), log_left, fall


def _mend_faded(hazard: Hazard, closed: Floats, before: Floats, rises: Floats) -> None:
    """Where a rate has faded, replace its `rises` to the `closed` nodes by the integrals of its point values."""
    if all(isinstance(piece, Waiting) for piece in hazard.pieces):
        return  # A law of waiting times has an integral that keeps rising.
    faded = has_faded(before, rises[-1], closed[0], closed[-1])
    if faded.any():
        ages = closed[:, faded]
        rates = hazard.rate(ages[1:-1]) * (ages[-1] - ages[0])
        rises[1:, faded] = basis_of(len(rates)).running_to_end @ rates


def _as_rows(life: Life, ages: Floats, time_alive: Floats, events: dict[int, Floats]) -> Floats:
    exits = exits_of(life)
    rows = np.zeros((1 + len(exits) + life.channels, *ages.shape))
    rows[0] = time_alive
    for row, cause in enumerate(exits, 1):
        rows[row] = events.get(cause, 0.0)
    births = rows[-life.channels :]
    if 0 in events:
        births += events[0]
    if 1 in events:
        births += events[1] * (life.offspring if isinstance(life.offspring, float) else factor_at(life.offspring, ages))
    if life.links:
        births *= life.channel_weights(ages)
    return rows
