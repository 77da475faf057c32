"""A ratio means something only if the peers solve the same problems, and solve them well."""

import shutil
import sys
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from validation.benchmark import c_loop, cell_cycle, chain_trick, imports, ours, peers, versions, workloads
from validation.benchmark.life_table import Steps, life_table_totals
from validation.benchmark.problems import DOSING, LIFE_TABLE, ONE_TYPE, PROBLEMS, SEASONAL, SYNCHRONOUS
from validation.benchmark.timing import timed
from validation.benchmark.work_precision import Cost, Run, our_cost, peer_cost, relative_cost
from validation.exact import Erlang

every_problem = pytest.mark.parametrize("problem", [*PROBLEMS, SEASONAL], ids=lambda problem: problem.name)


def error(problem, totals):
    return np.abs(totals / problem.exact(problem.times) - 1).max()


def test_the_one_type_problem_has_its_known_total():
    assert ONE_TYPE.exact(ONE_TYPE.times) == pytest.approx([771.621064175209], rel=1e-12)


def test_the_method_of_steps_gives_a_closed_form():
    # Founders aged 0 to 1 give birth at the rate 0.3 from age 2, and their daughters not before time 3.
    death, fertility, initial = Steps(np.array([0]), [0.1]), Steps(np.array([2, 9]), [0.3]), Steps(np.arange(2), [1.0])
    times = np.array([1, 2, 3])
    expected = np.exp(-0.1 * times) * (1 + 0.3 * np.array([0, 0.5, 1.5]))
    np.testing.assert_allclose(life_table_totals(death, fertility, initial, times), expected, rtol=1e-13)


@every_problem
def test_we_reach_the_tolerance(problem):
    assert error(problem, ours.solve(problem, 1e-8)) < 1e-8


@every_problem
def test_upwind_is_of_first_order(problem):
    # The order shows only once numerical diffusion is less than the spread of division times.
    cells = 1320 if problem is SYNCHRONOUS else 220
    coarse, fine = (error(problem, peers.upwind(problem, n, "Radau", 1e-4)) for n in (cells, 2 * cells))
    assert np.log2(coarse / fine) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("problem", [DOSING, SEASONAL], ids=["two types", "varying"])
def test_upwinds_jacobian_is_that_of_its_equation(problem, monkeypatch):
    solve_ivp, gaps = peers.integrate.solve_ivp, []

    def checked(slope, span, state, *more, args, jac, **options):
        gaps.append(np.abs(jac(1.0, state, *args) @ state - slope(1.0, state, *args)).max())
        return solve_ivp(slope, span, state, *more, args=args, jac=jac, **options)

    monkeypatch.setattr(peers.integrate, "solve_ivp", checked)
    peers.upwind(problem, 30, "Radau", 1e-3)
    assert max(gaps) < 1e-10


@pytest.mark.parametrize(
    ("problem", "setting", "most"),
    [
        (ONE_TYPE, (64, 2), 1e-9),
        (SYNCHRONOUS, (96, 1.25), 1e-9),
        (LIFE_TABLE, (12, 1.25, True), 1e-6),
        (DOSING, (64, 2), 1e-4),
    ],
)
def test_collocation_is_accurate(problem, setting, most):
    assert error(problem, peers.chebyshev(problem, *setting)) < most


def test_quad_and_brentq_find_the_papers_growth_rate():
    assert peers.quad_brentq(*ours.paper_laws(), 1e-6, 30) == pytest.approx(0.255193662655364, rel=1e-10)


@pytest.mark.skipif(not shutil.which(c_loop.COMPILER), reason="there is no C compiler")
def test_the_c_loop_is_of_second_order(tmp_path):
    march, exact = c_loop.build(tmp_path), np.array([102.645920605356, 93.142362288561])
    coarse, fine = (c_loop.population(march, ours.paper_laws(), 1 / n, 40 * n, 20) - exact for n in (25, 50))
    np.testing.assert_allclose(np.log2(coarse / fine), 2, atol=0.1)


@pytest.mark.parametrize("route", workloads.ROUTES)
def test_each_route_finds_a_chains_growth_rate(route):
    scales, links = workloads.chain(4)
    exact = Erlang([(4, scale) for scale in scales], [None] * 4, links.toarray()).growth_rate()
    assert workloads.chain_growth(route, workloads.chain_laws(scales), links) == pytest.approx(exact, rel=1e-7)


def test_a_peer_gets_its_best_setting_interpolated():
    slow, quick = [Run(1, 5, 1e-3), Run(2, 50, 1e-9)], [Run(1, 1, 1e-2), Run(2, 4, 1e-4)]
    assert peer_cost([slow, quick], 1e-3).seconds == pytest.approx(2)
    assert peer_cost([slow, quick], 1e-10) == Cost(4, reached=False)


def test_we_get_the_run_that_was_asked_for_and_must_reach_it():
    series = [Run(1e-3, 1, 1e-9), Run(1e-6, 2, 1e-5)]
    assert our_cost(series, 1e-6) == Cost(2, reached=False)


def test_a_loss_is_shown_in_bold():
    assert relative_cost(Cost(4), Cost(2)) == "2"
    assert relative_cost(Cost(1), Cost(2)) == "**0.5**"
    assert relative_cost(Cost(4), Cost(2, reached=False)) == "**2**"
    assert relative_cost(Cost(1, reached=False), Cost(2)) == "over 0.5"


def test_no_cache_carries_between_repeats(monkeypatch):
    computed = []
    remembered = cache(lambda: computed.append(1))
    monkeypatch.setitem(sys.modules, "mckendrick.with_a_cache", SimpleNamespace(remembered=remembered))
    timed(remembered, 3, 0)
    assert len(computed) == 3


@pytest.mark.parametrize("problem", [ONE_TYPE, SEASONAL, SYNCHRONOUS, DOSING], ids=lambda problem: problem.name)
def test_the_chain_trick_is_accurate(problem):
    assert error(problem, chain_trick.totals(problem, 1e-10, "DOP853")) < 1e-9


@pytest.mark.parametrize("condition", cell_cycle.CONDITIONS)
def test_both_sides_solve_the_same_cell_cycle(condition):
    peer = cell_cycle.by_chain_trick(condition, 1e-8, "DOP853")
    np.testing.assert_allclose(cell_cycle.by_library(condition, 1e-4), peer, rtol=1e-4)


def test_a_commit_that_is_not_there_is_skipped_with_a_reason(tmp_path):
    reason = versions.unpack("0" * 40, tmp_path)
    assert "git" in reason
    assert versions.Measures({}, {}, reason).gain("a run", "check")[1] == f"skipped: {reason}"


@pytest.mark.parametrize("start", imports.STARTS)
def test_starting_loads_nothing_heavy(start):
    arguments, heavy = imports.STARTS[start]
    found = imports.loaded(arguments)
    assert "mckendrick" in found
    assert not found & set(heavy)
