"""The integrals of linked types over the ages at which no rate changes any more.

With G the constant generator, R what is counted and P the survival at the age s where they begin,
they are exp(-alpha s) R (alpha - G)^-1 P.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._util.checks import Floats, Ints
from ..._util.graphs import reached_from
from ..finite_logs import EPS, LOG_ZERO, bounded_exp, finite_log
from ..integrals.point_masses import Complexes, LogMoments
from .galerkin import FINE
from .linked_types import LinkedTypes
from .panel_rates import panel_rates

# An eigenvalue is right to about this many round-offs of the generator's largest entry.
EIGENVALUE_ROUND_OFFS = 16


@dataclass(frozen=True, eq=False)
class MatrixTail:
    """The closed form, among the `places` that hold somebody and lead to something counted.

    Rows are in the order of a `MatrixTransform`.

    Attributes
    ----------
    start : float
    places : (type,) array
    generator : (type, type) array
    counted : (counted, type) array
    survival : (type, newborn) array
        Over exp(log_scale).
    past_poles : bool
        Whether it will be used left of its poles. Its `moments` then serve only to weigh errors,
        and keep their distance from the poles.
    """

    start: float
    places: Ints
    generator: Floats
    counted: Floats
    survival: Floats
    log_scale: float
    past_poles: bool

    @cached_property
    def poles(self) -> list[complex]:
        return [pole if pole.imag else pole.real for pole in np.linalg.eigvals(self.generator).tolist()]

    @cached_property
    def decay_error(self) -> float:
        return EIGENVALUE_ROUND_OFFS * EPS * float(np.abs(self.generator).max())

    @cached_property
    def decay(self) -> float:
        # It is rounded down, so that no alpha right of the abscissa is left of a pole.
        return max(-max(np.real(self.poles)) - self.decay_error, 0.0)

    @property
    def event_rate(self) -> float:
        return float(self.counted.max())

    def future(self, alpha: float) -> Floats:
        """(counted, type): the discounted integrals per individual of each type at `start`."""
        return self.counted @ self._resolvent(alpha)

    def moments(self, alpha: float) -> LogMoments:
        resolvent = self._resolvent(alpha)
        time_spent = resolvent @ self.survival
        totals = _as_rows(self.counted @ time_spent)
        waits = _as_rows(self.counted @ resolvent @ time_spent)
        logs = np.maximum(finite_log(totals) + self.log_scale - alpha * self.start, LOG_ZERO)
        return LogMoments(logs, self.start + np.divide(waits, totals, out=np.zeros(len(totals)), where=totals > 0))

    def at(self, alphas: Complexes, scale: Floats) -> tuple[Complexes, Complexes]:
        resolvents = self._inverses(alphas)
        future = self.counted @ resolvents
        sizes = np.exp(self.log_scale - scale - alphas[:, None] * self.start)
        values = _as_rows(future @ self.survival) * sizes
        return values, -self.start * values - _as_rows(future @ resolvents @ self.survival) * sizes

    def round_off(self, alpha: complex, scale: Floats) -> Floats:
        # Each entry of alpha - G is uncertain by a few round-offs of its own size.
        resolvent = self._inverses(np.array([alpha]))[0]
        entries = np.abs(self.generator) + abs(alpha) * np.eye(len(self.places))
        future = np.abs(self.counted @ resolvent)
        shaken = entries @ np.abs(resolvent @ self.survival) + (1 + abs(alpha) * self.start) * self.survival
        return 4 * EPS * _as_rows(future @ shaken) * bounded_exp(self.log_scale - scale - alpha.real * self.start)

    def _resolvent(self, alpha: float) -> Floats:
        """(alpha - G)^-1, which is the discounted time to be spent in each type."""
        if self.past_poles:
            alpha = max(alpha, self.event_rate)
        elif not self.decay:
            alpha = max(alpha, self.decay_error)
        return np.abs(self._inverses(np.array([alpha]))[0])

    def _inverses(self, alphas: np.ndarray) -> np.ndarray:
        matrices = alphas[:, None, None] * np.eye(len(self.places)) - self.generator
        try:
            return np.linalg.inv(matrices)
        except np.linalg.LinAlgError:  # An alpha lies exactly on a pole.
            return np.full_like(matrices, np.nan)


def matrix_tail(
    linked: LinkedTypes, daughters: Ints | None, start: float, survival: Floats, log_scale: float, past_poles: bool
) -> MatrixTail | None:
    """The tail from the survival at `start`, or None if nothing more is counted."""
    low = np.array([start * (1 + 1e-9)])  # past any jump at `start` itself
    width = start or min(linked.scale, 1.0)
    rates = panel_rates(linked, daughters, low, low + width, FINE.rule)
    generator = rates.generator[0, 0] / width
    counted = rates.counted[0, 0] / width

    # Whoever enters an overdue type passes through it at once.
    overdue = rates.overdue[0]
    passing = np.eye(len(overdue))
    passing[overdue] = np.linalg.solve(-generator[np.ix_(overdue, overdue)], generator[overdue]) * ~overdue
    generator = generator @ passing * ~overdue[:, None]
    counted = counted @ passing

    targets, sources = np.nonzero(generator)
    occupied = reached_from(np.flatnonzero(survival.any(axis=1)), sources, targets, len(overdue))
    useful = reached_from(np.flatnonzero(counted.any(axis=0)), targets, sources, len(overdue))
    places = np.intersect1d(occupied, useful)
    if not places.size:
        return None
    generator = generator[np.ix_(places, places)]
    return MatrixTail(start, places, generator, counted[:, places], np.abs(survival[places]), log_scale, past_poles)


def _as_rows(matrices: np.ndarray) -> np.ndarray:
    return matrices.reshape(*matrices.shape[:-2], -1)
