"""Linear equations du/dx = G(x) u + f(x) on panels, by the discontinuous Galerkin method.

Within a panel u is a polynomial, and its value on entry is imposed weakly. With p coefficients the
method has order 2p - 1 at the panel's end and for integrals, and it damps fast rates as the true
solution does (Lesaint and Raviart, "On a finite element method for solving the neutron transport
equation", 1974). So a panel may be far wider than the time between two switches.
"""

import numpy as np
from numpy.polynomial import legendre

from ..._util.checks import Floats
from ..finite_logs import Mask
from ..integrals.kronrod import GAUSS_WEIGHTS, KRONROD_WEIGHTS, NODES
from .panel_rates import NodeRule


class GalerkinScheme:
    """Legendre polynomials on [0, 1], orthonormal, and a rule for their products with the rates.

    Attributes
    ----------
    rule : NodeRule
    at_nodes : (node, coefficient) array
    at_entry, at_exit : (coefficient,) arrays
    """

    def __init__(self, size: int, rule: NodeRule) -> None:
        self.rule = rule
        self._norms = np.sqrt(2 * np.arange(size) + 1)
        self.at_nodes = self.basis(rule.nodes)
        self.at_entry, self.at_exit = self.basis(np.array([0.0, 1.0]))
        # The integral of basis j times the derivative of basis k, plus the jump on entry.
        rows, columns = np.indices((size, size))
        derivative = 2.0 * ((columns > rows) & ((columns - rows) % 2 == 1))
        self._derivative = (derivative + (-1.0) ** (rows + columns)) * np.outer(self._norms, self._norms)
        products = self.at_nodes[:, :, None] * self.at_nodes[:, None, :]
        self._products = rule.weights[:, None] * products.reshape(len(rule.nodes), -1)

    def basis(self, x: Floats) -> Floats:
        """(x, coefficient): the polynomials at points of [0, 1]."""
        return np.asarray(legendre.legvander(2 * x - 1, len(self._norms) - 1) * self._norms, dtype=float)

    def project(self, values: Floats) -> Floats:
        """(panel, type, coefficient, column): the coefficients of values (panel, node, type, column)."""
        return (self.at_nodes.T * self.rule.weights) @ values.swapaxes(1, 2)

    def solve(self, generator: Floats, overdue: Mask, sources: Floats) -> Floats:
        """(panel, type, coefficient, column): the solutions for some right-hand sides of that shape.

        `generator` is G (panel, node, type, type). The equation of an `overdue` (panel, type) has
        no derivative. A value u on entry is the source ``at_entry * u``, and f is ``project(f)``.
        """
        size = len(self._norms)
        coupled = generator.any(axis=(0, 1)) | np.eye(overdue.shape[1], dtype=bool)
        blocks = {}
        for row, column in np.argwhere(coupled).tolist():
            blocks[row, column] = -(generator[:, :, row, column] @ self._products).reshape(-1, size, size)
            if row == column:
                blocks[row, column] += self._derivative * ~overdue[:, row, None, None]
        return _eliminate(blocks, sources)

    def propagators(self, generator: Floats, overdue: Mask) -> Floats:
        """(panel, type, coefficient, column): the solutions from one individual of each type.

        Where few leave a type, the constant 1 is taken out first. Round-off then scales with the
        events, and does not pile up over thousands of narrow panels.
        """
        types = np.arange(overdue.shape[1])
        leaving = np.abs(generator[:, :, types, types]).max(axis=1)
        gentle = (leaving < 1) & ~overdue
        sources = self.project(generator * gentle[:, None, None, :])
        sources[:, types, :, types] += (~gentle).T[:, :, None] * self.at_entry
        solutions = self.solve(generator, overdue, sources)
        solutions[:, types, 0, types] += gentle
        return solutions


# The scheme that gives the results, of order 31, and the one that checks it, of order 19. Each has
# as many coefficients as its rule allows.
FINE = GalerkinScheme(16, NodeRule(NODES, KRONROD_WEIGHTS, tilt=0.0))
COARSE = GalerkinScheme(10, NodeRule(NODES[1::2], GAUSS_WEIGHTS[1::2], tilt=1.0))


def _eliminate(blocks: dict[tuple[int, int], Floats], sources: Floats) -> Floats:
    """Gaussian elimination by types, for all panels at once. `blocks` is used up.

    The type with the fewest links goes first, so a chain or a star of types costs no more than
    its length. No pivoting between types is needed, since no column sends more to the others
    than it loses. Without it, a rare type keeps its own digits.
    """
    solutions = list(sources.swapaxes(0, 1).copy())
    neighbours: dict[int, set[int]] = {each: set() for each in range(len(solutions))}
    for row, column in blocks:
        if row != column:
            neighbours[row].add(column)
            neighbours[column].add(row)

    eliminated = []
    while neighbours:
        pivot = min(neighbours, key=lambda each: len(neighbours[each]))
        others = neighbours.pop(pivot)
        inverse = np.linalg.inv(blocks.pop((pivot, pivot)))
        solutions[pivot] = inverse @ solutions[pivot]
        pivot_row = {column: inverse @ blocks.pop((pivot, column)) for column in others if (pivot, column) in blocks}
        eliminated.append((pivot, pivot_row))
        for row in others:
            neighbours[row] = (neighbours[row] | others) - {row, pivot}
            if (row, pivot) not in blocks:
                continue
            factor = blocks.pop((row, pivot))
            solutions[row] -= factor @ solutions[pivot]
            for column, block in pivot_row.items():
                blocks[row, column] = blocks.get((row, column), 0.0) - factor @ block

    for pivot, pivot_row in reversed(eliminated):
        for column, block in pivot_row.items():
            solutions[pivot] -= block @ solutions[column]
    return np.stack(solutions, axis=1)
