import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import mckendrick as mk

pytestmark = pytest.mark.filterwarnings("error")


def table(durations, fates, **columns):
    """Fates are letters: v divided, x died, c censored."""
    names = [{"v": "divided", "x": "died", "c": "censored"}[each] for each in fates]
    return pd.DataFrame({"duration": durations, "fate": names, **columns})


def root(ages, chances):
    """The growth rate of cells that divide in two at these ages with these chances."""
    return optimize.brentq(lambda rate: 2 * np.exp(-rate * np.asarray(ages)) @ chances - 1, -5, 5, xtol=1e-15)


def censored_sample(law, size=400, seed=1):
    rng = np.random.default_rng(seed)
    waits, limits = law.rvs(size, random_state=rng), rng.uniform(0, 3 * law.mean(), size)
    return pd.DataFrame({"duration": np.minimum(waits, limits), "divided": waits <= limits})


def test_without_deaths_the_fit_is_kaplan_meier():
    cells = censored_sample(stats.gamma(4)).round(1).query("duration > 0")
    cdf = stats.ecdf(stats.CensoredData.right_censored(cells.duration, ~cells.divided)).cdf
    expected = root(cdf.quantiles, np.diff(cdf.probabilities, prepend=0))
    assert mk.growth_rate(mk.fit(cells)).value == pytest.approx(expected, rel=1e-10)


def test_fates_at_one_age_share_those_who_arrive():
    # Of 8, at age 1: 3 divide, 1 dies and 1 is censored. The half that are left go on as the 3 seen at age 2.
    model = mk.fit(table([1, 1, 1, 1, 1, 2, 2, 2], "vvvxcvvx"))
    assert mk.growth_rate(model).value == pytest.approx(root([1, 2], [3 / 8, 1 / 3]), rel=1e-10)
    assert mk.solve(model, 1, [1.5]).total.item() == pytest.approx(2 * 3 / 8 + 1 / 2, rel=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_competing_risks_with_many_ties(seed):
    rng = np.random.default_rng(seed)
    ages, fates = np.append(rng.integers(1, 9, 80), 9), np.append(rng.choice(list("vvvvxc"), 80), "x")
    alive, chances = 1.0, []
    for age in range(1, 10):
        here, at_risk = fates[ages == age], (ages >= age).sum()
        chances.append(alive * (here == "v").sum() / at_risk)
        alive *= 1 - (here != "c").sum() / at_risk
    assert mk.growth_rate(mk.fit(table(ages, fates))).value == pytest.approx(root(range(1, 10), chances), rel=1e-9)


def test_deaths_at_birth_are_viability():
    assert mk.growth_rate(mk.fit(table([0, 1, 1, 1], "xvvv"))).value == pytest.approx(np.log(1.5))


@pytest.mark.parametrize(
    ("family", "law"), [("gamma", stats.gamma(4)), ("lognormal", stats.lognorm(0.4)), ("weibull", stats.weibull_min(3))]
)
def test_families_reach_the_maximum_in_any_unit(family, law):
    cells = censored_sample(law)
    shape, _, scale = law.dist.fit(stats.CensoredData.right_censored(cells.duration, ~cells.divided), floc=0)
    for unit in (1e-6, 1e6):
        found = mk.fit(cells.assign(duration=cells.duration * unit), family).division
        assert (found.args[0], found.kwds["scale"] / unit) == pytest.approx((shape, scale), rel=1e-3)


def test_pooling_a_large_sample_leaves_the_estimate():
    durations = np.random.default_rng(0).lognormal(1, 0.5, 50_000)
    found, logs = mk.fit(durations, "lognormal").division, np.log(durations)
    assert (found.args[0], np.log(found.kwds["scale"])) == pytest.approx((logs.std(), logs.mean()), rel=1e-5)


def test_the_comparison_picks_the_true_family():
    cells = censored_sample(stats.weibull_min(4), 1000)
    compared, law = mk.compare_fits(cells), mk.fit(cells, "weibull").division
    assert compared.aic.idxmin().item() == "weibull"
    likelihood = np.where(cells.divided, law.logpdf(cells.duration), law.logsf(cells.duration)).sum()
    assert compared.aic.sel(family="weibull").item() == pytest.approx(4 - 2 * likelihood)
    assert compared.growth_rate.sel(family="empirical").item() == pytest.approx(mk.growth_rate(mk.fit(cells)).value)


@pytest.mark.parametrize("family", [None, "gamma"])
def test_a_simulated_tree_gives_its_parameters_back(family, paper_model, tmp_path):
    mk.simulate(paper_model, {"red": 100}, cells=100_000, seed=1).to_csv(tmp_path / "tree.csv")
    cells = mk.read_lifetimes(tmp_path / "tree.csv")
    assert cells.attrs["report"]["founder of unknown age"] == 100
    assert (cells.fate == "censored").mean() > 0.3
    fitted = mk.fit(cells, family)
    # These limits are about four standard errors.
    assert mk.growth_rate(fitted).value == pytest.approx(0.255193662655364, abs=0.005)
    assert (fitted.transition["red"]["blue"], fitted.transition["blue"]["red"]) == pytest.approx((0.2, 0.2), abs=0.01)
    for cause, shape in (("division", 4), ("death", 8)) if family else ():
        for name, scale in (("red", 0.5), ("blue", 1)):
            law = getattr(fitted, cause)[name]
            assert law.args[0] == pytest.approx(shape, rel=0.05 if cause == "division" else 0.12)
            assert law.mean() == pytest.approx(shape * scale, rel=0.04)


def test_a_tree_is_fitted_as_its_file_is(tmp_path):
    model = mk.Model({"=A1": 1.0, "-x": 2.0}, 0.2, transition={"=A1": {"=A1": 0.5, "-x": 0.5}}, time_unit="h")
    tree = mk.simulate(model, {"=A1": 20}, cells=500, capacity=50, seed=1)
    tree.to_csv(tmp_path / "tree.csv")
    direct, saved = mk.fit(tree, "gamma"), mk.fit(tmp_path / "tree.csv", "gamma")
    assert (set(saved.types), direct.time_unit) == ({"=A1", "-x"}, "h")
    assert saved.division["-x"].mean() == pytest.approx(direct.division["-x"].mean(), rel=1e-5)


def test_transitions_are_from_mother_to_daughter():
    cells = table([1, 1, 2, 1, 2, 2, 2], "vvvvvvv", type=list("aababbb"), cell=range(1, 8), parent=np.arange(1, 8) // 2)
    transition = mk.fit(cells).transition
    assert (dict(transition["a"]), dict(transition["b"])) == ({"a": 0.5, "b": 0.5}, {"b": 1})


def test_a_selection_of_the_cells_can_be_fitted():
    cells = mk.read_lifetimes(table([1, 2], "vv", type=["a", "b"]), time_unit="h")
    model = mk.fit(cells[cells.type == "b"], offspring=3)
    assert (mk.growth_rate(model).value, model.time_unit) == (pytest.approx(np.log(3) / 2), "h")


@pytest.mark.parametrize(
    ("cells", "family", "doubt"),
    [
        (table([1, 2], "vc"), None, "50% of cells outlive.*never to divide or die"),
        (table(range(1, 11), "xxxxxxvvxc"), None, "10% of cells outlive"),
        (table([1, 2, 3], "vvx"), "gamma", "died at one age only"),
        (table([1, 2], "vv", type=["a", "b"]), None, "No parent links"),
        (table([1, 2, 3], "vvc", type=list("aab"), mother_type=list("aaa")), "gamma", '"b" cells are censored'),
    ],
)
def test_assumptions_that_stand_in_for_data_bring_a_warning(cells, family, doubt):
    with pytest.warns(UserWarning, match=doubt):
        mk.fit(cells, family)


@pytest.mark.parametrize(
    ("cells", "family", "cause"),
    [
        (table([1, 2], "cc"), None, "Every cell"),
        ([1, 2], "gama", 'Did you mean "gamma"'),
        ([1, -2], None, "negative"),
        ([], None, "one number or more"),
    ],
)
def test_refusals(cells, family, cause):
    for call in (mk.fit, mk.bootstrap):
        with pytest.raises(mk.ModelError, match=cause):
            call(cells, family)


@pytest.mark.parametrize(
    ("name", "per", "expected", "error"),
    [
        ("ecoli-mother-machine/glucose.csv", 1, 0.0186802777, 5e-11),
        ("ecoli-trees/cells_glu37.csv", 60, 0.633435, 5e-7),
        ("ecoli-trees/cells_glu30.csv", 60, 0.431132, 5e-7),
        ("au565/cells_control.csv", 1, 0.015, 5e-4),
    ],
)
def test_real_cells(data, name, per, expected, error):
    assert per * mk.growth_rate(mk.fit(mk.read_lifetimes(data / name))).value == pytest.approx(expected, abs=error)


def test_dropping_censored_cells_overstates_growth(data):
    cells = mk.read_lifetimes(data / "ecoli-trees/cells_glu37.csv")
    assert 60 * mk.growth_rate(mk.fit(cells[cells.fate == "divided"])).value == pytest.approx(0.6737, abs=5e-5)


def test_real_durations_of_zero_are_reported(data):
    assert mk.read_lifetimes(data / "ecoli-mother-machine/glycerol.csv").attrs["report"]["division at age zero"] == 2
