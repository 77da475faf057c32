import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mckendrick as mk
from mckendrick.io.results import FORMAT_VERSION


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
    mk.save_result(result.assign_attrs(format_version=FORMAT_VERSION + 1), tmp_path / "newer.nc")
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


def test_any_attribute_survives(tmp_path):
    attributes = {"none": None, "flag": True, "seed": 2**70 + 1, "names": ["a", "é"], "one": [1.5], "pair": (1, "a")}
    attributes |= {"by type": {"red": {1: 2.0}}, "größe": 1, "empty": "", "mode": "fast", "scale_factor": 2.0}
    attributes |= {"nothing": [], "root": 1 + 2j, "inf": np.inf, "coordinates": "x", "data": "mine", "_FillValue": 1.0}
    result = xr.Dataset({"v": ("x", [1.0, 2.0], attributes)}, attrs=attributes | {"format_version": 1})
    mk.save_result(result.assign_attrs(grid=np.eye(2)), tmp_path / "r.nc")
    found = mk.read_result(tmp_path / "r.nc")
    assert found.attrs.pop("grid").tolist() == [[1, 0], [0, 1]]
    assert (found.attrs, found.v.attrs, found.v.values.tolist()) == (result.attrs, attributes, [1, 2])


@pytest.mark.parametrize(
    "values",
    [
        np.array([1, 2**40]),
        np.array([-(2**63), 2**53 + 1]),
        np.array([1, 2**64 - 1], dtype=np.uint64),
        np.array([1, 200], dtype=np.uint8),
        np.array([1, 10**30], dtype=object),
        np.array(["a", 1], dtype=object),
        np.array([1 + 2j, 3]),
    ],
)
def test_any_number_survives_exactly(tmp_path, values):
    mk.save_result(xr.Dataset({"v": ("x", values), "last": values[1]}, {"x": values}), tmp_path / "r.nc")
    found = mk.read_result(tmp_path / "r.nc")
    assert found.v.dtype == values.dtype
    assert found.v.values.tolist() == found.x.values.tolist() == values.tolist()
    assert found["last"].item() == values.tolist()[1]


@pytest.mark.parametrize(("name", "start"), [("blé 細胞", b"\xef\xbb\xbftime"), ("red", b"time")])
def test_a_csv_file_has_the_mark_that_excel_needs_for_names_outside_ascii(tmp_path, name, start):
    mk.save_result(course([name, "b"]), tmp_path / "r.csv")
    assert (tmp_path / "r.csv").read_bytes().startswith(start)
    assert list(pd.read_csv(tmp_path / "r.csv"))[:2] == ["time", name]
