import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import mckendrick as mk
from mckendrick import _sweep
from mckendrick._util.progress import listening
from validation.benchmark import cluster

GRID = {"division": [1.0, 2.0, 3.0], "death": [0.0, 0.5]}
NET = np.subtract.outer(*GRID.values())


def constant(division, death):
    return mk.Model(division, death, time_unit="h")


def same(x):
    return x


def test_the_growth_rate_is_labelled_by_the_grid():
    shapes = np.array([0.5, 4, 40])
    found = mk.sweep(lambda k, death: mk.Model(stats.gamma(k), death, time_unit="h"), {"death": [0, 2], "k": shapes})
    assert found.growth_rate.dims == ("death", "k")
    assert found.growth_rate.units == "1/h"
    np.testing.assert_allclose(found.growth_rate, 2 ** (1 / shapes) - 1 - np.array([[0], [2]]), rtol=1e-9)
    assert (found.growth_rate_error < 1e-9).all()
    assert found.done.all()
    assert (found.message == "").all()


def test_a_measure_may_give_numbers_estimates_and_labelled_arrays():
    def measure(model):
        total = mk.solve(model, 1, [1, 2], 1e-8).total
        return {"total": total, "rate": mk.growth_rate(model), "grows": model.division > 2, "pair": [1, model.death]}

    found = mk.sweep(constant, GRID, measure=measure)
    assert found.total.dims == ("division", "death", "time")
    assert (found.total.units, found.time.units) == ("individuals", "h")
    np.testing.assert_allclose(found.total, np.exp(NET[..., None] * found.time.values), rtol=1e-8)
    np.testing.assert_allclose(found.rate, NET, rtol=1e-9)
    assert (found.rate_error < 1e-9).all()
    assert found.grows.sel(death=0).values.tolist() == [0, 0, 1]
    assert found.pair.sel(division=1).values.tolist() == [[1, 0], [1, 0.5]]


def test_a_measure_may_give_a_dataset():
    found = mk.sweep(constant, GRID, measure=lambda model: mk.stable_state(model)[["doubling_time", "type_share"]])
    np.testing.assert_allclose(found.doubling_time, np.log(2) / NET, rtol=1e-9)
    np.testing.assert_allclose(found.type_share, np.ones((3, 2, 1)))


def test_a_point_that_fails_is_nan_with_its_message():
    found = mk.sweep(lambda x: mk.Model(1 / x), {"x": [-1, 0, 2]})
    np.testing.assert_allclose(found.growth_rate, [np.nan, np.nan, 0.5])
    assert "negative" in found.message.item(0)
    assert found.message.item(1).startswith("ZeroDivisionError")
    assert found.message.item(2) == ""
    assert np.isnan(mk.sweep(lambda x: mk.Model(x), {"x": [-1, -2]}).growth_rate).all()


@pytest.mark.parametrize(
    ("odd", "cause"),
    [
        (None, "real numbers"),
        ("1.5", "real numbers"),
        (1j, "real numbers"),
        ([1, 2, 3], "another shape"),
        (xr.DataArray([1, 2], {"t": [0, 5]}), "other labels"),
        ({"x": 1}, "Rename"),
        ({"t": 1}, "Rename"),
        ({"more": xr.DataArray([1, 2], {"t": [0, 5]})}, "Rename"),
    ],
)
def test_a_measure_that_cannot_be_stored_fails_its_point_only(odd, cause):
    usual = xr.DataArray([1, 2], {"t": [0, 1]})
    found = mk.sweep(same, {"x": [0, 1, 2]}, measure=lambda x: odd if x == 1 else usual)
    np.testing.assert_array_equal(found.value, [[1, 2], [np.nan, np.nan], [1, 2]])
    assert cause in found.message.item(1)


def test_threads_keep_their_own_warnings_and_leave_later_ones_alone():
    together = threading.Barrier(2, timeout=30)

    def measure(x):
        together.wait()
        for _ in range(2):
            warnings.warn(f"point {x}", mk.AccuracyWarning, stacklevel=1)
        together.wait()
        return x

    before = warnings.showwarning, list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        found = mk.sweep(same, {"x": range(20)}, pool, measure=measure)
    assert found.message.values.tolist() == [f"point {x}" for x in range(20)]
    assert found.value.values.tolist() == list(range(20))
    assert (warnings.showwarning, warnings.filters) == before


@pytest.mark.parametrize(
    "values", [[1, 2.5, 3, 4], ["λ", "=b", "", "d "], [2**40, 2**40 + 1, 3, 4], [0, 1, 2, np.inf], [True, False]]
)
@pytest.mark.parametrize("name", ["x", "μ"])
def test_an_interrupted_sweep_goes_on_from_its_file(tmp_path, name, values):
    grid, calls, stop = {"fails": [True, False], name: values}, [], len(values) + 1

    def build(**point):
        calls.append(point)
        if len(calls) == stop + 1:
            raise KeyboardInterrupt
        if point["fails"]:
            raise ValueError("ça ne va pas")
        return mk.Model(1 + values.index(point[name]), time_unit="h")

    def measure(model, seed):
        return {"drawn": seed, "series": xr.DataArray([model.division, np.nan], {"type": ["é", "b"]})}

    run = partial(mk.sweep, build, grid, measure=measure, seed=3)
    with pytest.raises(KeyboardInterrupt):
        run(path=tmp_path / "sweep.nc")
    assert mk.read_result(tmp_path / "sweep.nc").done.sum() == stop
    resumed = run(path=tmp_path / "sweep.nc")
    assert len(calls) == 2 * len(values) + 1
    xr.testing.assert_identical(resumed, run())
    xr.testing.assert_equal(resumed, mk.read_result(tmp_path / "sweep.nc"))


def test_the_file_is_saved_on_the_way_so_that_a_killed_sweep_can_go_on(tmp_path, monkeypatch):
    monkeypatch.setattr(_sweep, "SAVE_EVERY", -1.0)
    path = tmp_path / "sweep.nc"
    found = mk.sweep(same, {"x": [0, 1]}, measure=lambda _: mk.read_result(path).done.sum().item(), path=path)
    assert found.value.values.tolist() == [0, 1]


def test_a_file_in_the_home_folder_is_gone_on_from(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    mk.sweep(same, {"x": [1, 2]}, measure=same, path="~/sweep.nc")
    assert mk.sweep(same, {"x": [1, 2]}, measure=lambda _: 0, path="~/sweep.nc").value.values.tolist() == [1, 2]


def test_a_file_of_something_else_is_refused_and_left_whole(tmp_path):
    mk.sweep(constant, GRID, path=tmp_path / "sweep.nc")
    mk.save_result(mk.solve(mk.Model(1.0), 1, [1]), tmp_path / "run.nc")
    (tmp_path / "text.nc").write_text("notes")
    attempts = [
        ("sweep", GRID | {"death": [0, 1]}, None),
        ("sweep", GRID, 1),
        ("run", GRID, None),
        ("text", GRID, None),
    ]
    for name, grid, seed in attempts:
        before = (path := tmp_path / f"{name}.nc").read_bytes()
        with pytest.raises(mk.ModelError, match=name):
            mk.sweep(constant, grid, path=path, seed=seed)
        assert path.read_bytes() == before


@pytest.mark.parametrize(
    "make", [lambda: 2, lambda: ThreadPoolExecutor(3), lambda: ProcessPoolExecutor(1, get_context("spawn"))]
)
def test_closures_run_on_workers_and_seeded_results_do_not_depend_on_them(make):
    law, executor = stats.gamma(4, scale=0.25), make()

    def measure(model, seed):
        return {"rate": mk.growth_rate(model), "drawn": np.random.default_rng(seed).random(), "process": os.getpid()}

    run = partial(mk.sweep, lambda death: mk.Model(law, death), {"death": [-1, 0, 0.1, 0.2]}, measure=measure)
    found, serial = run(executor, seed=1), run(seed=1)
    xr.testing.assert_identical(found.drop_vars("process"), serial.drop_vars("process"))
    assert (os.getpid() in found.process) == isinstance(executor, ThreadPoolExecutor)
    assert len({*found.drawn.values[1:], *run(seed=2).drawn.values[1:]}) == 6
    if executor != 2:
        with executor:
            assert executor.submit(abs, -1).result() == 1


def test_a_measure_that_needs_a_seed_gets_a_fresh_one_if_none_is_given():
    first, second = (mk.sweep(same, {"x": [1]}, measure=lambda _, seed: seed).value.item() for _ in range(2))
    assert abs(first - second) > 0


def test_batches_cover_a_large_grid_and_progress_reaches_the_end():
    shares = []
    with ThreadPoolExecutor(2) as pool, listening(lambda _, share: shares.append(share)):
        found = mk.sweep(lambda a, b: 100 * a + b, {"a": range(13), "b": range(77)}, pool, measure=same)
    np.testing.assert_array_equal(found.value, np.add.outer(100 * np.arange(13), np.arange(77)))
    assert shares == sorted(shares)
    assert 1 < len(shares) < 13 * 77
    assert shares[-1] == 1


def test_the_progress_bar_can_be_forced(capsys):
    mk.sweep(constant, GRID, progress=True)
    assert "Sweep" in capsys.readouterr().err


def test_a_script_without_a_main_guard_is_told_so(tmp_path):
    (script := tmp_path / "script.py").write_text("import mckendrick as mk\nmk.sweep(mk.Model, {'division': 1}, 1)")
    ended = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120, check=False)
    assert "ModelError: A worker process died. In a script" in ended.stderr


def test_a_dask_cluster_equals_the_serial_result_and_survives_a_killed_worker():
    found = cluster.measure(7)
    serial = found["serial"][1]
    np.testing.assert_allclose(serial.growth_rate, serial.shape * (2 ** (1 / serial.shape) - 1) - serial.death, 1e-9)
    assert found["killed_at"] < 0.5
    for name in ("cluster", "killed"):
        xr.testing.assert_identical(found[name][1], serial)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"build": mk.Model(1.0)}, "Give a function"),
        ({"grid": {}}, "Give a mapping"),
        ({"grid": GRID | {"deaht": [1]}}, 'Did you mean "death"'),
        ({"grid": {"division": [1]}}, 'needs "death"'),
        *(({"grid": GRID | {"death": each}}, "distinct") for each in ([], [1, 1], [[1], [2]], [1, "a"], [np.nan])),
        ({"grid": GRID | {"death": range(10**12)}}, "past the limit"),
        ({"measure": "eigen"}, "function of the model"),
        ({"path": "sweep.csv"}, "ends in .nc"),
        ({"path": 3}, "ends in .nc"),
        ({"seed": -1}, "seed"),
        ({"executor": 0}, "whole number"),
        ({"executor": "dask"}, "Executor"),
        ({"executor": 1, "measure": partial(max, threading.Lock())}, "cannot be sent"),
    ],
)
def test_bad_input_is_named(changes, cause):
    with pytest.raises(mk.ModelError, match=cause):
        mk.sweep(**{"build": constant, "grid": GRID} | changes)
