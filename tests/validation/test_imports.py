"""How the parts of validation/ may depend on each other and on the library."""

import graphlib

import grimp
import pytest

INDEPENDENT = ["exact", "benchmark.peers", "benchmark.chain_trick", "benchmark.c_loop", "benchmark.problems"]


@pytest.fixture(scope="module")
def graph():
    return grimp.build_graph("validation", include_external_packages=True, cache_dir=None)


def test_there_is_no_circle_of_imports(graph):
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    # This raises CycleError, which names the circle.
    order = list(graphlib.TopologicalSorter(imports).static_order())
    assert order.index("validation.exact") < order.index("validation.honesty")


@pytest.mark.parametrize("part", INDEPENDENT)
def test_exact_answers_and_peers_use_nothing_of_the_library(graph, part):
    assert "mckendrick" not in graph.find_upstream_modules(f"validation.{part}", as_package=True)
