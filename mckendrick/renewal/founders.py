"""What individuals who are already alive will still contribute: their future births, discounted to now."""

import math

import numpy as np
from numpy.polynomial import legendre

from .._util.checks import Floats
from ..model.hazard import SNAP
from ..model.initial import Founders, Spread
from ..model.life import Life
from .atoms import FALL, MANY_ATOMS, atom_edges
from .kernel import Kernel
from .kronrod import GAUSS, NODES, WEIGHTS
from .rule import BIRTHS, NOTHING, safe_log
from .transform import Transform
from .vectors import log_sum

# Future births are resolved to this share, summed over all the ages asked for.
TOLERANCE = 1e-11
# With more panels than this, which only atoms bring, each is so narrow that two nodes do.
MANY_PANELS = 2000
MOST_HALVINGS = 5


def future_births(life: Life, alpha: float, ages: Floats) -> Floats:
    """(channel, age): the log of the births still to come, discounted to each sorted age, per individual of that age.

    It is NOTHING at ages that nobody outlives.
    """
    levels = life.log_survival(ages) - alpha * ages
    result, possible = np.full((life.channels, len(ages)), NOTHING), levels > -np.inf
    ages = ages[possible]
    rule = Transform(life, (BIRTHS,), ages, onward=True).resolve(alpha, TOLERANCE)
    points, logs = rule.points
    logs, nodes = logs - alpha * points, rule.ages.size
    panels = np.logaddexp.reduce(logs[:, :nodes].reshape(len(logs), *rule.ages.shape), axis=2)
    smooth = _onward(panels, rule.tail(alpha))[:, np.minimum(np.searchsorted(rule.edges, ages), len(rule.ages))]
    passed = np.searchsorted(life.atom_ages * (1 - SNAP), ages, side="right")
    atoms = _onward(logs[:, nodes:], np.full(len(logs), NOTHING))[:, passed]
    result[:, possible] = np.logaddexp(smooth, atoms) - levels[possible]
    return result


def _onward(logs: Floats, last: Floats) -> Floats:
    return np.logaddexp.accumulate(np.column_stack([logs, last])[:, ::-1], axis=1)[:, ::-1]


def founders_births(kernel: Kernel, alpha: float, founders: Founders, left: Floats) -> tuple[Floats, float]:
    """The log of the founders' discounted births by type, and the error of their sum weighted by exp(left)."""
    pattern, lives = kernel.pattern, kernel.cycle.lives
    births, errors = np.zeros(len(pattern.rows)), np.zeros(len(pattern.rows))
    for at in np.unique([*founders.types, *(spread.type for spread in founders.spreads)]):
        links = np.flatnonzero(kernel.members[pattern.columns] == at)
        if not links.size:
            continue
        ages, index = np.unique(founders.ages[founders.types == at], return_inverse=True)
        total, error = np.zeros((2, lives[at].channels))
        if ages.size:
            counts = np.bincount(index, founders.counts[founders.types == at])
            total += np.exp(future_births(lives[at], alpha, ages)) @ counts
        for spread in (spread for spread in founders.spreads if spread.type == at):
            more, miss = _spread_births(lives[at], alpha, spread)
            total, error = total + more, error + miss
        channel = kernel.channel[links]
        births[links], errors[links] = total[channel], (error + TOLERANCE * total)[channel]
    by_type = [log_sum(pattern.rows, safe_log(each * kernel.mixing), pattern.size) for each in (births, errors)]
    with np.errstate(over="ignore"):
        return by_type[0], float(np.exp(by_type[1] + left).sum())


def _spread_births(life: Life, alpha: float, spread: Spread) -> tuple[Floats, Floats]:
    """(channel,) twice: the future births of a density of founders, and how much the last halving changed them."""
    top = min(spread.oldest, life.end)
    breaks = np.setdiff1d(life.breaks(top), life.atom_ages)
    parts = [np.linspace(0, top, 17), top * 0.5 ** np.arange(40), spread.breaks, life.edges(top), breaks]
    edges = np.unique(np.concatenate([*parts, atom_edges(life)]))
    edges = _smooth_panels(spread, edges[edges <= top])
    order = 10 if max(len(edges), len(life.atom_ages)) < MANY_PANELS else 2
    result = change = np.full(life.channels, np.inf)
    for halving in range(MOST_HALVINGS):
        ages, counts = _cohorts(spread, edges, order)
        ages, index = np.unique(ages, return_inverse=True)
        finer = np.exp(future_births(life, alpha, ages)) @ np.bincount(index, counts)
        result, change = finer, np.abs(finer - result)
        if halving and (order == 2 or (change <= TOLERANCE * result).all()):
            break
        edges = np.union1d(edges, (edges[1:] + edges[:-1]) / 2)
    # Atoms inside panels make the sums scatter rather than converge, so two may agree by chance.
    scatter = FALL / math.sqrt(len(life.atom_ages)) if len(life.atom_ages) > MANY_ATOMS else 0.0
    return np.maximum(result, 0), change + scatter * np.abs(result)


def _smooth_panels(spread: Spread, edges: Floats) -> Floats:
    """The edges, bisected until the count of the younger is smooth on each panel."""
    for _ in range(40):
        widths = np.diff(edges)
        counts = spread.younger((edges[:-1, None] + widths[:, None] * NODES).ravel()).reshape(len(widths), -1)
        rough = np.abs(counts @ (WEIGHTS - GAUSS)) * widths > 1e-13 * spread.total * edges[1:]
        if not rough.any() or rough.sum() > MANY_PANELS:
            break
        edges = np.union1d(edges, edges[:-1][rough] + widths[rough] / 2)
    return edges


def _cohorts(spread: Spread, edges: Floats, order: int) -> tuple[Floats, Floats]:
    """Gauss nodes, and counts there that integrate a panel's polynomials against the density, taken by parts."""
    nodes, widths = legendre.leggauss(order)[0], np.diff(edges)[:, None]
    lagrange = np.linalg.inv(legendre.legvander(nodes, order - 1))
    slopes = 2 * legendre.legval(2 * NODES - 1, legendre.legder(lagrange)) * WEIGHTS
    at_edges = spread.younger(edges)
    inside = spread.younger((edges[:-1, None] + widths * NODES).ravel()).reshape(len(widths), -1) - at_edges[:-1, None]
    counts = np.diff(at_edges)[:, None] * lagrange.sum(axis=0) - inside @ slopes.T
    return (edges[:-1, None] + widths * (nodes + 1) / 2).ravel(), counts.ravel()
