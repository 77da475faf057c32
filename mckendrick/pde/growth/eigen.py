"""The growth rate from the Perron root mu = exp(alpha h) of the upwind step, for rates that are constant in time.

An eigenvector's cells follow from its births, so (step - mu) v = 0 comes down to a matrix over types whose Perron root
must be 1. That matrix is as sparse as the transition, and its cost is linear in the cells and in the types.
"""

from functools import cache, partial

from scipy import optimize

from ..._util.checks import Ints
from ..._util.estimate import Estimate
from ...long_run.dominance import dominant
from ...model.model import Model, life_cycle
from ..laws import Laws
from ..planning.resolution import Resolution
from ..scheme.renewal_condition import StepTooLong
from .age_range import FOLLOWED_FOLDS, MOST_FITS, AgeRange
from .kernel import Kernel
from .refinement import NoRoot, OnGrid, Tolerance, refined

# A later search first looks within this share of 1 / width of the last root.
NEARBY = 1e-5


def eigen_growth(model: Model, live: Ints, rtol: float) -> Estimate:
    """The growth rate of the `live` types."""

    def root_of(members: Ints) -> Estimate | None:
        laws = Laws(model, members)
        on_grid = partial(_on_grid, AgeRange(laws, "eigen"), [])
        return refined(on_grid, Tolerance.of(rtol, laws.types_by_life), "eigen")

    return dominant(life_cycle(model), live, root_of, "eigen")


def _on_grid(ages: AgeRange, roots: list[float], resolution: Resolution) -> OnGrid:
    """One pass, on cells that suit its root. It adds to the `roots` found so far."""
    for _ in range(MOST_FITS):
        kernel = ages.kernel(resolution)
        alpha = _root(kernel, roots[-1:]) if kernel.renewing else 0.0
        roots.append(alpha)
        if ages.adjust(kernel, alpha):
            continue
        if not kernel.renewing:
            raise NoRoot
        error = kernel.error_of(alpha, kernel.mean_age(alpha), ages.cut_off(kernel, alpha))
        return OnGrid(alpha, error, kernel.work)
    raise StepTooLong


def _root(kernel: Kernel, guesses: list[float]) -> float:
    """The alpha at which the matrix over types has the Perron root 1, or the nearest that these cells can follow."""
    excess = cache(kernel.log_radius)
    high = FOLLOWED_FOLDS / kernel.width
    low = max(-high, kernel.pole)
    for trial in (guess + side * NEARBY / kernel.width for guess in guesses for side in (-1, 1)):
        if low < trial < high and excess(trial) > 0:
            low = trial
        elif low < trial < high:
            high = trial
    if excess(low) <= 0:
        return low
    if excess(high) >= 0:
        return high
    return optimize.brentq(excess, low, high, xtol=1e-15 / kernel.width, rtol=1e-15, maxiter=300)
