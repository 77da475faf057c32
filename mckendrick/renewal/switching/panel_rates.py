"""The rates of linked types at the nodes of some panels, each per panel width.

Whoever enters a type past the end of one of its laws is *overdue*, and has that event at once.
Such a type holds nobody. Its entry of the solution stands for the flow through it, and its one
way out gets the rate 1.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..._util.checks import Floats, Ints, show
from ..._util.errors import NotApplicable
from ...model.hazard import Hazard
from ...model.life import factor_at
from ..finite_logs import Mask
from ..integrals.kronrod import KRONROD_WEIGHTS, NODES, TO_SERIES
from ..integrals.life_quadrature import CUMULATIVE_NOISE
from ..integrals.point_masses import NARROW_PANEL
from .linked_types import LinkedTypes, WayOut

# More events than this in a panel are as good as infinitely many, and their products stay finite.
AS_GOOD_AS_INFINITE = 1e100
# A law's rate is its density over its survival, and has as many round-offs as its cumulative hazard
# is large. Switching keeps a type alive past any such size. From this one on, the slope of the
# cumulative hazard is used instead, in panels where that rises by enough to have more digits.
FAR_CUMULATIVE = 1e5
DIFFERENTIABLE_RISE = 1e4


class NodeRule(NamedTuple):
    """A quadrature rule on [0, 1].

    Where its nodes cannot see how a rate is spread over a panel, the rate is taken as a straight
    line. Its slope is up to `tilt`, and differs from rate to rate. Two rules of different tilt
    then disagree exactly where it matters which event comes first.
    """

    nodes: Floats
    weights: Floats
    tilt: float


@dataclass(frozen=True, eq=False)
class PanelRates:
    """The equation of survival on some panels, and what it is used to count.

    Attributes
    ----------
    generator : (panel, node, type, type) array
    counted : (panel, node, row, type) array
        The births of each daughter type, or the time spent in each type.
    overdue : (panel, type) array of bool
    """

    generator: Floats
    counted: Floats
    overdue: Mask


@np.errstate(all="ignore")
def panel_rates(linked: LinkedTypes, daughters: Ints | None, lows: Floats, highs: Floats, rule: NodeRule) -> PanelRates:
    """The rates between these edges. They count the `daughters`, or time if that is None."""
    size = len(linked.types)
    ages = lows[:, None] + (highs - lows)[:, None] * rule.nodes
    tilts = (rule.tilt * math.cos(2.4 * number) for number in itertools.count(1))  # all different

    @cache
    def events(hazard: Hazard) -> tuple[Floats, Mask]:
        return _events(hazard, lows, highs, rule, next(tilts))

    forced = _forced_ways(linked, lows, [events(way.hazard)[1] for way in linked.ways_out])
    overdue = forced >= 0
    generator = np.zeros((*ages.shape, size, size))
    newborns = np.zeros((*ages.shape, size))
    for number, way in enumerate(linked.ways_out):
        is_forced = forced[:, way.source, None] == number
        rates = np.where(overdue[:, way.source, None], is_forced, events(way.hazard)[0])
        generator[..., way.source, way.source] -= rates
        if way.target is not None:
            generator[..., way.target, way.source] += rates
        if way.is_division:
            newborns[..., way.source] = rates * factor_at(linked.lives[way.source].offspring, ages)

    if daughters is None:
        time = (highs - lows)[:, None] * ~overdue
        counted = np.broadcast_to(time[:, None, :, None] * np.eye(size), generator.shape)
        return PanelRates(generator, counted, overdue)
    for place, life in enumerate(linked.lives):
        if life.fertility.pieces:
            newborns[..., place] += events(life.fertility)[0] * ~overdue[:, place, None]
    return PanelRates(generator, linked.by_daughter(newborns, ages, daughters), overdue)


def is_instant(lows: Floats, highs: Floats) -> Mask:
    """Whether panels are too narrow for their nodes."""
    return highs - lows <= NARROW_PANEL * highs


def _events(hazard: Hazard, lows: Floats, highs: Floats, rule: NodeRule, tilt: float) -> tuple[Floats, Mask]:
    """A rate (panel, node) times the panels' widths; and where its integral is infinite.

    Each panel is made to hold the exact rise of the cumulative hazard, which makes singular rates
    harmless.
    """
    widths = (highs - lows)[:, None]
    rates = hazard.rate(lows[:, None] + widths * rule.nodes)
    events = np.where(rates < np.inf, rates * widths, 0)
    before, after = hazard.cumulative(np.array([lows, highs]))
    leaps_at = min((piece.sudden_end for piece in hazard.pieces), default=math.inf)
    infinite = (after == np.inf) | (lows >= leaps_at)
    rise = np.where(infinite, 0, np.maximum(after - before, 0))
    far_out = (after > FAR_CUMULATIVE) & (rise > DIFFERENTIABLE_RISE)
    if far_out.any():
        events[far_out] = _slope_of_cumulative(hazard, lows[far_out], highs[far_out], rule.nodes)
    total = events @ rule.weights
    wrong = ~infinite & (np.abs(total - rise) > CUMULATIVE_NOISE * (after + 0.1))
    unseen = wrong & (is_instant(lows, highs) | ~(total > 1e-100))
    events *= np.where(wrong & ~unseen, rise / total, 1)[:, None]
    events[unseen] = rise[unseen, None] * (1 + tilt * (2 * rule.nodes - 1))
    return np.fmin(events, AS_GOOD_AS_INFINITE), infinite


def _slope_of_cumulative(hazard: Hazard, lows: Floats, highs: Floats, shares: Floats) -> Floats:
    """(panel, share): a rate times the panels' widths, from the polynomial through its integral."""
    cumulative = hazard.cumulative(lows[:, None] + (highs - lows)[:, None] * NODES)
    series = ((cumulative - cumulative[:, :1]) * KRONROD_WEIGHTS) @ TO_SERIES
    return np.maximum(2 * chebyshev.chebval(2 * shares - 1, chebyshev.chebder(series.T)), 0)


def _forced_ways(linked: LinkedTypes, lows: Floats, infinite: list[Mask]) -> Ints:
    """(panel, type): the number of the way out that is overdue, or -1.

    The law that ends a life first has precedence, and then the switches in their order.
    """
    ways = linked.ways_out

    def precedence(number: int) -> tuple[float, int]:
        return (math.inf if ways[number].is_switch else ways[number].hazard.end), number

    forced = np.full((len(lows), len(linked.types)), -1)
    for number in sorted(range(len(ways)), key=precedence, reverse=True):
        way = ways[number]
        panels = infinite[number]
        if way.hazard.atom_ages.size and not way.is_switch:
            panels = panels | (lows >= linked.closed_from(way.hazard))
        forced[panels, way.source] = number
    if any(way.is_switch and panels.any() for way, panels in zip(ways, infinite, strict=True)):
        for pattern, first in zip(*np.unique(forced, axis=0, return_index=True), strict=True):
            _refuse_endless_switching(linked, [ways[number] for number in pattern if number >= 0], lows[first])
    return forced


def _refuse_endless_switching(linked: LinkedTypes, forced: list[WayOut], age: float) -> None:
    onward = {way.source: way.target for way in forced}
    for start in onward:
        place: int | None = start
        for _ in onward:
            place = onward.get(place) if place is not None else None
            if place == start:
                name = show(linked.cycle.types[linked.types[start]])
                raise NotApplicable(
                    f"From age {age:g} on, type {name} switches away and back without end, since each "
                    "switch on the way has a law that ends by then. Give one of them a law without an upper bound."
                )
