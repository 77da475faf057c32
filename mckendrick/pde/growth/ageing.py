"""The Perron root of a period's map G where individuals live for many periods.

Most of G is then ageing, T, and any iteration on G alone needs as many applications as the oldest live periods. But T
is a sparse matrix, which can be inverted. With sigma near the root and mu the present estimate of it, the round

    x <- x + (sigma - T)^-1 (G x - mu x)

is worth a generation, and Anderson's (1965) mixing of the rounds removes the slow modes that are left. T only sets the
speed: the root and its error come from G itself.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._util.checks import Floats, Ints
from ..state import Cells
from ..stepping.scales import rescaled
from .multiplier import NEAR_ROUND_OFF, RESIDUAL_ROUND_OFF, UNEVEN, log_multiplier, residual
from .period_map import PeriodMap

# Ageing is inverted if the ages span this many applications. Reading T costs about as many.
SLOW_AGEING = 60
# It is not if reading T would take more applications than this, or T would have more entries than the second number.
MOST_READINGS = 400
MOST_AGEING_ENTRIES = 2e7
# Entries below this share of the root are left out of T.
SMALL_ENTRY = 1e-9
# Sigma is moved to the root if their ratio, to the power of the mean age in periods, is further than this from 1.
STALE = 0.1
# Sigma stays this share above the chance of staying in the open-ended cell, where the inverse has a pole.
SIGMA_MARGIN = 1e-6
# So many rounds are mixed, and so many are allowed. They also end after the third number of them without a gain.
DEPTH = 20
MOST_GENERATIONS = 120
IDLE_ROUNDS = 20
# A round that cannot be mixed makes this share of its change, since generations of two types may take turns.
DAMPING = 0.5
# The cost of an entry of T in a factorisation, in multiplications.
FACTOR_WORK = 100


def by_generations(
    step: PeriodMap, start: Cells, allowed: Callable[[float], float], budget: float
) -> tuple[float, float, Cells]:
    """As `log_multiplier`, which takes over if ageing is quick or the rounds do not settle."""
    if step.mesh.edges[-1] < SLOW_AGEING * step.length:
        return log_multiplier(step, start, allowed, budget)
    vector = step.normalised(step(start))
    log_root, error = residual(step, vector, step(vector))
    ageing = _read_ageing(step, vector.log_scale, log_root) if vector.values.any(axis=(1, 2)).all() else None
    if ageing is None:
        return log_multiplier(step, start, allowed, budget)
    log_root, error, vector = _rounds(step, ageing, vector, log_root, allowed, budget)
    if error <= max(allowed(log_root), NEAR_ROUND_OFF):
        return log_root, error + RESIDUAL_ROUND_OFF * (1 + abs(log_root)), vector
    return log_multiplier(step, vector, allowed, budget)


def _rounds(
    step: PeriodMap,
    ageing: sparse.csc_array,
    vector: Cells,
    log_unit: float,
    allowed: Callable[[float], float],
    budget: float,
) -> tuple[float, float, Cells]:
    """The best of the rounds, for the map divided by exp(`log_unit`)."""
    shape = vector.values.shape
    masses = np.broadcast_to(step.mesh.masses, shape).ravel()
    inverse = _Inverse(step, ageing, masses, 1.0)
    history: list[tuple[Floats, Floats]] = []
    best = (log_unit, math.inf, vector)
    idle = 0
    for _ in range(MOST_GENERATIONS):
        image = step(vector)
        log_root, error = residual(step, vector, image)
        idle = 0 if error < 0.9 * best[1] else idle + 1
        if error < best[1]:
            best = (log_root, error, vector)
        patience = 3 if best[1] < NEAR_ROUND_OFF else IDLE_ROUNDS
        if error <= max(allowed(log_root), UNEVEN * RESIDUAL_ROUND_OFF) or idle >= patience or step.work > budget:
            break
        before = vector.values.ravel()
        after = rescaled(image.values, image.log_scale - log_unit, vector.log_scale).ravel()
        root = float((inverse.lifetimes @ after) / (inverse.lifetimes @ before))
        change = inverse.solve(after - root * before)
        if not np.isfinite(change).all():
            break
        following = before + DAMPING * change
        history = [*history[-DEPTH:], (before + change, change * masses)]
        if inverse.is_stale(root, before):
            inverse = _Inverse(step, ageing, masses, root)
            history = []
        elif error == math.inf:
            # The mixture is heading for another eigenvector.
            following = np.abs(following)
            history = []
        elif len(history) > 1:
            following = _mixed(history, shape, masses)
        step.charge(4.0 * len(history) * before.size)
        vector = Cells(step.mesh, following.reshape(shape), vector.log_scale)
    return best


class _Inverse:
    """(sigma - T)^-1. `lifetimes` are the discounted periods that the individuals of each value have yet to live."""

    def __init__(self, step: PeriodMap, ageing: sparse.csc_array, masses: Floats, root: float) -> None:
        places = np.arange(len(masses)).reshape(-1, step.mesh.count, step.mesh.order)
        last = places[:, -1].ravel()
        staying = np.abs(np.linalg.eigvals(ageing[:, last][last].toarray())).max()
        self._least = float(staying) * (1 + SIGMA_MARGIN)
        self._sigma = max(root, self._least)
        self._masses = masses
        system = self._sigma * sparse.eye_array(len(masses), format="csc") - ageing
        # In the order of age the matrix is nearly triangular, so its factors are as sparse as it is.
        self._order = places.swapaxes(0, 1).ravel()
        system = system[:, self._order][self._order].tocsc()
        self._factors = splu(system, permc_spec="NATURAL", diag_pivot_thresh=0.0)
        step.charge(FACTOR_WORK * system.nnz)
        self.lifetimes = self.solve(masses, "T")

    def solve(self, values: Floats, transposed: str = "N") -> Floats:
        """The inverse, or with "T" its transpose, times these values."""
        result = np.empty(len(values))
        result[self._order] = self._factors.solve(values[self._order], transposed)
        return result

    def is_stale(self, root: float, values: Floats) -> bool:
        """Whether sigma is too far from this root for a population with these values."""
        periods_left = float((self.lifetimes @ values) / (self._masses @ values))
        return root > 0 and abs(max(root, self._least) - self._sigma) * abs(periods_left) > STALE


def _mixed(history: list[tuple[Floats, Floats]], shape: tuple[int, ...], masses: Floats) -> Floats:
    """The combination of the rounds' results whose change is least, with each type measured against its size."""
    result, change = history[-1]
    sizes = np.abs(result * masses).reshape(shape[0], -1).sum(axis=1) + 1e-290
    weights = np.repeat(1 / sizes, len(result) // shape[0])
    differences = np.array([(each - change) * weights for _, each in history[:-1]])
    norms = np.linalg.norm(differences, axis=1) + 1e-300
    differences /= norms[:, None]
    shares = np.linalg.lstsq(differences @ differences.T, -differences @ (change * weights), rcond=1e-14)[0] / norms
    return result + sum(share * (each - result) for share, (each, _) in zip(shares, history, strict=False))


def _read_ageing(step: PeriodMap, log_scale: Floats, log_unit: float) -> sparse.csc_array | None:
    """T over exp(`log_unit`): the rows of G that no newborn reaches. None if it is too dear.

    A cell's survivors end in a few neighbouring cells, so one application reads the columns of many distant cells.
    """
    mesh = step.mesh
    shape = (len(log_scale), mesh.count, mesh.order)
    places = np.arange(math.prod(shape)).reshape(shape)
    centres = (mesh.edges[:-1] + mesh.edges[1:]) / 2

    def image(types: Ints, cells: Ints, node: int) -> Floats:
        values = np.zeros(shape)
        values[types[:, None], cells, node] = 1
        moved = step(Cells(mesh, values, log_scale))
        return rescaled(moved.values, moved.log_scale - log_unit, log_scale)

    all_types = np.arange(shape[0])
    middle = mesh.count // 2
    reached = np.abs(image(all_types, np.array([middle]), 0)).max(axis=(0, 2)) > SMALL_ENTRY
    offsets = centres[reached & (centres > centres[middle] / 2)] - centres[middle] - step.length
    width = float(np.diff(mesh.edges).max())
    blur = float(np.abs(offsets).max(initial=0)) + width / 2
    stride = int((np.searchsorted(centres, centres + 2 * blur) - np.arange(mesh.count)).max())
    # Types that switch into one another are read one at a time.
    together = list(all_types[:, None]) if step.has_switches else [all_types]
    probes = (stride + 1) * mesh.order * len(together)
    if probes > MOST_READINGS or probes * places.size > MOST_AGEING_ENTRIES:
        return None

    old = np.flatnonzero(mesh.edges[:-1] > step.length + blur + width)
    combs = [np.arange(first, mesh.count - 1, stride) for first in range(min(stride, mesh.count - 1))]
    entries = []
    for cells in [*combs, np.array([mesh.count - 1])]:
        halfway = (centres[cells[:-1]] + centres[cells[1:]]) / 2
        sources = cells[np.searchsorted(halfway, centres[old] - step.length)]
        for types in together:
            source_types = np.broadcast_to(types, shape[0])
            for node in range(mesh.order):
                values = image(types, cells, node)[:, old]
                kind, cell, at = np.nonzero(np.abs(values) > SMALL_ENTRY)
                columns = places[source_types[kind], sources[cell], node]
                entries.append((values[kind, cell, at], places[kind, old[cell], at], columns))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csc_array((values, (rows, columns)), shape=(places.size, places.size))
