"""A quick part of the honesty survey: four models of each family, and some hard ones."""

import pytest

from validation.honesty import judge
from validation.random_models import FAMILIES

# On the first two, the error of a jump off the grid looks regular. The last has seasons, and a type so rare at first
# that the plain step takes over from the convolution.
HARD = [113, 234, 209]
# Persisters and periodic models take seconds by some routes.
SLOW = {"persisters": ["renewal", "eigen"], "schedule": ["solve"], "seasons": ["solve"]}


@pytest.mark.parametrize("seed", [*range(4 * len(FAMILIES)), *HARD])
def test_errors_are_within_tolerance_and_estimate(seed):
    verdicts = judge(seed, SLOW.get(FAMILIES[seed % len(FAMILIES)].__name__))
    assert verdicts
    assert not [each for each in verdicts if each.dishonest or each.warned]
