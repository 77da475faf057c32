"""A quick part of the honesty survey: four models of each family, and those that once went wrong."""

import pytest

from validation.honesty import judge
from validation.random_models import FAMILIES

# The error of a jump just off a grid line looks regular on these.
HARD = [113]
# Persisters and periodic models take seconds by some routes.
SLOW = {"persisters": ["renewal", "eigen"], "schedule": ["solve"], "seasons": ["solve"]}


@pytest.mark.parametrize("seed", [*range(4 * len(FAMILIES)), *HARD])
def test_errors_are_within_tolerance_and_estimate(seed):
    verdicts = judge(seed, SLOW.get(FAMILIES[seed % len(FAMILIES)].__name__))
    assert verdicts
    assert not [each for each in verdicts if each.dishonest or each.warned]
