"""The births' transforms at complex alpha, also left of the abscissa where that is sound.

There are three ways past the abscissa. Rates that are constant at great ages give poles. Gamma
laws of whole shape give a rational function. And a heavy tail, such as the lognormal's, is cut at
an age that too few reach to matter.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._util.checks import Floats
from ...model.life import Life
from ...model.piece import Piece
from ..finite_logs import EPS, bounded_exp
from ..integrals.filon import FilonSum
from ..integrals.life_transform import LifeTransform
from ..integrals.point_masses import AgeQuadrature, ClosedForm, Complexes
from ..integrals.transform import Transform
from ..switching.matrix_transform import MatrixTransform

# A life of more exponential phases has its roots far right of the pole, where quadrature finds them.
MOST_RATIONAL_PHASES = 100
# A tail is cut where the log of discounted survival is below this, so what is lost is round-off.
CUT_LEVEL = -36.0
CUT_ERROR = 10 * math.exp(CUT_LEVEL)
# The error of linked types is estimated for integrals, at order 20. Fast waves see the error of
# point values, which is of order 16.
POINTWISE_POWER = 16 / 20
# The ages tried for such a cut, as multiples of the first range.
_CUT_LADDER = 2.0 ** (np.arange(40) / 2)


class Continuation:
    """A transform over ``exp(scale)`` by row: a quadrature up to its last edge, plus a closed form.

    Either part may be missing. `error` is the quadrature's, relative to its value at the real
    part of alpha.
    """

    def __init__(
        self, scale: Floats, quadrature: AgeQuadrature | None, error: Floats | float, closed_form: ClosedForm | None
    ) -> None:
        self._scale = scale
        self._error = error
        self._closed_form = closed_form
        self._quadrature = quadrature if quadrature is not None and quadrature.ages.size else None
        self._sum = None if self._quadrature is None else FilonSum(self._quadrature, scale)

    @property
    def poles(self) -> list[complex]:
        """Each as often as its order."""
        return [] if self._closed_form is None else self._closed_form.poles

    @property
    def rational(self) -> bool:
        """Whether it is a rational function of alpha."""
        return self._quadrature is None and not (self._closed_form and self._closed_form.start)

    def at(self, alphas: Complexes) -> tuple[Complexes, Complexes]:
        """(alpha, row) twice: the values, and their derivatives by alpha."""
        if self._sum is None:
            values, slopes = np.zeros((2, len(alphas), len(self._scale)), dtype=complex)
        else:
            values, slopes = self._sum.at(alphas)
        if self._closed_form is not None:
            more_values, more_slopes = self._closed_form.at(alphas, self._scale)
            values += more_values
            slopes += more_slopes
        return values, slopes

    def errors(self, alpha: complex) -> Floats:
        """(row,): the absolute errors of the values."""
        result = np.zeros(len(self._scale))
        if self._quadrature is not None:
            result += self._error * bounded_exp(self._quadrature.moments(alpha.real).logs - self._scale)
        if self._closed_form is not None:
            result += self._closed_form.round_off(alpha, self._scale)
        return result


# Gives the continuation for real parts from a left to a right one, or None if it cannot be had.
Continuer = Callable[[float, float], Continuation | None]


def continuer(transform: Transform, scale: Floats) -> Continuer:
    """The way to continue a transform of births, over ``exp(scale)`` by row."""
    if isinstance(transform, MatrixTransform):
        return _LinkedContinuer(transform, scale)
    assert isinstance(transform, LifeTransform)
    return partial(_continue_life, transform.life, scale)


class _LinkedContinuer:
    """Continues the births of linked types. Their panels are costly, so they serve every strip."""

    def __init__(self, births: MatrixTransform, scale: Floats) -> None:
        self._linked = births.laws
        self._daughters = births.daughters
        self._scale = scale
        self._whole = births
        if births.quadrature.tail is not None:
            self._whole = MatrixTransform(self._linked, self._daughters, past_poles=True)
        self._cut: dict[float, MatrixTransform] = {}

    def __call__(self, left: float, right: float) -> Continuation | None:
        transform = self._whole
        cut_error = 0.0
        if transform.quadrature.tail is None and left <= transform.abscissa:
            ages, log_survival = self._far_survival
            too_few = log_survival - left * ages < CUT_LEVEL
            if not too_few.any():
                return None
            cut = ages[too_few][0]
            if cut not in self._cut:
                self._cut[cut] = MatrixTransform(self._linked, self._daughters, cut=cut)
            transform = self._cut[cut]
            cut_error = CUT_ERROR
        transform.resolve(right)
        quadrature = transform.resolve(left)
        if cut_error:  # Survival at the cut is now known better than when it was chosen.
            level = transform.log_survival[-1] - left * quadrature.edges[-1]
            cut_error *= max(1.0, float(bounded_exp(level - CUT_LEVEL)))
        error = np.maximum(transform.error, transform.error**POINTWISE_POWER)
        return Continuation(self._scale, quadrature, error + cut_error, quadrature.tail)

    @cached_property
    def _far_survival(self) -> tuple[Floats, Floats]:
        """Ages from the first range on, and roughly the log of the survival to them."""
        first = self._linked.first_range()
        probe = MatrixTransform(self._linked, self._daughters, cut=first * _CUT_LADDER[-1])
        far = probe.quadrature.edges >= first
        return probe.quadrature.edges[far], probe.log_survival[far]


def _continue_life(life: Life, scale: Floats, left: float, right: float) -> Continuation | None:
    phase_type = _phase_type_births(life)
    if phase_type is not None:
        return Continuation(scale, None, 0.0, phase_type)
    transform = LifeTransform(life)
    tail = transform.quadrature.tail
    cut_error = 0.0
    if tail is not None:
        transform = LifeTransform(life, truncated=True)
    elif left <= transform.abscissa:
        ages = transform.quadrature.edges[-1] * _CUT_LADDER
        too_few = life.log_survival(ages) - left * ages < CUT_LEVEL
        if too_few.any():
            transform = LifeTransform(life, cuts=ages[too_few][:1], truncated=True)
            cut_error = CUT_ERROR
        elif not transform.converges(left):
            return None
    transform.resolve(right)
    quadrature = transform.resolve(left)
    if quadrature.tail is not None:  # The constant rates began past the range first looked at.
        tail = quadrature.tail
        transform = LifeTransform(life, cuts=quadrature.edges[1:], truncated=True)
        quadrature = transform.resolve(left)
    return Continuation(scale, quadrature, transform.error + cut_error, tail)


@dataclass(frozen=True, eq=False)
class _PoleSeries:
    """One row: the sum over n of ``coefficients[n] * (rate / (alpha + rate)) ** (n + 1)``."""

    rate: float
    coefficients: Floats
    start: float = 0.0

    @property
    def poles(self) -> list[complex]:
        return [-self.rate] * len(self.coefficients)

    @property
    def _powers(self) -> np.ndarray:
        return np.arange(1, len(self.coefficients) + 1)

    def at(self, alphas: Complexes, scale: Floats) -> tuple[Complexes, Complexes]:
        fall = alphas + self.rate
        terms = self.coefficients * (self.rate / fall[:, None]) ** self._powers
        size = np.exp(-scale)
        return np.outer(terms.sum(axis=1), size), np.outer(-(terms @ self._powers) / fall, size)

    def round_off(self, alpha: complex, scale: Floats) -> Floats:
        fall = max(abs(alpha + self.rate), 1e-300)
        total = self.coefficients @ (self.rate / fall) ** self._powers
        return 8 * EPS * len(self.coefficients) * total * bounded_exp(-scale)


class _Erlang(NamedTuple):
    """A wait that is a chain of exponential phases of one rate."""

    phases: int
    rate: float


def _phase_type_births(life: Life) -> _PoleSeries | None:
    """The transform in closed form, if all waits are Erlang and nothing else depends on age.

    With x the age times the sum of the waits' rates, survival is exp(-x) times a polynomial in x.
    So are the births, and each power of x gives one order of a pole.
    """
    if life.links or life.atom_ages.size or not isinstance(life.offspring, float | int):
        return None
    waits = [_as_erlang(piece) for piece in life.exit.pieces]
    fertilities = [_as_erlang(piece) for piece in life.fertility.pieces]
    phases = [wait.phases for wait in waits]
    if not waits or not all(phases) or sum(phases) > MOST_RATIONAL_PHASES:
        return None
    if any(each.phases != 1 for each in fertilities):
        return None

    total_rate = sum(wait.rate for wait in waits)
    survival = np.ones(1)
    divisions = np.zeros(1)
    for at, wait in enumerate(waits):
        powers = np.arange(wait.phases)
        waiting = (wait.rate / total_rate) ** powers / special.factorial(powers)
        dividing = np.zeros(wait.phases)
        if at < len(life.division.pieces):
            dividing[-1] = waiting[-1] * wait.rate / total_rate
        divisions = np.convolve(divisions, waiting) + np.convolve(survival, dividing)
        survival = np.convolve(survival, waiting)
    births = life.offspring * divisions + survival * sum(each.rate for each in fertilities) / total_rate
    return _PoleSeries(total_rate, np.trim_zeros(births * special.factorial(np.arange(len(births))), "b"))


def _as_erlang(piece: Piece) -> _Erlang:
    """It has no phases if the wait is not of that kind."""
    if piece.constant_from == 0:
        return _Erlang(1, piece.tail_rate())
    match getattr(piece, "key", None):
        case ("gamma", shape, 0, scale) if shape == round(shape):
            return _Erlang(round(shape), 1 / scale)
    return _Erlang(0, 0.0)
