"""The upwind step under constant laws, seen from the births alone.

Below its birth rows the step is a shift, so cell i holds the survivors of those born i + 1 steps ago. With B[n] for the
birth rates (type, node) of step n, and the `overlaps` of the basis, the step is therefore

    B[n] = links (sum over cells i of  next W[i] B[n - i] + same W[i] B[n - i - 1]),

where W[i] holds the moments over cell i of a newborn's births. The last cell is open-ended: its laws hold for ever.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._util.checks import Floats, Ints
from ..._util.graphs import strong_classes
from ..._util.log_sums import peak, safe_log
from ..._util.perron import DENSE_TYPES, perron
from ..laws import Laws
from ..planning.resolution import Resolution
from ..scheme.basis import basis_of
from .cell_fates import CellFates, cell_fates, places_in_groups

# The sum over an open-ended cell diverges at a pole. It is taken no closer to it than this share.
POLE_MARGIN = 4e-15
# A group's births are kept within exp(this) of the largest, so that underflow cuts no link between types.
LOG_RANGE = 600.0
# Round-off in the number of daughters that a newborn has.
BIRTHS_ROUND_OFF = 3e-15
# With switching, all passes integrate up to an infinite hazard on much the same pieces, and share about this error.
POLE_ERROR = 1e-10
# The rate is changed by this share of 1 / width, to find the mean age of mothers.
RATE_NUDGE = 1e-9


@dataclass(frozen=True)
class OpenCell:
    """One of the cells, taken to repeat for ever. Only members who are there and who bear are kept in its arrays."""

    cell: int
    births: Floats
    kept: Floats
    alive: Floats
    log_alive: Floats

    @classmethod
    def of(cls, fates: CellFates, cell: int) -> "OpenCell":
        """The cell of this number."""
        births = fates.births[:, cell]
        occupied = fates.alive[:, cell].any(axis=2) & (fates.log_alive[:, cell, None] > -np.inf)
        counted = births.any(axis=(1, 2, 4)) & occupied
        kept = fates.kept[:, cell] * counted[:, :, None] * counted[:, None]
        log_alive = np.where(counted.any(axis=1), fates.log_alive[:, cell], -np.inf)
        return cls(cell, births, kept, fates.alive[:, cell] * counted[:, :, None], log_alive)

    @cached_property
    def lasting(self) -> Floats:
        """(group,): the share of its individuals that a step leaves, in the long run."""
        if self.kept.shape[-1] == 1:
            return self.kept[:, 0, 0]
        return np.abs(np.linalg.eigvals(self.kept)).max(axis=1)

    def occupants(self, growth: float) -> Floats:
        """(group, member, member at birth): all who are in it, if births grow by this factor in a step."""
        growths = np.maximum(growth, self.lasting * (1 + POLE_MARGIN))
        system = np.eye(self.kept.shape[-1]) - self.kept / growths[:, None, None]
        return np.linalg.solve(system, self.alive).astype(float, copy=False)


class Kernel:
    """The weights W on `count` cells of one `width`.

    Attributes
    ----------
    weights, log_weights : (group, cell, bearer, channel, member, term) and (group, cell) arrays
        W is weights * exp(log_weights).
    last : OpenCell
    """

    def __init__(self, laws: Laws, width: float, count: int, resolution: Resolution) -> None:
        self.laws = laws
        self.width = width
        self.count = count
        self.basis = basis_of(resolution.order)
        self.places = places_in_groups(laws)
        self.fates = fates = cell_fates(laws, width * np.arange(count + 1.0), resolution)
        self.weights = fates.births
        if laws.switches:
            self.weights = fates.alive[:, :, None, None].swapaxes(-1, -2) @ fates.births
        self.log_weights = np.where(self.weights.any(axis=(2, 3, 4, 5)), fates.log_alive, -np.inf)
        self.last = OpenCell.of(fates, count - 1)
        self._vectors: dict[int, Floats] = {}

    @property
    def work(self) -> float:
        """Roughly the multiplications that building it is worth."""
        return 1e6 * len(self.laws.types_by_life) + 300.0 * self.weights.size

    @property
    def pole(self) -> float:
        """The rate at which the mothers of the last cell die off. No root lies below it."""
        return float(safe_log(self.last.lasting.max())) / self.width

    def discounted(self, alpha: float, last: OpenCell | None = None) -> tuple[Floats, Floats]:
        """A newborn's births (group, bearer, channel, member) if all births grow like exp(alpha t), and their log unit.

        Within a step the right and left eigenvectors are exp(alpha t) and exp(-alpha t), up to the error of the
        polynomials. Taking W between them removes the nodes, with an error that is the square of that.
        """
        last = last or self.last
        per_step = alpha * self.width
        same_cell, next_cell = self.basis.overlaps
        right = np.exp(per_step * self.basis.nodes)
        of_terms = (next_cell + same_cell * math.exp(-per_step)) @ right[::-1] @ (self.basis.weights / right)

        logs = np.column_stack([self.log_weights[:, : last.cell], last.log_alive]) - per_step * np.arange(last.cell + 1)
        log_unit = peak(logs, axis=1)
        discounts = np.exp(logs - log_unit[:, None])
        closed = self.weights[:, : last.cell].reshape(len(logs), last.cell, -1)
        births = (discounts[:, None, :-1] @ closed).reshape(last.births.shape) @ of_terms
        occupants = last.occupants(math.exp(per_step)) * discounts[:, -1, None, None]
        return np.abs(births + (last.births @ of_terms) @ occupants[:, None]), log_unit

    def over_types(self, alpha: float) -> tuple[Floats, float]:
        """The matrix (daughter, mother at birth) of `discounted` births, and its log unit."""
        births, log_units = self.discounted(alpha)
        top = float(log_units.max())
        births *= np.exp(np.maximum(log_units - top, -LOG_RANGE))[:, None, None, None]
        daughters, mothers, entries, shares = self._links
        size = self.laws.size
        values = shares * births[entries]
        if size <= DENSE_TYPES:
            summed = np.bincount(daughters * size + mothers, values, size * size).astype(float, copy=False)
            return summed.reshape(size, size), top
        return sparse.csr_array((values, (daughters, mothers)), shape=(size, size)), top

    def log_radius(self, alpha: float) -> float:
        """The log of the Perron root of `over_types`. It falls as alpha rises, and is 0 at the growth rate."""
        matrix, log_unit = self.over_types(alpha)
        radius = 0.0
        for at, part in enumerate(self.renewing):
            block = matrix if len(part) == self.laws.size else matrix[part][:, part]
            root, self._vectors[at] = perron(block, self._vectors.get(at))
            radius = max(radius, root)
        return log_unit + math.log(max(radius, 1e-300))

    @cached_property
    def renewing(self) -> list[Ints]:
        """The classes of types at birth that renew themselves. Fertility at ages that nobody reaches links none."""
        daughters, mothers, entries, _ = self._links
        bearing = self.discounted(0.0)[0][entries] > 0
        daughters = daughters[bearing]
        mothers = mothers[bearing]
        own_kind = set(mothers[mothers == daughters].tolist())
        parts = strong_classes(mothers, daughters, self.laws.size)
        return [part for part in parts if len(part) > 1 or part[0] in own_kind]

    def error_of(self, alpha: float, generation: float, cut_off: float) -> float:
        """What round-off, and a relative error `cut_off` in the births, make of a growth rate."""
        if self.laws.switches and self.laws.has_pole:
            cut_off += POLE_ERROR
        return BIRTHS_ROUND_OFF * (1 / min(generation, self.width) + abs(alpha)) + cut_off / generation

    def mean_age(self, alpha: float, mixture: Floats | None = None) -> float:
        """The generation time of a `mixture` of newborn types, or by default of the Perron vector."""

        def log_births(rate: float) -> float:
            if mixture is None:
                return self.log_radius(rate)
            matrix, log_unit = self.over_types(rate)
            return log_unit + math.log(max((matrix @ mixture).sum(), 1e-300))

        nudge = RATE_NUDGE / self.width
        while (fall := log_births(alpha) - log_births(alpha + nudge)) < RATE_NUDGE and nudge * self.width < 1:
            nudge *= 30
        return max(fall, BIRTHS_ROUND_OFF) / nudge

    @cached_property
    def _links(self) -> tuple[Ints, Ints, tuple[Ints, ...], Floats]:
        """For each way of having a daughter: her type, the mother's at birth, the entry of the births, its share."""
        laws = self.laws
        daughters, bearers, channels, shares = laws.links
        born_as = laws.origins[:, bearers]
        member, link = np.nonzero(born_as >= 0)
        entries = (laws.groups[bearers[link]], self.places[bearers[link]], channels[link], member)
        return daughters[link], born_as[member, link], entries, shares[link]
