"""Fourteen days of a cell cycle in two stages, by the library and by the linear chain trick."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, stats

import mckendrick as mk

from . import chain_trick

CONDITIONS = ("untreated", "under a daily drug", "with crowding")
# The shape and scale in hours of each stage's gamma law.
G1 = (8, 1.25)
S_G2 = (20, 0.6)
FOUNDERS = 1000.0
DAYS = 14
HOURS = np.array([6.0, 12.0, 18.0, 24.0])
CROWDING = 1e-7


def kill_rate(hours_since_dose: float) -> float:
    """Hill's law of a concentration that halves every six hours. It acts on S/G2."""
    level = 2 ** (-hours_since_dose / 6)
    return 0.15 * level**2 / (0.09 + level**2)


def by_library(condition: str, rtol: float) -> np.ndarray:
    """The total every six hours."""
    deaths = {
        "untreated": None,
        "under a daily drug": {"S/G2": mk.Rate(lambda time: kill_rate(time % 24), period=24)},
        "with crowding": mk.Rate(lambda total: CROWDING * total),
    }
    model = mk.Model(
        {"G1": stats.gamma(G1[0], scale=G1[1]), "S/G2": stats.gamma(S_G2[0], scale=S_G2[1])},
        deaths[condition],
        offspring={"G1": 1, "S/G2": 2},
        transition={"G1": {"S/G2": 1}, "S/G2": {"G1": 1}},
    )
    times = np.add.outer(24 * np.arange(DAYS), HOURS).ravel()
    return mk.solve(model, {"G1": FOUNDERS}, times, rtol).total.values


def by_chain_trick(condition: str, rtol: float, method: str) -> np.ndarray:
    """The same by `solve_ivp`. Under the drug it is restarted at each dose."""
    slope = _slope(condition)
    state = np.zeros(G1[0] + S_G2[0])
    state[0] = FOUNDERS
    if condition != "under a daily drug":
        times = np.add.outer(24 * np.arange(DAYS), HOURS).ravel()
        return chain_trick.march(slope, state, 0.0, times, rtol, method).sum(axis=0)

    totals = []
    for _ in range(DAYS):
        states = chain_trick.march(slope, state, 0.0, HOURS, rtol, method)
        state = states[:, -1]
        totals.extend(states.sum(axis=0))
    return np.array(totals)


def _slope(condition: str) -> Callable:
    matrix = linalg.block_diag(chain_trick.chain(*G1), chain_trick.chain(*S_G2))
    matrix[G1[0], G1[0] - 1] = 1 / G1[1]
    matrix[0, -1] = 2 / S_G2[1]
    in_s_g2 = np.repeat([0.0, 1.0], [G1[0], S_G2[0]])
    slopes = {
        "untreated": lambda time, state: matrix @ state,
        "under a daily drug": lambda time, state: matrix @ state - kill_rate(time) * in_s_g2 * state,
        "with crowding": lambda time, state: matrix @ state - CROWDING * state.sum() * state,
    }
    return slopes[condition]
