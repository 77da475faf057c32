import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mckendrick as mk


def course(names):
    return xr.Dataset(
        {
            "population": (("time", "type"), [[1.0, 2.0], [1 / 3, np.inf]]),
            "total": ("time", [3.0, np.inf]),
            "density": (("time", "age", "type"), np.ones((2, 3, 2))),
            "state_scale": ("time", [0.0, 1.0]),
            "agrees": ("type", [True, False]),
        },
        {"time": ("time", [0.0, 1.0], {"units": "days"}), "age": [0.5, 1.5, 2.5], "type": names},
        {"format_version": 1, "time_unit": "µs"},
    )


@pytest.mark.parametrize("names", [["=1+1", "blé 細胞"], [0, 1]])
def test_netcdf_round_trip(tmp_path, names):
    mk.save_result(course(names), tmp_path / "new" / "r.nc")
    xr.testing.assert_identical(mk.read_result(tmp_path / "new" / "r.nc"), course(names))


@pytest.mark.parametrize(
    ("names", "columns"),
    [(["=1+1", "b"], ["'=1+1", "b"]), (["total", "b"], ["population[total]", "population[b]"])],
)
def test_a_time_course_has_a_column_for_each_type(tmp_path, names, columns):
    mk.save_result(course(names), tmp_path / "r.CSV")
    table = pd.read_csv(tmp_path / "r.CSV")
    assert list(table) == ["time", *columns, "total"]
    assert table[columns].values.tolist() == [[1, 2], [pytest.approx(1 / 3, rel=1e-15), np.inf]]


@pytest.mark.parametrize("name", ["μ", "types.S/G2.death", "=a b ", "50%25", "x"])
def test_a_sweep_keeps_any_name_and_large_integers(tmp_path, name):
    result = xr.Dataset({"v": (name, [1.0, 2.0])}, {name: [1, 2**40]}, {"format_version": 1})
    mk.save_result(result, tmp_path / "r.nc")
    xr.testing.assert_identical(mk.read_result(tmp_path / "r.nc"), result)


def test_other_results_are_long_tables(tmp_path):
    mk.save_result(course(["=1+1", "b"])[["density"]], tmp_path / "r.csv")
    table = pd.read_csv(tmp_path / "r.csv")
    assert (list(table), len(table), set(table["type"])) == (["time", "age", "type", "density"], 12, {"'=1+1", "b"})


def test_bad_files(tmp_path):
    result = course(["a", "b"])
    mk.save_result(result.assign_attrs(format_version=2), tmp_path / "newer.nc")
    result.drop_attrs().to_netcdf(tmp_path / "foreign.nc", engine="scipy")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "newer.nc").read_bytes()[:-40])
    for name, message in {
        "newer": "Upgrade",
        "foreign": "no format_version",
        "cut": "not a whole",
        "no": "read",
    }.items():
        with pytest.raises(mk.ModelError, match=message):
            mk.read_result(tmp_path / f"{name}.nc")
    with pytest.raises(mk.ModelError, match="neither"):
        mk.save_result(result, tmp_path / "r.txt")
