"""A quick part of the honesty survey: four models of each family, and some hard ones."""

import pytest

from validation.honesty import ROUTES, judge
from validation.random_models import BY_NAME, FAMILIES

HARD = [
    # The error of a jump off the grid looks regular.
    (113, BY_NAME["uniform"]),
    (234, BY_NAME["fertile_window"]),
    # A steep onset looks smooth on coarse grids.
    (1210, BY_NAME["long_tail"]),
    (4495, BY_NAME["long_tail"]),
    # A type is so rare at first that the plain step takes over from the convolution.
    (209, BY_NAME["seasons"]),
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
    verdicts = judge(seed, family, SLOW.get(family.__name__, ROUTES))
    assert verdicts
    assert not [str(each) for each in verdicts if not each.passed]
