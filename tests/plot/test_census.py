import numpy as np
import pytest

import mckendrick as mk


@pytest.fixture(scope="module")
def run():
    people = {"female": mk.Counts([0, 10, 20], [30, 20]), "male": mk.Counts([0, 10, 20], [40, 10])}
    return mk.solve(mk.Model(types=["female", "male"], time_unit="year"), people, [0, 10], ages=[0, 10, 20])


def test_men_stand_on_the_left_in_counts(ax, run):
    mk.plot.population_pyramid(run, outlines={"_first": run.sel(time=0)}, place="$A$", unit="thousands", ax=ax)
    men, women = ([bar.get_width() for bar in bars] for bars in ax.containers)
    np.testing.assert_allclose([men, women], [[0, -40, -10], [0, 30, 20]], atol=1e-4)
    assert (ax.get_title(), ax.get_xlabel()) == (r"\$A\$, 10", "number in each age group (thousands)")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["men", "women", "_first"]
    assert ax.xaxis.get_major_formatter()(-2000, 0) == "2,000"


def test_one_sex_has_one_side(ax, run):
    mk.plot.population_pyramid(run.sel(type="male"), time=0, ax=ax)
    np.testing.assert_allclose([bar.get_width() for bar in ax.containers[0]], [40, 10, 0], atol=1e-4)
    assert ax.get_xlim()[0] == 0


def test_a_time_that_is_not_held_is_refused(ax, run):
    with pytest.raises(mk.ModelError, match="nearest is 10"):
        mk.plot.population_pyramid(run, time=9, ax=ax)
