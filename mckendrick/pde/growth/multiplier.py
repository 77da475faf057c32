"""The Perron root of a period's map by Arnoldi's method (1951), which needs only the map's effect on a vector."""

import math
from collections.abc import Callable

import numpy as np

from ..._util.checks import Floats
from ..state import Cells
from ..stepping.scales import rescaled
from .period_map import PeriodMap
from .refinement import NoRoot

# The method starts again from its best vector after this many applications, or once it has stored this many numbers.
MOST_VECTORS = 150
MOST_STORED_NUMBERS = 2e7
MOST_RESTARTS = 12
# A type's relative residual bounds the root's error if it is even over age. This factor allows for an uneven one.
UNEVEN = 4.0
# Residuals below this are round-off, and below the second they are if a restart does not halve them.
RESIDUAL_ROUND_OFF = 2e-15
NEAR_ROUND_OFF = 1e-11
# A vector in which the numbers of a type cancel to below this share is not Perron's.
LEAST_POSITIVE = 0.2


def log_multiplier(
    step: PeriodMap, start: Cells, allowed: Callable[[float], float], budget: float
) -> tuple[float, float, Cells]:
    """The log of the root, its error, and its vector. `allowed` gives the error that will do for a log of the root."""
    vector = step.normalised(step(start))
    best = (math.nan, math.inf, vector)
    for _ in range(MOST_RESTARTS):
        image = step(vector)
        if not image.values.any():
            raise NoRoot
        log_root, error = residual(step, vector, image)
        stalled = best[1] < NEAR_ROUND_OFF and error > best[1] / 2
        if error <= best[1]:
            best = (log_root, error, image)
        target = max(allowed(log_root), UNEVEN * RESIDUAL_ROUND_OFF)
        if error <= target or stalled or step.work > budget:
            break
        if error == math.inf:
            # The vector is far from positive, or lacks a type. Plain iteration mends both.
            vector = step(Cells(image.mesh, np.abs(image.values), image.log_scale))
        else:
            vector = _ritz_vector(step, vector, image, log_root, allowed, budget)
    log_root, error, vector = best
    return log_root, error + RESIDUAL_ROUND_OFF * (1 + abs(log_root)), vector


def residual(step: PeriodMap, vector: Cells, image: Cells) -> tuple[float, float]:
    """The log of the total's growth, and the error of that as a log of the root, judged by the worst type."""
    before = step.individuals(vector.values)
    after = step.individuals(image.values)
    log_root = _log_size(after, image.log_scale) - _log_size(before, vector.log_scale)
    after = rescaled(after, image.log_scale - log_root, vector.log_scale)
    sizes = np.abs(before).sum(axis=(1, 2))
    present = sizes > 0
    negative = vector.counts.sum(axis=1) < LEAST_POSITIVE * np.abs(vector.counts).sum(axis=1)
    if negative.any() or after[~present].any():
        return log_root, math.inf
    residuals = np.abs(after - before).sum(axis=(1, 2))[present] / sizes[present]
    return log_root, UNEVEN * float(residuals.max())


def _log_size(individuals: Floats, log_scale: Floats) -> float:
    top = log_scale.max()
    return top + math.log(max(np.abs(individuals.sum(axis=(1, 2))) @ np.exp(log_scale - top), 1e-300))


def _ritz_vector(
    step: PeriodMap, first: Cells, image: Cells, log_unit: float, allowed: Callable[[float], float], budget: float
) -> Cells:
    """One cycle, for the map divided by exp(`log_unit`). Vectors are orthogonal in their numbers of individuals."""
    shape = first.values.shape
    most = max(4, min(MOST_VECTORS, int(MOST_STORED_NUMBERS / 2 / first.values.size)))
    vectors = np.empty((most + 1, first.values.size))
    measured = np.empty(vectors.shape)
    hessenberg = np.zeros((most + 1, most))
    measured[0] = step.individuals(first.values).ravel()
    norm = np.linalg.norm(measured[0])
    vectors[0] = first.values.ravel() / norm
    measured[0] /= norm
    image = Cells(image.mesh, image.values / norm, image.log_scale)
    for count in range(1, most + 1):
        values = rescaled(image.values, image.log_scale - log_unit, first.log_scale)
        vectors[count] = values.ravel()
        measured[count] = step.individuals(values).ravel()
        for _ in range(2):  # The second round removes what round-off has left.
            overlaps = measured[:count] @ measured[count]
            vectors[count] -= overlaps @ vectors[:count]
            measured[count] -= overlaps @ measured[:count]
            hessenberg[:count, count - 1] += overlaps
        step.charge(6.0 * count * first.values.size)
        norm = np.linalg.norm(measured[count])
        last = count == most or step.work > budget or norm <= RESIDUAL_ROUND_OFF
        # The small eigenproblem costs more than an application once it is large, so it is solved ever less often.
        if last or count % (1 + count // 16) == 0:
            root, weights = _rightmost(hessenberg[:count, :count])
            target = max(allowed(log_unit + math.log(root)) / UNEVEN / 2, RESIDUAL_ROUND_OFF)
            sizes = np.abs(weights @ measured[:count]).reshape(shape[0], -1).sum(axis=1)
            residuals = np.abs(weights[-1] * measured[count]).reshape(shape[0], -1).sum(axis=1) / root
            if last or (residuals <= np.maximum(target * sizes, RESIDUAL_ROUND_OFF * sizes.max())).all():
                break
        hessenberg[count, count - 1] = norm
        vectors[count] /= norm
        measured[count] /= norm
        image = step(Cells(first.mesh, vectors[count].reshape(shape), first.log_scale))
    sign = math.copysign(1, (weights @ measured[:count]).sum())
    return step.normalised(Cells(first.mesh, (sign * weights @ vectors[:count]).reshape(shape), first.log_scale))


def _rightmost(matrix: Floats) -> tuple[float, Floats]:
    """The eigenvalue with the largest real part, which is Perron's even if waves never die down, and its vector."""
    values, vectors = np.linalg.eig(matrix)
    chosen = values.real.argmax()
    return max(float(np.abs(values[chosen])), 1e-300), vectors[:, chosen].real
