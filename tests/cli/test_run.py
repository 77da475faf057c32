import math
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.image import imread

import mckendrick as mk

SIMPLE = "division = 1\ndeath = 0.3\ninitial = 1\nuntil = 2\npoints = 3"


def test_the_papers_model(shell):
    found = shell.json("run", shell.model("two-types"))
    final = {"red": 102.645920605356, "blue": 93.142362288561}
    assert found["final"]["population"] == pytest.approx(final, rel=1e-6)
    assert found["growth_rate"] == pytest.approx(0.255193662655364, rel=1e-9)
    assert found["stable_state"]["net_reproduction"] == pytest.approx(1.7734375)
    assert found["stable_state"]["newborn_share"]["red"] == pytest.approx(0.632022913145)
    assert (found["files"], found["warnings"]) == ([str(Path(f"results/m.{end}")) for end in ("csv", "nc", "png")], [])
    assert pd.read_csv("results/m.csv", index_col="time").loc[5, "red"] == pytest.approx(2.568417268492, rel=1e-6)
    assert mk.read_result("results/m.nc")["total"][-1] == found["final"]["total"]
    assert imread("results/m.png").std() > 0.05


def test_the_summary_shows_the_stable_state(shell):
    result = shell("run", shell.model(SIMPLE), "--out", "a/b", "--set", "death=0.5")
    lines = [" ".join(line.split()) for line in result.stdout.splitlines()]
    assert {"doubling time 1.386294", "net reproduction 1.333333", "mean age 0.5"} <= set(lines)
    assert (result.stderr, Path("a/b/m.csv").exists()) == ("", True)


def test_logistic_crowding(shell):
    found = shell.json(
        "run", shell.model("division = 1\ndeath = { rate = 1, capacity = 100 }\ninitial = 10\nuntil = 3")
    )
    assert found["final"]["total"] == pytest.approx(100 / (1 + 9 * math.exp(-3)), rel=1e-6)
    assert found["growth_rate"] is None
    assert "crowding" in found["notes"][0]


def test_immigration_and_seasons(shell):
    found = shell.json("run", shell.model("death = 0.5\nimmigration = 3\nuntil = 2\npoints = 3"))
    assert found["final"]["total"] == pytest.approx(6 * (1 - math.exp(-1)), rel=1e-6)
    text = SIMPLE.replace("0.3", "{ rate = 0.3, season = { period = 8, amplitude = 1 } }")
    found = shell.json("run", shell.model(text))
    assert found["final"]["log_total"] == pytest.approx(1.4 - 0.3 * 4 / math.pi, abs=1e-6)
    assert (found["growth_rate"], found["stable_state"]) == (pytest.approx(0.7, rel=1e-4), None)


def test_a_schedule_that_does_not_repeat_names_the_rates_that_it_means(shell):
    text = f"{SIMPLE}\n[[schedule]]\ntime = 1\ndeath = 2\n[[events]]\ntime = 0.5\ndilute = 10"
    found = shell.json("run", shell.model(text))
    assert found["final"]["total"] == pytest.approx(math.exp(0.7 - 1) / 10, rel=1e-6)
    assert (found["growth_rate"], found["final_rates"]["growth_rate"]) == (None, pytest.approx(-1))


def test_a_total_beyond_a_double(shell):
    found = shell.json("run", shell.model("division = 1\ninitial = 1\nuntil = 1000\npoints = 3\nrtol = 1e-3"))
    assert (found["final"]["total"], found["warnings"]) == (None, [])
    assert found["final"]["log_total"] == pytest.approx(1000, abs=1e-3)


def test_going_on_from_a_saved_run(shell):
    shell.json("run", shell.model(SIMPLE))
    text = 'division = 1\nuntil = 3\npoints = 2\ninitial = { result = "results/m.nc" }'
    assert shell.json("run", shell.model(text, "next.toml"))["final"]["log_total"] == pytest.approx(2.4, abs=1e-5)
    assert "is an input" in shell.refusal("run", shell.model(text))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("division = 1\ninitial = 1", [], "how long"),
        ("division = 1\nuntil = 1", [], "no initial"),
        (SIMPLE, ["--set", "deth=1"], 'Did you mean "death"'),
        (SIMPLE, ["--set", "death"], "not a name and a value"),
        (SIMPLE, ["--set", "death=0,5"], "point for decimals"),
        (SIMPLE, ["--set", "death=-1"], "negative"),
        (SIMPLE, ["--out", "m.toml"], "Cannot write"),
    ],
)
def test_bad_input(shell, text, options, message):
    assert message in shell.refusal("run", shell.model(text), *options)


def test_a_failed_run_leaves_earlier_files_whole(shell, monkeypatch):
    shell.json("run", shell.model(SIMPLE))
    before = {path: path.read_bytes() for path in Path("results").iterdir()}

    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(mk.plot, "age_profile", interrupt)
    assert shell("run", "m.toml", "--set", "death=1").exit_code == 130
    assert {path: path.read_bytes() for path in Path("results").iterdir()} == before


def test_the_usa_in_2019(shell, data):
    found = shell.json(
        "run",
        shell.model(f"""
            until = 10
            points = 2
            initial = "stable"
            death = {{ file = '{data}/hmd/USA.fltper_1x1.excerpt.txt', year = 2019 }}
            fertility = {{ file = '{data}/hmd/USAasfrRR.txt', year = 2019, sex_ratio = 1.05 }}
        """),
    )
    assert found["growth_rate"] == pytest.approx(-0.006764, abs=5e-7)
    assert found["final"]["log_total"] == pytest.approx(-0.06764, abs=1e-5)
    assert found["stable_state"]["life_expectancy"]["all"] == pytest.approx(81.47, abs=5e-3)
