"""One life's births, transformed at complex alpha: where the integral converges, and further left where that is sound.

Left of the abscissa there are three ways on. Constant rates at great ages give a simple pole. Gamma laws of whole
shape give a rational function. And a heavy tail such as the lognormal's is cut at an age that too few reach to matter.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..._util.checks import Floats
from ...model.life import Life
from ...model.piece import Piece
from ..fourier import integrals
from ..rule import BIRTHS, NOTHING, Rule
from ..transform import EPS, Transform

# A life of more exponential phases than this has its roots far right of the pole, where quadrature finds them.
MOST_PHASES = 100
# A tail is cut where survival times the discount is below exp(this), so what is cut off is round-off.
CUT = -36.0


@dataclass(frozen=True, eq=False)
class Continuation:
    """A rule, plus ``exp(logs - alpha delay)`` times the sum of ``series[n] (unit / (alpha - pole))^(n + 1)``.

    Attributes
    ----------
    rule : Rule or None
    error : (row,) array
        The rule's, relative to its value at the real part of alpha.
    logs : (row,) array
    series : (order,) array
        Empty if there is no pole.
    """

    rule: Rule | None
    error: Floats
    logs: Floats
    series: Floats
    pole: float = math.nan
    unit: float = 1.0
    delay: float = 0.0

    def at(self, alphas: Any, scale: Floats) -> tuple[Any, Any]:
        """(alpha, row) twice: the transform over exp(scale), and its derivative."""
        values, slopes = integrals(self.rule, alphas, scale) if self.rule else (0j, 0j)
        if self.series.size:
            near, powers = self.unit / (alphas - self.pole), np.arange(1, len(self.series) + 1)
            size, terms = (
                np.exp(self.logs - scale - alphas[:, None] * self.delay),
                self.series * near[:, None] ** powers,
            )
            values = values + size * terms.sum(axis=1)[:, None]
            slopes = slopes - size * (self.delay * terms.sum(axis=1) + terms @ powers * near / self.unit)[:, None]
        return values, slopes

    def noise(self, alpha: complex, scale: Floats) -> Floats:
        """(row,): the absolute error of `at`."""
        result = self.error * np.exp(np.minimum(self.rule.moments(alpha.real)[0] - scale, 600)) if self.rule else 0.0
        near = self.unit / max(abs(alpha - self.pole), 1e-300) if self.series.size else 0.0
        size = self.series @ near ** np.arange(1, len(self.series) + 1)
        exponent = np.minimum(self.logs - scale - alpha.real * self.delay, 600)
        return result + 8 * EPS * (len(self.series) + abs(alpha) * self.delay) * size * np.exp(exponent)


def continuation(life: Life, left: float, right: float) -> Continuation | None:
    """The transform for real parts from `left` to `right`; None if it cannot be had that far left."""
    return _rational(life) or by_quadrature(life, left, right)


def by_quadrature(life: Life, left: float, right: float) -> Continuation | None:
    """`continuation` without the closed form for gamma laws."""
    transform = Transform(life)
    first, cut_off = transform.rule, 0.0
    if first.has_tail:
        transform = Transform(life, closed=True)
    elif left <= transform.abscissa:
        ages = first.edges[-1] * 2.0 ** (np.arange(40) / 2)
        if (few := np.flatnonzero(life.log_survival(ages) - left * ages < CUT)).size:
            transform, cut_off = Transform(life, (BIRTHS,), ages[few[:1]], closed=True), 10 * math.exp(CUT)
        elif not transform.converges(left):
            return None
    transform.resolve(right)
    rule = transform.resolve(left)
    if rule.has_tail:  # The constant rates began beyond the range first looked at.
        first, transform = rule, Transform(life, (BIRTHS,), rule.edges[1:], closed=True)
    if not first.has_tail:
        return Continuation(rule, transform.error + cut_off, np.full(life.channels, NOTHING), np.empty(0))
    error = transform.error if transform.resolve(left).points[0].size else np.zeros(life.channels)
    return Continuation(transform.rule, error, first.tail_logs, np.ones(1), -first.tail_rate, 1.0, first.edges[-1])


def _rational(life: Life) -> Continuation | None:
    """Survival is exp(-x) times a polynomial in x = age times the sum of the phases' rates, and so are the births."""
    clocks, bearing = (list(map(_phases, hazard.pieces)) for hazard in (life.exit, life.fertility))
    plain = not (life.links or life.atom_ages.size or isinstance(life.offspring, Piece))
    orders = [order for order, _ in clocks]
    if not (plain and clocks and all(orders) and sum(orders) <= MOST_PHASES and all(n == 1 for n, _ in bearing)):
        return None
    total = sum(rate for _, rate in clocks)
    survival, divisions = np.ones(1), np.zeros(1)
    for at, (order, rate) in enumerate(clocks):
        waiting = (rate / total) ** np.arange(order) / special.factorial(np.arange(order))
        ending = np.append(np.zeros(order - 1), waiting[-1] * rate / total * (at < len(life.division.pieces)))
        divisions = np.convolve(divisions, waiting) + np.convolve(survival, ending)
        survival = np.convolve(survival, waiting)
    births = life.offspring * divisions + survival * sum(rate for _, rate in bearing) / total  # type: ignore[operator]
    series = np.trim_zeros(births * special.factorial(np.arange(len(births))), "b")
    return Continuation(None, np.zeros(1), np.zeros(1), series, -total, total)


def _phases(piece: Piece) -> tuple[int, float]:
    """How many exponential phases a wait has, and their rate; no phases if it is not of that kind."""
    if piece.constant_from == 0:
        return 1, piece.tail_rate()
    match getattr(piece, "key", None):
        case ("gamma", shape, 0, scale) if shape == round(shape):
            return round(shape), 1 / scale
    return 0, 0.0
