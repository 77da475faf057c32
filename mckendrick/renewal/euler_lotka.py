"""The growth rate, as the alpha at which the Perron root of M_alpha is 1.

For one type this is the Euler-Lotka equation. The log of the Perron root is convex in alpha
(Kingman, Quart. J. Math. 12, 1961), so Newton's method on it converges from anywhere.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass

from .._util.checks import Ints
from .._util.estimate import Estimate
from ..long_run.dominance import dominant
from ..model.cycle import LifeCycle
from .birth_matrix import BirthMatrix
from .finite_logs import EPS, stands_for_positive
from .integrals.point_masses import LogMoments
from .integrals.transform import FULL_ACCURACY, MOST_REFINEMENTS, Transform
from .log_perron import LogPerron, log_perron

MOST_ROOT_STEPS = 200
# Integrals are taken to this share of rtol, since lambda times the generation time may be small.
SHARE_OF_RTOL = 1e-4
# A Newton step that changes the matrix by less than this leaves its square, which is round-off.
LAST_STEP = 1e-8


@dataclass(frozen=True, eq=False)
class ClassRoot:
    """A class of types, its growth rate with the absolute error, and M_alpha's vectors there."""

    members: Ints
    value: float
    error: float
    vectors: LogPerron


@dataclass(frozen=True, eq=False)
class _NewtonResult:
    """Where Newton's method ended on one set of quadratures.

    `generation_time` is minus the slope of the log of the Perron root, `error` is what the last
    step left, and `at_abscissa` says that the method could go no further left.
    """

    alpha: float
    generation_time: float
    error: float
    vectors: LogPerron
    at_abscissa: bool = False


def renewal_growth(cycle: LifeCycle, live: Ints, rtol: float) -> Estimate:
    """The growth rate of a population of the `live` types."""
    tolerance = max(FULL_ACCURACY, min(rtol, 1e-8) * SHARE_OF_RTOL)
    growth, _ = growth_and_roots(cycle, live, {}, tolerance)
    return growth


def growth_and_roots(
    cycle: LifeCycle, live: Ints, cache: dict[Hashable, Transform], tolerance: float = FULL_ACCURACY
) -> tuple[Estimate, list[ClassRoot]]:
    """The growth rate, and the roots of all classes that have one. `cache` gets the transforms."""
    all_roots: list[ClassRoot] = []

    def fastest_among(members: Ints) -> Estimate | None:
        roots = _roots(BirthMatrix(cycle, members, cache), tolerance)
        if not roots:
            return None
        all_roots.extend(roots)
        fastest = max(roots, key=lambda root: root.value)
        return Estimate(float(fastest.value), float(fastest.error), "renewal")

    return dominant(cycle, live, fastest_among, "renewal"), all_roots


def _roots(matrix: BirthMatrix, tolerance: float) -> list[ClassRoot]:
    """The roots of a class. It falls apart if links carry nobody, or if types only arise by switching."""
    alpha, entries = matrix.first_look()
    used = stands_for_positive(entries.logs)
    if used.all() and not matrix.cycle.switches:
        roots = [_root(matrix, alpha, entries, tolerance)]
    else:
        parts = map(matrix.among, matrix.sparsity.renewing_classes(used))
        roots = [_root(part, alpha, part.entries(alpha), tolerance) for part in parts]
    return [root for root in roots if root is not None]


def _root(matrix: BirthMatrix, alpha: float, entries: LogMoments, tolerance: float) -> ClassRoot | None:
    """Solve on the present quadratures, improve them for that root, and repeat until they suit."""
    found = _newton(matrix, alpha, entries, None)
    for _ in range(MOST_REFINEMENTS):
        improved = [transform.improve(found.alpha, tolerance) for transform in matrix.transforms]
        if not any(improved):
            break
        found = _newton(matrix, found.alpha, matrix.entries(found.alpha), found.vectors)

    vectors = found.vectors
    perron_error = float(vectors.elasticities @ matrix.errors()) + vectors.error + 4 * EPS
    error = perron_error / found.generation_time
    if not found.at_abscissa:
        error += found.error + 2 * EPS * abs(found.alpha)
        return ClassRoot(matrix.members, found.alpha, error, vectors)

    # The Perron root stays below 1 as near the abscissa as can be told. It still gets to 1 if it
    # is infinite at the abscissa itself.
    slowest = [each for each in matrix.transforms if each.abscissa == matrix.abscissa]
    distance = max(transform.abscissa_error for transform in slowest)
    if any(transform.diverges_at_abscissa() for transform in slowest):
        return ClassRoot(matrix.members, found.alpha, distance, vectors)
    if -vectors.root <= min(perron_error, 1e-2):
        return ClassRoot(matrix.members, found.alpha, distance + error, vectors)
    return None


def _newton(matrix: BirthMatrix, alpha: float, entries: LogMoments, guess: LogPerron | None) -> _NewtonResult:
    """Newton's method on the log of the Perron root, from an alpha with these entries."""
    last_residual = math.inf
    for _ in range(MOST_ROOT_STEPS):
        vectors = log_perron(matrix.sparsity, entries.logs, guess)
        generation_time = float(vectors.elasticities @ entries.ages)
        step = vectors.root / generation_time
        target = _step_within_range(matrix, alpha, step)
        if target is None:
            return _NewtonResult(alpha, generation_time, 0.0, vectors, at_abscissa=True)

        # The error after a step is its square times a curvature, which the last two steps measure.
        residual = abs(vectors.root)
        error = abs(step)
        if last_residual < math.inf:
            error *= min(1.0, 4 * residual / last_residual)
        no_more_to_gain = error * generation_time < EPS or residual > last_residual / 2
        if target == alpha or residual <= 4 * EPS or (residual < LAST_STEP and no_more_to_gain):
            return _NewtonResult(target, generation_time, error, vectors)
        alpha = target
        entries = matrix.entries(alpha)
        last_residual = residual
        guess = vectors
    return _NewtonResult(alpha, generation_time, abs(step), vectors)


def _step_within_range(matrix: BirthMatrix, alpha: float, step: float) -> float | None:
    """Where a step leads, held right of the abscissa. None if alpha is as near that as it can be."""
    target = alpha + step
    if step >= 0 or target > 0 or matrix.abscissa == -math.inf:
        return target
    abscissa = matrix.abscissa
    is_pole = any(each.quadrature.tail is not None and each.abscissa == abscissa for each in matrix.transforms)
    nearest = abscissa
    if is_pole:
        nearest += max(4 * EPS * abs(abscissa), 1e-300)
    if alpha <= nearest:
        return None
    if is_pole:
        # A step in the log of the distance never passes a pole, and is exact for the pole alone.
        distance = alpha - abscissa
        target = alpha + distance * math.expm1(max(step / distance, -30))
    return max(target, nearest)
