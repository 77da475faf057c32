"""What holds for all figures, with one type, fifty, and names that matplotlib would take for something else."""

import io
import math
from functools import cache
from types import SimpleNamespace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex

import mckendrick as mk
from mckendrick import plot

NAMES = {"one": ("all",), "odd": ("_hidden", "$5 or $6", r"a\$b^{"), "fifty": tuple(f"t{at}" for at in range(50))}
BY_TYPE = {
    "time_course": lambda case, **given: plot.time_course(case.run, **given),
    "age_profile": lambda case, **given: plot.age_profile(case.run, stable=case.stable, **given),
    "pyramid": lambda case, **given: plot.pyramid(case.stable, **given),
    "intervals": lambda case, **given: plot.intervals(mk.retrospective(case.model, ages=case.ages), **given),
    "response": lambda case, **given: plot.response(mk.response(case.model, ages=case.ages), "viability", **given),
    "tree": lambda case, **given: plot.tree(case.tree, **given),
    "fit": lambda case, **given: plot.fit(case.tree.table, case.model, **given),
}
FIGURES = BY_TYPE | {
    "lexis": lambda case, **given: plot.lexis(case.run, type=case.model.types[0], **given),
    "perron_root": lambda case, **given: plot.perron_root(case.model, [0, 1, 2], **given),
}


@cache
def case(kind):
    names = NAMES[kind]
    transition = {name: {names[at - 1]: 1} for at, name in enumerate(names)}
    model, ages = mk.Model(1.0, 0.1, transition=transition, time_unit="$d$"), np.linspace(0, 5, 21)
    run, stable = mk.solve(model, 1, [0, 1, 2], 1e-2), mk.stable_state(model, ages=ages)
    return SimpleNamespace(model=model, ages=ages, run=run, stable=stable, tree=mk.simulate(model, 3, 2, seed=1))


def words(figure):
    """The text that a reader sees. Anything read as mathtext would come apart into letters."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(drawn := io.BytesIO(), format="svg")
    return [each.text or "" for each in ElementTree.fromstring(drawn.getvalue()).findall(".//{*}text")]


@pytest.mark.parametrize("kind", NAMES)
@pytest.mark.parametrize("name", FIGURES)
def test_a_figure_is_labelled_and_fits(ax, name, kind):
    assert FIGURES[name](case(kind), ax=ax) is ax
    assert (ax.has_data(), pyplot.get_fignums()) == (True, [])
    assert ax.get_ylabel()
    assert r"\$d\$" in ax.get_xlabel() + ax.get_ylabel()
    seen = words(ax.figure)
    if name in BY_TYPE and kind != "one":
        assert {*NAMES[kind][: 3 if kind == "odd" else 1]} <= set(seen)
    box = ax.figure.get_tightbbox()
    assert -0.02 < box.x0 < box.x1 < 6.42
    assert -0.02 < box.y0 < box.y1 < 4.22


@pytest.mark.parametrize("name", BY_TYPE)
def test_each_type_keeps_its_colour(ax, name):
    BY_TYPE[name](case("odd"), ax=ax)
    colours = ["#d55e00", "#0072b2", "#009e73"]  # By the alphabet, "$5 or $6" comes first.
    assert [to_hex(each.get_color()) for each in ax.get_legend().legend_handles[:3]] == colours
    drawn = [line.get_color() for line in ax.lines] + [bar.get_facecolor() for bar in ax.patches]
    drawn += [colour for each in ax.collections for colour in each.get_edgecolor()]
    assert set(colours) <= set(map(to_hex, drawn))


def test_without_axes_a_new_figure_is_made():
    ax = plot.pyramid(case("one").stable)
    assert pyplot.get_fignums() == [ax.figure.number]
    pyplot.close(ax.figure)


@pytest.mark.parametrize("name", sorted(set(plot.__all__) - {"convergence"}))
def test_the_wrong_argument_is_named(name):
    with pytest.raises(mk.ModelError):
        getattr(plot, name)(math)
    assert pyplot.get_fignums() == []
