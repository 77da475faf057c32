"""Fits to what real films show: cells that come into view late, complete cycles only, and alike relatives."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, signal, stats

import mckendrick as mk

pytestmark = pytest.mark.filterwarnings("error")
CYCLE = stats.gamma(8, scale=2.5)


def exact(death=0.0):
    return (2 ** (1 / 8) - 1) / 2.5 - death


def rate(cells, family=None):
    return mk.growth_rate(mk.fit(cells, family)).value


def lives(size, death, rng):
    cycles = CYCLE.rvs(size, random_state=rng)
    deaths = rng.exponential(1 / death, size) if death else np.inf
    return pd.DataFrame({"duration": np.minimum(cycles, deaths), "fate": np.where(cycles < deaths, "divided", "died")})


def complete_cycles(length, death=0.0, size=30_000):
    """Births that grow in number through a film, less the lives that its end cuts off."""
    rng = np.random.default_rng(1)
    birth = np.log1p(rng.random(size) * np.expm1(exact() * length)) / exact()
    cells = lives(size, death, rng).assign(birth=birth, end=lambda cells: birth + cells.duration)
    return cells[cells.end < length].drop(columns="duration")


@pytest.mark.parametrize("family", [None, "gamma"])
@pytest.mark.parametrize("death", [0, 0.01])
def test_cells_first_seen_at_a_known_age(family, death):
    rng = np.random.default_rng(1)
    cells = lives(20_000, death, rng).assign(seen=rng.uniform(-8, 30, 20_000).clip(0)).query("seen < duration")
    assert rate(mk.read_lifetimes(cells, entry="seen"), family) == pytest.approx(exact(death), abs=7e-4)
    assert abs(rate(cells) - exact(death)) > 2e-3 * (death == 0)


@pytest.mark.parametrize("family", [None, "gamma"])
@pytest.mark.parametrize("death", [0, 0.01])
def test_complete_cycles_only(family, death):
    table = complete_cycles(70, death)
    with pytest.warns(UserWarning, match="complete cycles only"):
        cells = mk.read_lifetimes(table)
    assert rate(cells, family) == pytest.approx(exact(death), abs=7e-4)
    assert abs(rate(mk.read_lifetimes(table, complete_only=False)) - exact(death)) > 2e-3 * (death == 0)


def test_a_film_shorter_than_many_cycles_needs_a_family():
    cells = mk.read_lifetimes(complete_cycles(28, size=100_000), complete_only=True)
    with pytest.warns(UserWarning, match="still overstated.*give a family"):
        mk.fit(cells)
    assert rate(cells, "gamma") == pytest.approx(exact(), rel=0.03)


@pytest.mark.parametrize("seed", range(5))
def test_cells_that_were_all_followed_to_their_end_are_left_alone(seed):
    rng = np.random.default_rng(seed)
    cells = lives(500, 0, rng).assign(birth=rng.uniform(0, 60, 500))
    assert "longest_visible" not in mk.read_lifetimes(cells)


def test_complete_cycles_with_links_and_no_fates():
    tree = mk.simulate(mk.Model(CYCLE), 60, until=100, seed=1).table
    table = tree[tree.fate == "divided"][["cell", "parent", "birth", "end"]]
    with pytest.raises(mk.ModelError, match="as it seems, pass complete_only=True"):
        mk.read_lifetimes(table)
    assert rate(mk.read_lifetimes(table, complete_only=True)) == pytest.approx(exact(), rel=0.04)


@pytest.mark.parametrize(
    ("entries", "doubt"), [([5, 5, 5], "No cells are seen before age 5"), ([0, 12, 12], "just past age 10")]
)
def test_ages_at_which_no_cell_is_in_view_bring_a_warning(entries, doubt):
    with pytest.warns(UserWarning, match=doubt):
        mk.fit(pd.DataFrame({"entry_age": entries, "duration": [10, 20, 30]}))


@pytest.mark.parametrize("correlation", [0.6, -0.6])
def test_the_effect_of_a_correlation_along_a_line(correlation):
    noise = np.random.default_rng(1).normal(0, 4 * np.sqrt(1 - correlation**2), 50_000)
    cycles = 20 + signal.lfilter([1], [1, -correlation], noise)
    line = pd.DataFrame({"cell": np.arange(50_000) + 1, "parent": np.arange(50_000), "duration": cycles})

    def normal_rate(variance):
        """The sum of many cycles is normal, with this variance for each."""
        return optimize.brentq(lambda rate: np.log(2) - 20 * rate + variance * rate**2 / 2, 0, 0.1)

    effect = normal_rate(16 * (1 + correlation) / (1 - correlation)) - normal_rate(16)
    with pytest.warns(UserWarning, match="one daughter of each division"):
        band = mk.bootstrap(line, replicates=2, seed=1)
    assert band.mother_daughter_correlation == pytest.approx(correlation, abs=0.015)
    assert band.growth_rate_correlated - band.growth_rate == pytest.approx(effect, rel=0.08)


def test_a_whole_tree_allows_for_the_correlation_by_itself():
    rng = np.random.default_rng(1)
    size = 300
    generation = pd.DataFrame(
        {"cell": np.arange(size) + 1, "parent": 0, "birth": rng.uniform(0, 20, size), "cycle": 20.0}
    )
    parts = []
    while len(generation):
        parts.append(generation.assign(end=generation.birth + generation.cycle))
        mothers = pd.concat([parts[-1].query("end < 150")] * 2)
        cycles = 20 + 0.6 * (mothers.cycle.to_numpy() - 20) + rng.normal(0, 4 * 0.8, len(mothers))
        cells = size + 1 + np.arange(len(mothers))
        size += len(mothers)
        generation = pd.DataFrame({"cell": cells, "parent": mothers.cell.to_numpy(), "birth": mothers.end.to_numpy()})
        generation["cycle"] = cycles.clip(1)
    tree = pd.concat(parts).drop(columns="cycle")
    band = mk.bootstrap(tree.assign(divided=tree.end < 150, end=tree.end.clip(upper=150)), replicates=2, seed=1)
    # The rate solves log 2 - 20 rate + 32 rate^2 = 0. Independent cycles would give 0.03515.
    assert band.growth_rate == band.growth_rate_correlated == pytest.approx(0.03683, abs=4e-4)
    assert band.mother_daughter_correlation == pytest.approx(0.6, abs=0.05)


def test_a_short_film_does_not_make_independent_cycles_look_opposed():
    tree = mk.simulate(mk.Model(CYCLE), 3000, until=62, seed=1)
    assert mk.bootstrap(tree, replicates=2, seed=1).mother_daughter_correlation == pytest.approx(0, abs=0.1)
