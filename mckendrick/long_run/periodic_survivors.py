"""How fast the very old die off when conditions repeat: the Floquet exponent of their limiting rates."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import linalg

from .._util.checks import Floats, Ints
from .._util.graphs import strong_classes
from ..model.cycle import LifeCycle
from ..model.hazard import Hazard
from ..model.piece import OLDEST
from ..model.switching import occupied_past
from ..model.tails import Tail, read_tail
from ..model.varying import Varying
from .survivors import EIGENVALUE_ERROR, Survivors, net_loss, slowest_of
from .timeline import Timeline

# A stretch holds its rates in 16 Chebyshev terms, which this Gauss rule integrates to round-off.
_NODES, _WEIGHTS = leggauss(10)
MEAN_ERROR = 1e-12
# With switching at varying rates, each stretch is cut into these many steps. The two results give the error.
STEP_COUNTS = (32, 64)
# A rate of both age and time is in its tail from this many periods of age, and of time scales, on.
OLD = 1e3


def last_periodic_survivors(timeline: Timeline, live: Ints) -> Survivors:
    """The group of the `live` types whose old die off most slowly, on average over a period."""
    cycles = timeline.cycles
    size = len(cycles[0].types)
    present = np.zeros(size, dtype=bool)
    present[live] = True
    if len(cycles) == 1 and cycles[0].switches:
        present = occupied_past(cycles[0].lives, cycles[0].switches, OLDEST, present)
    sources, targets = np.hstack([cycle.switch_links for cycle in cycles])
    classes = [members for members in strong_classes(sources, targets, size) if present[members].any()]
    return slowest_of([_group(timeline, members) for members in classes], live)


def _group(timeline: Timeline, members: Ints) -> Survivors:
    inside = set(members.tolist())
    exits: list[Hazard] = []
    for cycle in timeline.cycles:
        for at in members:
            life = cycle.lives[at]
            exits += [life.exit, *(rate.base for rates in life.varying[1:] for rate in rates if rate.base)]
        exits += [each.hazard for each in cycle.switches if each.source in inside and each.target not in inside]
    # By stretch and type.
    losses = [[_loss(timeline, stretch, at, inside) for at in members] for stretch in range(len(timeline.model))]
    if len(members) == 1:
        total = Tail.exactly(-float(timeline.log_kept[:, members].sum()))
        for (loss,), length in zip(losses, np.diff(timeline.edges), strict=True):
            total += loss * Tail.exactly(float(length))
        return Survivors(members, total * Tail.exactly(1 / timeline.period), tuple(exits))
    return Survivors(members, _mixed_decay(timeline, members, losses), tuple(exits))


def _loss(timeline: Timeline, stretch: int, at: int, group: set[int]) -> Tail:
    """The mean rate, over one stretch, at which the very old of a type leave their group."""
    cycle = timeline.cycles[timeline.model[stretch]]
    life = cycle.lives[at]
    total = net_loss(life)
    varying = [rate for rates in life.varying[1:] for rate in rates]
    for switch in cycle.switches:
        if switch.source == at and switch.target not in group:
            total += switch.hazard.tail
            varying += switch.varying
    start, end = timeline.edges[stretch : stretch + 2]
    old = OLD * max(timeline.period, life.scale if life.scale < math.inf else 0)
    for rate in varying:
        total += _mean_tail(rate, start, end, old)
    return total


def _mean_tail(rate: Varying, start: float, end: float, old: float) -> Tail:
    """The limit at great ages of a rate's mean between two times."""
    times = start + (end - start) * (_NODES + 1) / 2

    def mean(age: float) -> float:
        return float(np.broadcast_to(rate(np.full(len(times), age), times), times.shape) @ _WEIGHTS / 2)

    def means(ages: Floats) -> Floats:
        found = np.full(len(ages), np.nan)
        try:
            for at, age in enumerate(ages):
                found[at] = mean(age)
        except ValueError:  # Nobody reaches these ages, so a formula may well fail there.
            pass
        return found

    factor = read_tail(means, old) if rate.uses_age else Tail.exactly(mean(old))
    if factor.high == 0:
        return factor
    factor = factor * Tail(1.0, 1 - MEAN_ERROR, 1 + MEAN_ERROR)
    return factor if rate.base is None else factor * rate.base.tail


def _mixed_decay(timeline: Timeline, members: Ints, losses: list[list[Tail]]) -> Tail:
    """The decay rate of types that switch into each other."""
    lengths = np.diff(timeline.edges)
    killed = -timeline.log_kept[:, members]
    # Whichever type they are in, the old lose at least the least. A stretch of varying rates has only their mean.
    least = 0.0 if timeline.varies else lengths @ [min(loss.low for loss in row) for row in losses]
    low = float(least + killed.min(axis=1).sum()) / timeline.period
    tails = _tails_of_all_rates(timeline, members, losses)
    by_age = any(rate.uses_age for cycle in timeline.cycles for rate in cycle.varying)
    if low == math.inf or by_age or any(tail.high == math.inf for tail in tails):
        return Tail(low, low, math.inf)
    coarse, fine = (_decay_over_period(timeline, members, steps if timeline.varies else 1) for steps in STEP_COUNTS)
    if fine == math.inf:
        return Tail.exactly(fine)
    if all(loss.high == 0 for row in losses for loss in row) and not killed.any():
        return Tail.exactly(0.0)
    error = abs(fine - coarse) + 2 * len(members) * max(tail.error for tail in tails)
    error += len(lengths) * STEP_COUNTS[-1] * EIGENVALUE_ERROR * (1 / timeline.period + max(t.rate for t in tails))
    return Tail(fine, fine - error, fine + error)


def _tails_of_all_rates(timeline: Timeline, members: Ints, losses: list[list[Tail]]) -> list[Tail]:
    """The tails of the members' losses, of their switches, and of the bases of varying rates."""
    inside = set(members.tolist())
    tails = [loss for row in losses for loss in row]
    tails += [each.hazard.tail for cycle in timeline.cycles for each in cycle.switches if each.source in inside]
    tails += [rate.base.tail for cycle in timeline.cycles for rate in cycle.varying if rate.base]
    return tails


def _decay_over_period(timeline: Timeline, members: Ints, steps: int) -> float:
    """By the fourth-order commutator-free Magnus method (Blanes and Moan, 2006), which is exact for constant rates."""
    offset = math.sqrt(3) / 6
    shares = np.array([0.5 - offset, 0.5 + offset])
    mixes = [(0.25 + offset, 0.25 - offset), (0.25 - offset, 0.25 + offset)]
    product = np.eye(len(members))
    log_size = 0.0
    for stretch, model in enumerate(timeline.model):
        product *= np.exp(timeline.log_kept[stretch, members])[:, None]
        edges = np.linspace(timeline.edges[stretch], timeline.edges[stretch + 1], steps + 1)
        for start, length in zip(edges, np.diff(edges), strict=False):
            early, late = (_generator(timeline.cycles[model], members, time) for time in start + length * shares)
            for first, second in mixes:
                exponent = length * (first * early + second * late)
                # The loss that all types share is kept as a logarithm, so that nothing underflows.
                shared = exponent.sum(axis=0).max()
                product = linalg.expm(exponent - shared * np.eye(len(members))) @ product
                largest = product.max()
                if largest <= 0:
                    return math.inf
                product /= largest
                log_size += shared + math.log(largest)
    multiplier = np.abs(linalg.eigvals(product)).max()
    return -(log_size + math.log(multiplier)) / timeline.period if multiplier else math.inf


def _generator(cycle: LifeCycle, members: Ints, time: float) -> Floats:
    """The rates of the very old at one time. Columns are the types that they leave."""
    place = {at: row for row, at in enumerate(members.tolist())}
    losses = []
    for at in members:
        life = cycle.lives[at]
        losses.append(net_loss(life).rate + sum(_varying_limit(rates, time) for rates in life.varying[1:]))
    generator = -np.diag(losses)
    for switch in cycle.switches:
        if switch.source in place:
            rate = switch.hazard.tail.rate + _varying_limit(switch.varying, time)
            generator[place[switch.source], place[switch.source]] -= rate
            if switch.target in place:
                generator[place[switch.target], place[switch.source]] += rate
    return generator


def _varying_limit(rates: Sequence[Varying], time: float) -> float:
    return sum((rate(0.0, float(time)) * (rate.base.tail.rate if rate.base else 1.0) for rate in rates), 0.0)
