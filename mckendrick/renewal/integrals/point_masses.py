"""Rows times survival as masses at fixed ages, so that a new alpha costs one exponential."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ..._util.checks import Floats
from ..finite_logs import EPS, LOG_ZERO, bounded_exp
from .kronrod import NODES

Complexes = NDArray[np.complex128]

# In a panel this much narrower than its position, rounding moves the nodes too far for any rule.
NARROW_PANEL = 1e-13


class LogMoments(NamedTuple):
    """For each row: the log of a discounted integral, and the mean age under it."""

    logs: Floats
    ages: Floats


class ClosedForm(Protocol):
    """A part of the integrals that is exp(-alpha start) times a rational function of alpha."""

    @property
    def start(self) -> float:
        """The age from which it counts."""

    @property
    def poles(self) -> list[complex]:
        """Its poles, each as often as its order."""

    def at(self, alphas: Complexes, scale: Floats) -> tuple[Complexes, Complexes]:
        """(alpha, row) twice: the values over exp(scale), and their derivatives by alpha."""

    def round_off(self, alpha: complex, scale: Floats) -> Floats:
        """(row,): the absolute error of those values."""


class TailIntegrals(ClosedForm, Protocol):
    """The integrals over all ages from `start` on, where no rate changes any more."""

    @property
    def decay(self) -> float:
        """The rate at which the slowest row falls off. The integrals diverge at minus this."""

    @property
    def decay_error(self) -> float:
        """The absolute error of that rate."""

    @property
    def event_rate(self) -> float:
        """About how often the events that are counted happen."""

    def moments(self, alpha: float) -> LogMoments:
        """For an alpha at which the integrals converge."""


@dataclass(frozen=True, eq=False)
class ExponentialTail:
    """Rows that are ``exp(logs - decay * (age - start))`` from the age `start` on."""

    start: float
    logs: Floats
    decay: float

    @property
    def poles(self) -> list[complex]:
        return [-self.decay]

    @property
    def decay_error(self) -> float:
        return 8 * EPS * self.decay

    @property
    def event_rate(self) -> float:
        return float(np.exp(self.logs.max()))

    def moments(self, alpha: float) -> LogMoments:
        fall = alpha + self.decay
        logs = self.logs - alpha * self.start - np.log(fall)
        return LogMoments(logs, np.full(len(logs), self.start + 1 / fall))

    def at(self, alphas: Complexes, scale: Floats) -> tuple[Complexes, Complexes]:
        fall = (alphas + self.decay)[:, None]
        values = np.exp(self.logs - scale - alphas[:, None] * self.start) / fall
        return values, -values * (self.start + 1 / fall)

    def round_off(self, alpha: complex, scale: Floats) -> Floats:
        fall = max(abs(alpha + self.decay), 1e-300)
        size = bounded_exp(self.logs - scale - alpha.real * self.start) / fall
        return 8 * EPS * (1 + abs(alpha) * self.start) * size


@dataclass(frozen=True, eq=False)
class AgeQuadrature:
    """Gauss-Kronrod panels, atoms, and a tail in closed form.

    Attributes
    ----------
    edges : (panel + 1,) array
    ages : (point,) array
        The nodes of all panels, and then the atoms.
    log_masses : (row, point) array
        The log of weight times row times survival.
    tail : TailIntegrals or None
        What lies past the last edge, if the rates are constant there and any row goes on.
    complete : bool
        Whether nothing is left out past the last edge.
    """

    edges: Floats
    ages: Floats
    log_masses: Floats
    tail: TailIntegrals | None
    complete: bool

    @property
    def node_count(self) -> int:
        """How many of the points are nodes."""
        return (len(self.edges) - 1) * len(NODES)

    @property
    def atom_ages(self) -> Floats:
        """The ages of the other points."""
        return self.ages[self.node_count :]

    def by_panel(self, values: Floats) -> Floats:
        """(..., panel, node): the nodes' part of values by point (..., point)."""
        shape = (*values.shape[:-1], len(self.edges) - 1, len(NODES))
        return values[..., : self.node_count].reshape(shape)

    def log_tail(self, alpha: float) -> Floats:
        """(row,): the log of the integral past the last edge."""
        if self.tail is None:
            return np.full(len(self.log_masses), LOG_ZERO)
        return self.tail.moments(alpha).logs

    def moments(self, alpha: float) -> LogMoments:
        """The integrals discounted at the rate alpha, and their mean ages."""
        logs = self.log_masses - alpha * self.ages
        scale = logs.max(axis=1, initial=LOG_ZERO)
        if self.tail is None and not self.ages.size:
            return LogMoments(scale, np.zeros(len(scale)))
        if self.tail is not None:
            tail = self.tail.moments(alpha)
            scale = np.maximum(scale, tail.logs)
        logs -= scale[:, None]
        masses = np.exp(logs, out=logs)
        total = masses.sum(axis=1)
        first_moment = masses @ self.ages
        if self.tail is not None:
            tail_mass = np.exp(tail.logs - scale)
            total += tail_mass
            first_moment += tail_mass * tail.ages
        return LogMoments(scale + np.log(total), first_moment / total)
