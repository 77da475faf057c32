"""Piecewise Chebyshev approximation of a function, which finds the function's jumps and kinks on the way."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from .._util.checks import Floats
from .._util.errors import ModelError

NODES = 16
# A panel is accepted when it is right to this share of the function's size there ...
RELATIVE = 2e-13
# ... or when its error cannot move the integral by this share of the integral's own scale.
ABSOLUTE = 1e-16
# Bisection stops at a few units of round-off.
NARROWEST = 2e-15
# A panel this much narrower than its position marks a jump, a kink or a singularity.
ROUGH = 3e-5
# Neighbouring panels that differ at their common edge by this many times their errors have a jump there.
SEAM = 1e4
# A rough point with no more digits than this is taken to be the user's own number.
ROUND_DIGITS = 9
MOST_PANELS = 100_000
# Points at which series are summed at once.
BATCH = 4096

_X = chebyshev.chebpts1(NODES)
_FIT = np.linalg.inv(chebyshev.chebvander(_X, NODES - 1)).T
# Chebyshev nodes stay clear of the ends, where a jump could hide; two more points watch there.
_SAMPLES = np.concatenate([_X, [-1 + 2e-9, 1 - 2e-9]])
_AT_ENDS = chebyshev.chebvander(_SAMPLES[NODES:], NODES - 1).T
_SIGNS, _SQUARES = (-1.0) ** np.arange(NODES), np.arange(NODES) ** 2.0
_AT_EDGES = np.column_stack([_SIGNS, np.ones(NODES), -_SIGNS * _SQUARES, _SQUARES])  # values, then slopes
_INTEGRATE = chebyshev.chebint(np.eye(NODES), lbnd=-1).T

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
    twice, later, last = 2 * x, np.zeros_like(x), coefficients[..., -1]
    for degree in range(coefficients.shape[-1] - 2, 0, -1):
        later, last = last, twice * last - later + coefficients[..., degree]
    return x * last - later + coefficients[..., 0]


def series_at(coefficients: Floats, rows: np.ndarray, x: Floats) -> Floats:
    """`series` of `coefficients[rows]`, in batches that stay in the cache."""
    result, flat, by_degree = np.empty(x.size), x.ravel(), coefficients.T
    for start in range(0, x.size, BATCH):
        part = slice(start, start + BATCH)
        result[part] = series(by_degree.take(rows.ravel()[part], axis=1).T, flat[part])
    return result.reshape(x.shape)


def solve_series(coefficients: Floats, target: Floats) -> Floats:
    """Where each row's series, which rises from 0 at -1, reaches its target: Newton's method within a bracket."""
    slopes, whole = chebyshev.chebder(coefficients, axis=1), coefficients.sum(axis=1)
    x = np.clip(2 * target / whole - 1, -1, 1)
    low, high, rows = np.full(len(x), -1.0), np.ones(len(x)), np.arange(len(x))
    for _ in range(60):  # enough for bisection alone
        miss = series(coefficients[rows], x[rows]) - target[rows]
        unsettled = (np.abs(miss) > NARROWEST * whole[rows]) & (high[rows] - low[rows] > NARROWEST)
        rows, miss = rows[unsettled], miss[unsettled]
        if not rows.size:
            break
        low[rows], high[rows] = np.where(miss < 0, x[rows], low[rows]), np.where(miss < 0, high[rows], x[rows])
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
        fine, coefficients = _bisect(f, np.union1d(edges, breaks), probes, values, unit, label)
    return Panels(fine, coefficients, np.union1d(breaks, _seams(fine, coefficients, unit)))


def _bisect(
    f: Function, edges: Floats, probes: Floats, values: Floats, unit: float, label: str
) -> tuple[Floats, Floats]:
    low, high = edges[:-1], edges[1:]
    lows, rows, count = [], [], 0
    while low.size:
        middle, half = (low + high) / 2, (high - low) / 2
        sampled = f((middle[:, None] + half[:, None] * _SAMPLES).ravel()).reshape(len(low), -1)
        fitted = sampled[:, :NODES] @ _FIT
        miss = np.abs(np.hstack([fitted[:, -2:], (fitted @ _AT_ENDS - sampled[:, NODES:]) / 8])).max(axis=1)
        reach = np.maximum(np.abs(low), np.abs(high))
        # Rounding the argument shakes a steep function by this much, which no polynomial can follow.
        shake = 4e-16 * reach / half * np.abs(fitted[:, 1])
        allowed = RELATIVE * np.abs(sampled).max(axis=1) + np.maximum(shake, ABSOLUTE * unit / half)
        good = miss <= allowed
        panel = np.searchsorted(low, probes, side="left") - 1
        inside = (panel >= 0) & (probes < high[panel])
        probes, values, panel = probes[inside], values[inside], panel[inside]
        if (tested := good[panel]).any():
            at = panel[tested]
            off = np.abs(series_at(fitted, at, (probes[tested] - middle[at]) / half[at]) - values[tested])
            good[at[off > 16 * allowed[at]]] = False
        good |= half <= NARROWEST * reach
        lows.append(low[good])
        rows.append(fitted[good])
        count += int(good.sum())
        low, high = (np.column_stack(pair)[~good].ravel() for pair in ((low, middle), (middle, high)))
        if low.size and high[0] - low[0] < 1e-280:
            raise ModelError(f"{label} grows too fast towards 0 to have an integral. Give a function that has one.")
        if count + low.size > MOST_PANELS:
            raise ModelError(
                f"{label} is too irregular near {low[0]:g} to integrate. "
                "Give a piecewise smooth function in double precision, or a Table. "
                "In place of pdf / (1 - cdf), give the distribution itself."
            )
    starts = np.concatenate(lows)
    order = np.argsort(starts)
    return np.append(starts[order], edges[-1]), np.vstack(rows)[order]


def _rough_points(f: Function, edges: Floats) -> Floats:
    """One point for each run of very narrow panels: the roundest number in or next to the narrowest."""
    widths = np.diff(edges)
    narrow = np.flatnonzero(widths < ROUGH * np.abs(edges[1:]))
    if not narrow.size:
        return np.empty(0)
    points = []
    for run in np.split(narrow, np.flatnonzero(np.diff(narrow) > 3) + 1):
        at = run[widths[run].argmin()]
        low, high = max(edges[at] - widths[at], edges[0]), min(edges[at + 1] + widths[at], edges[-1])
        point = roundest(low, high)
        points.append(point if point == float(f"{point:.{ROUND_DIGITS}g}") else _jump_within(f, low, high, point))
    return np.unique(np.clip(points, edges[0], edges[-1]))


def _jump_within(f: Function, low: float, high: float, otherwise: float) -> float:
    """Where f jumps, to round-off, so that a value just beside it is surely from one side."""
    inside = np.linspace(low, high, 67)[1:-1]
    whole = np.abs(np.diff(f(inside))).sum()
    while inside[-1] - inside[0] > NARROWEST * abs(high):
        steps = np.abs(np.diff(f(inside)))
        if not steps[at := int(steps.argmax())] > whole / 2:
            return otherwise
        inside = np.linspace(inside[at], inside[at + 1], 65)
    return float(inside[32])


def _seams(edges: Floats, coefficients: Floats, unit: float) -> Floats:
    """Jumps and kinks that bisection has hit exactly, as it does round numbers, so that no narrow panel marks them."""
    half, size = np.diff(edges) / 2, np.abs(coefficients).sum(axis=1)
    left, right, left_slope, right_slope = (coefficients @ _AT_EDGES).T
    shake = 4e-16 * np.abs(edges[1:]) / half * np.abs(coefficients[:, 1])
    noise = RELATIVE * size + shake + ABSOLUTE * unit / half
    noise, narrower = noise[1:] + noise[:-1], np.minimum(half[1:], half[:-1])
    kink = np.abs(right_slope[:-1] * (narrower / half[:-1]) - left_slope[1:] * (narrower / half[1:]))
    found = (np.abs(right[:-1] - left[1:]) > SEAM * noise) | (kink > SEAM * NODES**2 * noise)
    return edges[1:-1][found & (narrower > ROUGH * np.abs(edges[1:-1]))]


def roundest(low: float, high: float) -> float:
    """The number between these two with the fewest decimal digits."""
    middle = (low + high) / 2
    first = -math.floor(math.log10(abs(middle))) if middle else 0
    return next((x for n in range(first, first + 16) if low <= (x := round(float(middle), n)) <= high), middle)
