"""The upwind step.

Each age cell holds a polynomial of p values. In one step everybody ages along a characteristic, and the step's births
become the youngest cell. The scheme is the discontinuous Galerkin method (Lesaint and Raviart, 1974) at Courant number
1, of order 2p. With p = 1 it is upwind finite volumes.
"""

from typing import NamedTuple, Protocol

from ..._util.checks import Floats


class Population(NamedTuple):
    """The values of the `cells` (type, cell, node), and the sizes of the `cohorts` (type, cohort)."""

    cells: Floats
    cohorts: Floats


class Weights(Protocol):
    """What one step does, as linear maps. Events are arrays (type, row, node), with the rows that `Laws` lists.

    `ConstantStep` and `VaryingStep` in `separable`, and `GeneralStep` in `general`, are the three kinds. Each renews
    through `RenewalCondition.births`.
    """

    def carry(self, population: Population) -> tuple[Floats, Population]:
        """The events of those who are there at the start, and those of them who are left at the end."""

    def renew(self, events: Floats) -> Floats:
        """The birth rate (type, node) that these events lead to, by the renewal condition."""

    def carry_newborn(self, births: Floats) -> tuple[Floats, Floats]:
        """The events of those who are born in the step, and the values that they leave in the youngest cells."""


def upwind_step(population: Population, weights: Weights) -> tuple[Floats, Population]:
    """The events of one step, and the population after it."""
    older_events, survivors = weights.carry(population)
    births = weights.renew(older_events)
    newborn_events, young = weights.carry_newborn(births)
    survivors.cells[:, : young.shape[1]] += young
    return older_events + newborn_events, survivors
