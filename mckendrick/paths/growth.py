"""The growth rate from forward paths weighted by e^K: the discount alpha at which <e^(K - alpha t)> stays level."""

import math
from dataclasses import replace
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np

from .._util.checks import Ints
from .._util.estimate import Estimate
from .._util.parallel import run_all
from ..long_run.dominance import dominant_over
from ..long_run.regime import period_of
from ..long_run.timeline import QUADRATURE, Timeline, timeline_of
from ..model.schedule import Schedule
from .ages import TAIL_SHARE, level
from .balance import Balance, balance, curvature, deviations
from .chance import generator, spawned
from .ensemble import Plan, Tally, walk
from .generation import spans_per_life
from .pilot import NEAR, log_reproduction, piloted, recentred

# With this many, a miss of four standard errors comes about once in 3,600 runs.
REPLICAS = 40
# Work is counted in spans of lives, of which a core follows one to three million a second.
USUAL_SPANS, USUAL_PERIODIC_SPANS, MOST_SPANS = 2e5, 1.5e6, 1e8
# One generation holds at most this many spans in memory.
SPANS_AT_ONCE = 5e5
MOST_BURN_IN = 60
MOST_RUNS = 4


def paths_growth(schedule: Schedule, live: Ints, rtol: float | None, seed: Any, executor: Any) -> Estimate:
    """The growth rate, or the Floquet exponent, of the `live` types, with a standard error."""
    timeline, rng = timeline_of(schedule, period_of(schedule, "paths")), generator(seed)
    return dominant_over(timeline, live, lambda members: _class_growth(timeline, members, rtol, rng, executor), "paths")


def _class_growth(
    timeline: Timeline, members: Ints, rtol: float | None, rng: np.random.Generator, executor: Any
) -> Estimate | None:
    periodic = timeline.period < math.inf
    if (start := piloted(timeline, members, spawned(rng, 1)[0])) is None:
        reproduction = partial(log_reproduction, timeline, members, seed=rng)
        return None if periodic else level([timeline.lives(at)[0] for at in members], reproduction, "paths")
    plan, found = start
    if periodic:
        # Paths need a few generations, or the time to cross a bin, to find their places within the bins.
        burn_in = min(MOST_BURN_IN, 2 + math.ceil(2 * np.diff(plan.strata.edges).max() / found.interval))
        plan = replace(plan, burn_in=burn_in, generations=2 * math.ceil(burn_in * 0.6))
        plan = recentred(plan, balance(plan, reduce(add, walk(plan, spawned(rng, 1)[0])), curved=False) or found)
    work = USUAL_PERIODIC_SPANS if periodic else USUAL_SPANS
    for _ in range(MOST_RUNS):
        sized, repeats, work = _sized(plan, work)
        halves = run_all(partial(_replica, sized, repeats), spawned(rng, REPLICAS), executor, "paths")
        if (pooled := _pooled(sized, halves)) is None:
            return None
        found, error, carried = pooled
        floor = (QUADRATURE if timeline.varies else TAIL_SHARE) * (1 / found.interval + abs(found.alpha))
        missed = abs(found.alpha - plan.alpha) * found.interval
        aim = max(rtol * abs(found.alpha), floor) if rtol else math.inf
        if missed < NEAR and carried <= max(error / 2, floor) and (error <= aim or work > MOST_SPANS / 2):
            break
        plan, work = recentred(plan, found), min(MOST_SPANS, work * max(1, 1.6 * (error / aim) ** 2))
    return Estimate(found.alpha, math.hypot(error, floor, carried), "paths", sampled=True)


def _sized(plan: Plan, work: float) -> tuple[Plan, int, float]:
    """The plan with as many walkers as this much work pays for, how often each replica runs it, and the work then."""
    distinct = plan.cuts if plan.burn_in else {id(cuts): cuts for cuts in plan.cuts}.values()
    spans = plan.strata.shape[1] * sum(spans_per_life(plan.strata.timeline, cuts) for cuts in distinct)
    each = spans * (plan.burn_in + plan.generations) * REPLICAS
    wanted = max(2 if plan.burn_in else 16, work / each)
    repeats = math.ceil(wanted / max(2, SPANS_AT_ONCE / spans))
    return replace(plan, walkers=math.ceil(wanted / repeats)), repeats, wanted * each


def _replica(plan: Plan, repeats: int, seed: np.random.SeedSequence) -> list[Tally]:
    rng = np.random.default_rng(seed)
    return reduce(lambda sums, more: list(map(add, sums, more)), (walk(plan, rng) for _ in range(repeats)))


def _pooled(plan: Plan, halves: list[list[Tally]]) -> tuple[Balance, float, float] | None:
    """The balance of all replicas, its standard error with any drift that outlasted the burn-in, and its curvature."""
    replicas = [reduce(add, each) for each in halves]
    whole = reduce(add, replicas)
    if (found := balance(plan, whole)) is None:
        return None
    variance = deviations(plan, replicas, whole, found).var(ddof=1) / REPLICAS
    if len(halves[0]) == 2:
        drifts = np.diff(deviations(plan, [half for each in halves for half in each], whole, found).reshape(-1, 2))
        variance += max(0, drifts.mean() ** 2 - 4 * drifts.var(ddof=1) / REPLICAS)
    return found, math.sqrt(variance), curvature(plan, whole, found)
