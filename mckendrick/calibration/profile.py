"""Confidence intervals from the profile likelihood.

A value of one parameter is in its interval if, with all the others fitted again, the likelihood falls by little enough.
The fall is measured by the profile t statistic of Bates and Watts, "Nonlinear Regression Analysis and Its Applications"
(1988), chapter 6, which allows for the noise being estimated too. For a linear model it gives Student's interval
exactly. A profile that stays low as far as a bound marks a parameter that the data cannot fix: see Raue and others,
Bioinformatics 25 (2009).
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, special

from .._util.checks import Floats
from .._util.parallel import run_all
from .problem import Bounds, Problem
from .search import FINE_GAIN, ROUGH_GAIN, Fit, best_of, jacobian, local_fit

# An end is found once its statistic is within this share of the critical value. The rest is interpolated.
CLOSE_ENOUGH = 0.01
# It is also found once it is bracketed to this share of its distance from the best fit.
NARROW_BRACKET = 0.002
# No step goes more than this many times as far from the best fit as the last point known to be inside.
MOST_STEP_GROWTH = 4.0
# A well-behaved profile takes two or three fits.
MOST_PROFILE_FITS = 40
# A profile that beats the best fit by this much log-likelihood shows that the search had not ended.
BETTER = 0.01
MOST_PROFILE_ROUNDS = 3
# A coordinate this near to 0 or 1 is on its bound.
ON_BOUND = 1e-3
# An end rests on the bounds of others if wider ones would put its statistic under this share of the critical value.
STILL_OPEN = 0.75


@dataclass(frozen=True)
class End:
    """One end of an interval, as a coordinate.

    `remark` says why it is not the data that set it, if so. `better` is a fit that beat the best, which voids the end.
    """

    position: float
    remark: str = ""
    better: Fit | None = None


@dataclass(frozen=True)
class Profile:
    """What the profiles of one best fit share. `slopes` is the Jacobian there, and `others` are other local fits."""

    problem: Problem
    best: Fit
    slopes: Floats
    others: list[Fit]
    level: float

    @property
    def freedom(self) -> int:
        """The degrees of freedom of the noise."""
        return self.problem.likelihood.size - len(self.problem.bounds)

    @property
    def critical(self) -> float:
        """The statistic at an interval's end."""
        return float(special.stdtrit(self.freedom, (1 + self.level) / 2))

    def statistic(self, fit: Fit) -> float:
        """The profile t statistic, over its critical value: 0 at the best fit, and 1 at an end."""
        rise = 2 * max(fit.cost - self.best.cost, 0.0) / self.problem.likelihood.size
        return math.sqrt(self.freedom * math.expm1(min(rise, 500))) / self.critical

    def first_step(self, at: int) -> tuple[float, Floats]:
        """By the curvature at the best fit: how far the end is, and how all coordinates follow this one."""
        scaled = self.slopes * math.sqrt(self.freedom) / np.linalg.norm(self.best.squares)
        # Adding 1 says that no coordinate can move by much more than its range, so that a ridge does no harm.
        _, singular, axes = np.linalg.svd(scaled, full_matrices=False)
        covariance = axes.T / (singular**2 + 1) @ axes
        return self.critical * math.sqrt(covariance[at, at]), covariance[at] / covariance[at, at]


def intervals(problem: Problem, fits: list[Fit], level: float, executor: Any) -> tuple[Fit, list[tuple[End, End]]]:
    """The best fit, which the profiles may improve, and the lower and upper end for each parameter."""
    best = fits[0]
    sides = [(at, direction) for at in range(len(best.point)) for direction in (-1, 1)]
    for rounds_left in reversed(range(MOST_PROFILE_ROUNDS)):
        profile = Profile(problem, best, jacobian(problem, best, range(len(best.point))), fits, level)
        ends = run_all(partial(_find_end, profile), sides, executor, "Profiling")
        better = [end.better for end in ends if end.better is not None]
        if not better or not rounds_left:
            break
        best = local_fit(problem, min(better, key=lambda fit: fit.cost), FINE_GAIN)
    return best, list(zip(ends[::2], ends[1::2], strict=True))


def _find_end(profile: Profile, side: tuple[int, int]) -> End:
    """Step outwards until the statistic passes 1, and then close in on that place."""
    at, direction = side
    centre = profile.best.point[at]
    bound = max(direction, 0)
    word = "upper" if direction > 0 else "lower"
    step, path = profile.first_step(at)
    # Another start may have ended at a separate maximum that is nearly as good, and the interval must hold that too.
    plausible = [fit for fit in (profile.best, *profile.others) if profile.statistic(fit) < 1]
    inside = max(plausible, key=lambda fit: direction * fit.point[at])
    outside: Fit | None = None
    beyond: float | None = None  # The nearest position known to be outside, or at which the model fails.
    position = inside.point[at] + direction * step * (1 - profile.statistic(inside))

    for _ in range(MOST_PROFILE_FITS):
        position = min(max(position, 0.0), 1.0)
        fit = _profile_fit(profile.problem, inside, path, at, position)
        if fit is not None and fit.cost < profile.best.cost - BETTER:
            return End(bound, f"its {word} end was not found, since the fit kept improving", fit)
        statistic = math.inf if fit is None else profile.statistic(fit)
        if fit is not None and abs(statistic - 1) < CLOSE_ENOUGH:
            return End(_interpolated(profile, at, inside, fit), _bound_of_another(profile, fit, at, word))
        if fit is not None and statistic < 1:
            if position == bound:
                relation = "the best fit lies on" if abs(centre - bound) < ON_BOUND else "the data allow"
                return End(bound, f"{relation} its {word} bound")
            if position != inside.point[at]:
                path = (fit.point - inside.point) / (position - inside.point[at])
            inside = fit
            if position == beyond:
                beyond = None  # The earlier fit there had only missed the ridge.
        elif position == beyond and fit is None:
            return End(position, f"the model fails past its {word} end")
        elif position == beyond and fit is not None:
            return End(position, _bound_of_another(profile, fit, at, word))
        else:
            outside = fit
            beyond = position
        position = _next_position(profile, at, inside, outside, beyond)
    return End(bound, f"its {word} end was not found in {MOST_PROFILE_FITS} fits")


def _interpolated(profile: Profile, at: int, inside: Fit, fit: Fit) -> float:
    """Where the statistic is 1, along the line from the last fit inside through one that is very nearly there."""
    rise = profile.statistic(fit) - profile.statistic(inside)
    if rise < CLOSE_ENOUGH:
        return fit.point[at]
    step = fit.point[at] - inside.point[at]
    return float(np.clip(fit.point[at] + step * (1 - profile.statistic(fit)) / rise, 0, 1))


def _next_position(profile: Profile, at: int, inside: Fit, outside: Fit | None, beyond: float | None) -> float:
    centre = profile.best.point[at]
    near = inside.point[at]
    low = profile.statistic(inside)
    if beyond is None:
        return centre + (near - centre) / max(low, 1 / MOST_STEP_GROWTH)
    if abs(beyond - near) < NARROW_BRACKET * abs(beyond - centre) + np.finfo(float).eps:
        return beyond  # The statistic seems to jump here. Fit once more, from close by.
    share = 0.5 if outside is None else (1 - low) / (profile.statistic(outside) - low)
    # Interpolation that keeps landing beside one side of the bracket would never shrink it.
    least = 0.25 if low < 0.5 else 0.02
    return near + (beyond - near) * min(max(share, least), 0.98)


def _profile_fit(problem: Problem, inside: Fit, path: Floats, at: int, position: float) -> Fit | None:
    """The best fit with one coordinate at this position, starting along the path or else straight from `inside`."""
    candidates = np.clip([inside.point + path * (position - inside.point[at]), inside.point], 0, 1)
    candidates[:, at] = position
    start = best_of(problem, candidates)
    return None if start is None else local_fit(problem, start, ROUGH_GAIN, held=at)


def _bound_of_another(profile: Profile, fit: Fit, at: int, word: str) -> str:
    """A remark if this end exists only because another parameter has run into its bound.

    That happens where the data fix only a sum or a ratio. A bound of zero is nature's and not the user's.
    """
    bounds = profile.problem.bounds
    on_low = fit.point < ON_BOUND
    on_high = fit.point > 1 - ON_BOUND
    on_zero = (on_low & (bounds.low == 0)) | (on_high & (bounds.high == 0))
    free = [other for other in range(len(bounds)) if other != at and not on_zero[other]]
    stopped = [bounds.names[other] for other in free if on_low[other] or on_high[other]]
    if not stopped:
        return ""
    here = _with_wider_bounds(bounds, fit, jacobian(profile.problem, fit, free), free)
    at_best = _with_wider_bounds(bounds, profile.best, profile.slopes[:, free], free)
    statistic = math.sqrt(profile.freedom * max(here / at_best - 1, 0.0)) / profile.critical
    return f"its {word} end is set by the bounds of {', '.join(stopped)}" if statistic < STILL_OPEN else ""


def _with_wider_bounds(bounds: Bounds, fit: Fit, slopes: Floats, free: list[int]) -> float:
    """The least sum of squares that a Gauss-Newton step foresees, were the bounds of the `free` parameters wider.

    Without any bounds, the step would take a capacity that is as good as infinite on into negative values.
    """
    point = fit.point[free]
    margins = bounds.margins()[free]
    scale = np.linalg.norm(fit.squares)
    limits = (-point - margins, 1 - point + margins)
    step = optimize.lsq_linear(slopes / scale, -fit.squares / scale, limits, method="bvls").x
    return float(np.sum((fit.squares + slopes @ step) ** 2))
