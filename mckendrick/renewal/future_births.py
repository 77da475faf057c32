"""The births that individuals who are already alive will still have, discounted to the present.

Weighted by the newborns' worth, they are Fisher's reproductive value (The Genetical Theory of
Natural Selection, 1930).
"""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from numpy.polynomial import legendre

from .._util.checks import Floats, Ints
from ..model.hazard import SNAP
from ..model.initial import Founders, Spread
from ..model.life import Life
from .birth_matrix import BirthMatrix
from .finite_logs import LOG_ZERO, finite_log, log_totals, stands_for_positive
from .integrals.kronrod import GAUSS_WEIGHTS, KRONROD_WEIGHTS, NODES, nodes_between
from .integrals.life_quadrature import FALL_WITHIN_PANEL, MANY_ATOMS, atom_edges
from .integrals.life_transform import LifeTransform
from .integrals.transform import edges_up_to
from .switching.matrix_transform import MatrixTransform
from .switching.values_by_age import ValuesByAge

# Future births are resolved to this share, summed over all the ages asked for.
FUTURE_TOLERANCE = 1e-11
# With more panels than this, which only atoms bring, each is so narrow that two nodes do.
MANY_PANELS = 2000
# The panels under a density of founders are halved at most this often.
MOST_DENSITY_HALVINGS = 5
# A density is resolved until each panel's count is good to this share of the whole.
DENSITY_TOLERANCE = 1e-13


def reproductive_values(
    matrix: BirthMatrix, alpha: float, log_values: Floats, ages: Floats, lowest_level: float
) -> Floats:
    """(age, type): the future births at sorted ages, each weighted by exp(log_values) of its type.

    For a type that switching does not link, it is 0 where the log of a newborn's discounted chance
    of arriving is below `lowest_level`.
    """

    @cache
    def where_reached(life: Life) -> tuple[np.ndarray, Floats]:
        reached = np.flatnonzero(life.log_survival(ages) - alpha * ages > lowest_level)
        return reached, log_future_births(life, alpha, ages[reached])

    result = np.zeros((len(ages), len(matrix.members)))
    for place, log_worth in enumerate(_log_worth_by_channel(matrix, log_values)):
        if stands_for_positive(log_worth).any():
            reached, log_births = where_reached(matrix.cycle.lives[matrix.members[place]])
            with np.errstate(over="ignore"):
                result[reached, place] = np.exp(log_births + log_worth[:, None]).sum(axis=0)
    for transform, places in _switching_mothers(matrix).items():
        worth, log_scale = _worth_of_daughters(matrix, transform, log_values)
        future = ValuesByAge(transform.laws, transform.daughters, worth, alpha, ages[-1])
        own = np.searchsorted(transform.laws.types, matrix.members[places])
        result[:, places] = future.at(ages, worth)[:, own] * np.exp(log_scale)
    return result


def _log_worth_by_channel(matrix: BirthMatrix, log_values: Floats) -> list[Floats]:
    """For each type (channel,): the log of the worth of a birth in each channel; none if linked."""
    linked = [place for places in _switching_mothers(matrix).values() for place in places]
    links = ~np.isin(matrix.sparsity.columns, linked)
    ends = np.cumsum([matrix.cycle.lives[at].channels for at in matrix.members])
    channels = np.append(0, ends)[matrix.sparsity.columns] + matrix.channel
    by_link = log_values[matrix.sparsity.rows] + np.log(matrix.mixing)
    return np.split(log_totals(channels[links], by_link[links], ends[-1]), ends[:-1])


def _switching_mothers(matrix: BirthMatrix) -> dict[MatrixTransform, list[int]]:
    """The places of the types that switch, by the transform that they share."""
    places: dict[MatrixTransform, list[int]] = {}
    for place, transform in matrix.transform_of.items():
        if isinstance(transform, MatrixTransform):
            places.setdefault(transform, []).append(place)
    return places


def _worth_of_daughters(matrix: BirthMatrix, transform: MatrixTransform, log_values: Floats) -> tuple[Floats, float]:
    """The values of a transform's daughter types over the largest, and the log of that."""
    logs = log_values[matrix.places(transform.daughters)]
    return np.exp(logs - logs.max()), logs.max()


def log_future_births(life: Life, alpha: float, ages: Floats) -> Floats:
    """(channel, age): the log of the future births per individual of each sorted age.

    It stands for zero at ages that nobody outlives.
    """
    levels = life.log_survival(ages) - alpha * ages
    possible = levels > -np.inf
    starts = ages[possible]
    quadrature = LifeTransform(life, cuts=starts, from_each_cut=True).resolve(alpha, FUTURE_TOLERANCE)
    logs = quadrature.log_masses - alpha * quadrature.ages

    in_panels = np.logaddexp.reduce(quadrature.by_panel(logs), axis=2)
    first_panel = np.minimum(np.searchsorted(quadrature.edges, starts), in_panels.shape[1])
    continuous = _sums_onward(in_panels, quadrature.log_tail(alpha))[:, first_panel]
    first_atom = np.searchsorted(life.atom_ages * (1 - SNAP), starts, side="right")
    at_atoms = _sums_onward(logs[:, quadrature.node_count :], np.full(len(logs), LOG_ZERO))[:, first_atom]

    result = np.full((life.channels, len(ages)), LOG_ZERO)
    result[:, possible] = np.logaddexp(continuous, at_atoms) - levels[possible]
    return result


def _sums_onward(logs: Floats, last: Floats) -> Floats:
    """The log of the sum of each column and all later ones, with `last` as one more column."""
    backwards = np.column_stack([logs, last])[:, ::-1]
    return np.logaddexp.accumulate(backwards, axis=1)[:, ::-1]


def founders_births(matrix: BirthMatrix, alpha: float, founders: Founders, log_values: Floats) -> tuple[Floats, float]:
    """The log of the founders' future births by type, and the error of their summed worth."""
    sparsity = matrix.sparsity
    present = founders.by_type(len(matrix.cycle.types))[matrix.members] > 0
    births, errors = np.zeros((2, sparsity.size))
    for place, transform in matrix.transform_of.items():
        if present[place] and isinstance(transform, LifeTransform):
            by_channel, error = _births_of_type(transform.life, alpha, founders, matrix.members[place])
            links = sparsity.columns == place
            births[sparsity.rows[links]] += by_channel[matrix.channel[links]] * matrix.mixing[links]
            errors[sparsity.rows[links]] += error[matrix.channel[links]] * matrix.mixing[links]
    for transform, places in _switching_mothers(matrix).items():
        if present[places].any():
            worth, _ = _worth_of_daughters(matrix, transform, log_values)
            by_daughter, error = _births_with_switching(transform, worth, alpha, founders, matrix.members[places])
            births[matrix.places(transform.daughters)] += by_daughter
            errors[matrix.places(transform.daughters)] += error
    with np.errstate(over="ignore"):
        return finite_log(births), float(np.exp(finite_log(errors) + log_values).sum())


def _births_with_switching(
    transform: MatrixTransform, worth: Floats, alpha: float, founders: Founders, mothers: Ints
) -> tuple[Floats, Floats]:
    """(daughter,) twice: the future births of the founders of some linked types, and their error."""
    linked = transform.laws
    spreads = [spread for spread in founders.spreads if spread.type in mothers]
    oldest = max([*founders.ages[np.isin(founders.types, mothers)], *(spread.oldest for spread in spreads)])
    future = ValuesByAge(linked, transform.daughters, worth, alpha, oldest)
    total, error = np.zeros((2, len(worth)))
    for mother in np.intersect1d(founders.types, mothers):
        own = founders.types == mother
        total += future.of_cohorts(mother, founders.ages[own], founders.counts[own])
    for spread in spreads:
        edges = edges_up_to(spread.oldest, future.edges)
        births, change = _births_of_density(partial(future.of_cohorts, spread.type), spread, edges, 0)
        total += births
        error += change
    return total, error + future.error * total


def _births_of_type(life: Life, alpha: float, founders: Founders, mother: int) -> tuple[Floats, Floats]:
    """(channel,) twice: the future births of the founders of one type, and their error."""
    of_cohorts = partial(_births_of_cohorts, life, alpha)
    total, error = np.zeros((2, life.channels))
    own = founders.types == mother
    if own.any():
        total += of_cohorts(founders.ages[own], founders.counts[own])
    for spread in founders.spreads:
        if spread.type != mother:
            continue
        top = min(spread.oldest, life.end)
        edges = np.concatenate([life.edges(top), np.setdiff1d(life.breaks(top), life.atom_ages), atom_edges(life)])
        births, change = _births_of_density(of_cohorts, spread, edges_up_to(top, edges), len(life.atom_ages))
        total += births
        error += change
        if len(life.atom_ages) > MANY_ATOMS:
            # Atoms inside panels make the sums scatter, so two may have agreed by chance.
            error += births * FALL_WITHIN_PANEL / math.sqrt(len(life.atom_ages))
    return total, error + FUTURE_TOLERANCE * total


def _births_of_cohorts(life: Life, alpha: float, ages: Floats, counts: Floats) -> Floats:
    distinct_ages, index = np.unique(ages, return_inverse=True)
    return np.exp(log_future_births(life, alpha, distinct_ages)) @ np.bincount(index, counts)


def _births_of_density(
    of_cohorts: Callable[[Floats, Floats], Floats], spread: Spread, edges: Floats, atoms: int
) -> tuple[Floats, Floats]:
    """The future births of a density of founders, and how much the last halving changed them.

    `of_cohorts(ages, counts)` gives those of cohorts, and is smooth between the `edges`.
    """
    top = edges[-1]
    even = np.linspace(0, top, 17)
    towards_birth = top * 0.5 ** np.arange(40)
    edges = _resolve_density(spread, edges_up_to(top, edges, even, towards_birth, spread.breaks))
    narrow_panels = max(len(edges), atoms) >= MANY_PANELS
    order = 2 if narrow_panels else 10
    births = of_cohorts(*_as_cohorts(spread, edges, order))
    for _ in range(1, MOST_DENSITY_HALVINGS):
        edges = np.union1d(edges, (edges[1:] + edges[:-1]) / 2)
        coarser = births
        births = of_cohorts(*_as_cohorts(spread, edges, order))
        change = np.abs(births - coarser)
        if narrow_panels or (change <= FUTURE_TOLERANCE * births).all():
            break
    return np.maximum(births, 0), change


def _resolve_density(spread: Spread, edges: Floats) -> Floats:
    """The edges, bisected until the count of the younger is smooth on each panel."""
    for _ in range(40):
        widths = np.diff(edges)
        errors = np.abs(_younger_at_nodes(spread, edges) @ (KRONROD_WEIGHTS - GAUSS_WEIGHTS)) * widths
        rough = errors > DENSITY_TOLERANCE * spread.total * edges[1:]
        if not rough.any() or rough.sum() > MANY_PANELS:
            break
        edges = np.union1d(edges, edges[:-1][rough] + widths[rough] / 2)
    return edges


def _as_cohorts(spread: Spread, edges: Floats, order: int) -> tuple[Floats, Floats]:
    """Ages at Gauss nodes, and counts there that integrate polynomials against the density.

    Only the count of the younger is known, so each Lagrange polynomial is integrated by parts.
    """
    gauss_nodes, _ = legendre.leggauss(order)
    lagrange = np.linalg.inv(legendre.legvander(gauss_nodes, order - 1))
    at_panel_end = lagrange.sum(axis=0)
    weighted_slopes = 2 * legendre.legval(2 * NODES - 1, legendre.legder(lagrange)) * KRONROD_WEIGHTS
    at_edges = spread.younger(edges)
    within_panel = _younger_at_nodes(spread, edges) - at_edges[:-1, None]
    counts = np.diff(at_edges)[:, None] * at_panel_end - within_panel @ weighted_slopes.T
    ages = edges[:-1, None] + np.diff(edges)[:, None] * (gauss_nodes + 1) / 2
    return ages.ravel(), counts.ravel()


def _younger_at_nodes(spread: Spread, edges: Floats) -> Floats:
    nodes = nodes_between(edges)
    return spread.younger(nodes.ravel()).reshape(nodes.shape)
