from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mckendrick as mk
from mckendrick.cli import fit

QUICK = ("--replicates", 4)


@pytest.fixture
def cells(shell):
    """Division after gamma(4, 0.5) hours, to the nearest 0.1, in one of two dishes."""
    durations = np.random.default_rng(1).gamma(4, 0.5, 2000).round(1)
    pd.DataFrame({"duration_h": durations, "dish": [1, 2] * 1000}).to_csv("cells.csv", index=False)
    return "cells.csv"


@pytest.mark.parametrize(("family", "longest"), [("empirical", 10**6), ("Gamma", 10**6), ("empirical", 0)])
def test_the_model_file_gives_the_growth_rate_printed(shell, cells, monkeypatch, family, longest):
    monkeypatch.setattr(fit, "LONGEST_INLINE", longest)
    found = shell.json("fit", cells, "--family", family, "--select", "dish=2", "--replicates", 10, "--until", 3)
    assert found["growth_rate"] == pytest.approx((2**0.25 - 1) / 0.5, abs=0.02)
    assert found["growth_rate_low"] < found["growth_rate"] < found["growth_rate_high"]
    assert found["rows"] == {"used": 1000, "not selected": 1000}
    assert found["forecast"]["total"] == pytest.approx(np.exp(3 * found["growth_rate"]), rel=1e-3)
    assert pd.read_csv("results/cells-forecast.csv")["total_high"].iloc[-1] > found["forecast"]["total"]
    assert ("[lifetimes]" in Path("results/cells-model.toml").read_text()) == (not longest)
    file = mk.read_model("results/cells-model.toml")
    assert mk.growth_rate(file.model).value == pytest.approx(found["growth_rate"], rel=1e-9)
    assert (file.model.time_unit, file.times[-1], file.initial) == ("h", 3, "stable")


def test_remedies_are_spelled_as_options(shell):
    Path("odd.csv").write_text("duration,fate\n1,divided\n2,7\n3,divided\n")
    assert "--fates 7=censored" in shell.refusal("fit", "odd.csv")
    assert shell.json("fit", "odd.csv", "--fates", "7=Died", *QUICK)["fates"] == {
        "divided": 2,
        "died": 1,
        "censored": 0,
    }
    Path("odd.csv").write_text("a,b\n1,2\n")
    assert '--duration="..."' in shell.refusal("fit", "odd.csv")


@pytest.mark.parametrize(
    ("options", "message"),
    [(["--family", "gama"], '"gamma"'), (["--until", "0"], "--until is 0"), (["--replicates", "1"], "replicates is 1")],
)
def test_bad_input(shell, cells, options, message):
    assert message in shell.refusal("fit", cells, *options)


@pytest.mark.parametrize(
    ("name", "rate", "within"),
    [
        ("ecoli-mother-machine/glucose.csv", 0.0186802777, 1e-10),
        ("ecoli-trees/cells_glu37.csv", 0.633435 / 60, 1e-8),
        ("ecoli-trees/cells_glu30.csv", 0.431132 / 60, 1e-8),
        ("au565/cells_control.csv", 0.015, 1e-3),
    ],
)
def test_real_cells(shell, data, name, rate, within):
    assert shell.json("fit", data / name, *QUICK)["growth_rate"] == pytest.approx(rate, abs=within)


def test_strains_that_never_mix_each_get_a_growth_rate(shell):
    Path("strains.csv").write_text(
        "type,duration,fate\n" + "WT,2,mitosis\nKO,4,mitosis\nKO,1,left field of view\n" * 20
    )
    found = shell.json("fit", "strains.csv", *QUICK)
    assert found["growth_rate_by_type"] == pytest.approx({"WT": np.log(2) / 2, "KO": np.log(2) / 4})


def test_a_strain_that_only_dies_does_not_stop_the_fit(shell):
    Path("strains.csv").write_text("type,duration,fate\n" + "WT,2,divided\nKO,1,died\n" * 20)
    assert shell.json("fit", "strains.csv", *QUICK)["growth_rate_by_type"]["KO"] is None
