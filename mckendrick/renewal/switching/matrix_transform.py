"""The Laplace transforms of the events among linked types, with an estimate of their errors.

Survival is carried from panel to panel. Each panel's error is the difference of two schemes, and
counts by what it would add to the integrals later. That is the dual-weighted residual (Estep,
SIAM J. Numer. Anal. 32, 1995), and it spares the ages and types that do not matter.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._util.checks import Floats, Ints, show
from ..._util.errors import NotApplicable
from ..._util.graphs import reached_from
from ..finite_logs import EPS, LARGEST_EXPONENT, LOG_ZERO, Mask, as_scale, bounded_exp, finite_log
from ..integrals.kronrod import NODES, nodes_between
from ..integrals.point_masses import AgeQuadrature
from ..integrals.transform import MOST_LOG_CHANGE, PanelErrors, Transform, edges_up_to, splittable
from .galerkin import COARSE, FINE
from .linked_types import INSTANT_WIDTH, LinkedTypes
from .matrix_tail import MatrixTail, matrix_tail
from .propagators import Propagators, propagators

# A quadrature holds no more masses than this: one for each node and each pair of types.
MOST_MASSES = 20_000_000
# The round-off of crossing a panel, and that of each event in it, in units of EPS.
ROUND_OFF_PER_PANEL = 0.5
ROUND_OFF_PER_EVENT = 8.0


@dataclass(frozen=True, eq=False)
class _Survival:
    """Survival at each edge, after its atom, as ``exp(log_scales) * matrices``.

    Attributes
    ----------
    matrices : (edge, type, newborn) array
    log_scales : (edge,) array
    divisors : (panel,) array
        By what the matrix was divided at the end of each panel, to keep its largest entry at 1.
    atom_at : dict
        By edge, the number of the atom there.
    atom_masses : (atom, counted, newborn) array
        On the scale of their edges.
    """

    matrices: Floats
    log_scales: Floats
    divisors: Floats
    atom_at: dict[int, int]
    atom_masses: Floats


class MatrixTransform(Transform):
    """The births, or the time lived, of individuals who start as each of some linked types.

    Row ``counted * types + place`` is for those who start at that place, and for the `counted`-th
    of the daughter types, or of the types that the time is spent in.

    Parameters
    ----------
    linked : LinkedTypes
    daughters : array or None
        The sorted types whose births are counted. None counts time.
    start : float
        The age at which they start, after any atom there. The discount is still from age 0.
    cut : float, optional
        An age past which all is left out on purpose.
    closed_form : bool
        Whether ages with constant rates are a `MatrixTail`, and not panels.
    past_poles : bool
        Whether it will be resolved left of that tail's poles.
    """

    laws: LinkedTypes
    # The schemes are of so high an order that halving a panel gains six digits.
    SPLIT_AT = (0.5,)

    def __init__(
        self,
        linked: LinkedTypes,
        daughters: Ints | None,
        start: float = 0.0,
        *,
        cut: float | None = None,
        closed_form: bool = True,
        past_poles: bool = False,
    ) -> None:
        self.laws = linked
        self._daughters = daughters
        self._cut = cut
        self._closed_from = linked.constant_from if closed_form and cut is None else math.inf
        self._past_poles = past_poles
        self._panels: Propagators | None = None
        edges = self._first_edges(start)
        size = len(linked.types)
        counted = size if daughters is None else len(daughters)
        most_panels = MOST_MASSES // (len(NODES) * size * max(size, counted))
        if len(edges) - 1 > most_panels:
            raise _too_large(linked, len(edges) - 1, most_panels)
        self._atom_counts = np.zeros((len(linked.atom_ages), counted, size))
        if daughters is not None:
            self._atom_counts = linked.by_daughter(linked.atom_steps.newborns, linked.atom_ages, daughters)
        super().__init__(linked, edges)
        self._most_edges = min(self._most_edges, most_panels)

    @property
    def daughters(self) -> Ints:
        """The types whose births are counted. There are none if time is."""
        return np.empty(0, dtype=np.intp) if self._daughters is None else self._daughters

    @property
    def log_survival(self) -> Floats:
        """(edge,): the log of the largest entry of survival at the quadrature's edges."""
        return self._survival.log_scales

    def _first_edges(self, start: float) -> Floats:
        after_start = start * (1 + INSTANT_WIDTH)  # Some who start may be overdue.
        if self._cut is not None:
            top = self._cut
        elif self._closed_from < math.inf:
            top = self._closed_from
        else:
            top = max(self.laws.first_range(), 1.5 * start)
        top = max(min(top, self.laws.end), after_start)
        if top == start:
            return np.array([start])
        shortest = max(self.laws.scale, top * 2.0**-60)
        quarterings = top * 0.25 ** np.arange(1, math.log(top / min(shortest, top), 4) + 1)
        edges = edges_up_to(top, np.array([start, after_start]), quarterings, self._needed_edges(start, top))
        return edges[edges >= start]

    def _needed_edges(self, low: float, high: float) -> Floats:
        edges = self.laws.edges(low, high)
        return edges[edges > low]

    def _build(self, edges: Floats) -> AgeQuadrature:
        if len(edges) > 1:
            self._panels = propagators(self.laws, self._daughters, edges, self._panels)
        self._survival = survival = self._carry_survival(edges)
        with_atoms = list(survival.atom_at)
        ages = np.append(nodes_between(edges), edges[with_atoms])
        nodes = len(ages) - len(with_atoms)
        masses = np.empty((len(ages), *survival.atom_masses.shape[1:]))
        log_scales = np.empty(len(ages))
        masses[nodes:] = survival.atom_masses
        log_scales[nodes:] = survival.log_scales[with_atoms]
        if self._panels is not None:
            self._masses = masses[:nodes].reshape(self._panels.masses.shape)
            np.matmul(self._panels.masses, survival.matrices[:-1, None], out=self._masses)
            log_scales[:nodes] = np.ravel(survival.log_scales[:-1, None] - self._panels.decay[:, None] * NODES)
        # A panel that is too wide may have negative masses. They count among its errors.
        np.abs(masses, out=masses)
        log_masses = finite_log(masses.reshape(len(ages), math.prod(masses.shape[1:])))
        log_masses += log_scales[:, None]

        top = edges[-1]
        last = survival.matrices[-1]
        complete = self._cut is not None or top >= self.laws.end or not last.any()
        tail = None
        if not complete and top >= self._closed_from:
            complete = True
            tail = matrix_tail(self.laws, self._daughters, top, last, survival.log_scales[-1], self._past_poles)
        return AgeQuadrature(edges, ages, log_masses.T, tail, complete)

    def _carry_survival(self, edges: Floats) -> _Survival:
        size = len(self.laws.types)
        atom_ages = self.laws.atom_ages
        ahead = (atom_ages > edges[0]) | (edges[0] == 0)
        atoms = np.flatnonzero(ahead & (atom_ages <= edges[-1]))
        atom_at = dict(zip(np.searchsorted(edges, atom_ages[atoms]).tolist(), atoms.tolist(), strict=True))
        matrices = np.empty((len(edges), size, size))
        divisors = np.ones(len(edges) - 1)
        arrivals = []
        survival = np.eye(size)
        for edge in range(len(edges)):
            if edge and self._panels is not None:
                survival = self._panels.exits[edge - 1] @ survival
                divisors[edge - 1] = np.abs(survival).max() or 1.0
                survival /= divisors[edge - 1]
            if edge in atom_at:
                arrivals.append(survival)
                survival = self.laws.atom_steps.moves[atom_at[edge]] @ survival
            matrices[edge] = survival
        decay = 0.0 if self._panels is None else self._panels.decay
        log_scales = np.append(0.0, np.cumsum(np.log(divisors) - decay))
        atom_masses = self._atom_counts[atoms] @ np.reshape(arrivals, (-1, size, size))
        return _Survival(matrices, log_scales, divisors, atom_at, atom_masses)

    def _tail_round_off(self, alpha: float, log_totals: Floats) -> Floats | float:
        tail = self.quadrature.tail
        if tail is None or self._past_poles:
            return 0.0
        return np.fmin(tail.round_off(alpha, as_scale(log_totals)), 1)

    def _panel_errors(self, alpha: complex, log_totals: Floats) -> PanelErrors:
        panels = self._panels
        assert panels is not None
        edges = self.quadrature.edges
        # Sizes are in units of the largest integral, and discounted to age 0.
        log_unit = max(log_totals[log_totals < np.inf], default=0.0)
        levels = self.log_survival - alpha.real * edges - log_unit
        falls = panels.decay + alpha.real * np.diff(edges)
        steep = splittable(edges) & (np.abs(falls) > MOST_LOG_CHANGE)
        errors, round_off, in_last_panel = self._absolute_errors(panels, alpha.real, levels, falls, steep)

        # Rows that are lost in underflow are held to the size at which it begins.
        log_sizes = np.maximum(log_totals, log_unit - LARGEST_EXPONENT)
        per_row = np.exp(log_unit - log_sizes)
        # Fast rates settle in a thin layer after the start, and after each jump or atom.
        fastest = panels.generator.max(axis=(1, 2))
        jumps = np.append(edges[0], self.laws.breaks(edges[-1]))
        after_jump = np.isin(edges[:-1], np.append(jumps, jumps * (1 + INSTANT_WIDTH)))
        layered = after_jump & (fastest > MOST_LOG_CHANGE) & ~steep
        anybody_left = self._survival.matrices[-1].any()
        return PanelErrors(
            inside=(errors.reshape(len(falls), -1) * per_row).T,
            last_panel=in_last_panel.ravel() * per_row,
            round_off=round_off.ravel() * per_row,
            steep=steep | layered,
            falls=np.where(layered, fastest, falls),
            last_level=levels[-1] + log_unit if anybody_left else LOG_ZERO,
            last_sizes=log_sizes,
        )

    def _absolute_errors(
        self, panels: Propagators, alpha: float, levels: Floats, falls: Floats, steep: Mask
    ) -> tuple[Floats, Floats, Floats]:
        """By (counted, newborn): each panel's error, all round-off, and what the last panel holds.

        `levels` are the logs of discounted survival at the edges, and `falls` their common fall.
        """
        entering = self._survival.matrices[:-1]
        discounts = bounded_exp(levels[:-1, None] - falls[:, None] * FINE.rule.nodes)
        coarse_discounts = bounded_exp(levels[:-1, None] - falls[:, None] * COARSE.rule.nodes)
        within = _sum_nodes(discounts, panels.masses)
        coarse_within = _sum_nodes(coarse_discounts, panels.coarse_masses)
        from_entry, from_exit = self._futures(alpha, levels, within)
        held = _sum_nodes(discounts, self._masses)

        counted_wrongly = np.abs((within - coarse_within) @ entering)
        passed_on_wrongly = np.abs(from_exit) @ np.abs((panels.exits - panels.coarse_exits) @ entering)
        made_positive = np.abs(held - within @ entering)
        errors = counted_wrongly + passed_on_wrongly + made_positive
        # Both schemes may have missed a steep integrand, so all that the panel could hold is error.
        peaks = bounded_exp(levels[:-1] + np.maximum(-falls, 0))
        errors[steep] = np.fmax(errors[steep], self._masses[steep].sum(axis=1) * peaks[steep, None, None])

        events = panels.generator @ np.abs(panels.presence @ entering)
        shaken = ROUND_OFF_PER_PANEL * np.abs(entering) + ROUND_OFF_PER_EVENT * events
        return errors, EPS * (np.abs(from_entry) @ shaken).sum(axis=0), held[-1]

    def _futures(self, alpha: float, levels: Floats, within: Floats) -> tuple[Floats, Floats]:
        """(panel, counted, type) twice: what is yet to be counted, per unit of a panel's survival.

        The first is from the panel's start, and the second from its end.
        """
        assert self._panels is not None
        survival = self._survival
        weights = bounded_exp(levels)
        future = np.zeros(within.shape[1:])
        tail = self.quadrature.tail
        if isinstance(tail, MatrixTail):
            future[:, tail.places] = tail.future(alpha) * weights[-1]
        from_entry, from_exit = np.empty((2, *within.shape))
        for panel in reversed(range(len(within))):
            atom = survival.atom_at.get(panel + 1)
            if atom is not None:
                future = future @ self.laws.atom_steps.moves[atom] + self._atom_counts[atom] * weights[panel + 1]
            from_exit[panel] = future / survival.divisors[panel]
            from_entry[panel] = future = within[panel] + from_exit[panel] @ self._panels.exits[panel]
        return from_entry, from_exit

    def _decay_of_rows(self) -> float:
        linked = self.laws
        if self._daughters is None:
            return linked.tail_rate
        # Past the end of a law of division, those who switch in still divide.
        bearing = [self._bears_for_ever(life) or life.division.end < math.inf for life in linked.lives]
        lasting = [
            way for way in linked.ways_out if way.target is not None and any(map(self._lasts, way.hazard.pieces))
        ]
        sources = np.array([way.source for way in lasting], dtype=np.intp)
        targets = np.array([way.target for way in lasting], dtype=np.intp)
        useful = reached_from(np.flatnonzero(bearing), targets, sources, len(bearing))
        return linked.survivors_among(linked.types[useful].tolist()).tail.rate

    def _never_ends(self) -> bool:
        survivors = self.laws.survivors
        if survivors.tail.rate or survivors.fades:
            return False
        lives = [self.laws.cycle.lives[at] for at in survivors.members]
        return self._daughters is None or any(life.fertility.tail_rate() > 0 for life in lives)


def _sum_nodes(factors: Floats, masses: Floats) -> Floats:
    """(panel, counted, type): the masses times a factor (panel, node), summed over the nodes."""
    flat = factors[:, None, :] @ masses.reshape(*factors.shape, -1)
    return flat.reshape(len(masses), *masses.shape[2:])


def _too_large(linked: LinkedTypes, panels: int, most_panels: int) -> NotApplicable:
    name = show(linked.cycle.types[linked.types[0]])
    return NotApplicable(
        f"M_alpha is too large: switching links {len(linked.types)} types with {name}, and their rates need "
        f"{panels} panels of age, past the limit of {most_panels} for so many types. "
        'Use growth_rate(method="eigen") or solve, or fewer types, atoms and breaks.'
    )
