"""A quick part of the honesty survey: four models of each family, and some hard ones."""

import pytest

from validation import random_models
from validation.honesty import judge
from validation.random_models import FAMILIES

HARD = [
    # The error of a jump off the grid looks regular.
    (113, random_models.uniform),
    (234, random_models.fertile_window),
    # A steep onset looks smooth on coarse grids.
    (1210, random_models.long_tail),
    (4495, random_models.long_tail),
    # A type is so rare at first that the plain step takes over from the convolution.
    (209, random_models.seasons),
]
# These take seconds by some routes.
SLOW = {
    "persisters": ["renewal", "eigen"],
    "schedule": ["solve"],
    "seasons": ["solve", "eigen"],
    "two_ages": ["solve", "renewal", "eigen"],
}


@pytest.mark.parametrize(("seed", "family"), [*enumerate(4 * FAMILIES), *HARD])
def test_errors_are_within_tolerance_and_estimate(seed, family):
    verdicts = judge(seed, SLOW.get(family.__name__), family)
    assert verdicts
    assert not [each for each in verdicts if each.dishonest or each.warned]
