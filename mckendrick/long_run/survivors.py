"""How fast the very old die off, which bounds the decline of a population whatever becomes of its births.

At great ages the rates have reached their limits. The old then obey a linear system over the types that switching
links, and its slowest decay is the rate sought. A type that does not switch is a system of its own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._util.checks import Floats, Ints
from .._util.graphs import strong_classes
from ..model.cycle import LifeCycle
from ..model.hazard import Hazard
from ..model.life import Life
from ..model.piece import OLDEST
from ..model.switching import Switch, occupied_past
from ..model.tails import Tail

# An eigenvalue is right to about this share of the matrix's largest entry.
EIGENVALUE_ERROR = 1e-14
# Survival still falls if its log drops by this much between these multiples of a time scale.
FADING = 1e-6
FADING_AGES = np.array([1e6, 1e9])


@dataclass(frozen=True)
class Survivors:
    """The old of some types, which switching mixes. Their number falls like exp(-tail.rate * age) in the end.

    `exits` are the hazards by which they leave these types.
    """

    members: Ints
    tail: Tail
    exits: tuple[Hazard, ...]

    @property
    def fades(self) -> bool:
        """Whether their number keeps falling, even if the rate tends to zero."""
        for hazard in self.exits:
            if hazard.constant_from == math.inf:
                earlier, later = hazard.cumulative(min(hazard.scale(), OLDEST) * FADING_AGES)
                if later - earlier > FADING:
                    return True
        return False


def last_survivors(cycle: LifeCycle, live: Ints) -> Survivors:
    """The group of the `live` types whose old die off most slowly."""
    present = np.zeros(len(cycle.types), dtype=bool)
    present[live] = True
    switches = [switch for switch in cycle.switches if present[switch.source]]
    if switches:
        groups = _switching_groups(cycle.lives, switches, occupied_past(cycle.lives, switches, OLDEST, present))
    else:
        firsts = {cycle.lives[at]: at for at in live[::-1]}
        groups = [Survivors(np.array([at]), net_loss(life), (life.exit,)) for life, at in firsts.items()]
    return slowest_of(groups, live)


def slowest_of(groups: Sequence[Survivors], live: Ints) -> Survivors:
    """The group that outlasts the others, with bounds on its rate that allow for them all."""
    if not groups:
        return Survivors(live[:1], Tail.exactly(math.inf), ())
    # Of groups with the same rate, one that keeps its number outlasts one that fades.
    slowest = min(groups, key=lambda group: (group.tail.rate, group.tail.rate == 0 and group.fades, group.members[0]))
    low = min(group.tail.low for group in groups)
    high = min(group.tail.high for group in groups)
    return Survivors(slowest.members, Tail(slowest.tail.rate, low, high), slowest.exits)


def net_loss(life: Life) -> Tail:
    """The limit of the rate at which a type's old are lost, less their arrivals per head."""
    return life.tail + Tail.exactly(-life.inflow.tail_rate())


def _switching_groups(lives: Sequence[Life], switches: list[Switch], occupied: np.ndarray) -> list[Survivors]:
    losses = [net_loss(life) for life in lives]
    lasting = occupied & np.array([loss.low < math.inf for loss in losses])
    moves = [(switch, switch.hazard.tail) for switch in switches if lasting[switch.source]]
    links = [(switch.source, switch.target) for switch, tail in moves if tail.high > 0 and lasting[switch.target]]
    sources, targets = np.array(links, dtype=np.intp).reshape(-1, 2).T
    leaving: list[list[tuple[Switch, Tail]]] = [[] for _ in lives]
    for move in moves:
        leaving[move[0].source].append(move)
    groups = []
    for members in strong_classes(sources, targets, len(lives)):
        if lasting[members[0]]:
            groups.append(_group(members, lives, [move for at in members for move in leaving[at]]))
    return groups


def _group(members: Ints, lives: Sequence[Life], moves: list[tuple[Switch, Tail]]) -> Survivors:
    """Types whose old all keep switching into each other. A switch to any other type counts as a loss."""
    place = {at: row for row, at in enumerate(members.tolist())}
    losses = [net_loss(lives[at]) for at in members]
    exits = [lives[at].exit for at in members]
    inner = []
    for switch, tail in moves:
        if switch.target in place:
            inner.append((place[switch.source], place[switch.target], tail))
        else:
            losses[place[switch.source]] += tail
            exits.append(switch.hazard)
    return Survivors(members, _slowest_decay(losses, inner), tuple(exits))


def _slowest_decay(losses: list[Tail], moves: list[tuple[int, int, Tail]]) -> Tail:
    """The decay rate of types with these losses and moves (from, to, rate). It lies within the range of the losses."""
    low = min(loss.low for loss in losses)
    high = max(loss.high for loss in losses)
    rates = np.array([loss.rate for loss in losses])
    if not moves or low == high:
        return Tail(float(rates.min()), low, high)
    flows = np.zeros((len(losses), len(losses)))
    for source, target, tail in moves:
        flows[target, source] += tail.rate
    generator = _without_fleeting_types(flows, rates)
    if generator is None:
        return Tail(float(rates.min()), low, high)
    rate = -float(linalg.eigvals(generator).real.max())
    error = EIGENVALUE_ERROR * np.abs(generator).max() + max(loss.error for loss in losses)
    error += 2 * sum(tail.error for _, _, tail in moves)
    return Tail(rate, max(low, rate - error), min(high, rate + error))


def _without_fleeting_types(flows: Floats, losses: Floats) -> Floats | None:
    """The generator, once every type that the old leave at an infinite rate has been bypassed.

    It is None if infinite rates compete, since their limits do not say which wins.
    """
    outflows = np.vstack([flows, losses])
    kept = np.ones(len(losses), dtype=bool)
    for at in np.flatnonzero(np.isinf(outflows).any(axis=0)):
        ways = np.flatnonzero(np.isinf(outflows[:, at]))
        if len(ways) > 1 or ways[0] == at:
            return None
        kept[at] = False
        outflows[:, at] = 0
        outflows[ways[0]] += outflows[at]
        outflows[at] = 0
    if not kept.any():
        return None
    return (outflows[:-1] - np.diag(outflows.sum(axis=0)))[np.ix_(kept, kept)]
