"""The time and the population during one step, and the values that varying rates take under them."""

from dataclasses import dataclass, field

import numpy as np

from ..._util.checks import Floats
from ...model.varying import Sizes, Varying
from ..laws import Laws
from .basis import basis_of


@dataclass(frozen=True)
class Conditions:
    """A step from the time `start` that lasts `duration`.

    `sizes` (1 + weighted rate, type, node) are the numbers of individuals at its Gauss nodes, followed by the sums
    that each of `laws.weighted` sees. They are None if no rate is crowded. In a mere moment, rates that ignore
    age are read at the time `read_at`, if there is one.
    """

    laws: Laws
    start: float
    duration: float
    order: int
    sizes: Floats | None = None
    read_at: float | None = None
    _at_nodes: dict[Varying, Floats] = field(default_factory=dict)

    @property
    def times(self) -> Floats:
        """The times of the nodes."""
        if self.read_at is not None:
            return np.full(self.order, self.read_at)
        return self.start + self.duration * basis_of(self.order).nodes

    def at_nodes(self, rate: Varying) -> Floats:
        """(node,): a rate that ignores age."""
        if rate not in self._at_nodes:
            if rate.crowded:
                sizes = np.maximum(self._of_all_types(rate), 0)
                self._at_nodes[rate] = rate.in_turn(self.times, self.laws.cycle.types, sizes)
            else:
                self._at_nodes[rate] = rate(None, self.times)
        return self._at_nodes[rate]

    def of_newborn(self, rate: Varying) -> Floats:
        """(node,): any rate at age 0."""
        if not rate.uses_age:
            return self.at_nodes(rate)
        return rate(np.zeros(self.order), self.times, self.population(rate, np.eye(self.order)))

    def population(self, rate: Varying, polynomials: Floats) -> Sizes | None:
        """The population that a rate sees where the step's basis has the values `polynomials` (..., node)."""
        if not rate.crowded:
            return None
        sizes = self._of_all_types(rate)
        if not rate.uses_types:
            return {"total": np.maximum(polynomials @ sizes.sum(axis=0), 0)}
        interpolated = np.maximum(polynomials @ sizes.T, 0)
        return {name: interpolated[..., at] for at, name in enumerate(self.laws.cycle.types)}

    def _of_all_types(self, rate: Varying) -> Floats:
        assert self.sizes is not None
        sizes = self.sizes[0 if rate.weights is None else 1 + self.laws.weighted.index(rate)]
        if self.laws.size == len(self.laws.cycle.types):
            return sizes
        everybody = np.zeros((len(self.laws.cycle.types), self.order))
        everybody[self.laws.members] = sizes
        return everybody
