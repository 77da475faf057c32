"""The McKendrick equation in py-pde: its central differences and Runge-Kutta stepper, compiled by Numba."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pde

from .peers import coefficients, stretches
from .problems import Problem

# The classical Runge-Kutta method is stable for eigenvalues in the left half plane up to 2.6 over the time step.
STABLE = 2.5
# Every switch and output time of the problems is a whole number of these.
TICK = 0.1


class Renewal(pde.PDEBase):
    """One field a type, over age as a share of the type's range, with the renewal condition in the ghost cells."""

    def __init__(self, loss: np.ndarray, births: np.ndarray, ranges: np.ndarray, links: np.ndarray) -> None:
        super().__init__()
        self.terms = loss, births, ranges, links

    def evolution_rate(self, state: pde.FieldCollection, t: float = 0) -> pde.FieldCollection:
        rate = state.copy()
        rate.data = self.make_evolution_rate(state, "numba")(state.data, t)
        return rate

    def make_evolution_rate(self, state: pde.FieldCollection, backend: Any) -> Callable:
        loss, births, ranges, links = self.terms
        derivative = state.grid.make_operator_no_bc("d_dx", backend=backend)
        types, cells = loss.shape

        def rate(density: np.ndarray, t: float = 0) -> np.ndarray:
            born = links @ np.array([births[at] @ np.ascontiguousarray(density[at]) for at in range(types)])
            result = np.empty((types, cells))
            padded = np.empty(cells + 2)
            for at in range(types):
                for cell in range(cells):  # Numba compiles loops sooner than slices, and they run faster.
                    padded[cell + 1] = density[at, cell]
                padded[0] = 2 * born[at] - padded[1]
                padded[-1] = padded[-2]
                derivative(padded, result[at])
                for cell in range(cells):
                    result[at, cell] = -result[at, cell] / ranges[at] - loss[at, cell] * density[at, cell]
            return result

        return rate


def compiled(problem: Problem, cells: int, reach: float) -> Callable[[], np.ndarray]:
    """A function that gives the totals, with the compiling done."""
    grid = pde.CartesianGrid([(0, 1)], cells)
    stated = problem.state()
    ranges = reach * np.array([kind.oldest for kind in stated.kinds])
    widths = ranges[:, None] / cells

    def terms() -> np.ndarray:
        return np.stack(list(map(coefficients, problem.state().kinds, np.outer(ranges, grid.axes_coords[0]))), axis=1)

    loss, births, _ = terms()
    state = pde.FieldCollection([pde.ScalarField(grid) for _ in ranges])
    spans = list(stretches(stated, problem.times, problem.times))
    common = TICK * math.gcd(*(round(end / TICK) for _, end, _ in spans))
    fastest = (1 / widths + loss).max() + max(added.max() for *_, added in spans)
    step = common / math.ceil(common * fastest / STABLE)
    steppers = {}
    for added in {tuple(added) for *_, added in spans}:
        equation = Renewal(loss + np.c_[list(added)], births * widths, ranges, stated.links)
        steppers[added] = pde.RungeKuttaSolver(equation, backend="numba").make_stepper(state, step)
        steppers[added](state, 0.0, step)

    def totals() -> np.ndarray:
        state.data = terms()[2]
        result = []
        for start, end, added in spans:
            steppers[tuple(added)](state, float(start), float(end))
            if end in problem.times:
                result.append((state.data * widths).sum())
        return np.array(result)

    return totals
