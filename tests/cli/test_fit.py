import shlex
import warnings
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
    assert (file.model.time_unit, file.times[-1]) == ("h", 3)
    run = shell.json("run", "results/cells-model.toml", "--set", "N0=500", "--set", "rtol=1e-4")
    assert run["final"]["total"] == pytest.approx(500 * np.exp(3 * found["growth_rate"]), rel=1e-3)


def test_an_empty_fate_takes_its_meaning_from_an_option(shell, monkeypatch):
    monkeypatch.setattr(fit, "LONGEST_INLINE", 0)
    Path("notes.csv").write_text("duration,notes\n2,\n1,lost\n2,\n")
    assert "--fates =divided" in shell.refusal("fit", "notes.csv")
    assert shell.json("fit", "notes.csv", "--fates", "=divided", *QUICK)["fates"]["divided"] == 2
    assert mk.growth_rate(mk.read_model("results/notes-model.toml").model).value == pytest.approx(np.log(2) / 2)


def test_a_number_in_a_remedy_stays_with_its_option():
    spelled = fit.as_options('Pass layout="frames", frame_interval=0.25.')
    assert spelled == 'Pass --layout="frames" --frame-interval 0.25.'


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


@pytest.fixture
def undrawn(monkeypatch):
    """Saving the figure takes most of a small fit's time, and other tests cover it."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


CASES = Path(__file__).parents[1] / "io/cells/cases"


@pytest.mark.parametrize(
    ("names", "options", "rate"),
    [
        (["res_track.txt"], ["--frame-interval", 0.5], 2 * 0.00205036),
        (["trackmate_spots.csv", "trackmate_edges.csv"], [], 0.0259724),
        (["ilastik.csv"], [], 0.0166698),
        (["mcf10a_EGF_1.csv"], [], 0.000571978),
        (["mm3_unet.csv"], ["--duration", "tau"], 0.012414),
    ],
)
def test_real_trackers(shell, data, monkeypatch, undrawn, names, options, rate):
    monkeypatch.setattr(fit, "LONGEST_INLINE", 0)
    found = shell.json("fit", *(data / "trackers" / name for name in names), *options, *QUICK)
    assert found["growth_rate"] == pytest.approx(rate, rel=2e-5)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        assert mk.growth_rate(mk.read_model(found["files"][0]).model).value == pytest.approx(rate, rel=2e-5)


def test_the_output_begins_with_the_reading_and_warns_once(shell):
    result = shell("fit", CASES / "leaves-die.csv", *QUICK)
    assert result.stdout.splitlines()[1:4] == [
        'Columns: cell "cell", parent "parent", birth "birth_h", end "end_h".',
        "Times are in h.",
        "The median of the 2 complete cycles is 10 h.",
    ]
    assert (result.stdout + result.stderr).count("cells without daughters") == 1


@pytest.mark.parametrize(
    ("name", "advice", "rate"),
    [
        ("leaves-die.csv", '--early-ends="died"', 0),
        ("frames-beat-tau.csv", '--duration="tau"', 0.0231),
        ("frames-beat-tau.csv", '--birth="birth_time" --end="division_time"', 0.0693),
        ("status-1-2.csv", "--fates 1=censored --fates 2=divided", 0.0586),
        ("mother-keeps-id.csv", "--mother-keeps-id", 0.0693),
        ("complete-only.csv", "--no-complete-only", 0.0335),
    ],
)
def test_advice_can_be_typed_as_it_stands(shell, undrawn, name, advice, rate):
    with pytest.raises(mk.ModelError) if "tau" in name or "status" in name else pytest.warns(UserWarning) as caught:
        mk.read_lifetimes(CASES / name)
    message = caught.value if hasattr(caught, "value") else caught[0].message
    assert advice in fit.as_options(str(message))
    assert shell.json("fit", CASES / name, *shlex.split(advice), *QUICK)["growth_rate"] == pytest.approx(rate, abs=1e-4)


def test_counts_over_time_point_to_their_own_command(shell):
    assert "mckendrick calibrate" in shell.refusal("fit", CASES / "time-kill-replicates.csv")
