import numpy as np
import pytest

import mckendrick as mk

# What an expected value from quadrature or a root search may itself be wrong by.
SLACK = 1e-11


@pytest.fixture(scope="session")
def check_growth():
    """Two methods that share no discretisation find this growth rate, each within its own error."""

    def check(model, expected):
        for method, rtol in (("renewal", 1e-10), ("eigen", 1e-6)):
            found = mk.growth_rate(model, method, rtol=rtol)
            assert abs(found.value - expected) <= 3 * found.error + SLACK * abs(expected), method

    return check


@pytest.fixture(scope="session")
def check_total():
    """`solve` finds these totals, within its own error."""

    def check(model, initial, times, expected):
        run = mk.solve(model, initial, times)
        expected = expected(np.array(times, dtype=float)) if callable(expected) else np.array(expected)
        assert run.total_error.max() <= 1e-6
        assert np.all(np.abs(run.total.values - expected) <= (3 * run.total_error.values + SLACK) * expected)
        return run

    return check
