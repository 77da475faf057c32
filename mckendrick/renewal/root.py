"""The growth rate as the alpha at which the Perron root of M_alpha is 1."""

import math
from dataclasses import dataclass

from .._util.checks import Floats, Ints
from .._util.estimate import Estimate
from ..long_run.dominance import dominant
from ..model.cycle import LifeCycle
from ..model.life import Life
from .kernel import Kernel
from .rule import NOTHING
from .transform import EPS, FULL, MOST_ROUNDS, Transform
from .vectors import Perron, perron

MOST_STEPS = 200
# Integrals are taken this much more tightly than rtol, since lambda times the generation time may be small.
MARGIN = 1e-4
# A Newton step that changes the matrix by less than this leaves an error of its square, which is round-off.
LAST_STEP = 1e-8


@dataclass(frozen=True, eq=False)
class Root:
    """A class of types, its growth rate with its absolute error, and the vectors of M_alpha there."""

    members: Ints
    value: float
    error: float
    vectors: Perron


def renewal_growth(cycle: LifeCycle, live: Ints, rtol: float) -> Estimate:
    """The growth rate of a population of the `live` types, from the root of each class that renews itself."""
    return growth_and_roots(cycle, live, {}, max(FULL, min(rtol, 1e-8) * MARGIN))[0]


def growth_and_roots(
    cycle: LifeCycle, live: Ints, shared: dict[Life, Transform], tolerance: float = FULL
) -> tuple[Estimate, list[Root]]:
    """The growth rate, and the roots of all classes that have one."""
    roots: list[Root] = []

    def root_of(members: Ints) -> Estimate | None:
        kernel = Kernel(cycle, members, shared)
        start, entries = first_look(kernel)
        if (kept := entries[0] > NOTHING / 2).all():
            found = [_root(kernel, start, entries, tolerance)]
        else:  # Some links carry nobody, such as fertility at ages that none reach, so the class may fall apart.
            parts = map(kernel.among, kernel.pattern.renewing(kept))
            found = [_root(part, start, part.entries(start), tolerance) for part in parts]
        roots.extend(filter(None, found))
        best = max(filter(None, found), key=lambda root: root.value, default=None)
        return Estimate(float(best.value), float(best.error), "renewal") if best else None

    return dominant(cycle, live, root_of, "renewal"), roots


def first_look(kernel: Kernel) -> tuple[float, tuple[Floats, Floats]]:
    """An alpha at which all entries are finite, and the entries there. Those that are NOTHING are so at any alpha."""
    start = 0.0
    for rule in (transform.rule for transform in kernel.transforms):
        if rule.has_tail and not rule.tail_rate:  # The immortal have infinitely many offspring unless discounted.
            start = max(start, 1 / rule.edges[-1] if rule.edges[-1] else math.exp(rule.tail_logs.max()))
    entries = kernel.entries(start)
    if entries[0].min(initial=0) <= NOTHING / 2:
        for transform in kernel.transforms:
            while transform.rule.moments(start)[0].max() <= NOTHING / 2 and transform.extend():
                pass
        entries = kernel.entries(start)
    return start, entries


def _root(kernel: Kernel, alpha: float, entries: tuple, tolerance: float) -> Root | None:
    """Solve on the present rules, improve them for that root, and repeat until they suit it."""
    vectors = None
    for _ in range(MOST_ROUNDS):
        alpha, slope, left, vectors, pinned = _newton(kernel, alpha, entries, vectors)
        if not sum(transform.improve(alpha, tolerance) for transform in kernel.transforms):
            break
        entries = kernel.entries(alpha)
    assert vectors is not None
    miss = float(vectors.shares @ kernel.errors()) + vectors.error + 4 * EPS
    if not pinned:
        return Root(kernel.members, alpha, miss / slope + left + 2 * EPS * abs(alpha), vectors)
    # The Perron root stays below 1 as near the abscissa as can be told. It still gets there if it is infinite at it.
    edge = [transform for transform in kernel.transforms if transform.abscissa == kernel.abscissa]
    width = max(transform.abscissa_error for transform in edge)
    if any(transform.diverges() for transform in edge):
        return Root(kernel.members, alpha, width, vectors)
    return Root(kernel.members, alpha, width + miss / slope, vectors) if -vectors.root <= min(miss, 1e-2) else None


def _newton(
    kernel: Kernel, alpha: float, entries: tuple, vectors: Perron | None
) -> tuple[float, float, float, Perron, bool]:
    """The root, minus the log Perron root's slope, the error left, the vectors, and whether the abscissa stopped it.

    The log of the Perron root is convex in alpha, so Newton's method converges from anywhere.
    """
    previous = math.inf
    for _ in range(MOST_STEPS):
        logs, ages = entries
        vectors = perron(kernel.pattern, logs, vectors)
        slope = float(vectors.shares @ ages)
        step = vectors.root / slope
        target = alpha + step
        if step < 0 and target <= 0 and (floor := kernel.abscissa) > -math.inf:
            poles = any(each.rule.has_tail and each.abscissa == floor for each in kernel.transforms)
            nearest = floor + max(4 * EPS * abs(floor), 1e-300) if poles else floor
            if alpha <= nearest:
                return alpha, slope, 0.0, vectors, True
            if poles:  # A step in the log of the distance never passes a pole, and is exact for the pole alone.
                target = alpha + (alpha - floor) * math.expm1(max(step / (alpha - floor), -30))
            target = max(target, nearest)
        size = abs(vectors.root)
        # The error after a step is its square times a curvature, which the last two steps measure.
        left = abs(step) * min(1.0, 4 * size / previous if previous < math.inf else 1.0)
        if target == alpha or size <= 4 * EPS or (size < LAST_STEP and (left * slope < EPS or size > previous / 2)):
            return target, slope, left, vectors, False
        alpha, previous, entries = target, size, kernel.entries(target)
    assert vectors is not None
    return alpha, slope, abs(step), vectors, False
