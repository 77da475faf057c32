"""Figures show the numbers that they claim to."""

import math
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from PIL import Image
from scipy import stats

import mckendrick as mk
from mckendrick import plot

# Its growth rate is 0.7, and its stable density is 2 exp(-2 a).
MODEL = mk.Model(division=1.0, death=0.3, time_unit="h")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.fixture(scope="module")
def run():
    return mk.solve(MODEL, stats.expon(scale=0.5), [0, 1, 8], 1e-4)


def test_time_course_and_its_band(ax, run):
    band = xr.Dataset({"total_low": run["total"] / 2, "total_high": run["total"] * 2}, attrs={"level": 0.9})
    plot.time_course(run, band=band, ax=ax)
    assert ax.lines[0].get_ydata() == pytest.approx(np.exp([0, 0.7, 5.6]), rel=1e-4)
    assert ax.collections[0].get_paths()[0].vertices[:, 1].min() == pytest.approx(0.5)
    assert (ax.get_yscale(), legend(ax)) == ("log", ["90% bootstrap interval"])


@pytest.mark.parametrize("draw", [plot.time_course, plot.lexis, plot.age_profile, plot.pyramid])
@pytest.mark.parametrize(("initial", "times"), [(0, [0, 1]), (1, [0, 500, 1100])])
def test_nobody_and_too_many(ax, draw, initial, times):
    draw(mk.solve(MODEL, initial, times, 1e-2), ax=ax)
    ax.figure.draw_without_rendering()
    assert np.isfinite([ax.get_xlim(), ax.get_ylim()]).all()


def test_age_profile_at_a_time(ax, run):
    ages, shares = plot.age_profile(run, time=1, ax=ax).lines[0].get_data()
    centres = (ages[::2] + ages[1::2]) / 2
    assert shares[::2][centres < 2] == pytest.approx(2 * np.exp(-2 * centres[centres < 2]), rel=0.02)
    with pytest.raises(mk.ModelError, match="nearest is 1"):
        plot.age_profile(run, time=2)


def test_pyramid(ax):
    first = plot.pyramid(mk.stable_state(MODEL), ax=ax).patches[0]
    assert first.get_width() == pytest.approx(-100 * math.expm1(-2 * first.get_height() / 0.9), rel=1e-3)


def test_lexis_follows_a_cohort(ax):
    mesh = plot.lexis(mk.solve(mk.Model(death=0.1), mk.Cohort(1, 2), [0, 1, 3], step=0.1), ax=ax).collections[0]
    assert mesh.get_coordinates()[mesh.get_array().argmax(axis=0), 0, 1].data == pytest.approx([2, 3, 5], abs=0.11)


def test_animation(ax, run, tmp_path):
    plot.animate(run, stable=mk.stable_state(MODEL), ax=ax).save(tmp_path / "a.gif", writer="pillow", dpi=40)
    with Image.open(tmp_path / "a.gif") as film:
        assert (film.n_frames, ax.get_title()) == (3, "at time 8 (h)")


def test_spectrum(ax):
    plot.spectrum(mk.spectrum(mk.Model(division=mk.Fixed(1), time_unit="h"), 2), ax=ax)
    assert ax.lines[-1].get_ydata() == pytest.approx([-2 * math.pi, 2 * math.pi])
    assert (legend(ax)[0], ax.get_xlabel()) == ("growth rate 0.6931", "real part (per h)")


def test_perron_root(ax):
    alphas, roots = plot.perron_root(MODEL, ax=ax).lines[1].get_data()
    assert roots == pytest.approx(2 / (1.3 + alphas))
    assert legend(ax) == ["net reproduction 1.538", "growth rate 0.7"]


def test_perron_root_that_never_reaches_1(ax):
    plot.perron_root(mk.Model(division=stats.lognorm(0.5), offspring=0.8), ax=ax)
    assert legend(ax) == ["infinite", "net reproduction 0.8"]


def test_intervals(ax):
    lines = plot.intervals(mk.retrospective(mk.Model(division=1.0)), ax=ax).lines
    assert [np.interp(1, *line.get_data()) for line in lines] == pytest.approx([2 / math.e**2, 1 / math.e], rel=0.02)


def test_response(ax):
    ages, effect = plot.response(mk.response(MODEL), ax=ax).lines[-1].get_data()
    assert np.trapezoid(effect, ages) == pytest.approx(-1)
    with pytest.raises(mk.ModelError, match='Did you mean "death"'):
        plot.response(mk.response(MODEL), "deaths")


def test_tree_is_cut_where_it_is_still_whole(ax):
    plot.tree(mk.simulate(mk.Model(division=mk.Fixed(1)), 1, until=5.5), cells=7, ax=ax)
    lives = sorted((start, end, row) for (start, row), (end, _) in ax.collections[1].get_segments())
    assert lives == [(0, 1, 1.5), (1, 2, 0.5), (1, 2, 2.5), (2, 3, 0), (2, 3, 1), (2, 3, 2), (2, 3, 3)]
    assert ax.get_ylabel() == "the first 7 of 63 cells"


def test_a_mother_who_lives_on_has_her_own_row(ax):
    plot.tree(mk.simulate(mk.Model(fertility=mk.Fixed(1), death=mk.Fixed(3)), 1, until=2.5), ax=ax)
    assert [row for (_, row), _ in ax.collections[1].get_segments()] == [0, 1, 2]


def test_fit(ax):
    steps, curve = plot.fit([1, 2, 3, 4], mk.Model(division=0.5), ax=ax).lines
    assert np.interp([0.5, 2.5], *steps.get_data()) == pytest.approx([1, 0.5])
    assert np.interp(2, *curve.get_data()) == pytest.approx(1 / math.e, rel=1e-5)


def test_cross_check_marks_a_disagreement(ax):
    columns = {"growth_rate": [0.5, 0.6], "error": [1e-12, 1e-3], "agrees": [True, False]}
    plot.cross_check(
        xr.Dataset({key: ("method", each) for key, each in columns.items()}, {"method": ["a", "b"]}), ax=ax
    )
    assert [bars.lines[0].get_xdata()[0] for bars in ax.containers] == pytest.approx([0, 5])
    assert [text.get_text() for text in ax.texts] == ["+100"]
    assert legend(ax) == ["agrees", "disagrees"]


@pytest.mark.parametrize("layout", ["constrained", None])
def test_cross_check_shows_agreement_and_accuracy_apart(layout):
    columns = {"growth_rate": [0.5, 0.5 + 5e-10, 0.498], "error": [1e-14, 1e-9, 1e-3], "agrees": [True] * 3}
    result = xr.Dataset({key: ("method", each) for key, each in columns.items()}, {"method": ["a", "b", "c"]})
    ax = plot.cross_check(result, ax=Figure((6.4, 4.2), layout=layout).subplots())
    bars = [each.lines[2][0].get_segments()[0][:, 0] for each in ax.containers]
    np.testing.assert_allclose(bars, [[-1, 1], [-0.5, 1.5], [-3, -1]], rtol=1e-6)
    assert ax.figure.axes[-1].lines[0].get_xdata().tolist() == columns["error"]
    ax.figure.draw_without_rendering()
    assert ax.figure.get_tightbbox().x1 < 6.45


def test_convergence(ax):
    steps = 0.5 ** np.arange(5)
    plot.convergence(steps, 3 + steps**2, 3, label="_second", ax=ax)
    assert legend(plot.convergence(steps, 3 + steps, ax=ax)) == ["_second: slope 2.00", "slope 1.00"]


def test_sweep_draws_the_contour_of_no_growth(ax):
    grid = xr.Dataset(coords={"a": [3.0, 0, 1, 2], "b": [0.5, 1.5, 2.5]})
    plot.sweep(grid.assign(growth_rate=(grid["a"] - grid["b"]).where(grid["a"] + grid["b"] > 0.5)), ax=ax)
    contour = ax.collections[-1].get_paths()[0].vertices
    assert contour[:, 0] == pytest.approx(contour[:, 1])
    assert (ax.get_xlabel(), ax.get_ylabel(), legend(ax)) == ("a", "b", ["no growth", "failed"])


def test_a_coarse_sweep_has_its_ticks_at_the_values_that_were_tried(ax):
    grid = xr.Dataset(coords={"interval": [8, 12, 24, 48], "total": [80.0, 100.0]})
    plot.sweep(grid.assign(growth_rate=grid["interval"] / grid["total"]), ax=ax)
    assert (ax.get_xticks().tolist(), ax.get_yticks().tolist()) == ([8, 12, 24, 48], [80, 100])
    assert not crowded(ax)


def crowded(ax):
    """Whether the labels along the bottom touch. Slanted ones need only the height of a line between them."""
    ax.figure.draw_without_rendering()
    low, high = ax.get_xlim()
    labels = [each for each in ax.get_xticklabels(which="both") if low <= each.get_position()[0] <= high]
    boxes = sorted((each.get_window_extent() for each in labels if each.get_text()), key=lambda box: box.x1)
    assert len(boxes) > 1
    slanted = labels[0].get_rotation()
    return any(b.x1 - a.x1 < 20 if slanted else b.x0 < a.x1 for a, b in pairwise(boxes))


@pytest.mark.parametrize("span", [1.2, 4, 16, 90, 1e4])
def test_steps_can_be_read(ax, span):
    steps = np.geomspace(0.2 / span, 0.2, 4)
    plot.convergence(steps, steps, 0, ax=ax)
    assert not crowded(plot.convergence(steps[1:], steps[1:] ** 2, 0, ax=ax))


@pytest.mark.parametrize("count", [2, 12, 50])
def test_a_sweep_over_names_can_be_read(ax, count):
    names = [f"strain number {at}" for at in range(count)]
    assert not crowded(plot.sweep(xr.Dataset({"growth_rate": ("name", np.ones(count))}, {"name": names}), ax=ax))


def test_founders_do_not_darken_a_lexis_diagram(ax):
    mesh = plot.lexis(mk.solve(MODEL, 1, [0, 1], step=0.02), ax=ax).collections[0]
    assert mesh.get_clim()[1] == pytest.approx(2 * math.exp(0.7), rel=0.1)  # The rate of births at time 1.
    assert mesh.colorbar.extend == "max"


def test_fit_takes_its_colours_from_the_model(ax):
    cells = pd.DataFrame({"duration": [1, 2, 3], "type": "second"})
    plot.fit(cells, mk.Model(division={"first": 1.0, "second": 0.5}), ax=ax)
    assert {line.get_color() for line in ax.lines} == {"#D55E00"}


def test_many_types_are_not_flattened_by_their_total(ax):
    assert plot.time_course(mk.solve(mk.Model(1.0, types=range(9)), 1, [0, 1], 1e-2), ax=ax).get_yscale() == "log"


def test_founders_do_not_flatten_an_animation(ax):
    film = plot.animate(mk.solve(MODEL, 1, [0, 1, 8], step=0.02), ax=ax)
    film.to_jshtml()
    assert ax.get_ylim()[1] == pytest.approx(2, rel=0.1)  # Newborns per head, at any time.


def test_founders_do_not_flatten_an_age_profile(ax):
    plot.age_profile(mk.solve(MODEL, 1, [0.5], step=0.002), ax=ax)
    assert ax.get_ylim()[1] == pytest.approx(1.1 * 2, rel=0.05)  # Newborns per head.
    assert [text.get_text() for text in ax.texts] == [f"{math.exp(-1):.0%} at this age"]


def test_colours_do_not_depend_on_the_order_of_the_cells(ax):
    cells = pd.DataFrame({"duration": [1, 2, 30, 40], "type": ["wild", "wild", "slow", "slow"]})
    for table in (cells, cells[::-1]):
        ax.clear()
        lines = plot.fit(table, ax=ax).lines
        assert {line.get_xdata()[-1]: line.get_color() for line in lines} == {2: "#D55E00", 40: "#0072B2"}


def test_a_few_of_many_types_are_shown(ax):
    cells = pd.DataFrame({"duration": np.arange(1, 51), "type": [f"t{place}" for place in range(50)]})
    assert legend(plot.fit(cells, ax=ax)) == ["t0", "t16", "t33", "t49", "yet to divide"]
    assert ax.get_legend().get_title().get_text() == "4 of 50 types"
    assert legend(plot.fit(cells, types=["t7"], ax=ax))[0] == "t7"
    with pytest.raises(mk.ModelError, match="t77"):
        plot.fit(cells, types=["t77"])


def test_doses_switches_events_and_one_individual_are_marked(ax, tmp_path):
    treated = mk.Model(1.0, mk.Drug({1: 1.0}, half_life=1, every=4).effect(8, 0.5))
    schedule = mk.Schedule({0: mk.Model(1.0), 0.5: treated}, events={7: mk.Kill(0.5)})
    mk.save_result(mk.solve(schedule, 1000, np.linspace(0, 8, 5), 1e-3), tmp_path / "run.nc")
    run = mk.read_result(tmp_path / "run.nc")
    plot.time_course(run, ax=ax)
    assert legend(ax) == ["one individual", "dose", "switch", "event"]
    assert list(ax.lines[1].get_ydata()) == [1, 1]
    assert [list(line.get_xdata()) for line in ax.lines[2:]] == [[1, 5], [0.5, 0.5], [7]]
    ax.clear()
    assert len(plot.time_course(run, marks=False, ax=ax).lines) == 1


def test_a_tree_changes_colour_at_a_switch(ax):
    model = mk.Model(switching={"a": {"b": mk.Fixed(1)}}, types=["a", "b"])
    rests = plot.tree(mk.simulate(model, {"a": 1}, until=3), ax=ax).collections[2]
    assert rests.get_segments()[0][:, 0].tolist() == [1, 3]
    assert to_hex(rests.get_color()[0]) == "#d55e00"


@pytest.mark.parametrize("draw", [plot.time_course, plot.lexis])
@pytest.mark.parametrize("founders", [1e7, 1e-7])
def test_no_axis_has_a_factor_or_an_unnamed_unit(ax, draw, founders):
    draw(mk.solve(mk.Schedule({2020: mk.Model(1e-3)}), founders, [2020, 2020.1], 1e-2), ax=ax)
    ax.figure.draw_without_rendering()
    axes = [axis for each in ax.figure.axes for axis in (each.xaxis, each.yaxis)]
    assert not any(axis.get_offset_text().get_text() for axis in axes)
    assert ax.get_xlabel() == "time"
    ticks = [each.get_text() for each in ax.figure.axes[-1].get_yticklabels()]
    assert len(set(ticks)) == len(ticks)
