from dataclasses import replace
from pathlib import Path

import pytest

from mckendrick.renewal import euler_lotka


def test_the_methods_agree(shell):
    found = shell.json("check", shell.model("division = 1\ndeath = 0.3"), "--figure", "check.svg")
    assert found["agrees"]
    assert {"long-time", "eigen", "renewal", "paths"} <= {each["method"] for each in found["methods"]}
    for each in found["methods"]:
        assert each["growth_rate"] == pytest.approx(0.7, abs=4 * each["error"] + 1e-12)
    assert Path("check.svg").stat().st_size > 1000


def test_disagreement_exits_with_1(shell, monkeypatch):
    honest = euler_lotka.renewal_growth
    monkeypatch.setattr(euler_lotka, "renewal_growth", lambda *given: replace(honest(*given), value=0.71))
    result = shell("check", shell.model("division = 1\ndeath = 0.3"))
    assert result.exit_code == 1
    assert [line.split()[0] for line in result.stdout.splitlines() if "NO" in line.split()] == ["renewal"]


@pytest.mark.parametrize(
    ("text", "small", "since"),
    [
        (
            "division = { rate = 1, capacity = 9 }\ndeath = [0.3, { rate = 2, capacity = 5 }]\nimmigration = 4",
            True,
            None,
        ),
        ("division = 1\ndeath = 0.3\nevents = [{ time = 1, add = 5 }, { time = 2, dilute_to = 3 }]", True, None),
        ("division = 1\ndeath = 5\nschedule = [{ time = 4, death = 0.3 }]", False, 4),
    ],
)
def test_a_model_without_a_growth_rate_says_what_is_checked_instead(shell, text, small, since):
    found = shell.json("check", shell.model(text))
    assert (found["small_population"], found["since"], found["agrees"]) == (small, since, True)
    assert "What is checked" in found["notes"][0]
    assert found["methods"][0]["growth_rate"] == pytest.approx(0.7, rel=1e-6)


def test_bad_input(shell):
    assert ".png" in shell.refusal("check", shell.model("two-types"), "--figure", "a.doc")


def test_a_course_that_ends_is_refused_in_the_terms_of_the_command_line(shell):
    course = """
    division = 1
    death = { drug = "d", emax = 2, ec50 = 1 }
    drugs.d = { dose = 1, every = 8, count = 3, half_life = 2 }
    """
    assert "Use mckendrick run" in shell.refusal("check", shell.model(course))
