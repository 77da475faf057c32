"""Laplace transforms over age, on a quadrature that is refined and extended to suit each alpha."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ..._util.checks import Floats
from ...long_run.dominance import TAIL_ERROR
from ...model.curve import Curve
from ...model.life import Factor, Life
from ...model.piece import OLDEST, Piece
from ..finite_logs import EPS, LOG_ZERO, Mask, stands_for_positive
from .point_masses import NARROW_PANEL, AgeQuadrature, LogMoments

# The relative error to which integrals are taken unless less is asked for.
FULL_ACCURACY = 1e-14
# An integral with a larger relative error than this is worth a warning.
WARNED_ERROR = 1e-8
# The relative noise in an integral of SciPy's special functions, and of a user's function.
LAW_NOISE = 4e-15
CURVE_NOISE = 3e-14
# An error below this that splitting does not lower is taken as noise in the rates.
LARGEST_NOISE = 1e-5
# If the integrand's log changes by more than this over a panel, the nodes may miss it altogether.
MOST_LOG_CHANGE = 60.0
# Ages stop at this many times 1 / tail rate, where log-survival still has four digits ...
FARTHEST_AGE = 1e12
# ... or at this many, if the tail rate is only estimated.
FARTHEST_AGE_IF_ESTIMATED = 1e8
# Each extension multiplies the range of ages by four times as much as the last, up to this.
LONGEST_STRETCH = 2.0**12
# Limits on the work: rounds of refinement for one alpha, and panels added for all.
MOST_REFINEMENTS = 60
MOST_ADDED_PANELS = 50_000
# An integral diverges if its last octave of age holds no less than the one before, to this share.
LEVEL_OCTAVES = 0.003


class AgeLaws(Protocol):
    """What refinement needs to know of the rates. `Life` and `LinkedTypes` define these."""

    @property
    def pieces(self) -> tuple[Piece, ...]: ...
    @property
    def end(self) -> float: ...
    @property
    def scale(self) -> float: ...
    @property
    def tail_rate(self) -> float: ...
    @property
    def exact_tail(self) -> bool: ...
    def breaks(self, upto: float) -> Floats: ...


@dataclass(frozen=True, eq=False)
class PanelErrors:
    """What is wrong with a quadrature at one alpha. Errors are shares of each row's integral.

    Attributes
    ----------
    inside : (row, panel) array
        The error made in each panel.
    last_panel : (row,) array
        The share that lies in the last panel.
    round_off : (row,) array or float
        Noise beyond that of the rates themselves, which no refinement removes.
    steep : (panel,) array of bool
        Where the integrand lies in a thin layer at one end of the panel.
    falls : (panel,) array
        By how much its log falls over each panel.
    last_level : float
        The log of discounted survival at the last edge.
    last_sizes : (row,) array
        The log of the size against which errors count there; inf for an empty row.
    """

    inside: Floats
    last_panel: Floats
    round_off: Floats | float
    steep: Mask
    falls: Floats
    last_level: float
    last_sizes: Floats


class Transform(ABC):
    """The integrals of some rows against ``S(a) exp(-alpha a)``.

    A subclass builds the quadrature on given edges and estimates its errors. This class decides
    where the edges go.

    Attributes
    ----------
    laws : AgeLaws
    quadrature : AgeQuadrature
    error : (row,) array
        Relative, at the alpha last passed to `improve`.
    """

    # A panel whose error is too large is split at these shares of its width.
    SPLIT_AT: tuple[float, ...] = (0.25, 0.5, 0.75)

    def __init__(self, laws: AgeLaws, edges: Floats) -> None:
        self.laws = laws
        self._first_top = edges[-1]
        self._most_edges = len(edges) + MOST_ADDED_PANELS
        self._stretch = 4.0
        self._assessed: tuple[AgeQuadrature, complex] | None = None
        self._last_split: tuple[complex, float] = (math.nan, math.inf)  # alpha, and excess error
        has_curves = any(isinstance(piece, Curve) for piece in laws.pieces)
        self._noise = CURVE_NOISE if has_curves else LAW_NOISE
        self.quadrature = self._build(edges)
        self.error = np.zeros(len(self.quadrature.log_masses))

    @abstractmethod
    def _build(self, edges: Floats) -> AgeQuadrature:
        """The quadrature on these edges."""

    @abstractmethod
    def _needed_edges(self, low: float, high: float) -> Floats:
        """The edges that the rates call for between two ages. Others may be among them."""

    @abstractmethod
    def _panel_errors(self, alpha: complex, log_totals: Floats) -> PanelErrors:
        """The errors of the last quadrature built. `log_totals` is inf for an empty row."""

    @abstractmethod
    def _decay_of_rows(self) -> float:
        """The rate at which the slowest row times survival falls off at great ages, or inf."""

    @abstractmethod
    def _never_ends(self) -> bool:
        """Whether some are known to live, and to add to a row, at a constant rate for ever."""

    @cached_property
    def abscissa(self) -> float:
        """The abscissa of convergence: the integrals diverge left of this alpha."""
        if not self.quadrature.complete:
            return -self._decay_of_rows()
        tail = self.quadrature.tail
        return -math.inf if tail is None else -tail.decay

    @property
    def abscissa_error(self) -> float:
        """How far from the true abscissa a root may lie that cannot be told from it."""
        if self.quadrature.complete:
            tail = self.quadrature.tail
            return 0.0 if tail is None else 2 * tail.decay_error
        of_tail_rate = 0.0 if self.laws.exact_tail else TAIL_ERROR * abs(self.abscissa)
        return 1 / self.quadrature.edges[-1] + of_tail_rate

    def moments(self, alpha: float) -> LogMoments:
        """The integrals and their mean ages, on the quadrature as it stands."""
        return self.quadrature.moments(alpha)

    def resolve(self, alpha: complex, tolerance: float = FULL_ACCURACY) -> AgeQuadrature:
        """The quadrature, improved until it suits an alpha right of the abscissa."""
        for _ in range(MOST_REFINEMENTS):
            if not self.improve(alpha, tolerance):
                break
        return self.quadrature

    def improve(self, alpha: complex, tolerance: float = FULL_ACCURACY) -> bool:
        """Set `error` for this alpha, take one step to lower it if need be, and say whether."""
        quadrature = self.quadrature
        if self._assessed == (quadrature, alpha):
            return False
        self._assessed = (quadrature, alpha)
        log_totals, mean_ages = quadrature.moments(alpha.real)
        present = stands_for_positive(log_totals)
        # Rounding an exponent of this size moves the integrand by as many units of round-off.
        exponents = abs(alpha) * mean_ages + np.abs(log_totals) * present
        noise = self._noise + 4 * EPS * exponents + self._tail_round_off(alpha.real, log_totals)
        self.error = noise
        if len(quadrature.edges) == 1:
            return False

        with np.errstate(all="ignore"):
            errors = self._panel_errors(alpha, np.where(present, log_totals, np.inf))
            left_out = self._left_out(errors)
        noise = noise + errors.round_off
        self.error = noise + errors.inside.sum(axis=1) + left_out
        allowed = np.maximum(tolerance, _worth_reaching(noise))
        splits = self._splits(alpha, errors, allowed)
        top = quadrature.edges[-1]
        if not quadrature.complete and (np.any(left_out > allowed) or self._outlived(alpha.real, errors)):
            top = self._next_top()
        if top == quadrature.edges[-1] and not splits.size:
            return False
        self._rebuild(splits, top)
        return True

    def extend(self) -> bool:
        """Take in greater ages, and say whether any were left."""
        top = self._next_top()
        if top <= self.quadrature.edges[-1]:
            return False
        self._rebuild(np.empty(0), top)
        return True

    def converges(self, alpha: float) -> bool:
        """Whether the integrals are finite at this alpha. If so, they are left resolved for it."""
        if alpha > 0 or alpha > self.abscissa:
            self.resolve(alpha)
            return True
        if alpha < self.abscissa or self.quadrature.tail is not None or self._never_ends():
            return False
        self.resolve(alpha)
        return not self.diverges_at_abscissa()

    def diverges_at_abscissa(self) -> bool:
        """Whether an integral is infinite at the abscissa, judged by the last two octaves of age."""
        quadrature = self.quadrature
        if quadrature.complete:
            return quadrature.tail is not None
        ages = quadrature.ages
        logs = quadrature.log_masses - self.abscissa * ages

        def octave_below(age: float) -> float:
            return np.logaddexp.reduce(logs[:, (ages > age / 2) & (ages < age)], axis=None)

        top = quadrature.edges[-1]
        return bool(octave_below(top) > max(octave_below(top / 2) - LEVEL_OCTAVES, LOG_ZERO / 2))

    def _tail_round_off(self, alpha: float, log_totals: Floats) -> Floats | float:
        """The relative noise that a tail in closed form adds to that of the rates."""
        return 0.0

    def _bears_for_ever(self, life: Life) -> bool:
        """Whether those who live long enough still have viable offspring at any age."""
        divides = any(map(self._lasts, life.division.pieces)) and self._lasts(life.offspring)
        viable = not life.links or any(all(map(self._lasts, link)) for link in life.links)
        return viable and (divides or any(map(self._lasts, life.fertility.pieces)))

    def _lasts(self, factor: Factor) -> bool:
        """Whether a number or a function of age is still positive at great ages."""
        if not isinstance(factor, Piece):
            return factor != 0
        great_age = np.array([1e4 * self._first_top])
        return factor.tail_rate() > 0 or bool(factor.rate(great_age)[0] > 0)

    def _left_out(self, errors: PanelErrors) -> Floats | float:
        """A bound on the share past the last edge: the last panel's density, over ten ranges."""
        if self.quadrature.complete:
            return 0.0
        edges = self.quadrature.edges
        return 10 * errors.last_panel * edges[-1] / (edges[-1] - edges[-2])

    def _outlived(self, alpha: float, errors: PanelErrors) -> bool:
        """Whether enough pass the last edge for later events to matter, though none is in sight."""
        smallest = errors.last_sizes.min()
        if not errors.last_level > min(smallest, 0) + math.log(EPS):
            return False
        nothing_seen = smallest == np.inf
        return bool(alpha > 0 or alpha > -self.laws.tail_rate or nothing_seen)

    def _splits(self, alpha: complex, errors: PanelErrors, allowed: Floats) -> Floats:
        """New edges within the panels whose errors matter."""
        edges = self.quadrature.edges
        excess = (errors.inside / allowed[:, None]).max(axis=0) * splittable(edges)
        total = float(excess.sum())
        if total <= 1 or len(edges) > self._most_edges:
            return np.empty(0)
        # Far smaller errors than the worst wait their turn, since mending that may remove them.
        chosen = excess > max(1 / len(excess), excess.max() * 1e-9)
        steep = np.flatnonzero(chosen & errors.steep)
        small = errors.inside.sum(axis=1).max() < LARGEST_NOISE
        if small and not steep.size and self._stalled(alpha, total):
            return np.empty(0)
        self._last_split = (alpha, math.inf if steep.size else total)
        widths = np.diff(edges)
        even = edges[:-1][chosen, None] + widths[chosen, None] * np.array(self.SPLIT_AT)
        graded = [_graded(edges[at], edges[at + 1], errors.falls[at]) for at in steep]
        return np.concatenate([even.ravel(), *graded])

    def _stalled(self, alpha: complex, excess: float) -> bool:
        """Whether the last splits hardly lowered the error, here in units of what is allowed."""
        last_alpha, last_excess = self._last_split
        same_alpha = abs(alpha - last_alpha) <= 1e-9 * abs(alpha)
        return same_alpha and last_excess / 1.5 < excess < 1e6

    def _next_top(self) -> float:
        """The next last edge: a power of two times the present one, unless life ends first."""
        top = self.quadrature.edges[-1]
        if self.quadrature.complete:
            return top
        limit = self._first_top * OLDEST
        # The tail rate may be costly to find, and the first two extensions are short anyway.
        if self._stretch > 16 and 0 < self.laws.tail_rate < math.inf:
            farthest = FARTHEST_AGE if self.laws.exact_tail else FARTHEST_AGE_IF_ESTIMATED
            limit = min(limit, farthest / self.laws.tail_rate)
        stretch = self._stretch
        self._stretch = min(4 * stretch, LONGEST_STRETCH)
        if limit < 2 * top:
            return top
        stretch = min(stretch, 2.0 ** math.floor(math.log2(limit / top)))
        return min(top * stretch, self.laws.end)

    def _rebuild(self, splits: Floats, top: float) -> None:
        parts = [self.quadrature.edges, splits]
        last = self.quadrature.edges[-1]
        if top > last:
            octaves = last * 2.0 ** np.arange(1, math.log2(top / last))
            parts += [octaves, self._needed_edges(last, top)]
        self.quadrature = self._build(edges_up_to(top, *parts))


def edges_up_to(top: float, *parts: Floats) -> Floats:
    """The distinct ages among the parts that lie below `top`, sorted, and then `top`."""
    edges = np.unique(np.concatenate([*parts, [top]]))
    return edges[edges <= top]


def splittable(edges: Floats) -> Mask:
    """(panel,): whether the parts of a panel would still be wide enough for their nodes."""
    return np.diff(edges) > 8 * NARROW_PANEL * edges[1:]


def _graded(low: float, high: float, fall: float) -> Floats:
    """Edges that halve the distance to the end of a panel at which a steep integrand is large."""
    halvings = np.arange(3, math.log2(min(abs(fall) + 1, 2.0**40)))
    distances = (high - low) * 0.5**halvings
    return low + distances if fall > 0 else high - distances


def _worth_reaching(noise: Floats) -> Floats:
    """The panels' error at which refinement may end: the noise, or less if the two together would bring a warning."""
    room = WARNED_ERROR - noise
    return np.where(room > noise / 10, np.minimum(noise, room), noise)
