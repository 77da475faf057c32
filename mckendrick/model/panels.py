"""Piecewise Chebyshev approximation of a function, which finds the function's jumps and kinks on the way.

Panels are halved until their series' last coefficients are negligible, much as in Chebfun: see Pachon, Platte and
Trefethen, "Piecewise-smooth chebfuns", IMA Journal of Numerical Analysis 30 (2010).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from .._util.checks import Floats
from .._util.errors import ModelError

PANEL_NODES = 16
# A panel is accepted when it is right to this share of the function's size there ...
RELATIVE = 2e-13
# ... or when its error cannot move the integral by this share of the integral's own scale.
ABSOLUTE = 1e-16
# Bisection stops at a few units of round-off.
NARROWEST_PANEL = 2e-15
# A panel this much narrower than its position marks a jump, a kink or a singularity.
ROUGH = 3e-5
# Neighbouring panels that differ at their common edge by this many times their errors have a jump there.
SEAM = 1e4
# A rough point with no more digits than this is taken to be the user's own number.
ROUND_DIGITS = 9
MOST_PANELS = 100_000
# Points at which series are summed at once.
POINTS_AT_ONCE = 4096

CHEBYSHEV_NODES = chebyshev.chebpts1(PANEL_NODES)
FIT = np.linalg.inv(chebyshev.chebvander(CHEBYSHEV_NODES, PANEL_NODES - 1)).T
# Chebyshev nodes stay clear of the ends, where a jump could hide; two more points watch there.
_SAMPLES = np.concatenate([CHEBYSHEV_NODES, [-1 + 2e-9, 1 - 2e-9]])
_AT_ENDS = chebyshev.chebvander(_SAMPLES[PANEL_NODES:], PANEL_NODES - 1).T
_SIGNS = (-1.0) ** np.arange(PANEL_NODES)
_SQUARES = np.arange(PANEL_NODES) ** 2.0
_AT_EDGES = np.column_stack([_SIGNS, np.ones(PANEL_NODES), -_SIGNS * _SQUARES, _SQUARES])  # values, then slopes
_INTEGRATE = chebyshev.chebint(np.eye(PANEL_NODES), lbnd=-1).T

Function = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Panels:
    """Chebyshev coefficients (panel, degree) between consecutive `edges`, and where the function is not smooth."""

    edges: Floats
    coefficients: Floats
    breaks: Floats

    def antiderivative(self) -> Floats:
        """Coefficients of each panel's integral from its own left edge."""
        return self.coefficients @ _INTEGRATE * (np.diff(self.edges) / 2)[:, None]


def series(coefficients: Floats, x: Floats) -> Floats:
    """Row i of `coefficients` as a Chebyshev series at x[i], by Clenshaw's recurrence."""
    twice = 2 * x
    later = np.zeros_like(x)
    last = coefficients[..., -1]
    for degree in range(coefficients.shape[-1] - 2, 0, -1):
        later, last = last, twice * last - later + coefficients[..., degree]
    return x * last - later + coefficients[..., 0]


def series_at(coefficients: Floats, rows: np.ndarray, x: Floats) -> Floats:
    """`series` of `coefficients[rows]`, in batches that stay in the cache."""
    result = np.empty(x.size)
    flat = x.ravel()
    by_degree = coefficients.T
    for start in range(0, x.size, POINTS_AT_ONCE):
        part = slice(start, start + POINTS_AT_ONCE)
        result[part] = series(by_degree.take(rows.ravel()[part], axis=1).T, flat[part])
    return result.reshape(x.shape)


def solve_series(coefficients: Floats, target: Floats) -> Floats:
    """Where each row's series, which rises from 0 at -1, reaches its target: Newton's method within a bracket."""
    slopes = chebyshev.chebder(coefficients, axis=1)
    whole = coefficients.sum(axis=1)
    x = np.clip(2 * target / whole - 1, -1, 1)
    low = np.full(len(x), -1.0)
    high = np.ones(len(x))
    rows = np.arange(len(x))
    for _ in range(60):  # enough for bisection alone
        miss = series(coefficients[rows], x[rows]) - target[rows]
        unsettled = (np.abs(miss) > NARROWEST_PANEL * whole[rows]) & (high[rows] - low[rows] > NARROWEST_PANEL)
        rows = rows[unsettled]
        miss = miss[unsettled]
        if not rows.size:
            break
        low[rows] = np.where(miss < 0, x[rows], low[rows])
        high[rows] = np.where(miss < 0, high[rows], x[rows])
        with np.errstate(all="ignore"):
            step = x[rows] - miss / series(slopes[rows], x[rows])
        x[rows] = np.where((step > low[rows]) & (step < high[rows]), step, (low[rows] + high[rows]) / 2)
    return x


def approximate(f: Function, edges: Floats, probes: Floats, values: Floats, unit: float, label: str) -> Panels:
    """Bisect the panels between `edges` until each holds `f` to round-off.

    `values` are f at the sorted `probes`, which panels must also match, so that a feature between nodes is seen.
    `unit` is the size against which errors in the integral are judged.
    """
    fine, coefficients = _bisect(f, edges, probes, values, unit, label)
    breaks = _rough_points(f, fine)
    if np.setdiff1d(breaks, edges).size:
        # New edges move the points that bisection hits, so the jumps that it has hit exactly become edges too.
        breaks = np.union1d(breaks, _seams(fine, coefficients, unit))
        fine, coefficients = _bisect(f, np.union1d(edges, breaks), probes, values, unit, label)
    return Panels(fine, coefficients, np.union1d(breaks, _seams(fine, coefficients, unit)))


def _bisect(
    f: Function, edges: Floats, probes: Floats, values: Floats, unit: float, label: str
) -> tuple[Floats, Floats]:
    """The edges and the coefficients of panels that hold `f`."""
    low = edges[:-1]
    high = edges[1:]
    starts = []
    rows = []
    accepted = 0
    while low.size:
        middle = (low + high) / 2
        half = (high - low) / 2
        size_of_ages = np.maximum(np.abs(low), np.abs(high))
        fitted, miss, allowed = _fit(f, middle, half, size_of_ages, unit)
        good = miss <= allowed
        # Only the probes inside panels that are still open matter from here on.
        panel = np.searchsorted(low, probes, side="left") - 1
        inside = (panel >= 0) & (probes < high[panel])
        probes = probes[inside]
        values = values[inside]
        panel = panel[inside]
        tested = good[panel]
        if tested.any():
            at = panel[tested]
            off = np.abs(series_at(fitted, at, (probes[tested] - middle[at]) / half[at]) - values[tested])
            good[at[off > PANEL_NODES * allowed[at]]] = False
        good |= half <= NARROWEST_PANEL * size_of_ages
        starts.append(low[good])
        rows.append(fitted[good])
        accepted += int(good.sum())
        low = np.column_stack([low, middle])[~good].ravel()
        high = np.column_stack([middle, high])[~good].ravel()
        _check_progress(low, high, accepted, label)
    all_starts = np.concatenate(starts)
    order = np.argsort(all_starts)
    return np.append(all_starts[order], edges[-1]), np.vstack(rows)[order]


def _fit(f: Function, middle: Floats, half: Floats, size_of_ages: Floats, unit: float) -> tuple[Floats, Floats, Floats]:
    """By panel, the coefficients, their error, and the error allowed."""
    sampled = f((middle[:, None] + half[:, None] * _SAMPLES).ravel()).reshape(len(middle), -1)
    fitted = sampled[:, :PANEL_NODES] @ FIT
    off_at_ends = (fitted @ _AT_ENDS - sampled[:, PANEL_NODES:]) / 8
    miss = np.abs(np.hstack([fitted[:, -2:], off_at_ends])).max(axis=1)
    # Rounding the argument shakes a steep function by this much, which no polynomial can follow.
    shake = 4e-16 * size_of_ages / half * np.abs(fitted[:, 1])
    allowed = RELATIVE * np.abs(sampled).max(axis=1) + np.maximum(shake, ABSOLUTE * unit / half)
    return fitted, miss, allowed


def _check_progress(low: Floats, high: Floats, accepted: int, label: str) -> None:
    """Give up on a function whose open panels have become too narrow or too many."""
    if low.size and high[0] - low[0] < 1e-280:
        raise ModelError(f"{label} grows too fast towards 0 to have an integral. Give a function that has one.")
    if low.size and accepted + low.size > MOST_PANELS:
        raise ModelError(
            f"{label} is too irregular near {low[0]:g} to integrate. "
            "Give a piecewise smooth function in double precision, or a Table. "
            "In place of pdf / (1 - cdf), give the distribution itself."
        )


def _rough_points(f: Function, edges: Floats) -> Floats:
    """One point for each run of very narrow panels: the roundest number in or next to the narrowest."""
    widths = np.diff(edges)
    narrow = np.flatnonzero(widths < ROUGH * np.abs(edges[1:]))
    if not narrow.size:
        return np.empty(0)
    points = []
    for run in np.split(narrow, np.flatnonzero(np.diff(narrow) > 3) + 1):
        at = run[widths[run].argmin()]
        low = max(edges[at] - widths[at], edges[0])
        high = min(edges[at + 1] + widths[at], edges[-1])
        point = roundest(low, high)
        if point != float(f"{point:.{ROUND_DIGITS}g}"):
            point = _jump_within(f, low, high, otherwise=point)
        points.append(point)
    return np.unique(np.clip(points, edges[0], edges[-1]))


def _jump_within(f: Function, low: float, high: float, otherwise: float) -> float:
    """Where f jumps, to round-off, so that a value just beside it is surely from one side."""
    inside = np.linspace(low, high, 67)[1:-1]
    whole = np.abs(np.diff(f(inside))).sum()
    while inside[-1] - inside[0] > NARROWEST_PANEL * abs(high):
        steps = np.abs(np.diff(f(inside)))
        if not steps[at := int(steps.argmax())] > whole / 2:
            return otherwise
        inside = np.linspace(inside[at], inside[at + 1], 65)
    return float(inside[32])


def _seams(edges: Floats, coefficients: Floats, unit: float) -> Floats:
    """Jumps and kinks that bisection has hit exactly, as it does round numbers, so that no narrow panel marks them."""
    half = np.diff(edges) / 2
    size = np.abs(coefficients).sum(axis=1)
    left, right, left_slope, right_slope = (coefficients @ _AT_EDGES).T
    shake = 4e-16 * np.abs(edges[1:]) / half * np.abs(coefficients[:, 1])
    noise = RELATIVE * size + shake + ABSOLUTE * unit / half
    noise = noise[1:] + noise[:-1]
    narrower = np.minimum(half[1:], half[:-1])
    kink = np.abs(right_slope[:-1] * (narrower / half[:-1]) - left_slope[1:] * (narrower / half[1:]))
    found = (np.abs(right[:-1] - left[1:]) > SEAM * noise) | (kink > SEAM * PANEL_NODES**2 * noise)
    return edges[1:-1][found & (narrower > ROUGH * np.abs(edges[1:-1]))]


def roundest(low: float, high: float) -> float:
    """The number between these two with the fewest decimal digits."""
    middle = (low + high) / 2
    first = -math.floor(math.log10(abs(middle))) if middle else 0
    for digits in range(first, first + 16):
        rounded = round(float(middle), digits)
        if low <= rounded <= high:
            return rounded
    return middle
