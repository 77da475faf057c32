from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mckendrick as mk
from validation.calibration import spectinomycin

MODEL = """time_unit = "h"
initial = 100
division = "growth"
death = { rate = 0.5, factor = "dose" }

[parameters]
growth = 1
dose = 0
"""
COUNTS = "time_h,dose,cfu\n1,0,170\n2,0,260\n3,0,470\n1,1,96\n2,1,104\n3,1,97\n"


@pytest.fixture
def files(shell):
    Path("d.csv").write_text(COUNTS)
    return shell.model(MODEL), "d.csv"


def test_two_files_are_enough(shell, files):
    found = shell.json("calibrate", *files, "--starts", 1)
    table = pd.read_csv("d.csv")
    logs = np.log(table.cfu / 100) + 0.5 * table.dose * table.time_h
    (growth,) = found["parameters"]
    assert growth["estimate"] == pytest.approx(logs @ table.time_h / (table.time_h**2).sum(), rel=1e-5)
    assert growth["low"] < growth["estimate"] < growth["high"]
    assert (found["conditions"], found["warnings"]) == (2, [])
    assert "dose from dose" in " ".join(found["notes"])

    fitted = mk.read_model("results/m-fitted.toml")
    assert (fitted.model.division, fitted.times[-1]) == (growth["estimate"], 3)
    assert pd.read_csv("results/m-fitted.csv").observed.tolist() == table.cfu.tolist()
    assert all(Path(name).stat().st_size for name in found["files"])


def test_the_summary_without_intervals(shell, files):
    result = shell(
        "calibrate", *files, "growth=0.1:2", "--select", "dose=0", "--set", "dose=0", "--level", 0, "--starts", 1
    )
    assert "growth     0.50" in result.stdout
    assert "interval" not in result.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["grwth=0:1"], 'Did you mean "growth"'),
        (["growth=1"], "no pair of bounds"),
        (["growth=0:1", "--set", "growth=1"], "is set, and is also fitted"),
        (["--condition", "dose=conc"], "no column 'conc'"),
        (["--count", "b=cfu"], "not a type"),
        (["--limit", "1e9"], "Every count"),
        (["--count", "dose", "--condition", "dose=time_h", "growth=0:1"], "give --limit. Otherwise use --noise"),
    ],
)
def test_bad_input_writes_nothing(shell, files, arguments, message):
    assert message in shell.refusal("calibrate", *files, *arguments)
    assert not list(Path().glob("results/*"))


def test_spectinomycin_straight_from_the_file(shell, data):
    files = shell.model("time-kill"), data / "time-kill" / "spectinomycin.txt"
    found = shell.json("calibrate", *files, *spectinomycin.OPTIONS, "--starts", 1, "--level", 0)
    estimates = {each["parameter"]: each["estimate"] for each in found["parameters"]}
    assert estimates == pytest.approx(spectinomycin.KNOWN, rel=1e-4)
    assert [found["noise"], found["log_likelihood"]] == pytest.approx([0.72770, -78.7882], rel=1e-5)
    assert (found["values"], found["warnings"]) == (84, [])
    assert "before the model's start, at 0, left out: 12" in " ".join(found["notes"])
