"""Migration that is stated as a number of people can take out more of them than there are."""

from dataclasses import dataclass

import numpy as np

from ..._util.checks import TypeName, show
from ..._util.errors import ModelError
from .readings import History

# Polynomials dip a little below zero where few are left. A cell must owe this share of one step's departures.
OWED_SHARE = 0.02


@dataclass(frozen=True)
class Deficit:
    """By `time`, fewer than nobody of this type and about this age were left."""

    time: float
    age: float
    type: TypeName

    def error(self) -> ModelError:
        """The refusal."""
        return ModelError(
            f"Migration takes out more of type {show(self.type)} than there are, near age {self.age:.3g} by time "
            f"{self.time:.6g}. Take out fewer at that age, or state the departures as a rate per head."
        )


def first_deficit(history: History) -> Deficit | None:
    """The first deficit in a batch of steps, if there is one."""
    span = history.span
    laws = span.interval.laws
    leaving = [spread for each in laws.arrivals if each.sign < 0 for spread in each.founders.spreads]
    if not leaving:
        return None
    edges = history.mesh.edges
    taken = np.zeros((laws.size, history.mesh.count))
    for spread in leaving:
        taken[laws.place[spread.type]] += np.diff(spread.younger(edges)) * span.interval.duration
    counts = (
        np.vecdot(np.array(history.cells[1:]), history.mesh.masses)
        * np.exp(np.minimum(history.log_scale, 700))[:, None]
    )
    owing = (taken > 0) & (counts < -OWED_SHARE * taken)
    if not owing.any():
        return None
    step, at, cell = np.argwhere(owing)[0]
    name = laws.cycle.types[laws.members[at]]
    return Deficit(span.start + span.elapsed[step + 1], (edges[cell] + edges[cell + 1]) / 2, name)
