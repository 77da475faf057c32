"""The Floquet exponent of individuals who live for very many periods."""

import numpy as np
from scipy import linalg, stats

import mckendrick as mk


def test_dosed_persisters_that_outlive_many_doses():
    """Gamma laws of whole shape are chains of phases, so one period is a product of matrix exponentials."""
    mixing = np.array([[0.99, 0.9], [0.01, 0.1]])
    free = mk.Model({"a": stats.gamma(2, scale=1.0), "b": stats.gamma(2, scale=30)}, transition=mixing)
    schedule = mk.Schedule({0: free, 2: free.replace(death={"a": 2.0, "b": 0.02})}, period=4)
    rates = np.array([1, 1, 1 / 30, 1 / 30])
    phases = np.diag(-rates) + np.diag([rates[0], 0, rates[2]], k=-1)
    phases[::2, 1::2] += 2 * mixing * rates[1::2]
    period = linalg.expm(2 * (phases - np.diag([2, 2, 0.02, 0.02]))) @ linalg.expm(2 * phases)
    expected = np.log(np.abs(np.linalg.eigvals(period)).max()) / 4

    found = mk.growth_rate(schedule, "eigen", rtol=1e-6)
    assert abs(found.value - expected) <= found.error <= 1e-6 * abs(expected)
