"""The unknown of the backward equation: the chances of a newborn of each type, as a function of her time of birth."""

from dataclasses import dataclass

import numpy as np

from .._util.checks import Floats, Ints
from .broods import SURE_TO_LAST
from .environment import Environment, TimeMesh


@dataclass(frozen=True)
class Newborns:
    """A polynomial on each panel of a mesh, given by its values at the nodes.

    Attributes
    ----------
    chances : (slot, node, type, census, 2) array
    slot : (panel,) array
        Where each panel's chances are. Panels that are a whole number of periods apart share a slot.
    census : (census,) array
        For each census, the first panel after it.
    """

    mesh: TimeMesh
    chances: Floats
    slot: Ints
    census: Ints

    @classmethod
    def at_last_census(cls, conditions: Environment, censuses: Floats, nodes: int) -> "Newborns":
        """Whoever is born after the last census has lasted."""
        chances = np.broadcast_to(SURE_TO_LAST, (1, nodes, conditions.type_count, len(censuses), 2))
        first = np.zeros(len(censuses), dtype=np.intp)
        return cls(conditions.mesh(censuses[-1:]), chances, first[:1], first)

    def with_earlier(self, conditions: Environment, edges: Floats, censuses: Floats) -> "Newborns":
        """With more panels in front, which start at these rising edges. Their chances are yet to be filled in."""
        mesh = conditions.mesh(np.append(edges, self.mesh.edges))
        chances = np.concatenate([self.chances, np.repeat(self.chances[self.slot[:1]], len(edges), axis=0)])
        slots = len(self.chances) + np.arange(len(edges))[::-1]
        return Newborns(mesh, chances, np.append(slots, self.slot), np.maximum(mesh.panel_after(censuses), 0))

    def from_panel(self, first: int) -> "Newborns":
        """Without the panels in front of this one, which must be the last that were added."""
        chances = self.chances[: len(self.chances) - first]
        return Newborns(self.mesh.from_panel(first), chances, self.slot[first:], np.maximum(self.census - first, 0))
