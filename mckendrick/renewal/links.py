"""Results by pair of mother's and daughter's type. They are kept as a list of pairs, so sparse models stay sparse."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from .._util.checks import Floats, Ints
from ..model.cycle import LifeCycle
from ..model.life import Life
from .kernel import Kernel
from .output import ENTRIES, check_size

Shapes = Callable[[Life], Floats]  # (channel, cell): how each of a life's channels is spread over age


class Links:
    """Every pair that the transition allows, sorted by mother and then by daughter.

    Attributes
    ----------
    mothers, daughters : (link,) arrays
    channel : (link,) array
        Counted within the mother's life.
    mixing : (link,) array
        Transition times viability, or 1 where the channel holds them.
    """

    def __init__(self, cycle: LifeCycle) -> None:
        self.cycle, self.size = cycle, len(cycle.types)
        rows: list[Any] = []
        for mother, (life, chances) in enumerate(zip(cycle.lives, cycle.transition, strict=True)):
            for at, (daughter, chance) in enumerate(chances.items()):
                share = 1.0 if life.links else chance * cycle.viability[mother][daughter]  # type: ignore[operator]
                rows.append((mother, daughter, at if life.links else 0, share))
        table = np.array(rows)
        self.mothers, self.daughters, self.channel = table[:, :3].T.astype(np.intp)
        self.mixing = table[:, 3]
        self._starts = np.searchsorted(self.mothers, np.arange(self.size + 1))

    def take(self, kernel: Kernel, values: Floats) -> Floats:
        """(link,): values for a kernel's links in their places here, and zero elsewhere."""
        wanted = kernel.members[kernel.pattern.columns] * self.size + kernel.members[kernel.pattern.rows]
        result = np.zeros(len(self.mothers))
        result[np.searchsorted(self.mothers * self.size + self.daughters, wanted)] = values
        return result

    def of(self, mother: int) -> slice:
        """A mother's links."""
        return slice(self._starts[mother], self._starts[mother + 1])

    def total(self, weights: Floats) -> Floats:
        """(type,): the sum over each mother's links."""
        return np.bincount(self.mothers, weights, self.size).astype(float)

    def by_channel(self, weights: Floats, mother: int) -> Floats:
        """(channel,): the sum over the links of each of a mother's channels."""
        own = self.of(mother)
        return np.bincount(self.channel[own], weights[own], self.cycle.lives[mother].channels).astype(float)

    def by_type(self, weights: Floats, shapes: Shapes, cells: int) -> Floats:
        """(cell, type): each link's weight, spread over age and summed by mother."""
        result, shapes = np.zeros((cells, self.size)), cache(shapes)
        for mother in self._mothers_with(weights):
            result[:, mother] = self.by_channel(weights, mother) @ shapes(self.cycle.lives[mother])
        return result

    def by_link(self, weights: Floats, shapes: Shapes, cells: int) -> Floats:
        """(cell, link): each link's weight, spread over age."""
        check_size(cells * len(weights), f"{cells} ages of {len(weights)} pairs of types", "Give fewer ages.")
        result, shapes = np.zeros((cells, len(weights))), cache(shapes)
        for mother in self._mothers_with(weights):
            own = self.of(mother)
            result[:, own] = shapes(self.cycle.lives[mother])[self.channel[own]].T * weights[own]
        return result

    def worth_spreading(self, cells: int) -> bool:
        """Whether to give results by age and link. They are mere products if no link depends on age."""
        return cells * len(self.mothers) <= ENTRIES or any(life.links for life in self.cycle.lives)

    def coords(self) -> dict[str, Any]:
        """The labels of the dimension ``link``."""
        names = np.array(self.cycle.types)
        mothers, daughters = names[self.mothers], names[self.daughters]
        labels = [f"{mother} -> {daughter}" for mother, daughter in zip(mothers, daughters, strict=True)]
        return {"link": labels, "link_mother": ("link", mothers), "link_daughter": ("link", daughters)}

    def _mothers_with(self, weights: Floats) -> Ints:
        return np.unique(self.mothers[weights > 0])
