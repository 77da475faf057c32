"""The code in the README and the manual runs, and their links lead somewhere."""

import re

import matplotlib.pyplot as plt
import pytest

import mckendrick as mk
from tests.test_guides import GUIDES
from validation.paths import DOCS, ROOT

PAGES = {str(page.relative_to(ROOT)): page for page in [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]}


def text(name):
    return PAGES[name].read_text(encoding="utf-8")


def blocks(name):
    return re.findall(r"^```python\n(.*?)^```", text(name), flags=re.S | re.M)


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name) and PAGES[name].name not in GUIDES])
def test_code_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "page"}
    for number, block in enumerate(blocks(name), 1):
        exec(compile(block, f"{name}, block {number}", "exec"), namespace)
    plt.close("all")
    assert "mk" in namespace


def test_the_readme_prints_what_it_says(capsys):
    exec(blocks("README.md")[0], {})
    printed, claimed = capsys.readouterr().out, re.findall(r"# ([\d.]+)\.\.\.", blocks("README.md")[0])
    assert claimed
    assert all(number in printed for number in claimed)


@pytest.mark.parametrize("name", PAGES)
def test_links(name):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text(name)):
        target = PAGES[name].parent / file if file else PAGES[name]
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), flags=re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def test_every_page_and_name_is_listed():
    assert not [name for name in PAGES if name != "README.md" and f"({name}" not in text("README.md")]
    assert not [name for name in mk.__all__ if f"`{name}" not in text("docs/reference.md")]
