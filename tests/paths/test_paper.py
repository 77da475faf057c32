from dataclasses import replace

import pytest

from validation import paper, tree_speed


@pytest.fixture(scope="module")
def found():
    return paper.run(cells=300_000, perturbed_cells=4000)


def test_a_small_run_agrees_with_the_paper(found, capsys):
    assert paper.report(found, write=False) == 0
    assert "| lambda | 0.255106 |  |  | 0.255193663 |" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "factor"), [("exact", 1 + 1e-7), ("at_paper_lambda", 1.0001), ("gradients", 1.2), ("perturbed_exact", 1.1)]
)
def test_a_wrong_value_is_a_miss(found, name, factor):
    assert paper.report(replace(found, **{name: factor * getattr(found, name)}), write=False) > 0


def test_the_benchmarks_bare_loop_runs_the_same_chamber():
    assert tree_speed.bare_loop(100_000) == pytest.approx(0.255193662655364, abs=0.006)
