"""A quadrature rule for the events of one life: Gauss-Kronrod panels, atoms, and a tail where rates are constant.

Everything that is integrated over age has the form ``row(a) S(a) exp(-alpha a)``, with S the survival. A rule holds
the rows and log S at its nodes, so a new alpha costs one exponential.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._util.checks import Floats
from ..model.hazard import Hazard
from ..model.life import Life, factor_at
from .atoms import MANY_ATOMS, log_spared, staircase
from .kronrod import GAUSS, NODES, WEIGHTS

# The kinds of row. With w the channel weights (transition times viability), these are w (b r + m), w b r and w m ...
BIRTHS, DIVISIONS, BEARINGS = "births", "divisions", "bearings"
# ... and these, which count time rather than events, are w b, w and 1.
BROODS, EXPOSURE, TIME = "broods", "exposure", "time"
TIMED = frozenset({BROODS, EXPOSURE, TIME})

# In a panel this much narrower than its position, rounding moves the nodes too far for any rule.
NARROW = 1e-13
# The difference of two cumulative hazards is trusted to this share of them, and never to better than a tenth of it.
CUMULATIVE_NOISE = 1e-14
# A panel over which the cumulative hazard rises by more serves a negative alpha, which cancels the fall in survival.
# Its undiscounted mass is not resolved, and says nothing about the weights.
RESOLVED = 8.0
# Stands for log(0) where infinities would turn sums and differences into NaN.
NOTHING = -1e300


@dataclass(frozen=True, eq=False)
class Rule:
    """Rows of weights for one life. Survival is left out of them, since it may underflow.

    Attributes
    ----------
    edges : (panel + 1,) array
    ages, alive : (panel, node) arrays
        The nodes, and log-survival there.
    sides : (2, panel) array
        Log-survival just inside each panel's two ends.
    weights, misses : (row, panel, node) arrays
        Kronrod's weights times the rows, and the same less Gauss's.
    atom_alive : (atom,) array
        The log of the chance of arriving at each of the life's atoms.
    atom_weights : (row, atom) array
    tail_logs : (row,) array
        Past the last edge a row times survival is exp(tail_logs - tail_rate * distance). NOTHING unless `complete`.
    complete : bool
        Whether nothing is left out beyond the last edge.
    """

    life: Life
    edges: Floats
    ages: Floats
    alive: Floats
    sides: Floats
    weights: Floats
    misses: Floats
    atom_alive: Floats
    atom_weights: Floats
    tail_logs: Floats
    tail_rate: float
    complete: bool

    @cached_property
    def points(self) -> tuple[Floats, Floats]:
        """The ages (point,) of all nodes and then all atoms, and the logs (row, point) of weights times survival."""
        ages, alive, weights = self.ages.ravel(), self.alive.ravel(), self.weights.reshape(len(self.weights), -1)
        if self.atom_alive.size:
            ages, alive = np.append(ages, self.life.atom_ages), np.append(alive, self.atom_alive)
            weights = np.hstack([weights, self.atom_weights])
        return ages, safe_log(weights) + alive

    @cached_property
    def has_tail(self) -> bool:
        """Whether any row goes on for ever at a constant rate, which gives a pole at alpha = -tail_rate."""
        return bool(self.tail_logs.max() > NOTHING)

    def tail(self, alpha: Any) -> Any:
        """(row,): the log of the integral beyond the last edge."""
        if not self.has_tail:
            return self.tail_logs
        return self.tail_logs - alpha * self.edges[-1] - np.log(alpha + self.tail_rate)

    def moments(self, alpha: float) -> tuple[Floats, Floats]:
        """(row,) twice: the log of the integral, and the mean age under it."""
        ages, logs = self.points
        logs, tail = logs - alpha * ages, self.tail(alpha)
        top = np.maximum(logs.max(axis=1, initial=NOTHING), tail)
        terms = np.exp(logs - top[:, None])
        total, moment = terms.sum(axis=1), terms @ ages
        if self.has_tail or not ages.size:
            beyond = np.exp(tail - top)
            total += beyond
            moment += beyond * (self.edges[-1] + (1 / (alpha + self.tail_rate) if self.has_tail else 0))
        return top + np.log(total), moment / total


def safe_log(values: Floats) -> Floats:
    """The log, with NOTHING for zero."""
    return np.log(values, out=np.full(np.shape(values), NOTHING), where=values > 0)


def has_density(life: Life, kinds: tuple[str, ...]) -> bool:
    """Whether these rows have more than atoms."""
    return bool(TIMED.intersection(kinds) or life.division.pieces or life.fertility.pieces)


def build_rule(life: Life, kinds: tuple[str, ...], edges: Floats) -> Rule:
    """The rule on these edges, which start at 0 and hold every break and all `atom_edges` below the last."""
    with np.errstate(all="ignore"):
        widths = edges[1:] - edges[:-1]
        ages = edges[:-1, None] + widths[:, None] * NODES
        narrow = widths <= NARROW * edges[1:]
        everywhere = np.concatenate([edges, ages.ravel()])
        dividing, lost = life.division.cumulative(everywhere), life.loss.cumulative(everywhere)
        gone, gone_inside = dividing[: len(edges)] + lost[: len(edges)], lost[len(edges) :].reshape(ages.shape)
        inside = dividing[len(edges) :].reshape(ages.shape)
        division, inside = _event_weights(life.division, ages, widths, narrow, dividing[: len(edges)], inside)
        fertility: Any = 0.0
        if life.fertility.pieces:
            fertility, _ = _event_weights(life.fertility, ages, widths, narrow, life.fertility.cumulative(edges), None)
        time = _BOTH * widths[:, None] if kinds != (BIRTHS,) else 0.0
        both = _rows(life, kinds, ages[None], division, fertility, time)
        spared, atom_alive, atom_weights = _atoms(life, kinds, edges, len(both))
        alive = np.fmax(spared[:-1, None] - inside - gone_inside, NOTHING)
        sides = np.fmax(spared[:-1] - np.array([gone[:-1], gone[1:]]), NOTHING)
        complete, tail_logs, tail_rate = _tail(life, kinds, edges[-1], spared[-1] - gone[-1], len(both))
        weights = both[:, 0]
        misses = weights - both[:, 1]
        if len(life.atom_ages) > MANY_ATOMS and widths.size:
            weights = weights * staircase(life, edges)
        if narrow.any():  # Nothing tells who comes first there, if others are lost in the same instant.
            misses[:, narrow] = weights[:, narrow] * np.fmin(np.diff(lost[: len(edges)])[narrow, None], 1)
    return Rule(
        life, edges, ages, alive, sides, weights, misses, atom_alive, atom_weights, tail_logs, tail_rate, complete
    )


_BOTH = np.array([WEIGHTS, GAUSS])[:, None, :]


def _event_weights(
    hazard: Hazard, ages: Floats, widths: Floats, narrow: Any, at_edges: Floats, at_nodes: Any
) -> tuple[Floats, Any]:
    """(2, panel, node): both rules' weights times the rate, scaled so that each panel holds its exact mass.

    The scaling makes infinite hazards harmless. `at_nodes` is the cumulative hazard of an event that ends the
    individual; it comes back flattened in panels that had to be taken as one lump.
    """
    rates = hazard.rate(ages)
    weights = _BOTH * (widths[:, None] * np.where(rates < np.inf, rates, 0))
    exact, start = at_edges[1:] - at_edges[:-1], at_edges[:-1, None]
    usable = exact > 0
    if at_nodes is None:
        sums, usable = weights.sum(axis=2), usable & (exact < np.inf)
    else:
        usable &= (exact < RESOLVED) | (exact == np.inf) | narrow
        exact, sums = -np.expm1(-exact), (weights * np.fmin(np.exp(start - at_nodes), 1)).sum(axis=2)
    off = usable & (np.abs(sums - exact).max(axis=0) > CUMULATIVE_NOISE * (at_edges[:-1] + exact + 0.1))
    if off.any():
        lump = off & (narrow | ~(sums.min(axis=0) > 1e-100))
        weights *= np.where(off & ~lump, exact / sums, 1)[:, :, None]
        weights[:, lump] = _BOTH * exact[lump, None]
        if at_nodes is not None:
            at_nodes = np.where(lump[:, None], start, at_nodes)
    return weights, at_nodes


def _rows(life: Life, kinds: tuple[str, ...], ages: Floats, division: Any, fertility: Any, time: Any) -> Floats:
    """(row, ...): each kind's rows, from the three measures at these ages."""
    channels, zero = life.channel_weights(ages), np.zeros(np.shape(division))
    brood = factor_at(life.offspring, ages)
    newborns = brood * division
    measures = {BIRTHS: newborns + fertility, DIVISIONS: newborns, BEARINGS: fertility}
    measures |= {BROODS: brood * time, EXPOSURE: time}
    rows = [(zero + time)[None] if kind == TIME else channels * (zero + measures[kind]) for kind in kinds]
    return np.fmax(np.concatenate(rows), 0)


def _atoms(life: Life, kinds: tuple[str, ...], edges: Floats, rows: int) -> tuple[Floats, Floats, Floats]:
    """The log-chance of passing the atoms up to each edge, and each atom's log-chance of arrival and weights."""
    ages = life.atom_ages
    if not ages.size:
        return np.zeros(len(edges)), ages, np.empty((rows, 0))
    spared = log_spared(life)
    arriving = spared[np.searchsorted(life.exit.atom_ages, ages)] - life.exit.cumulative(ages)
    bearing, dividing = life.atom_events[:2]
    passed = spared[np.searchsorted(life.exit.atom_ages, edges, side="right")]
    return passed, np.fmax(arriving, NOTHING), _rows(life, kinds, ages, dividing, bearing, 0.0)


def _tail(life: Life, kinds: tuple[str, ...], last: float, alive: float, rows: int) -> tuple[bool, Floats, float]:
    ended = last >= life.end or not has_density(life, kinds)
    if ended or last < life.constant_from:
        return ended, np.full(rows, NOTHING), math.inf
    age = np.array([last * (1 + 1e-9)])
    rates = _rows(life, kinds, age, life.division.rate(age), life.fertility.rate(age), 1.0)[:, 0]
    return True, np.fmax(safe_log(rates) + alive, NOTHING), life.tail_rate
