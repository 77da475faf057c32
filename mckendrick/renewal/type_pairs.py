"""Results by pair of mother's and daughter's type, kept as a list so that sparse models stay so."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from .._util.checks import Floats, Ints
from ..model.cycle import LifeCycle
from ..model.life import Life
from .birth_matrix import BirthMatrix
from .datasets import USUAL_RESULT_VALUES, check_size

# For a life (channel, cell): how each of its channels is spread over the age cells.
AgeShapes = Callable[[Life], Floats]


class TypePairs:
    """Every link that the transition allows, used or not, sorted by mother and then by daughter.

    Attributes
    ----------
    mothers, daughters : (link,) arrays
    channel : (link,) array
        RowKind within the mother's life.
    mixing : (link,) array
        Transition times viability, or 1 where the channel holds them.
    """

    def __init__(self, cycle: LifeCycle) -> None:
        self.cycle = cycle
        self.size = len(cycle.types)
        links: list[tuple] = []
        for mother, life in enumerate(cycle.lives):
            for at, (daughter, chance) in enumerate(cycle.transition[mother].items()):
                if life.links:
                    links.append((mother, daughter, at, 1.0))
                else:
                    viability: Any = cycle.viability[mother][daughter]
                    links.append((mother, daughter, 0, chance * viability))
        table = np.array(links)
        self.mothers, self.daughters, self.channel = table[:, :3].T.astype(np.intp)
        self.mixing = table[:, 3]
        self._starts = np.searchsorted(self.mothers, np.arange(self.size + 1))

    def from_matrix(self, matrix: BirthMatrix, values: Floats) -> Floats:
        """(link,): values for a matrix's links in their places here, and zero elsewhere."""
        mothers = matrix.members[matrix.sparsity.columns]
        daughters = matrix.members[matrix.sparsity.rows]
        keys = self.mothers * self.size + self.daughters
        result = np.zeros(len(keys))
        result[np.searchsorted(keys, mothers * self.size + daughters)] = values
        return result

    def of(self, mother: int) -> slice:
        """A mother's links."""
        return slice(self._starts[mother], self._starts[mother + 1])

    def sum_by_mother(self, weights: Floats) -> Floats:
        """(type,): the sum over each mother's links."""
        return np.bincount(self.mothers, weights, self.size).astype(float)

    def by_age_and_type(self, weights: Floats, shapes: AgeShapes, cells: int) -> Floats:
        """(cell, type): each link's weight, spread over age and summed by mother."""
        shapes = cache(shapes)
        result = np.zeros((cells, self.size))
        for mother in self._mothers_with(weights):
            own = self.of(mother)
            life = self.cycle.lives[mother]
            result[:, mother] = np.bincount(self.channel[own], weights[own], life.channels) @ shapes(life)
        return result

    def by_age_and_link(self, weights: Floats, shapes: AgeShapes, cells: int) -> Floats:
        """(cell, link): each link's weight, spread over age."""
        check_size(cells * len(weights), f"{cells} ages of {len(weights)} pairs of types", "Give fewer ages.")
        shapes = cache(shapes)
        result = np.zeros((cells, len(weights)))
        for mother in self._mothers_with(weights):
            own = self.of(mother)
            result[:, own] = shapes(self.cycle.lives[mother])[self.channel[own]].T * weights[own]
        return result

    def worth_spreading(self, cells: int) -> bool:
        """Whether to give results by age and link. They are mere products if no link depends on age."""
        small = cells * len(self.mothers) <= USUAL_RESULT_VALUES
        return small or any(life.links for life in self.cycle.lives)

    def coords(self) -> dict[str, Any]:
        """The labels of the dimension ``link``."""
        names = np.array(self.cycle.types)
        mothers = names[self.mothers]
        daughters = names[self.daughters]
        labels = [f"{mother} -> {daughter}" for mother, daughter in zip(mothers, daughters, strict=True)]
        return {"link": labels, "link_mother": ("link", mothers), "link_daughter": ("link", daughters)}

    def _mothers_with(self, weights: Floats) -> Ints:
        return np.unique(self.mothers[weights > 0])
