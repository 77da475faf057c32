"""A quick part of the honesty survey: some models of each family, and some hard ones."""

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
    # A type is very rare at first.
    (209, BY_NAME["seasons"]),
    # A window closes soon after a moving band has left the ages that are watched.
    (2, BY_NAME["moving_band"]),
    (3, BY_NAME["moving_band"]),
    # The rate is fifteen times higher past the threshold, which hides the approach to it.
    (0, BY_NAME["quorum"]),
    # Founders pass the age of another type's atom.
    (0, BY_NAME["blowflies"]),
    # A fast kill late in a long run makes the round-off of its starting time matter.
    (411, BY_NAME["left_behind"]),
    # Two passes agree by chance at one output.
    (1007, BY_NAME["moving_band"]),
    # An atom hands the founders' jumps on, and a mesh that follows them ends just short of it.
    (1023, BY_NAME["crowded_fixed_cycle"]),
    (1023, BY_NAME["fixed"]),
    # Cells are halved towards a pole until they are as narrow as round-off.
    (1021, BY_NAME["scaled_pole"]),
    # Two passes end the iteration over switches on the same term.
    (2006, BY_NAME["switching_by_age"]),
    (2027, BY_NAME["varying_switching"]),
    # Narrow founders on wide cells send ripples past the oldest age.
    (3022, BY_NAME["varying_transition"]),
    # A rare type comes from the oldest founders.
    (1017, BY_NAME["smooth"]),
    # The first pass has to shorten its steps under crowding, and later passes would not.
    (402, BY_NAME["varying_viability"]),
    # A later pass must not get wider cells than the one before it.
    (5009, BY_NAME["varying_transition"]),
    # An output lies beside a kink within a step, and the polynomial's last terms are small by chance.
    (4203, BY_NAME["uniform"]),
]
# These take seconds by some routes.
SLOW = {
    "persisters": ["renewal", "eigen"],
    "schedule": ["solve"],
    "seasons": ["solve", "eigen"],
    "two_ages": ["solve", "renewal", "eigen"],
}
# The families of constant laws and simple schedules come first. They get four models each, and the others one.
OFTEN = FAMILIES[: FAMILIES.index(BY_NAME["narrow_bump"]) + 1]


@pytest.mark.parametrize(("seed", "family"), [*enumerate(4 * OFTEN + FAMILIES[len(OFTEN) :]), *HARD])
def test_errors_are_within_tolerance_and_estimate(seed, family):
    verdicts = judge(seed, family, SLOW.get(family.__name__, ROUTES))
    assert verdicts
    assert not [str(each) for each in verdicts if not each.passed]


def test_ripples_at_the_end_of_a_thinned_mesh_leave_no_bias():
    """This run spends its budget and warns, but its answer must meet the tolerance all the same."""
    (verdict,) = judge(3024, BY_NAME["varying_transition"], ["solve"])
    assert verdict.of_rtol <= 1
