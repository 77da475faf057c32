"""The usual ways to solve the McKendrick equation with SciPy. Nothing here uses the library."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import integrate, linalg, optimize, sparse

from .life_table import Steps
from .problems import Kind, Problem, Statement


def coefficients(kind: Kind, ages: np.ndarray) -> np.ndarray:
    """At these ages: the rate of loss, the rate of births, and the initial density."""
    division, death, fertility = (_hazard(law, ages) for law in (kind.division, kind.death, kind.fertility))
    density = np.zeros_like(ages)
    if kind.initial:
        density = kind.initial(ages) if isinstance(kind.initial, Steps) else kind.initial.pdf(ages)
    return np.array([division + death, 2 * division + fertility, density])


def stretches(stated: Statement, times: np.ndarray, stops: Any = ()) -> Iterator[tuple[float, float, np.ndarray]]:
    """The start, end and added death rates by type of each span between switches and `stops`."""
    changes = stated.changes(times[-1])
    for start, end in itertools.pairwise(sorted({*changes, *stops, times[-1]})):
        added = changes[max(time for time in changes if time <= start)]
        yield start, end, np.broadcast_to(added, len(stated.kinds))


def upwind(problem: Problem, cells: int, method: str, rtol: float) -> np.ndarray:
    """Totals by `solve_ivp` on first-order upwind, restarted at each switch. The Jacobian is sparse."""
    stated = problem.state()
    widths = np.array([[kind.oldest / cells] for kind in stated.kinds])
    # Cells run from old to young, which puts the dense row of births last and keeps the LU factors sparse.
    centres = widths * (np.arange(cells, 0, -1) - 0.5)
    loss, births, density = np.stack(list(map(coefficients, stated.kinds, centres)), axis=1)
    flow = np.repeat(1 / widths, cells, axis=1)
    flow[:, 0] = 0  # Nobody ages out of the oldest cell.
    newborn = sparse.coo_array(([1.0], ([cells - 1], [0])), shape=(cells, 1))
    renewal = sparse.kron(stated.links, newborn) @ sparse.block_diag([row[None] for row in births])
    state = (density * widths).ravel()
    totals = []
    atol = rtol * state.sum() / cells

    def slope(time: float, flat: np.ndarray, leaving: np.ndarray) -> np.ndarray:
        counts = flat.reshape(-1, cells)
        result = -(leaving + stated.season(time) if stated.season else leaving) * counts
        result[:, :-1] += counts[:, 1:] / widths
        result[:, -1] += stated.links @ np.vecdot(births, counts)
        return result.ravel()

    def jacobian(time: float, _: Any, leaving: np.ndarray) -> sparse.csc_array:
        diagonal = -leaving.ravel() - (stated.season(time) if stated.season else 0)
        return sparse.csc_array(renewal + sparse.diags_array([diagonal, flow.ravel()[1:]], offsets=[0, 1]))

    for start, end, added in stretches(stated, problem.times):
        wanted = problem.times[(start < problem.times) & (problem.times <= end)]
        options = {"args": (loss + flow + added[:, None],), "rtol": rtol, "atol": atol}
        if method in ("BDF", "Radau"):
            options["jac"] = jacobian
        states = integrate.solve_ivp(slope, (start, end), state, method, np.union1d(wanted, end), **options).y
        state = states[:, -1]
        totals.extend(states.sum(axis=0)[: len(wanted)])
    return np.array(totals)


def chebyshev(problem: Problem, points: int, reach: float, split: bool = False) -> np.ndarray:
    """Totals by Chebyshev collocation on `reach` times each type's range of ages, with `expm` between switches.

    With `split`, each age group of a table has `points` of its own.
    """
    stated = problem.state()
    x, derivative, quadrature = _chebyshev_rule(points)
    blocks = []
    columns = []
    sizes = []
    for kind in stated.kinds:
        jumps = [law.ages for law in vars(kind).values() if split and isinstance(law, Steps)]
        edges = np.unique(np.concatenate([[0, reach * kind.oldest], *jumps]))
        widths = np.diff(edges)[:, None]
        # Nodes at a jump belong to their own side of it.
        ages = (edges[:-1, None] + widths * x.clip(1e-13, 1 - 1e-13)).ravel()
        weights = (widths * quadrature).ravel()
        loss, births, density = coefficients(kind, ages)
        # The equation is for the numbers weights * density, in weak form. Imposing the renewal condition at its node
        # would drop to second order, since the founders do not obey it.
        block = np.kron(np.diag(1 / widths[:, 0]), derivative.T) - np.diag(loss)
        ends = np.arange(points - 1, len(ages), points)
        block[ends, ends] -= 1 / weights[ends]
        block[ends[:-1] + 1, ends[:-1]] += 1 / weights[ends[:-1]]
        blocks.append(block)
        columns.append([births, density * weights])
        sizes.append(len(ages))
    matrix = linalg.block_diag(*blocks)
    births, state = np.hstack(columns)
    matrix[np.cumsum([0, *sizes[:-1]])] += np.repeat(stated.links, sizes, axis=1) * births
    known: dict[tuple, np.ndarray] = {}
    totals = []
    for start, end, added in stretches(stated, problem.times, problem.times):
        key = (round(end - start, 9), *added)
        if key not in known:
            known[key] = linalg.expm((end - start) * (matrix - np.diag(np.repeat(added, sizes))))
        state = known[key] @ state
        if end in problem.times:
            totals.append(state.sum())
    return np.array(totals)


def quad_brentq(division: list, death: list, links: np.ndarray, tolerance: float, oldest: float = np.inf) -> float:
    """The growth rate, known to lie between 0 and 1, as the root of the Euler-Lotka equation of several types."""

    def births(age: float, alpha: float, at: int) -> float:
        return 2 * np.exp(-alpha * age) * division[at].pdf(age) * death[at].sf(age)

    def excess(alpha: float) -> float:
        each = [
            integrate.quad(births, 0, oldest, (alpha, at), epsabs=0, epsrel=tolerance)[0] for at in range(len(links))
        ]
        return np.log(np.linalg.eigvals(links * each).real.max())

    return optimize.brentq(excess, 0, 1, xtol=1e-11)


def _hazard(law: Any, ages: np.ndarray) -> np.ndarray:
    if law is None:
        return 0 * ages
    return law(ages) if isinstance(law, Steps) else np.exp(law.logpdf(ages) - law.logsf(ages))


def _chebyshev_rule(points: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rising Chebyshev points on [0, 1], the matrix that differentiates on them, and Clenshaw-Curtis weights."""
    n = points - 1
    index = np.arange(points)
    x = (1 - np.cos(np.pi * index / n)) / 2
    halved = np.where(index % n, 1, 0.5)
    signs = halved * (-1.0) ** index
    derivative = np.outer(1 / signs, signs) / (x[:, None] - x + np.eye(points))
    even = index[::2]
    weights = 2 / n * halved * (np.cos(np.pi * np.outer(index, even) / n) @ (halved[::2] / (1 - even**2)))
    return x, derivative - np.diag(derivative.sum(axis=1)), weights
