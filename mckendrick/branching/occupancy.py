"""The forward equation along a life: the chance of being still alive, and of which type, at each Gauss point."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.checks import Floats
from .discretisation import Gauss

# exp(-this) is far below anything that counts, and well inside the range of a double.
DEEPEST_LOG = 600.0
# The collocation matrices of this many numbers in all are solved at once, which keeps them in the cache.
OCCUPANCY_BATCH = 200_000
# The parts of a step in a rough estimate of survival.
EULER_STEPS = 16


@dataclass(frozen=True)
class Occupancy:
    """For an individual who starts as the member `first`, and is then the member `now`.

    Attributes
    ----------
    weights : (first, now, ..., life, step, point) array
        The chance of being `now` at the point, times its Gauss weight. Times a hazard, it is the chance of the event.
    left : (first, now, ..., life) array
        The chance of being `now` after the last step.
    """

    weights: Floats
    left: Floats


def occupancy(ending: Floats, switching: Floats, is_span: np.ndarray, gauss: Gauss) -> Occupancy:
    """Follow lives through their steps.

    `ending` (member, ..., life, step, point) is the hazard of all that settles a life's outcome. `switching` is that of
    the switches (to, from, life, step, point), and is empty for a single type.
    """
    if len(ending) == 1:
        weights, total = _decay(ending, gauss)
        stays: Any = np.cumprod(np.exp(-total), axis=-1)
        weights[..., 1:, :] *= stays[..., :-1, None]
        return Occupancy(weights[None], stays[None, ..., -1])
    extra_axes = tuple(range(2, ending.ndim - 2))
    switching = np.expand_dims(switching.swapaxes(0, 1), extra_axes)
    switching = np.broadcast_to(switching, (len(ending), *ending.shape))
    weights, across = _within_steps(ending, switching, np.broadcast_to(is_span, ending.shape[1:-1]), gauss)
    before = np.empty(across.shape)
    state = np.broadcast_to(np.eye(len(ending)), across[..., 0, :, :].shape)
    for step in range(across.shape[-3]):
        before[..., step, :, :] = state
        state = state @ across[..., step, :, :]
    weights = before[..., None, :, :] @ weights
    return Occupancy(np.moveaxis(weights, (-2, -1), (0, 1)), np.moveaxis(state, (-2, -1), (0, 1)))


def hazard_passed(ending: Floats, switching: Floats) -> Floats:
    """(life, step): about minus the log of the chance of outliving each step, for the type that is safest to start as.

    The arguments are totals over each step. With switching this is a rough figure, which errs on the low side.
    """
    if len(ending) == 1:
        return np.cumsum(ending[0], axis=1)
    identity = np.eye(len(ending))
    leaving = np.moveaxis(ending + switching.sum(axis=0), 0, -1)
    rates = switching.transpose(2, 3, 1, 0) - leaving[..., None] * identity
    # Implicit Euler steps keep every chance positive, and never overstate a decay.
    across = np.linalg.matrix_power(np.linalg.inv(identity - rates / EULER_STEPS), EULER_STEPS)
    left = np.empty(across.shape[:2])
    state = identity
    for step in range(across.shape[1]):
        state = state @ across[:, step]
        left[:, step] = state.sum(axis=2).max(axis=1)
    with np.errstate(divide="ignore"):
        return np.maximum.accumulate(np.minimum(-np.log(np.maximum(left, 0)), 2 * DEEPEST_LOG), axis=1)


def _decay(hazard: Floats, gauss: Gauss) -> tuple[Floats, Floats]:
    """The weights within each step for those who are there at its start, and its total hazard."""
    flat = hazard.reshape(-1, hazard.shape[-1])
    total = flat @ gauss.weights
    weights = np.exp(np.clip(flat @ -gauss.running.T, -DEEPEST_LOG, 1)) * gauss.weights
    # Scaling makes the chance of an event in the step exactly 1 - exp(-total), even at an instant.
    found = np.einsum("ij,ij->i", weights, flat)
    weights *= np.divide(-np.expm1(-total), found, out=np.ones(len(found)), where=found > 0)[:, None]
    return weights.reshape(hazard.shape), total.reshape(hazard.shape[:-1])


def _within_steps(ending: Floats, switching: Floats, is_span: np.ndarray, gauss: Gauss) -> tuple[Floats, Floats]:
    """Each step's weights (..., point, from, to) and the chances (..., from, to) of passing it."""
    identity = np.eye(len(ending))
    leaving = ending + switching.sum(axis=1)
    switching = np.moveaxis(switching, (0, 1), (-2, -1))
    # At an instant, nobody has two events.
    weights, total = _decay(leaving, gauss)
    weights = np.moveaxis(weights, 0, -1)[..., None]
    across = np.moveaxis(np.exp(-total), 0, -1)[..., None] * identity + (weights * switching).sum(axis=-3)
    weights = weights * identity
    rates = switching[is_span] - np.moveaxis(leaving, 0, -1)[is_span][..., None] * identity
    batches = np.array_split(rates, 1 + rates.size * len(gauss.points) // OCCUPANCY_BATCH)
    chances = np.concatenate([_collocate(batch, gauss) for batch in batches]) * gauss.weights[:, None, None]
    weights[is_span] = chances
    across[is_span] = identity + (chances @ rates).sum(axis=1)
    return weights, across


def _collocate(rates: Floats, gauss: Gauss) -> Floats:
    """Solve Y' = Y Q from Y = I by Gauss collocation. Both Q (`rates`) and Y are (step, point, from, to)."""
    steps, points, size, _ = rates.shape
    # The unknowns are (point, to), and each `from` is one right-hand side.
    unknowns = points * size
    by_target = rates.transpose(0, 3, 1, 2).reshape(steps, 1, size, unknowns)
    matrix = (np.repeat(-gauss.running, size, axis=1)[:, None] * by_target).reshape(steps, unknowns, unknowns)
    diagonal = np.arange(unknowns)
    matrix[:, diagonal, diagonal] += 1
    solution: Any = np.linalg.solve(matrix, np.tile(np.eye(size), (points, 1)))
    return solution.reshape(rates.shape).swapaxes(2, 3)
