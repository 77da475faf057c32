"""The discount at which the tallied weight of paths neither grows nor shrinks from one generation to the next."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._util.checks import Floats, Ints
from .._util.perron import perron
from .ensemble import Plan, Tally

MOST_STEPS = 100
# Flows are held within e to this power either way, which no sound balance comes near.
LARGEST_LOG = 600
# The balance is struck when a generation changes the weight by less than this share.
STRUCK = 1e-13
# Up to this many strata, whose flows are far from sparse, a dense solve is the quicker.
DENSE_STRATA = 200


@dataclass(frozen=True)
class Balance:
    """The growth rate, with each stratum's share of births, its worth, and the mean interval along surviving paths."""

    alpha: float
    shares: Floats
    worth: Floats
    interval: float


def _flows(plan: Plan, tally: Tally, alpha: float, curved: bool) -> tuple[Floats, Floats]:
    """(entry,): the flows per unit of weight under another discount, and minus their derivative by it."""
    source = plan.strata.entries[1]
    member, shift = source // plan.strata.shape[1], alpha - plan.alpha
    total = tally.flows[0]
    mean, square = (np.divide(sums, total, out=np.zeros(total.shape), where=total > 0) for sums in tally.flows[1:])
    logs = plan.log_scale[member] - shift * mean + curved * shift**2 * (square - mean**2) / 2
    with np.errstate(divide="ignore"):
        logs += np.log(total) - np.log(tally.sources)[source]
    flows = np.exp(np.clip(logs, -LARGEST_LOG, LARGEST_LOG)) * (total > 0)
    if plan.strata.timeline.period < math.inf:
        repeats = plan.repeats(alpha)[member]
        flows[1] *= repeats
        mean[1] += (repeats - 1) * plan.strata.timeline.period
    return flows.sum(axis=0), (flows * mean).sum(axis=0)


def balance(plan: Plan, tally: Tally, curved: bool = True) -> Balance | None:
    """The balance of the fastest set of strata that renews itself; None if there is none.

    Flows are carried from the plan's discount to another by their mean age and, if `curved`, its variance.
    """
    to, source = plan.strata.entries
    used, size = tally.flows[0].any(axis=0), len(tally.sources)
    graph = sparse.csr_array((np.ones(used.sum()), (to[used], source[used])), shape=(size, size))
    _, label = csgraph.connected_components(graph, connection="strong")
    used &= label[to] == label[source]
    found = [
        _strike(plan, tally, np.flatnonzero(label == each), used & (label[to] == each), curved)
        for each in np.unique(label[to[used]])
    ]
    return max((each for each in found if each), key=lambda each: each.alpha, default=None)


def _strike(plan: Plan, tally: Tally, inside: Ints, used: np.ndarray, curved: bool) -> Balance | None:
    to, source = (np.searchsorted(inside, each[used]) for each in plan.strata.entries)
    period = plan.strata.timeline.period
    # Below this discount the sum over the periods of a life diverges.
    floor = plan.log_repeat.max() / period if period < math.inf else -math.inf
    alpha, shares, worth = plan.alpha, None, None
    for _ in range(MOST_STEPS):
        flows, slopes = (each[used] for each in _flows(plan, tally, alpha, curved))
        matrix = sparse.csr_array((flows, (to, source)), shape=(len(inside),) * 2)
        matrix = matrix.toarray() if len(inside) <= DENSE_STRATA else matrix
        (root, shares), (_, worth) = perron(matrix, shares), perron(matrix.T, worth)
        through = worth[to] * shares[source]
        interval = float(through @ slopes / (through @ flows))
        step = math.log(root) / interval
        if abs(step) <= STRUCK * max(1 / interval, abs(alpha) / 100):
            break
        alpha = max(alpha + step, floor + (alpha - floor) / 16 if floor > -math.inf else floor)
        if alpha - floor <= 1e-14 * max(abs(floor), 1 / period) < math.inf:
            return None
    vectors = np.zeros((2, len(tally.sources)))
    vectors[:, inside] = shares, worth
    return Balance(alpha, vectors[0], vectors[1], interval)


def deviations(plan: Plan, parts: list[Tally], whole: Tally, found: Balance) -> Floats:
    """How far each part of a tally would move its growth rate, to first order, if all the parts were like it."""
    to, source = plan.strata.entries
    through = found.worth[to] * found.shares[source]
    flows, slopes = _flows(plan, whole, found.alpha, True)
    result = []
    for part in parts:
        own, _ = _flows(plan, Tally(part.flows, whole.sources), found.alpha, True)
        result.append(through @ (own - flows * (part.sources / whole.sources)[source]))
    return np.array(result) * len(parts) / (through @ slopes)


def curvature(plan: Plan, whole: Tally, found: Balance) -> float:
    """How much of the growth rate is owed to the last term that carries flows from the plan's discount to it."""
    to, source = plan.strata.entries
    through = found.worth[to] * found.shares[source]
    (flows, slopes), (straight, _) = (_flows(plan, whole, found.alpha, curved) for curved in (True, False))
    return float(through @ np.abs(flows - straight) / (through @ slopes))
