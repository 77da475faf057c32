"""The linear chain trick with `solve_ivp`, as a careful modeller would write it. Nothing here uses the library.

A gamma law of whole shape is a chain of exponential phases, so the population obeys a system of ODEs
(MacDonald, Time Lags in Biological Models, 1978).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import integrate, linalg, sparse, special

from .peers import stretches
from .problems import Kind, Problem

METHODS = ("RK45", "DOP853", "LSODA")
# Above this many phases, a sparse product is quicker than a dense one.
SPARSE_FROM = 150
# The absolute tolerance is this share of rtol times the total, so that it suits a population of any size.
ATOL_SHARE = 1e-2
# Gauss's rule for the founders' ages, on the range that holds all but this share of them.
FOUNDERS_LEFT_OUT = 1e-13
NODES, WEIGHTS = np.polynomial.legendre.leggauss(64)


def applies(problem: Problem) -> bool:
    """Whether every type divides by a gamma law."""
    return all(kind.division is not None for kind in problem.state().kinds)


def totals(problem: Problem, rtol: float, method: str) -> np.ndarray:
    """The totals at the problem's times, with a restart at each switch."""
    stated = problem.state()
    blocks, divisions, founders = zip(*map(_phases, stated.kinds), strict=True)
    sizes = [len(block) for block in blocks]
    matrix = linalg.block_diag(*blocks)
    newborn_phases = np.cumsum([0, *sizes[:-1]])
    matrix[newborn_phases] += 2 * np.repeat(stated.links, sizes, axis=1) * np.concatenate(divisions)

    state = np.concatenate(founders)
    found = []
    for start, end, added in stretches(stated, problem.times):
        slope = _slope(matrix - np.diag(np.repeat(added, sizes)), stated.season)
        wanted = problem.times[(start < problem.times) & (problem.times <= end)]
        states = march(slope, state, start, np.union1d(wanted, end), rtol, method)
        state = states[:, -1]
        found.extend(states.sum(axis=0)[: len(wanted)])
    return np.array(found)


def march(slope: Callable, state: np.ndarray, start: float, times: Any, rtol: float, method: str) -> np.ndarray:
    """(phase, time): the states at these times."""
    atol = ATOL_SHARE * rtol * state.sum()
    return integrate.solve_ivp(slope, (start, times[-1]), state, method, times, rtol=rtol, atol=atol).y


def chain(shape: int, scale: float) -> np.ndarray:
    """The generator of one gamma law's phases."""
    return (np.eye(shape, k=-1) - np.eye(shape)) / scale


def _slope(matrix: np.ndarray, season: Callable | None) -> Callable:
    if len(matrix) > SPARSE_FROM:
        matrix = sparse.csr_array(matrix)
    if season is None:
        return lambda time, state: matrix @ state
    return lambda time, state: matrix @ state - season(time) * state


def _phases(kind: Kind) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Over one type's pairs of phases of division and death: the generator, the rate of division, and the founders."""
    division = _shape_and_scale(kind.division)
    death = _shape_and_scale(kind.death)
    generator = np.kron(chain(*division), np.eye(death[0])) + np.kron(np.eye(division[0]), chain(*death))
    dividing = np.zeros((division[0], death[0]))
    dividing[-1] = 1 / division[1]

    founders = np.zeros_like(dividing)
    if kind.initial is not None:
        half_range = kind.initial.isf(FOUNDERS_LEFT_OUT) / 2
        ages = half_range * (1 + NODES)
        counts = half_range * WEIGHTS * kind.initial.pdf(ages)
        founders = (counts * _phase_chances(*division, ages)) @ _phase_chances(*death, ages).T
    return generator, dividing.ravel(), founders.ravel()


def _shape_and_scale(law: Any) -> tuple[int, float]:
    if law is None:
        return 1, np.inf
    return law.args[0], law.kwds["scale"]


def _phase_chances(shape: int, scale: float, ages: np.ndarray) -> np.ndarray:
    """(phase, age): where a wait that has not ended has got to."""
    phases = np.arange(shape)[:, None]
    return special.softmax(special.xlogy(phases, ages / scale) - special.gammaln(phases + 1), axis=0)
