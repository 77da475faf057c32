"""Files of each format, stored as they were first written. None is ever written again."""

from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

import mckendrick as mk

FOLDER = Path(__file__).parent / "format-1"


def exact(time):
    """Both types after the dose and the dilution, from the two phases of "fast" and the one of "slow"."""
    free = np.array([[-2.3, 2 * 2.4 * 0.75, 0], [2, -2.3, 0], [0, 2 * 2.4 * 0.25, 0.5]])
    state = expm(free * (time - 2)) @ expm(free - np.diag([0.5, 0.5, 0])) @ expm(free) @ [10, 0, 5] / 10
    return [state[0] + state[1], state[2]]


def test_a_stored_model_file_means_what_it_did():
    file = mk.read_model(FOLDER / "model.toml")
    assert (file.times.tolist(), file.rtol, file.model.time_unit) == ([0, 2, 4], 1e-5, "h")
    run = mk.solve(file.model, file.initial, file.times, file.rtol)
    assert run.population[-1].values == pytest.approx(exact(4), rel=1e-5)


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_result_is_read_and_a_run_goes_on_from_it(version):
    stored = mk.read_result(FOLDER.with_name(f"format-{version}") / "result.nc")
    assert (stored.format_version, stored.type.values.tolist()) == (version, ["fast", "slow"])
    assert stored.population[-1].values == pytest.approx(exact(4), rel=1e-5)
    later = mk.solve(mk.read_model(FOLDER / "model.toml").model, stored, [5], rtol=1e-4)
    assert later.population[-1].values == pytest.approx(exact(5), rel=1e-4)
