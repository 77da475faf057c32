"""A quick part of the honesty survey for `extinction`: one model of each family."""

import pytest

from validation.honesty import judge
from validation.random_models.extinction import FAMILIES, lasting_poles


@pytest.mark.parametrize(("seed", "family"), list(enumerate(FAMILIES)))
def test_errors_are_within_tolerance_and_estimate(seed, family):
    (verdict,) = judge(seed, family)
    assert verdict.passed, str(verdict)


@pytest.mark.parametrize("seed", [4122, 5001])
def test_two_runs_that_err_alike_at_a_singularity(seed):
    (verdict,) = judge(seed, lasting_poles)
    assert verdict.passed, str(verdict)
