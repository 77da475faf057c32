"""What `solve` takes and returns."""

import numpy as np
import pytest
import xarray as xr
from pytest import approx

import mckendrick as mk


def test_the_result_has_units_and_settings_and_survives_netcdf(paper_model, tmp_path):
    run = mk.solve(paper_model, {"red": 1}, [0, 5, 10], rtol=1e-5)
    assert (run.time.units, run.age.units, run.density.units) == ("h", "h", "individuals per h")
    assert (run.attrs["rtol"], run.attrs["format_version"]) == (1e-5, 2)
    assert run.density.dims == ("time", "age", "type")
    assert not set(run.data_vars) & set(dir(xr.Dataset))
    run.to_netcdf(tmp_path / "run.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "run.nc"), run)


def test_nobody_stays_nobody(paper_model):
    run = mk.solve(paper_model, 0, [0, 3])
    assert not run.total.any() and not run.density.any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": [2, 1]}, "times"),
        ({"times": [1, np.nan]}, "times"),
        ({"times": [-1, 1]}, "before the run starts"),
        ({"times": np.broadcast_to(1.0, 10**9)}, "past the limit"),
        ({"rtol": 0}, "rtol"),
        ({"step": 1e-11}, "GB"),
        ({"step": 0.1, "courant": 1.5}, "unstable"),
        ({"courant": 0.5}, "step="),
        ({"initial": {"read": 1}}, '"red"'),
        ({"initial": "steady"}, '"stable"'),
        ({"initial": xr.Dataset()}, "not a whole result"),
    ],
)
def test_bad_input(paper_model, arguments, message):
    with pytest.raises(mk.ModelError, match=message):
        mk.solve(paper_model, **{"initial": {"red": 1}, "times": [10]} | arguments)


def test_a_step_in_which_newborns_replace_themselves():
    with pytest.raises(mk.ModelError, match="step=5 is too long"):
        mk.solve(mk.Model(3.0), 1, [10], step=5)


def test_a_result_that_was_changed_is_not_resumed(paper_model):
    run = mk.solve(paper_model, {"red": 1}, [0, 5])
    with pytest.raises(mk.ModelError, match="changed after solve"):
        mk.solve(paper_model, run.assign(population=run.population / 2), [6])
    with pytest.raises(mk.ModelError, match="only from its end"):
        mk.solve(paper_model, run.isel(time=[0]), [6])


def test_observed_order_with_uneven_ratios():
    steps = np.array([0.5, 0.3, 0.07, 0.05])
    assert mk.observed_order(steps, 3 - 2 * steps**1.5) == approx([1.5, 1.5])
    assert np.isnan(mk.observed_order(steps[:3], [1, 2, 1])).all()
    with pytest.raises(mk.ModelError, match="Give 3 or more"):
        mk.observed_order([0.2, 0.1], [1, 2])
