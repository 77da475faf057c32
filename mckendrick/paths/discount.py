"""The discount at which the tallied weight of paths neither grows nor shrinks from one generation to the next.

The tally is a matrix over strata, and the discount sought gives it the Perron root 1. That is the Euler-Lotka
equation, with sampled paths in place of integrals.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._util.checks import Floats, Ints
from .._util.graphs import strong_labels
from .._util.log_sums import safe_log
from .._util.perron import perron
from .ensemble import EnsemblePlan, Tally

MOST_NEWTON_STEPS = 100
# Flows are held within e to this power either way, which no sound root comes near.
LARGEST_LOG_FLOW = 600
# Newton's method stops when a generation changes the weight by less than this share.
NEWTON_TOLERANCE = 1e-13
# Up to this many strata, a dense solve is the quicker.
DENSE_STRATA = 200


@dataclass(frozen=True)
class TallyRoot:
    """The growth rate of a tally.

    Attributes
    ----------
    shares, values : (stratum,) arrays
        The right and left Perron vectors: each stratum's share of the weight, and its reproductive value.
    interval : float
        The mean length of a generation along surviving paths.
    """

    alpha: float
    shares: Floats
    values: Floats
    interval: float


def root_of(plan: EnsemblePlan, tally: Tally, *, second_order: bool = True) -> TallyRoot | None:
    """The root of the fastest set of strata that renews itself; None if there is none.

    Flows are carried from the plan's discount to another by their mean duration and, if `second_order`, its variance.
    """
    target, source = plan.strata.entries
    used = tally.flows[0] > 0
    label = strong_labels(source[used], target[used], len(tally.sources))
    used &= label[target] == label[source]
    roots = []
    for each in np.unique(label[target[used]]):
        inside = np.flatnonzero(label == each)
        entries = np.flatnonzero(used & (label[target] == each))
        roots.append(_class_root(plan, tally, inside, entries, second_order))
    return max((root for root in roots if root), key=lambda root: root.alpha, default=None)


def _class_root(plan: EnsemblePlan, tally: Tally, inside: Ints, entries: Ints, second_order: bool) -> TallyRoot | None:
    """Newton's method on the log of the Perron root, for the strata `inside` one strong class."""
    target, source = (np.searchsorted(inside, ends[entries]) for ends in plan.strata.entries)
    alpha = plan.alpha
    shares = values = None
    for _ in range(MOST_NEWTON_STEPS):
        flows, durations = _flows(plan, tally, alpha, second_order, entries)
        matrix = sparse.csr_array((flows, (target, source)), shape=(len(inside), len(inside)))
        if len(inside) <= DENSE_STRATA:
            matrix = matrix.toarray()
        root, shares = perron(matrix, shares)
        _, values = perron(matrix.T, values)
        traffic = values[target] * flows * shares[source]
        interval = float(traffic @ durations / traffic.sum())
        if not interval > 0:
            return None
        step = math.log(root) / interval
        if abs(step) <= NEWTON_TOLERANCE * max(1 / interval, abs(alpha) / 100):
            break
        alpha += step
    vectors = np.zeros((2, len(tally.sources)))
    vectors[:, inside] = shares, values
    return TallyRoot(alpha, vectors[0], vectors[1], interval)


def _flows(plan: EnsemblePlan, tally: Tally, alpha: float, second_order: bool, entries: Ints) -> tuple[Floats, Floats]:
    """For these entries: the flow per unit of its source's weight under another discount, and its mean duration."""
    source = plan.strata.entries[1][entries]
    total, first_moment, second_moment = tally.flows[:, entries]
    divisor = np.where(total > 0, total, 1.0)
    mean = first_moment / divisor
    shift = alpha - plan.alpha
    logs = safe_log(total) - np.log(tally.sources)[source] + plan.log_scale[source // plan.strata.bins] - shift * mean
    if second_order:
        logs += shift**2 * (second_moment / divisor - mean**2) / 2
    flows = np.exp(np.clip(logs, -LARGEST_LOG_FLOW, LARGEST_LOG_FLOW))
    return flows * (total > 0), mean


class Sensitivity:
    """How the root of a pooled tally responds, to first order, to changes in its flows."""

    def __init__(self, plan: EnsemblePlan, pooled: Tally, root: TallyRoot) -> None:
        target, source = plan.strata.entries
        influence = root.values[target] * root.shares[source] * (pooled.flows[0] > 0)
        self._plan = plan
        self._pooled = pooled
        self._alpha = root.alpha
        self._entries = np.flatnonzero(influence)
        self._flows, durations = _flows(plan, pooled, root.alpha, True, self._entries)
        influence = influence[self._entries]
        self._influence = influence / (influence @ (self._flows * durations))

    def deviations(self, parts: list[Tally]) -> Floats:
        """How far each part of the pooled tally would move the growth rate, if all the parts were like it."""
        source = self._plan.strata.entries[1][self._entries]
        result = []
        for part in parts:
            own, _ = _flows(self._plan, Tally(part.flows, self._pooled.sources), self._alpha, True, self._entries)
            expected = self._flows * (part.sources / self._pooled.sources)[source]
            result.append(self._influence @ (own - expected))
        return np.array(result) * len(parts)

    def second_order_effect(self) -> float:
        """How much of the growth rate is owed to the last term that carries flows from the plan's discount to it."""
        first_order, _ = _flows(self._plan, self._pooled, self._alpha, False, self._entries)
        return float(self._influence @ np.abs(self._flows - first_order))
