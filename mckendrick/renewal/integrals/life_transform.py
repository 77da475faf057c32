"""The Laplace transforms of the events in the life of a type that does not switch."""

import math
from collections.abc import Sequence

import numpy as np

from ..._util.checks import Floats
from ...model.life import Life
from ...model.piece import OLDEST, Steps
from ...model.waiting import Waiting
from ..finite_logs import bounded_exp
from .life_quadrature import LifeQuadrature, RowKind, atom_edges, bears_continuously, counts_time, life_quadrature
from .transform import MOST_LOG_CHANGE, PanelErrors, Transform, edges_up_to, splittable


class LifeTransform(Transform):
    """The integrals of one life's rows against ``S(a) exp(-alpha a)``.

    Parameters
    ----------
    life : Life
    kinds : sequence of RowKind
        What the rows count.
    cuts : array, optional
        Sorted ages to have as edges.
    from_each_cut : bool
        Whether to resolve the integral from each cut onward, however few individuals get there.
    truncated : bool
        Whether to leave out all ages past the last cut, or past `first_range` if that is later.
    """

    quadrature: LifeQuadrature

    def __init__(
        self,
        life: Life,
        kinds: Sequence[RowKind] = (RowKind.BIRTHS,),
        cuts: Floats | None = None,
        *,
        from_each_cut: bool = False,
        truncated: bool = False,
    ) -> None:
        cuts = np.empty(0) if cuts is None else cuts
        self.life = life
        self._kinds = kinds
        self._truncated = truncated
        self._starts = np.append(0.0, cuts) if from_each_cut else None
        if counts_time(kinds) or bears_continuously(life):
            top = min(max([first_range(life), *cuts[-1:]]), life.end)
            edges = edges_up_to(top, np.zeros(1), self._needed_edges(0.0, top), cuts)
        else:
            edges = np.zeros(1)
        super().__init__(life, edges)

    def _build(self, edges: Floats) -> LifeQuadrature:
        return life_quadrature(self.life, self._kinds, edges, self._truncated)

    def _needed_edges(self, low: float, high: float) -> Floats:
        return np.append(self.life.edges(high), atom_edges(self.life))

    def _panel_errors(self, alpha: complex, log_totals: Floats) -> PanelErrors:
        quadrature = self.quadrature
        edges = quadrature.edges
        nodes = quadrature.by_panel(quadrature.ages)
        levels = quadrature.log_survival_at_ends - alpha.real * np.array([edges[:-1], edges[1:]])
        sizes = self._sizes(log_totals, levels[0])
        discounted = bounded_exp(quadrature.log_survival - alpha.real * nodes - sizes[:, :, None])
        waves = np.exp(-1j * alpha.imag * nodes) if alpha.imag else 1.0
        errors = np.abs((quadrature.error_weights * discounted * waves).sum(axis=2))

        falls = levels[0] - levels[1]
        steep = splittable(edges) & (np.abs(falls) + abs(alpha.imag) * np.diff(edges) > MOST_LOG_CHANGE)
        if steep.any():
            # Both rules may have missed the integrand, so all that the panel could hold is error.
            bounds = quadrature.weights.sum(axis=2) * bounded_exp(levels.max(axis=0) - sizes)
            errors = np.where(steep, np.fmax(errors, bounds), errors)
        last_panel = (quadrature.weights[:, -1] * discounted[:, -1]).sum(axis=1)
        return PanelErrors(errors, last_panel, 0.0, steep, falls, levels[1, -1], sizes[:, -1])

    def _sizes(self, log_totals: Floats, levels: Floats) -> Floats:
        """(row, panel): the log of the size against which each panel's error counts."""
        if self._starts is None:
            return log_totals[:, None]
        lower_edges = self.quadrature.edges[:-1]
        latest_start = self._starts[np.searchsorted(self._starts, lower_edges, side="right") - 1]
        level_there = levels[np.searchsorted(lower_edges, latest_start)]
        return log_totals[:, None] + np.minimum(level_there, 0)

    def _decay_of_rows(self) -> float:
        life = self.life
        if life.tail_rate == math.inf or counts_time(self._kinds):
            return life.tail_rate
        return life.tail_rate if self._bears_for_ever(life) else math.inf

    def _never_ends(self) -> bool:
        life = self.life
        immortal = life.exit.constant_from < math.inf and not life.tail_rate
        return immortal and (RowKind.TIME in self._kinds or life.fertility.tail_rate() > 0)


def first_range(life: Life) -> float:
    """An age that few outlive, found cheaply, or from which nothing changes."""
    if life.constant_from < math.inf:
        return life.constant_from
    top = life.end
    for piece in life.exit.pieces:
        if isinstance(piece, Waiting):
            top = min(top, 1.5 * piece.edges(0.0)[-1])
        elif isinstance(piece, Steps):
            top = min(top, float(piece.age_at(np.array(50.0))))
        else:
            top = min(top, life.reach(100.0))
    if top >= OLDEST:
        top = min(life.horizon, 64 * life.scale)
    # Tables and atoms are taken whole: their last entries cannot be guessed from the first.
    stated = [piece.constant_from for piece in life.pieces if piece.constant_from < math.inf]
    return max(top, 1.5 * max([0.0, *stated, *life.atom_ages[-1:]]))
