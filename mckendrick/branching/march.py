"""Finds the newborns' chances panel by panel, going back in time, with each panel as wide as the tolerance allows.

The lives that begin in several panels are laid out together, which saves most of the time. If one of those panels
proves too wide, the rest are dropped and planned anew.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._util.checks import Floats, Ints
from .broods import LASTS, SURE_TO_END, SURE_TO_LAST, normalised
from .checkpointing import Checkpointing
from .discretisation import Radau
from .environment import Environment
from .fixed_point import error_scale, settle
from .lifelines import Lifelines
from .linked_groups import DIVISION, FERTILITY, LinkedGroup
from .newborn_lines import Newborns
from .stops import Stops
from .tracing import TooMuchWork, Tracer

# Besides the nodes, the chances are computed this far into a panel, to test its polynomial where no node is.
PROBE = 1e-5
# A chance this far below the panel's largest is held to the absolute error of one that is so small.
WIDEST_RANGE = 1e-3
# A series whose last terms are above this share of its middle ones has a singularity in its panel.
SLOW_DECAY = 0.01
# The answer may then be off by this share of the polynomial's error, and not just by its square.
SINGULAR_SHARE = 0.01
# The bounds on the factor by which one panel is wider or narrower than the one before.
MOST_GROWTH = 3.0
MOST_SHRINKING = 0.2
# The first panel's width, as a share of a life's time scale times the number of nodes.
FIRST_WIDTH = 0.5
# No panel is narrower than this share of a life's time scale.
NARROWEST = 1e-7
# A panel whose iteration has not settled in this many rounds is too wide.
MOST_MARCHING_ROUNDS = 25
# Panels are laid out together up to this number, and up to about this much work, which bounds the memory.
MOST_TOGETHER = 16
MOST_WORK_TOGETHER = 2e5
# Iterating in a panel takes about as long as this much work for each group.
PANEL_WORK = 3000


@dataclass(frozen=True)
class Solution:
    """The newborns' chances, and a bound on the relative error that a second run may not reveal."""

    newborns: Newborns
    hidden_error: float


def march(tracer: Tracer, later: Solution, stops: Stops, censuses: Floats) -> Solution:
    """Extend a solution that starts at the last stop back to the first."""
    resolution = tracer.resolution
    nodes = len(resolution.radau.to_series)
    narrowest = narrowest_panel(tracer, stops)
    newborns = later.newborns
    hidden_error = later.hidden_error
    worst_singular = 0.0
    width = FIRST_WIDTH * nodes * time_scale(tracer.conditions)
    together = 3
    checkpointing = Checkpointing(tracer, stops.times[0])
    while newborns.mesh.edges[0] > stops.times[0]:
        checkpointing.update(newborns)
        work_before = tracer.work
        edges = _planned_edges(stops.times, newborns.mesh.edges[0], max(width, narrowest), together)
        newborns = newborns.with_earlier(tracer.conditions, edges, censuses)
        first_solved = len(edges)
        width *= MOST_GROWTH
        for panel, error, singular in _solve_panels(tracer, newborns, len(edges)):
            length = float(np.diff(newborns.mesh.edges[panel : panel + 2])[0])
            factor = _width_factor(error / resolution.tolerance, nodes)
            # A panel that a stop cut short, and that had room to spare, says nothing against wider ones.
            width = min(width, factor * length) if factor < MOST_GROWTH else width
            if error > resolution.tolerance and length > 1.01 * narrowest:
                break
            if error == math.inf:
                raise TooMuchWork
            hidden_error += resolution.iteration_tolerance + (error if error > resolution.tolerance else 0)
            worst_singular = max(worst_singular, singular)
            first_solved = panel
        newborns = newborns.from_panel(first_solved)
        width = min(width, tracer.conditions.span)
        affordable = math.ceil(MOST_WORK_TOGETHER * len(edges) / (tracer.work - work_before))
        together = min(2 * together, MOST_TOGETHER, affordable) if first_solved == 0 else 1
    return Solution(newborns, hidden_error + worst_singular)


def time_scale(conditions: Environment) -> float:
    """The shortest time in which much happens to anybody, as far as the laws of age tell."""
    return min(conditions.span, *(group.scale for group in conditions.groups))


def narrowest_panel(tracer: Tracer, stops: Stops) -> float:
    """Halving cannot resolve a dust of jumps, so among those the panels narrow only from one run to the next."""
    conditions = tracer.conditions
    share = NARROWEST if stops.has_all_jumps else 0.5**tracer.resolution.level
    return max(share * time_scale(conditions), 1e3 * float(conditions.slack(stops.times).max()))


def births_in(edges: Floats, radau: Radau) -> Floats:
    """(panel, place): the times in each panel at which the chances are computed. The probe comes before the nodes."""
    places = np.append(PROBE, radau.nodes)
    return edges[1:, None] - np.diff(edges)[:, None] * (1 - places)


def panel_error(tracer: Tracer, computed: Floats, width: float) -> float:
    """The relative error of the polynomial through `computed` (place, type, census, 2), weighted by its effect."""
    radau = tracer.resolution.radau
    lasts = computed[..., LASTS].reshape(len(computed), -1)
    tail = np.abs(radau.to_series[-2:] @ lasts[1:]).max(axis=0)
    at_probe = np.cos(np.arange(len(radau.to_series)) * math.acos(2 * PROBE - 1)) @ radau.to_series
    # Extrapolating to the probe magnifies a polynomial's error a few times.
    miss = np.abs(at_probe @ lasts[1:] - lasts[0]) / 4
    largest = error_scale(computed).ravel()
    scale = np.clip(lasts.min(axis=0), WIDEST_RANGE * largest, largest)
    error = float((np.maximum(tail, miss) / scale).max())
    groups = tracer.conditions.groups
    if any(group.atoms_by_cause[cause].size for group in groups for cause in (FERTILITY, DIVISION)):
        return error
    # Without atoms of birth, few are born in a very narrow panel.
    return error * min(1, 10 * width / time_scale(tracer.conditions))


def singular_error(radau: Radau, computed: Floats, error: float) -> float:
    """What a panel with this `error` adds to the answer's if it holds a singularity, and otherwise 0.

    Two runs can err alike there, so that their difference does not show it.
    """
    series = np.abs(radau.to_series @ computed[1:, ..., LASTS].reshape(len(radau.nodes), -1))
    middle = len(series) // 2
    decays_slowly = series[-2:].max(axis=0) > SLOW_DECAY * series[middle - 1 : middle + 1].max(axis=0)
    return SINGULAR_SHARE * error if decays_slowly.any() else 0.0


def _planned_edges(stops: Floats, end: float, width: float, count: int) -> Floats:
    """The rising starts of up to `count` panels before `end`, none of them wider than `width` or across a stop."""
    edges = [end]
    while len(edges) <= count and edges[-1] > stops[0]:
        stop = stops[np.searchsorted(stops, edges[-1]) - 1]
        parts = math.ceil((edges[-1] - stop) / width)
        edges.append(stop + (edges[-1] - stop) * (parts - 1) / parts)
    return np.array(edges[:0:-1])


def _solve_panels(tracer: Tracer, newborns: Newborns, count: int) -> Iterator[tuple[int, float, float]]:
    """Fill in the first `count` panels, the last first. Give each with its `panel_error` and `singular_error`."""
    edges = newborns.mesh.edges[: count + 1]
    births = births_in(edges, tracer.resolution.radau)
    places = births.shape[1]
    panels = np.repeat(np.arange(count), places)
    groups = tracer.conditions.groups
    enough = {group: tracer.enough_hazard(group, newborns, count) for group in groups}
    lines = {
        group: tracer.lifelines(group, newborns.mesh, births.ravel(), np.zeros(births.size), panels, enough[group])
        for group in groups
    }
    for panel in reversed(range(count)):
        computed = _solve_panel(tracer, newborns, lines, panel, slice(panel * places, (panel + 1) * places))
        if computed is None:
            yield panel, math.inf, math.inf
            return
        newborns.chances[newborns.slot[panel]] = computed[1:]
        error = panel_error(tracer, computed, edges[panel + 1] - edges[panel])
        yield panel, error, singular_error(tracer.resolution.radau, computed, error)
        # Where the chances have fallen far, the lives were not followed for long enough.
        if any(tracer.enough_hazard(group, newborns, panel) > enough[group] + tracer.SPARE_HAZARD for group in groups):
            return


def _solve_panel(
    tracer: Tracer, newborns: Newborns, lines: dict[LinkedGroup, Lifelines], panel: int, rows: slice
) -> Floats | None:
    """The chances (place, type, census, 2) in one panel, or None if the iteration does not settle."""
    maps = [(group.types, lifelines.in_panel(rows, panel, newborns)) for group, lifelines in lines.items()]
    censuses = len(newborns.census)
    tracer.spend(sum(PANEL_WORK + lifelines.work(censuses) for lifelines in lines.values()))
    is_after_census = newborns.census <= panel
    at_probe = np.empty(0)

    def at_nodes(chances: Floats, columns: Ints) -> Floats:
        nonlocal at_probe
        computed = np.empty((len(chances) + 1, *chances.shape[1:]))
        computed[:] = SURE_TO_END
        for types, at_birth in maps:
            computed[:, types] = at_birth(chances, columns)
        if is_after_census.any():
            computed[:, :, is_after_census[columns]] = SURE_TO_LAST
        computed = normalised(computed)
        if len(columns) == censuses:
            at_probe = computed[:1]
        return computed[1:]

    following = newborns.chances[newborns.slot[panel + 1]]
    # The last node does not depend on the others, and is a good guess for them.
    guess = np.repeat(at_nodes(following, np.arange(censuses))[-1:], len(following), axis=0)
    chances = settle(at_nodes, guess, tracer.resolution.iteration_tolerance, MOST_MARCHING_ROUNDS)
    return None if chances is None else np.concatenate([at_probe, chances])


def _width_factor(excess: float, nodes: int) -> float:
    """The factor that should bring a panel's error to somewhat below the tolerance."""
    if excess == math.inf:
        return 0.5
    if excess > 1:
        return max(MOST_SHRINKING, 0.8 * excess ** (-2 / nodes))
    return min(MOST_GROWTH, max(excess, 1e-30) ** (-1.2 / nodes))
