import numpy as np
import pytest
from scipy.linalg import expm

# The paper's model is run elsewhere. Each of these ends once all of its ingredients have acted.
ENDS = {"cell-cycle": 48, "falling-fertility": 2060, "seasons": 2, "epidemic": 3, "two-regions": 25}


@pytest.mark.parametrize(("name", "until"), ENDS.items())
def test_an_example_runs_without_a_warning(shell, name, until):
    found = shell.json("run", shell.model(name), "--set", f"until={until}")
    assert (found["warnings"], found["final"]["time"]) == ([], until)
    assert found["final"]["total_error"] <= found["rtol"]


def test_the_persisters_match_their_chain_of_phases(shell):
    speeds = np.repeat([2, 0.2], 4)
    free = np.diag(speeds[:-1], -1) - np.diag(speeds)
    free[[0, 4, 0], [3, 3, 7]] = 4 * 0.999, 4 * 0.001, 0.4
    day = expm(6 * free) @ expm(6 * (free - np.diag(np.repeat([4, 0.02], 4)))) @ expm(12 * free)
    found = shell.json("run", shell.model("persisters"), "--set", "until=24", "--set", "points=3")
    assert found["final"]["total"] == pytest.approx(1000 * day[:, 0].sum(), rel=1e-6)
    assert found["growth_rate"] == pytest.approx(np.log(np.linalg.eigvals(day).real.max()) / 24, rel=1e-4)
    assert found["warnings"] == []
