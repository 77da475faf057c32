"""Cohorts of one exact age under the laws of age. They are followed along their characteristics, off the grid."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._util.checks import Floats, Ints
from ..._util.log_sums import log_sum, log_sum_by, safe_log
from ...model.hazard import SNAP
from ...model.life import Life
from ..laws import Laws
from ..scheme.basis import basis_of
from ..scheme.indices import without_repeats
from ..scheme.moments import exits_of, moments
from ..scheme.separable import AgeWeights
from ..state import BIRTHS, FLOWS, Cohorts

# Entries of an array over cohorts and times that are worked on at once.
ENTRIES_AT_ONCE = 200_000
# What is left of a cohort after its log has fallen by this much is about to underflow.
LAST_FALL = 600.0
# A cohort may outlive the mesh whose weights it borrows, once its log has fallen by this much.
OUTLIVED_FALL = 45.0


def by_life(laws: Laws, cohorts: Cohorts, times: int = 1) -> Iterator[tuple[Life, Ints]]:
    """Each life with the indices of its cohorts, in parts that keep arrays over this many times small."""
    if not len(cohorts):
        return
    lives = list(laws.types_by_life)
    life_of = laws.life_numbers[cohorts.types]
    order = np.argsort(life_of, kind="stable")
    bounds = np.searchsorted(life_of[order], np.arange(len(lives) + 1)).tolist()
    most = max(1, ENTRIES_AT_ONCE // max(times, 1))
    for life, first, stop in zip(lives, bounds, bounds[1:], strict=False):
        for start in range(first, stop, most):
            yield life, order[start : min(start + most, stop)]


def log_counts_at(laws: Laws, cohorts: Cohorts, elapsed: Floats, held: float = 0.0) -> Floats:
    """(cohort, time): the log of each cohort's number after these times; -inf before its birth.

    Atoms within `held` of the last time have not yet acted.
    """
    ages = cohorts.ages[:, None] + np.append(0.0, elapsed)
    logs = np.empty(ages.shape)
    for life, chosen in by_life(laws, cohorts, len(elapsed)):
        logs[chosen] = life.log_survival(np.maximum(ages[chosen], 0))
        if held:
            last = ages[chosen, -1]
            logs[chosen, -1] = life.exit.log_spared(last - held) - life.exit.cumulative(last)
    result = cohorts.log_counts[:, None] + (logs[:, 1:] - np.maximum(logs[:, :1], -1e300))
    return np.where(ages[:, 1:] >= -birth_slack(laws), result, -np.inf)


def aged(laws: Laws, cohorts: Cohorts, elapsed: float) -> Cohorts:
    """The cohorts who are alive after this time."""
    log_counts = log_counts_at(laws, cohorts, np.array([elapsed]))[:, 0]
    return replace(cohorts, ages=np.maximum(cohorts.ages + elapsed, 0), log_counts=log_counts)[log_counts > -np.inf]


def birth_slack(laws: Laws) -> float:
    """A birth this far in the future has happened, because its mother counts as having reached her atom."""
    return SNAP * float(laws.atom_ages[0]) if laws.atom_ages.size else 0.0


def read_exactly(laws: Laws, cohorts: Cohorts, elapsed: Floats) -> tuple[Floats, Floats]:
    """After these rising times, the logs of the cohorts' sizes (time, type) and of their flows (time, flow).

    The flows are their exits, and the births of those who were still to come.
    """
    log_sizes = np.full((laws.size, len(elapsed)), -np.inf)
    log_flows = np.full((len(FLOWS), len(elapsed)), -np.inf)
    most = max(1, ENTRIES_AT_ONCE // len(elapsed))
    for first in range(0, len(cohorts), most):
        some = cohorts[first : first + most]  # type: ignore[index]
        log_counts = log_counts_at(laws, some, elapsed)
        log_sizes = np.logaddexp(log_sizes, log_sum_by(some.types, log_counts, some.signs, laws.size))
        born = some.ages[:, None] + elapsed >= -birth_slack(laws)
        shares = np.zeros((len(FLOWS), *born.shape))
        shares[BIRTHS] = born & (some.ages[:, None] < 0)
        log_kept = np.where(born, log_counts - some.log_counts[:, None], 0)
        for life, chosen in by_life(laws, some):
            ways = np.array(exits_of(life), dtype=np.intp)
            shares[ways[:, None], chosen] = _exits(life, some.ages[chosen], elapsed, log_kept[chosen])
        top = some.log_counts[:, None] + safe_log(shares)
        log_flows = np.logaddexp(log_flows, log_sum(top, some.signs[:, None], axis=1))
    return log_sizes.T, log_flows.T


def _exits(life: Life, ages: Floats, elapsed: Floats, log_kept: Floats) -> Floats:
    """(way of leaving, cohort, time): the share of each cohort that has left so."""
    ways = len(exits_of(life))
    if ways <= 1:
        return np.broadcast_to(-np.expm1(log_kept), (ways, *log_kept.shape))
    reached = np.maximum(ages[:, None] + np.append(0.0, elapsed), 0)
    before = np.column_stack([np.zeros(len(ages)), log_kept[:, :-1]])
    occupied = (reached[:, 1:] > reached[:, :-1]) & (before > -OUTLIVED_FALL)
    events = np.zeros((ways, *before.shape))
    found = moments(life, reached[:, :-1][occupied], reached[:, 1:][occupied], 1)
    events[:, occupied] = found.events[1 : 1 + ways, :, 0] * np.exp(before[occupied])
    return np.cumsum(events, axis=2)


def forcing(
    laws: Laws, weights: AgeWeights, cohorts: Cohorts, elapsed: Floats, atom_births: bool, held: float = 0.0
) -> Floats:
    """(step, type, row, m): the cohorts' events in the steps between the times `elapsed`.

    Their `log_counts` are on each type's scale. Without `atom_births`, their births at exact ages are cohorts too.
    Atoms within `held` of the last time are left out.
    """
    steps = len(elapsed) - 1
    result = np.zeros((steps, laws.size, laws.rows, weights.mesh.order))
    on_grid = _on_grid_lines(laws, weights, cohorts, steps)
    if on_grid.any():
        _add_from_cells(result, weights, cohorts[on_grid])
    others = cohorts[~on_grid]
    basis = basis_of(weights.mesh.order)
    for life, chosen in by_life(laws, others, steps * laws.rows * basis.order):
        some = others[chosen]
        ages = some.ages[:, None] + elapsed
        log_survival = life.log_survival(np.maximum(ages[:, :-1], 0))
        fall = log_survival[:, :1] - np.maximum(log_survival, -1e300)
        cohort, step = np.nonzero((ages[:, 1:] > 0) & (fall < LAST_FALL) & (log_survival > -np.inf))
        low = ages[cohort, step]
        found = moments(life, low, low + weights.width, basis.order, atom_births, held * (step == steps - 1))
        counts = some.signs[cohort] * np.exp(some.log_counts[cohort] - fall[cohort, step])
        events = found.events @ (basis.series / (weights.width * basis.weights)) * counts[:, None]
        rows = np.array(laws.rows_of(life))[:, None]
        np.add.at(result, (step, some.types[cohort], rows), events)
    return result


def _on_grid_lines(laws: Laws, weights: AgeWeights, cohorts: Cohorts, steps: int) -> np.ndarray:
    """Which cohorts go from edge to edge of the mesh, so that its weights hold their events."""
    mesh = weights.mesh
    assert mesh.log_survival is not None
    if laws.atom_ages.size:
        return np.zeros(len(cohorts), dtype=bool)
    position = cohorts.ages / weights.width
    cell = np.clip(np.rint(position), 0, mesh.count).astype(np.intp)
    log_start = mesh.log_survival[cohorts.types, cell]
    spent = mesh.log_survival[cohorts.types, -1] < log_start - OUTLIVED_FALL
    return (np.abs(position - cell) <= 1e-14 * cell) & (log_start > -np.inf) & (spent | (cell + steps <= mesh.count))


def _add_from_cells(result: Floats, weights: AgeWeights, cohorts: Cohorts) -> None:
    mesh = weights.mesh
    assert mesh.log_survival is not None
    first = np.rint(cohorts.ages / weights.width).astype(np.intp)
    cell = first + np.arange(min(len(result), mesh.count + 1))[:, None]
    inside = cell <= mesh.count
    cell = np.minimum(cell, mesh.count)
    log_kept = mesh.log_survival[cohorts.types, cell] - mesh.log_survival[cohorts.types, first]
    counts = cohorts.signs * np.exp(cohorts.log_counts + log_kept) * inside
    events = weights.of_cohorts[np.minimum(cohorts.types, len(weights.of_cohorts) - 1), :, cell]
    for layer in without_repeats(cohorts.types):
        result[: len(cell), cohorts.types[layer]] += events[:, layer] * counts[:, layer, None, None]
