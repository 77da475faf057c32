"""The quadrature for the events in the life of one type, whose survival is known exactly."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from ..._util.checks import Floats
from ...model.hazard import Hazard
from ...model.life import Life, factor_at
from ..finite_logs import LOG_ZERO, Mask, finite_log
from .kronrod import GAUSS_WEIGHTS, KRONROD_WEIGHTS, TO_INTEGRAL_SERIES, nodes_between
from .point_masses import NARROW_PANEL, AgeQuadrature, ExponentialTail

# The difference of two cumulative hazards is trusted to this share of them, or of a tenth.
CUMULATIVE_NOISE = 1e-14
# A panel over which the cumulative hazard rises by more than this serves a negative alpha, which
# cancels the fall in survival. Its undiscounted mass says nothing about the weights.
LARGEST_RESOLVED_RISE = 8.0
# Up to this many atoms, each is the edge of a panel. A million such panels would take gigabytes.
MANY_ATOMS = 20_000
# With more, log-survival falls by at most this over the atoms inside a panel, which keeps its
# weights positive.
FALL_WITHIN_PANEL = 0.02

# (2, 1, node): the weights of Kronrod's rule, and of Gauss's.
_BOTH_RULES = np.array([KRONROD_WEIGHTS, GAUSS_WEIGHTS])[:, None, :]


class RowKind(Enum):
    """What a row counts. All but `TIME` have one row for each of a life's channels.

    Here w is the channel's weight (transition times viability), b the offspring of a division,
    r the rate of division and m the fertility.
    """

    BIRTHS = auto()  # w (b r + m)
    BIRTHS_BY_DIVISION = auto()  # w b r
    BIRTHS_BY_FERTILITY = auto()  # w m
    PER_DIVISION_RATE = auto()  # w b
    PER_FERTILITY = auto()  # w
    TIME = auto()  # 1


def counts_time(kinds: Sequence[RowKind]) -> bool:
    """Whether any of these rows adds up time lived, rather than events."""
    timed = (RowKind.PER_DIVISION_RATE, RowKind.PER_FERTILITY, RowKind.TIME)
    return any(kind in timed for kind in kinds)


def bears_continuously(life: Life) -> bool:
    """Whether births come at other than exact ages."""
    return bool(life.division.pieces or life.fertility.pieces)


@dataclass(frozen=True, eq=False)
class LifeQuadrature(AgeQuadrature):
    """A quadrature with the parts that its error estimate needs.

    Attributes
    ----------
    log_survival : (panel, node) array
    log_survival_at_ends : (2, panel) array
        Just inside each panel's two ends.
    weights : (row, panel, node) array
        Kronrod's weights times the rows. Survival is left out, since it may underflow.
    error_weights : (row, panel, node) array
        The same, less Gauss's.
    """

    log_survival: Floats
    log_survival_at_ends: Floats
    weights: Floats
    error_weights: Floats


@np.errstate(all="ignore")
def life_quadrature(life: Life, kinds: Sequence[RowKind], edges: Floats, truncated: bool) -> LifeQuadrature:
    """The quadrature on edges that start at 0 and hold every break and all `atom_edges`.

    If `truncated`, all ages past the last edge are left out on purpose.
    """
    nodes = nodes_between(edges)
    widths = np.diff(edges)
    narrow = widths <= NARROW_PANEL * edges[1:]
    division_at_edges, division_at_nodes = _cumulative(life.division, edges, nodes)
    loss_at_edges, loss_at_nodes = _cumulative(life.loss, edges, nodes)

    divisions, division_at_nodes = _division_weights(life.division, edges, division_at_edges, division_at_nodes)
    fertility = _fertility_weights(life.fertility, edges) if life.fertility.pieces else 0.0
    time = _BOTH_RULES * widths[:, None] if counts_time(kinds) else 0.0
    both_rules = _rows(life, kinds, nodes[None], divisions, fertility, time)
    weights = both_rules[:, 0]
    error_weights = weights - both_rules[:, 1]
    if len(life.atom_ages) > MANY_ATOMS and widths.size:
        weights = weights * _staircase_factors(life, edges)
    if narrow.any():
        # Nothing tells who comes first there, if others are lost in the same instant.
        lost = np.fmin(np.diff(loss_at_edges)[narrow, None], 1)
        error_weights[:, narrow] = weights[:, narrow] * lost

    passing = _log_passing(life)
    passed = passing[np.searchsorted(life.exit.atom_ages, edges, side="right")]
    exits = division_at_edges + loss_at_edges
    log_survival = np.fmax(passed[:-1, None] - division_at_nodes - loss_at_nodes, LOG_ZERO)
    at_ends = np.fmax(passed[:-1] - np.array([exits[:-1], exits[1:]]), LOG_ZERO)

    ages = nodes.ravel()
    log_masses = (finite_log(weights) + log_survival).reshape(len(weights), -1)
    if life.atom_ages.size:
        ages = np.append(ages, life.atom_ages)
        log_masses = np.hstack([log_masses, _atom_log_masses(life, kinds, passing)])

    top = edges[-1]
    complete = truncated or top >= life.end or not (counts_time(kinds) or bears_continuously(life))
    tail = None
    if not complete and top >= life.constant_from:
        complete = True
        tail = _tail(life, kinds, top, passed[-1] - exits[-1])
    return LifeQuadrature(edges, ages, log_masses, tail, complete, log_survival, at_ends, weights, error_weights)


def atom_edges(life: Life) -> Floats:
    """The atoms that must be edges."""
    if len(life.atom_ages) <= MANY_ATOMS:
        return life.atom_ages
    levels = np.floor(_log_passing(life) / FALL_WITHIN_PANEL)
    return np.append(life.exit.atom_ages[levels[1:] != levels[:-1]], life.atom_ages[-1])


def _cumulative(hazard: Hazard, edges: Floats, nodes: Floats) -> tuple[Floats, Floats]:
    """A cumulative hazard at the edges and at the nodes, in one call, since calls are costly."""
    values = hazard.cumulative(np.concatenate([edges, nodes.ravel()]))
    return values[: len(edges)], values[len(edges) :].reshape(nodes.shape)


def _rate_weights(hazard: Hazard, edges: Floats) -> Floats:
    """(2, panel, node): both rules' weights times the rate, where that is finite."""
    rates = hazard.rate(nodes_between(edges))
    return _BOTH_RULES * (np.diff(edges)[:, None] * np.where(rates < np.inf, rates, 0))


def _fertility_weights(fertility: Hazard, edges: Floats) -> Floats:
    """`_rate_weights`, scaled so that each panel holds its exact number of births."""
    weights = _rate_weights(fertility, edges)
    at_edges = fertility.cumulative(edges)
    exact = np.diff(at_edges)
    usable = (exact > 0) & (exact < np.inf)
    _match_masses(weights, weights.sum(axis=2), exact, usable, edges, at_edges)
    return weights


def _division_weights(division: Hazard, edges: Floats, at_edges: Floats, at_nodes: Floats) -> tuple[Floats, Floats]:
    """`_rate_weights`, scaled so that each panel holds its exact chance of a division.

    The cumulative hazard `at_nodes` comes back too, made level in panels taken as one lump.
    """
    weights = _rate_weights(division, edges)
    at_starts = at_edges[:-1, None]
    rise = np.diff(at_edges)
    narrow = np.diff(edges) <= NARROW_PANEL * edges[1:]
    usable = (rise > 0) & ((rise < LARGEST_RESOLVED_RISE) | (rise == np.inf) | narrow)
    undivided = np.fmin(np.exp(at_starts - at_nodes), 1)
    sums = (weights * undivided).sum(axis=2)
    lumped = _match_masses(weights, sums, -np.expm1(-rise), usable, edges, at_edges)
    return weights, np.where(lumped[:, None], at_starts, at_nodes)


def _match_masses(weights: Floats, sums: Floats, exact: Floats, usable: Mask, edges: Floats, at_edges: Floats) -> Mask:
    """Scale the weights in place, so that their `sums` (2, panel) become the `exact` masses.

    This makes infinite hazards harmless. A panel whose nodes see nothing of its mass is taken as
    one lump. The result says which were.
    """
    noise = CUMULATIVE_NOISE * (at_edges[:-1] + exact + 0.1)
    wrong = usable & (np.abs(sums - exact).max(axis=0) > noise)
    if not wrong.any():
        return wrong
    narrow = np.diff(edges) <= NARROW_PANEL * edges[1:]
    seen = sums.min(axis=0) > 1e-100
    lumped = wrong & (narrow | ~seen)
    weights *= np.where(wrong & ~lumped, exact / sums, 1)[:, :, None]
    weights[:, lumped] = _BOTH_RULES * exact[lumped, None]
    return lumped


def _rows(
    life: Life,
    kinds: Sequence[RowKind],
    ages: Floats,
    divisions: Floats,
    fertility: Floats | float,
    time: Floats | float,
) -> Floats:
    """(row, ...): the rows at these ages, from the divisions, fertility and time that each has."""
    offspring = factor_at(life.offspring, ages)
    by_division = offspring * divisions
    measures = {
        RowKind.BIRTHS: by_division + fertility,
        RowKind.BIRTHS_BY_DIVISION: by_division,
        RowKind.BIRTHS_BY_FERTILITY: fertility,
        RowKind.PER_DIVISION_RATE: offspring * time,
        RowKind.PER_FERTILITY: time,
        RowKind.TIME: time,
    }
    channels = life.channel_weights(ages)
    zeros = np.zeros((1, *np.shape(divisions)))
    rows = []
    for kind in kinds:
        row = zeros + measures[kind]
        rows.append(row if kind is RowKind.TIME else channels * row)
    return np.fmax(np.concatenate(rows), 0)


def _tail(life: Life, kinds: Sequence[RowKind], start: float, log_survival: float) -> ExponentialTail | None:
    age = np.array([start * (1 + 1e-9)])  # past any jump at `start` itself
    rates = _rows(life, kinds, age, life.division.rate(age), life.fertility.rate(age), 1.0)
    logs = np.fmax(finite_log(rates[:, 0]) + log_survival, LOG_ZERO)
    if logs.max() == LOG_ZERO:
        return None
    return ExponentialTail(start, logs, life.tail_rate)


def _atom_log_masses(life: Life, kinds: Sequence[RowKind], passing: Floats) -> Floats:
    """(row, atom): the log of each row's events at the atoms, per newborn."""
    ages = life.atom_ages
    arriving = passing[np.searchsorted(life.exit.atom_ages, ages)] - life.exit.cumulative(ages)
    fertility, divisions = life.atom_events[:2]
    events = _rows(life, kinds, ages, divisions, fertility, 0.0)
    return finite_log(events) + np.fmax(arriving, LOG_ZERO)


def _log_passing(life: Life) -> Floats:
    """(atom + 1,): the log-chance of passing none, one, two ... of the atoms that end a life."""
    if not life.exit.atom_ages.size:
        return np.zeros(1)
    with np.errstate(divide="ignore"):
        return np.append(0.0, _compensated_cumsum(np.log1p(-life.exit.atom_chances)))


def _compensated_cumsum(terms: Floats) -> Floats:
    """Running sums that keep the round-off of a single addition, however many terms there are.

    The error of each addition is found exactly and added back (Ogita, Rump and Oishi, "Accurate
    sum and dot product", SIAM J. Sci. Comput. 26, 2005).
    """
    sums = np.cumsum(terms)
    before = np.append(0.0, sums[:-1])
    with np.errstate(invalid="ignore"):
        added = sums - before
        lost = (before - (sums - added)) + (terms - added)
    return sums + np.cumsum(np.where(np.isfinite(sums), lost, 0.0))


def _staircase_factors(life: Life, edges: Floats) -> Floats:
    """(panel, node): factors on Kronrod's weights, for panels that have atoms inside.

    Survival is a staircase there. The factors make the rule exact for a polynomial times it.
    """
    ages = life.exit.atom_ages
    passing = _log_passing(life)
    panel = np.searchsorted(edges, ages, side="right") - 1
    inside = np.flatnonzero((ages < edges[-1]) & (ages > edges[panel]) & (passing[1:] > -np.inf))
    panel = panel[inside]
    at_panel_start = passing[np.searchsorted(ages, edges, side="right")][panel]
    drops = np.exp(passing[inside] - at_panel_start) * life.exit.atom_chances[inside]
    place = 2 * (ages[inside] - edges[panel]) / np.diff(edges)[panel] - 1

    # Each step takes away its share of the integral beyond it. That needs the sums of the steps
    # times each Chebyshev polynomial, which follow from the polynomials' recurrence.
    moments = []
    term = drops
    term_before = drops * place
    for _ in range(TO_INTEGRAL_SERIES.shape[1]):
        moments.append(np.bincount(panel, term, len(edges) - 1))
        term, term_before = 2 * place * term - term_before, term
    return 1 - moments[0][:, None] + np.transpose(moments) @ TO_INTEGRAL_SERIES.T
