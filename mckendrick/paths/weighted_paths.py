"""The growth rate from forward paths weighted by e^K: the discount alpha at which <e^(K - alpha t)> stays level.

The path formulation is that of Sughiyama, Nakashima and Kobayashi, "Fitness response relation of a multi-type
age-structured population dynamics", arXiv:1806.00213. `pilot.py` plans an ensemble, `ensemble.py` runs independent
replicas of it, and `discount.py` finds the root of their pooled tally. The replicas' scatter is the standard error.
"""

import math
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np

from .._util.checks import Ints
from .._util.estimate import Estimate
from .._util.parallel import run_all
from ..long_run.dominance import dominant_over
from ..long_run.regime import period_of
from ..long_run.timeline import Timeline, timeline_of
from ..model.schedule import Schedule
from .age_ranges import zero_growth
from .causes import risks_by_type
from .discount import Sensitivity, TallyRoot, root_of
from .ensemble import EnsemblePlan, Tally, run_ensemble, work_per_walker
from .pilot import NEAR_ROOT, Pilot, centred_on
from .sampling import generator, independent_seeds
from .spans import PARTS

# With this many, a miss of four standard errors comes about once in 3,600 runs.
REPLICAS = 40
# Work is counted in spans of lives, of which a core samples about a million a second.
USUAL_SPANS = 2e5
USUAL_PERIODIC_SPANS = 7e5
MOST_SPANS = 1e8
# Replicas share their arrays up to this many spans in a generation, which is about what the processor's cache holds.
SPANS_TOGETHER = 5e4
# A replica with more spans than this in a generation is run in several parts, to bound the memory.
MOST_SPANS_AT_ONCE = 5e5
# With constant rates a stratum has at least this many walkers ...
LEAST_WALKERS = 16
# ... or, since a walker who can switch samples every span from every type, one for each part of a span.
LEAST_SWITCHING_WALKERS = PARTS
MOST_BURN_IN = 60
# With periodic rates, work beyond this many walkers a stratum goes into more generations, up to the factor below.
ENOUGH_WALKERS = PARTS
MOST_LENGTHENING = 16
MOST_RUNS = 4
# A run that aims at a tolerance does this much more work than the last one's error suggests.
WORK_MARGIN = 1.6


@dataclass(frozen=True)
class _Result:
    """The root of all replicas together, its standard error, and the effect of running at another discount."""

    root: TallyRoot
    standard_error: float
    carried_error: float


def paths_growth(schedule: Schedule, live: Ints, rtol: float | None, seed: Any, executor: Any) -> Estimate:
    """The growth rate, or the Floquet exponent, of the `live` types, with a standard error."""
    timeline = timeline_of(schedule, period_of(schedule, "paths"))
    class_growth = partial(_class_growth, timeline, rtol=rtol, rng=generator(seed), executor=executor)
    return dominant_over(timeline, live, class_growth, "paths")


def _class_growth(
    timeline: Timeline, types: Ints, rtol: float | None, rng: np.random.Generator, executor: Any
) -> Estimate | None:
    pilot = Pilot(timeline, types, independent_seeds(rng, 1)[0])
    start = pilot.plan()
    if start is None:
        risks = [risks_by_type(timeline.cycles[0])[kind] for kind in types]
        if timeline.period < math.inf or any(each.switches for each in risks):
            return None
        return zero_growth(risks, pilot.log_reproduction, "paths")
    plan, root = start
    work = USUAL_SPANS
    if timeline.period < math.inf:
        plan = _with_burn_in(plan, root, rng)
        work = USUAL_PERIODIC_SPANS
    spans_per_walker = work_per_walker(replace(plan, walkers=2), rng)
    for _ in range(MOST_RUNS):
        result, work = _run_replicas(plan, spans_per_walker, work, rng, executor)
        if result is None:
            return None
        root = result.root
        floor = pilot.tail_share * (1 / root.interval + abs(root.alpha))
        aim = max(rtol * abs(root.alpha), floor) if rtol else math.inf
        is_centred = abs(root.alpha - plan.alpha) * root.interval < NEAR_ROOT
        is_carried_well = result.carried_error <= max(result.standard_error / 2, floor)
        is_fine_enough = result.standard_error <= aim or work > MOST_SPANS / 2
        if is_centred and is_carried_well and is_fine_enough:
            break
        plan = centred_on(plan, root)
        work = min(MOST_SPANS, work * max(1, WORK_MARGIN * (result.standard_error / aim) ** 2))
    assert result is not None
    return Estimate(root.alpha, math.hypot(result.standard_error, result.carried_error, floor), "paths", sampled=True)


def _with_burn_in(plan: EnsemblePlan, root: TallyRoot, rng: np.random.Generator) -> EnsemblePlan:
    """Paths need a few generations, or the time to cross a bin, to find their places within the bins."""
    generations_per_bin = np.diff(plan.strata.edges).max() / root.interval
    burn_in = min(MOST_BURN_IN, 2 + math.ceil(2 * generations_per_bin))
    plan = replace(plan, burn_in=burn_in, generations=2 * math.ceil(0.6 * burn_in))
    tally = reduce(add, run_ensemble(plan, rng)).summed()
    return centred_on(plan, root_of(plan, tally, second_order=False) or root)


def _run_replicas(
    plan: EnsemblePlan, spans_per_walker: float, work: float, rng: np.random.Generator, executor: Any
) -> tuple[_Result | None, float]:
    """Run all replicas with as many walkers as this much work pays for. Also gives the work that was done."""
    if plan.burn_in:
        # Lives of nearly fixed length never quite forget where the walkers started, so spare work makes runs longer.
        spare = math.floor(work / (_cost_of_walker(plan, spans_per_walker) * ENOUGH_WALKERS))
        plan = replace(plan, generations=plan.generations * min(max(1, spare), MOST_LENGTHENING))
    cost_of_walker = _cost_of_walker(plan, spans_per_walker)
    walkers = max(_least_walkers(plan), work / cost_of_walker)
    repeats = math.ceil(walkers / max(2, MOST_SPANS_AT_ONCE / spans_per_walker))
    at_once = math.floor(walkers / repeats)
    if at_once > PARTS:
        # The noise is far less when every part of a span gets the same number of draws.
        at_once = PARTS * round(at_once / PARTS)
    together = _replicas_together(plan, spans_per_walker * walkers)
    plan = replace(plan, walkers=at_once, replicas=together)
    seeds = independent_seeds(rng, REPLICAS // together)
    batches = run_all(partial(_run_batch, plan, repeats), seeds, executor, "paths")
    halves = [[half[replica] for half in batch] for batch in batches for replica in range(together)]
    return _pooled(plan, halves), walkers * cost_of_walker


def _cost_of_walker(plan: EnsemblePlan, spans_per_walker: float) -> float:
    return spans_per_walker * (plan.burn_in + plan.generations) * REPLICAS


def _least_walkers(plan: EnsemblePlan) -> int:
    if plan.strata.bins > 1:
        return 1
    return LEAST_SWITCHING_WALKERS if plan.strata.has_switching else LEAST_WALKERS


def _replicas_together(plan: EnsemblePlan, spans_each: float) -> int:
    """How many replicas share their arrays. It does not depend on the executor, so neither does a seeded result."""
    # Switching paths are sampled type by type and switch by switch, in many small arrays.
    room = MOST_SPANS_AT_ONCE if plan.strata.has_switching else SPANS_TOGETHER
    divisors = [count for count in range(1, REPLICAS + 1) if REPLICAS % count == 0]
    return max((count for count in divisors if count * spans_each <= room), default=1)


def _run_batch(plan: EnsemblePlan, repeats: int, seed: np.random.SeedSequence) -> list[Tally]:
    rng = np.random.default_rng(seed)
    halves = run_ensemble(plan, rng)
    for _ in range(repeats - 1):
        halves = [so_far + more for so_far, more in zip(halves, run_ensemble(plan, rng), strict=True)]
    return halves


def _pooled(plan: EnsemblePlan, halves: list[list[Tally]]) -> _Result | None:
    """The result of each replica's tallies of its earlier and later generations."""
    replicas = [reduce(add, each) for each in halves]
    pooled = reduce(add, replicas)
    root = root_of(plan, pooled)
    if root is None:
        return None
    sensitivity = Sensitivity(plan, pooled, root)
    variance = sensitivity.deviations(replicas).var(ddof=1) / REPLICAS
    if plan.generations > 1:
        # A drift that outlasts the burn-in joins the error, as far as it stands out by two of its standard errors.
        earlier, later = sensitivity.deviations([half for each in halves for half in each]).reshape(-1, 2).T
        drifts = later - earlier
        variance += max(0, drifts.mean() ** 2 - 4 * drifts.var(ddof=1) / REPLICAS)
    return _Result(root, math.sqrt(variance), sensitivity.second_order_effect())
