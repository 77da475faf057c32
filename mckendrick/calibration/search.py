"""The search for the best fit: SciPy's bounded least squares, from many starts."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from .._util.checks import Floats
from .._util.parallel import run_all
from .problem import Effort, Problem, fails_everywhere

# Each start is the best of this many random points, which costs no more than one step of the search.
CANDIDATES = 5
# A search ends once a step gains less than this in log-likelihood: roughly from each start, and finely for the best.
ROUGH_GAIN = 1e-3
FINE_GAIN = 1e-7
# A search that needs more steps than this is creeping along a ridge.
MOST_SEARCH_STEPS = 100
# A finite difference changes a parameter by this times the root of the solver's tolerance. Its truncation error then
# matches the solver's usual error, which is about a thousandth of the tolerance.
DIFFERENCE = 0.03


@dataclass(frozen=True)
class Fit:
    """A point, the vector of `Problem.squares` there, and minus its log-likelihood."""

    point: Floats
    squares: Floats
    cost: float


def fit_at(problem: Problem, point: Floats, effort: Effort = Effort.CHECKED) -> Fit | None:
    """The fit at this very point, or None if the model fails there."""
    squares = problem.squares(point, effort)
    return None if squares is None else Fit(point, squares, problem.likelihood.minus_log(squares))


def jacobian(problem: Problem, fit: Fit, free: Any, effort: Effort = Effort.CHECKED) -> Floats:
    """The derivatives of the squares in these coordinates. A side on which the model fails is avoided."""
    centre = fit.squares if effort is Effort.CHECKED else problem.squares(fit.point, effort)
    if centre is None:
        return jacobian(problem, fit, free)
    steps = problem.bounds.steps(fit.point, DIFFERENCE * math.sqrt(problem.experiment.rtol))
    result = np.zeros((len(fit.squares), len(free)))
    for column, at in enumerate(free):
        for step in (steps[at], -steps[at]):
            moved = fit.point.copy()
            moved[at] += step
            if 0 <= moved[at] <= 1 and (squares := problem.squares(moved, effort)) is not None:
                result[:, column] = (squares - centre) / step
                break
    return result


def local_fit(problem: Problem, start: Fit, gain: float, held: int | None = None) -> Fit:
    """The nearest maximum of the likelihood, with one coordinate `held` if given."""
    free = [at for at in range(len(start.point)) if at != held]
    if not free:
        return start
    latest = best = start
    effort = problem.experiment.effort_for_slopes if gain > FINE_GAIN else Effort.CHECKED

    # SciPy's first trust region is as large as the starting vector, so the coordinates are shifted away from zero.
    def residuals(shifted: Floats) -> Floats:
        nonlocal latest, best
        point = start.point.copy()
        point[free] = shifted - 1
        is_start = np.array_equal(shifted, start.point[free] + 1)
        fit = start if is_start else fit_at(problem, point)
        if fit is None:
            return np.full(len(start.squares), np.inf)  # SciPy then tries a shorter step.
        latest = fit
        if fit.cost < best.cost:
            best = fit
        return fit.squares

    def derivatives(_: Floats) -> Floats:
        return jacobian(problem, latest, free, effort)  # SciPy asks only at the point that it has just accepted.

    try:
        with np.errstate(all="ignore"):
            optimize.least_squares(
                residuals,
                start.point[free] + 1,
                derivatives,
                bounds=(1, 2),
                ftol=max(2 * gain / problem.likelihood.size, 1e-14),
                xtol=1e-11,
                gtol=1e-15,
                max_nfev=MOST_SEARCH_STEPS,
            )
    except (ValueError, np.linalg.LinAlgError):
        pass  # The model failed where SciPy moved the start off a bound, or the derivatives overflowed.
    return best


def random_starts(size: int, starts: int, rng: np.random.Generator) -> Floats:
    """Candidates for each start, as (start, candidate, coordinate): a Latin hypercube, which covers every range."""
    count = starts * CANDIDATES
    strata = rng.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T
    return ((strata + rng.random((count, size))) / count).reshape(starts, CANDIDATES, size)


def fit_from_starts(problem: Problem, starts: list[Floats], executor: Any) -> list[Fit]:
    """The fit from each start at which the model works, the best first. A start is an array of candidate points."""
    found = run_all(partial(_fit_from, problem), starts, executor, "Fitting")
    fits = sorted((fit for fit in found if fit is not None), key=lambda fit: fit.cost)
    if not fits:
        point = starts[0][0]
        try:
            squares = problem.squares_or_error(point, Effort.CHECKED)
        except Exception as error:
            raise fails_everywhere(problem.bounds.named(point), error, sum(map(len, starts))) from error
        fits = [Fit(point, squares, problem.likelihood.minus_log(squares))]
    return [local_fit(problem, fits[0], FINE_GAIN), *fits[1:]]


def best_of(problem: Problem, candidates: Iterable[Floats]) -> Fit | None:
    """The fit at whichever of these points looks best, or None if the model fails at them all."""
    looks = [fit for point in candidates if (fit := fit_at(problem, point, Effort.ROUGH)) is not None]
    for look in sorted(looks, key=lambda fit: fit.cost):
        if (fit := fit_at(problem, look.point)) is not None:
            return fit
    return None


def _fit_from(problem: Problem, candidates: Floats) -> Fit | None:
    start = best_of(problem, candidates)
    return None if start is None else local_fit(problem, start, ROUGH_GAIN)
