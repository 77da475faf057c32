"""The chances that a line lasts for ever, once conditions are constant or repeat.

They are the largest fixed point of the backward equation with no census. Newton's method from above finds it, after
the mean numbers of offspring have told which types have no chance at all (Harris 1963, chapter II).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from .._util.checks import Floats, Ints
from .._util.errors import NotApplicable
from .._util.graphs import reached_from, strong_classes
from ..model.model import life_cycle
from ..model.schedule import Schedule
from ..model.varying import Varying
from .broods import ENDS, LASTS, SMALLEST, SURE_TO_END, SURE_TO_LAST, normalised
from .environment import TimeMesh
from .far_tail import FarTail
from .fixed_point import MOST_COLUMNS, Map, jacobian, settle
from .linked_groups import LinkedGroup
from .march import Solution, births_in, narrowest_panel, panel_error, singular_error
from .newborn_lines import Newborns
from .stops import stops_between
from .tracing import RAREST_LOG, LivesTooLong, TooMuchWork, Tracer

# A mean number of offspring within this of 1 is critical: round-off cannot tell it from 1.
CRITICAL = 1e-11
# A chance so small that the equation is linear in it.
TINY = 1e-60
# Periods that need more repeats than this to meet have no usable common period.
MOST_REPEATS = 400
MOST_ROUNDS = 80
# The columns of a single census.
_ONE = np.zeros(1, dtype=np.intp)


@dataclass(frozen=True)
class Future:
    """From `start` on, conditions repeat with this `period`, or never change if it is None."""

    start: float
    period: float | None


def future_of(schedule: Schedule, start: float) -> Future:
    """When conditions settle for good. It refuses a rate whose future is not known."""
    changes = len(set(schedule.models.values())) > 1 or bool(schedule.events)
    periods = [schedule.period] if schedule.period and changes else []
    models = list(schedule.models.values())
    if not periods:
        start = max(start, *schedule.models, *schedule.events)
        models = models[-1:]
    rates = [rate for model in models for rate in life_cycle(model).varying]
    start = max([start, *(rate.repeats_from for rate in rates)])
    for rate in rates:
        _check_settles(rate, start)
    periods += [rate.period for rate in rates if rate.period]
    return Future(start, _common_period(periods) if periods else None)


def _check_settles(rate: Varying, start: float) -> None:
    if rate.period is None and rate.repeats_from == -math.inf:
        raise NotApplicable(
            f"extinction does not apply at time inf: {rate.label} changes with time, and its future is not known. "
            "Give finite times, give its Rate a period, or end with a constant model in a Schedule."
        )
    if rate.period:
        ages = rate.period * np.array([[0.01], [0.3], [7.0]])
        times = start + rate.period * (np.arange(17) + 0.5) / 17.3
        now = rate(ages, times)
        if not np.allclose(now, rate(ages, times + rate.period), rtol=1e-8, atol=1e-9 * np.max(now)):
            raise NotApplicable(f"{rate.label} does not repeat after its period of {rate.period:g}. Correct it.")


def _common_period(periods: list[float]) -> float:
    for repeats in range(1, MOST_REPEATS + 1):
        ratios = repeats * max(periods) / np.array(periods)
        if np.allclose(ratios, ratios.round(), rtol=1e-12, atol=0):
            return repeats * max(periods)
    raise NotApplicable(
        f"extinction does not apply at time inf: the periods {periods} have no common multiple. Give finite times."
    )


def constant_future(tracer: Tracer, start: float, tail: FarTail) -> Solution:
    """The newborns' chances from `start` on, where they are the same at every time.

    The tracer is left with the chances of those who outlive the mesh.
    """
    conditions = tracer.conditions
    mesh = conditions.mesh(np.array([start, start + max(tail.ages.values())]))
    tracer.ends = {group: start + age for group, age in tail.ages.items()}
    nodes = len(tracer.resolution.radau.nodes)

    def laid_out(chances: Floats) -> Newborns:
        stored = np.repeat(chances[None], nodes, axis=1)
        return Newborns(mesh, stored, np.zeros(2, dtype=np.intp), np.full(chances.shape[2], 2))

    f = _generation(tracer, mesh, laid_out, np.array([[start]]), tail)
    chances, error = _largest_fixed_point(tracer, f, 1)
    tracer.beyond_mesh = cache(lambda group: tail.chances(group, chances[0]))
    return Solution(laid_out(chances), error)


def periodic_future(tracer: Tracer, start: float, period: float) -> Solution:
    """The newborns' chances from `start` on, where they repeat. Panels are halved until each meets the tolerance."""
    conditions = tracer.conditions
    resolution = tracer.resolution
    stops = stops_between(conditions, start, start + period, np.empty(0))
    edges = np.union1d(stops.times, start + period * np.array([0.5 - 0.03 * resolution.level]))
    edges = stops.times if len(stops.times) > 2 and resolution.level == 0 else edges
    while True:
        newborns, errors, hidden_error = _solve_period(tracer, edges)
        is_poor = errors > resolution.tolerance
        can_halve = is_poor & (np.diff(edges) > narrowest_panel(tracer, stops))
        if not can_halve.any():
            return Solution(newborns, hidden_error + errors[is_poor].sum())
        edges = np.union1d(edges, (edges[:-1] + edges[1:])[can_halve] / 2)


def _solve_period(tracer: Tracer, edges: Floats) -> tuple[Newborns, Floats, float]:
    """The periodic solution on these panels, each panel's error, and the error that a second run may not reveal."""
    conditions = tracer.conditions
    radau = tracer.resolution.radau
    panels = len(edges) - 1
    nodes = len(radau.nodes)
    if panels * nodes * conditions.type_count > 2 * MOST_COLUMNS:
        raise TooMuchWork
    period = edges[-1] - edges[0]
    repeats = round((conditions.end - edges[0]) / period)
    repeated = (edges[:-1] + period * np.arange(repeats)[:, None]).ravel()
    mesh = conditions.mesh(np.append(repeated, conditions.end))

    def laid_out(chances: Floats) -> Newborns:
        stored = chances.reshape(panels, nodes, *chances.shape[1:])
        return Newborns(mesh, stored, np.arange(len(mesh.edges)) % panels, np.full(chances.shape[2], len(mesh.edges)))

    births = births_in(edges, radau)
    f = _generation(tracer, mesh, laid_out, births)
    if f(np.broadcast_to(SURE_TO_END, (panels * nodes, conditions.type_count, 1, 2)), _ONE)[..., LASTS].any():
        raise LivesTooLong

    def at_nodes(chances: Floats, columns: Ints) -> Floats:
        computed = f(chances, columns)
        return computed.reshape(*births.shape, *computed.shape[1:])[:, 1:].reshape(chances.shape)

    chances, hidden_error = _largest_fixed_point(tracer, at_nodes, panels * nodes)
    computed = f(chances, _ONE).reshape(*births.shape, *chances.shape[1:])
    errors = [panel_error(tracer, each, width) for each, width in zip(computed, np.diff(edges), strict=True)]
    hidden_error += max(singular_error(radau, each, error) for each, error in zip(computed, errors, strict=True))
    return laid_out(chances), np.array(errors), hidden_error


def _generation(
    tracer: Tracer, mesh: TimeMesh, laid_out: Callable[[Floats], Newborns], births: Floats, tail: FarTail | None = None
) -> Map:
    """The map from the chances of one generation to those of its mothers, born at these times (panel, place)."""
    conditions = tracer.conditions
    lines = []
    for panel, times in enumerate(births):
        for group in conditions.groups:
            places = np.full(len(times), panel)
            rarest_log = -math.log(SMALLEST) if tail and _hazard_fades(group) else RAREST_LOG
            enough = tracer.resolution.negligible_log + rarest_log
            lifelines = tracer.lifelines(group, mesh, times, 0 * times, places, enough)
            lines.append((panel, group, lifelines, lifelines.afterwards.any()))

    def f(chances: Floats, columns: Ints) -> Floats:
        newborns = laid_out(chances)
        result = np.empty((*births.shape, *chances.shape[1:]))
        result[:] = SURE_TO_END
        for panel, group, lifelines, outlives_mesh in lines:
            if tail and outlives_mesh:
                lifelines.afterwards = tail.chances(group, chances[0])[None]
            tracer.spend(lifelines.work(len(columns)))
            result[panel][:, group.types] = lifelines.chances(newborns)
        return normalised(result.reshape(births.size, *chances.shape[1:]))

    return f


def _hazard_fades(group: LinkedGroup) -> bool:
    """Whether a life's hazard may tend to zero. The few who grow old may then be the only ones to last."""
    # The quantiles of a very heavy tail overflow. Its limit then comes out as unknown, with 0 as the lower bound.
    with np.errstate(invalid="ignore", over="ignore"):
        return any(life.exit and life.tail.low == 0 for life in group.lives)


def _largest_fixed_point(tracer: Tracer, f: Map, nodes: int) -> tuple[Floats, float]:
    """The chances (node, type, 1, 2) of lasting for ever, and the relative error that round-off may leave in them."""
    can_last, margin = _types_that_can_last(f, nodes, tracer.conditions.type_count)
    guess = np.where(can_last[:, None, None], SURE_TO_LAST, SURE_TO_END)
    guess = np.repeat(guess[None], nodes, axis=0)

    def restricted(chances: Floats, columns: Ints) -> Floats:
        return np.where(can_last[:, None, None], f(chances, columns), SURE_TO_END)

    # Near the critical point the equation magnifies round-off.
    tolerance = max(tracer.resolution.iteration_tolerance, 4e-15 / margin)
    chances = settle(restricted, guess, tolerance, MOST_ROUNDS, always_newton=True)
    if chances is None:
        raise TooMuchWork
    return chances, tolerance


def _types_that_can_last(f: Map, nodes: int, types: int) -> tuple[np.ndarray, float]:
    """Which types have any chance, and the least amount by which a lasting class's mean offspring exceeds 1.

    A type can last if it leads to individuals who never die, to a class of types that multiplies, or to one in which
    everybody always has a successor.
    """
    barren = np.broadcast_to(SURE_TO_END, (nodes, types, 1, 2))
    lasting = np.flatnonzero(f(barren, _ONE)[..., LASTS].any(axis=(0, 2))).tolist()
    scarce = np.broadcast_to([TINY, 1.0], barren.shape)
    means = jacobian(f, scarce, f(scarce, _ONE), 0.25).reshape(nodes, types, nodes, types)
    mothers, daughters = np.nonzero(np.abs(means).max(axis=(0, 2)) > 1e-200)
    margin = 1.0
    for members in strong_classes(mothers, daughters, types):
        block = means[:, members][:, :, :, members].reshape(nodes * len(members), -1)
        excess = np.abs(np.linalg.eigvals(block)).max() - 1
        if excess > CRITICAL:
            margin = min(margin, excess)
        if excess > CRITICAL or (excess > -CRITICAL and _never_fails(f, barren, members)):
            lasting += members.tolist()
    can_last = np.zeros(types, dtype=bool)
    can_last[reached_from(np.array(lasting, dtype=np.intp), daughters, mothers, types)] = True
    return can_last, margin


def _never_fails(f: Map, barren: Floats, members: Ints) -> bool:
    chances = barren.copy()
    chances[:, members] = SURE_TO_LAST
    return not f(chances, _ONE)[:, members, :, ENDS].any()
