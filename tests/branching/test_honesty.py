"""A quick part of the honesty survey for `extinction`: one model of each family."""

import pytest

from validation.honesty import judge
from validation.random_models.extinction import FAMILIES


@pytest.mark.parametrize(("seed", "family"), list(enumerate(FAMILIES)))
def test_errors_are_within_tolerance_and_estimate(seed, family):
    (verdict,) = judge(seed, family)
    assert verdict.passed, str(verdict)
