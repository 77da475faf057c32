import re

import numpy as np
import pandas as pd
import pytest

import mckendrick as mk


def depths(line):
    """Each named node's distance from the root of one Newick tree."""
    below = [{}]
    for mark, name, length in re.findall(r"([(),;]?)(\d*)(?::([-+.\de]+))?", line):
        if mark == "(":
            below.append({})
        if length:
            nodes = (below.pop() if mark == ")" else {}) | ({int(name): 0.0} if name else {})
            below[-1] |= {node: depth + float(length) for node, depth in nodes.items()}
    (root,) = below
    return root


def test_newick_of_two_small_trees(tmp_path):
    text = mk.simulate(mk.Model(mk.Fixed(1.0)), 2, 1.5).to_newick(tmp_path / "trees.nwk")
    assert text == "(3:0.5,4:0.5)1:1.0;\n(5:0.5,6:0.5)2:1.0;\n" == (tmp_path / "trees.nwk").read_text()


def test_newick_puts_every_cell_at_her_end_also_with_births_that_mothers_outlive():
    tree = mk.simulate(mk.Model(0.5, 0.1, fertility=1.0), 1, cells=300, seed=1)
    found = depths(tree.to_newick())
    assert len(found) == len(tree) >= 300
    assert [found[cell] for cell in tree.table["cell"]] == pytest.approx(tree.table["end"].tolist())


def test_newick_of_a_very_deep_tree():
    text = mk.simulate(mk.Model(mk.Fixed(1.0), offspring=1), 1, 5000.5).to_newick()
    assert text.startswith("(" * 5000 + "5001:0.5)5000:1.0)")


def test_csv_holds_the_table(paper_model, tmp_path):
    tree = mk.simulate(paper_model, {"red": 5}, cells=500, capacity=30, seed=1)
    tree.to_csv(tmp_path / "tree.csv")
    table = pd.read_csv(tmp_path / "tree.csv")
    pd.testing.assert_frame_equal(table, tree.table, check_dtype=False, check_categorical=False, rtol=1e-14)


def test_names_like_formulas_stay_text_and_read_back(tmp_path):
    model = mk.Model({"=1+1": 1.0, "-b": 2.0}, transition=np.full((2, 2), 0.5))
    mk.simulate(model, {"-b": 1}, cells=200, seed=1).to_csv(path := tmp_path / "tree.csv")
    assert not pd.read_csv(path)["type"].str.startswith(("=", "-")).any()
    assert set(mk.fit(mk.read_lifetimes(path), "gamma").types) == {"=1+1", "-b"}
