from dataclasses import replace
from pathlib import Path

import pytest

from mckendrick.renewal import root


def test_the_methods_agree(shell):
    found = shell.json("check", shell.model("division = 1\ndeath = 0.3"), "--figure", "check.svg")
    assert found["agrees"]
    assert {"long-time", "eigen", "renewal", "paths"} <= {each["method"] for each in found["methods"]}
    for each in found["methods"]:
        assert each["growth_rate"] == pytest.approx(0.7, abs=4 * each["error"] + 1e-12)
    assert Path("check.svg").stat().st_size > 1000


def test_disagreement_exits_with_1(shell, monkeypatch):
    honest = root.renewal_growth
    monkeypatch.setattr(root, "renewal_growth", lambda *given: replace(honest(*given), value=0.71))
    result = shell("check", shell.model("division = 1\ndeath = 0.3"))
    assert result.exit_code == 1
    assert [line.split()[0] for line in result.stdout.splitlines() if "NO" in line.split()] == ["renewal"]


def test_bad_input(shell):
    assert "crowding" in shell.refusal("check", shell.model("seasons"))
    assert ".png" in shell.refusal("check", shell.model("two-types"), "--figure", "a.doc")
