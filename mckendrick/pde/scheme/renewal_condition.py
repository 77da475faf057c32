"""The renewal condition: the births of one step, which include those of mothers born within the same step.

    B = links (from the older + own B) + newborn immigrants

B holds each type's birth rate at the Gauss nodes of the step, on that type's scale.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from ..._util.checks import Floats, Ints
from ..laws import Laws

# Up to this many types and unknowns, dense matrices are quicker than sparse ones.
DENSE_LINK_TYPES, DENSE_UNKNOWNS = 16, 160
# A steady source must raise the birth rate throughout a step. A polynomial may dip this far below the source's own 1.
LEAST_RESPONSE = 0.0


class StepTooLong(Exception):
    """Newborns multiply so much within one step that its polynomials cannot follow them."""


class Links:
    """From births by mother and channel to viable newborns by type, where each type has the scale exp(`log_scale`).

    `origins` (origin, type) lists what a mother of each type may have been born as. By default that is her own type.
    """

    def __init__(self, laws: Laws, log_scale: Floats, order: int, origins: Ints | None = None) -> None:
        if origins is None:
            origins = np.arange(laws.size)[None]
        self.size = laws.size
        self.order = order
        self.birth_rows = laws.birth_rows
        self.dense = laws.size <= DENSE_LINK_TYPES and laws.size * order <= DENSE_UNKNOWNS
        daughters, mothers, channels, shares = laws.links
        shares = np.exp(np.log(shares) + log_scale[mothers] - log_scale[daughters])
        columns = mothers * laws.channels + channels
        inputs = laws.size * laws.channels
        self.matrix = self._matrix(shares, daughters, columns, (laws.size, inputs))

        # A mother born in this step may have been born as another type. Each pair of her type at birth and her
        # daughter's type is one block of the matrix of own births.
        born_as = origins[:, mothers]
        origin, link = np.nonzero(born_as >= 0)
        pairs = daughters[link] * laws.size + born_as[origin, link]
        if self.dense:
            self._pairs = np.arange(laws.size**2)
        else:
            self._pairs, pairs = np.unique(pairs, return_inverse=True)
        shape = (len(self._pairs), len(origins) * inputs)
        self._to_blocks = self._matrix(shares[link], pairs, origin * inputs + columns[link], shape)

    def _matrix(self, values: Floats, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> Floats:
        if not self.dense:
            return sparse.csr_array((values, (rows, columns)), shape=shape)
        matrix = np.zeros(shape)
        matrix[rows, columns] = values
        return matrix

    def newborn(self, events: Floats) -> Floats:
        """(type, node): the viable newborns of these events (type, row, node)."""
        return self.matrix @ events[:, self.birth_rows].reshape(self.matrix.shape[1], -1)

    def own_matrix(self, own: Floats) -> Floats:
        """The matrix over (type, node) of `own` (origin, type, channel, m, j): births at m per newborn at j."""
        size, order = self.size, self.order
        blocks = self._to_blocks @ own.reshape(-1, order * order)
        if self.dense:
            return blocks.reshape(size, size, order, order).swapaxes(1, 2).reshape(size * order, -1)
        daughters, mothers = np.divmod(self._pairs, size)
        starts = np.searchsorted(daughters, np.arange(size + 1))
        return sparse.bsr_array((blocks.reshape(-1, order, order), mothers, starts), shape=(size * order,) * 2)


class LinksByScale:
    """Hands out `Links`, and keeps the last, since the ratios of the types' scales seldom change."""

    def __init__(self, laws: Laws, order: int, origins: Ints | None = None) -> None:
        self._laws = laws
        self._origins = origins
        self._order = order
        self._last: tuple[bytes, Links] | None = None

    def __call__(self, log_scale: Floats) -> Links:
        ratios = (log_scale - log_scale[0]).tobytes()
        if self._last is None or self._last[0] != ratios:
            self._last = ratios, Links(self._laws, log_scale, self._order, self._origins)
        return self._last[1]


class RenewalCondition:
    """The condition for one step's `own` births (see `Links.own_matrix`), factorised."""

    def __init__(self, links: Links, own: Floats, checked: bool = True) -> None:
        self.links = links
        self._solve = _factorised(links.own_matrix(own), links.order)
        if checked and not self._solve(np.ones(links.size * links.order)).min() > LEAST_RESPONSE:
            raise StepTooLong

    def births(self, older_events: Floats, immigrants: Floats | None = None) -> Floats:
        """B (type, node), from the events of all who were born before the step."""
        newborn = self.links.newborn(older_events)
        if immigrants is not None:
            newborn += immigrants
        return self.with_own(newborn)

    def with_own(self, newborn: Floats) -> Floats:
        """These birth rates (type, node), with all the births that follow from them within the step."""
        return self._solve(newborn.ravel()).reshape(newborn.shape)


def _factorised(own: Floats, order: int) -> Callable[[Floats], Floats]:
    """A solver for (I - own) x = b. It never takes a pivot from another type, whose round-off would bury a rare one."""
    if isinstance(own, np.ndarray):
        system = -own
        system.flat[:: len(own) + 1] += 1
        factors, pivots, singular = lapack.dgetrf(system)
        if not singular and _within_types(pivots.tolist(), order):
            return lambda right: lapack.dgetrs(factors, pivots, right)[0]
    system = sparse.csc_array(sparse.eye_array(own.shape[0]) - sparse.csc_array(own))
    try:
        return splu(system, diag_pivot_thresh=0, permc_spec="MMD_AT_PLUS_A").solve
    except RuntimeError:
        raise StepTooLong from None


def _within_types(pivots: list[int], order: int) -> bool:
    """Whether each row was exchanged only with one of its own type. None is exchanged with an earlier row."""
    return all(max(pivots[first : first + order]) < first + order for first in range(0, len(pivots), order))
