"""Each notebook runs without a warning, and the numbers that its text sets in bold are those that its code prints."""

import json
import re
import sys

import nbformat
import pytest
from nbclient.exceptions import CellExecutionError, CellTimeoutError
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from validation import notebooks

NUMBER = r"-?\d+(?:\.\d+)?"
LARGEST_FILE = 250_000
every_notebook = pytest.mark.parametrize("path", notebooks.NOTEBOOKS, ids=lambda path: path.stem)


def outputs(notebook):
    return [each for cell in notebook.cells for each in cell.get("outputs", ())]


def complaints(notebook):
    return [each for each in outputs(notebook) if each["output_type"] == "error" or each.get("name") == "stderr"]


def false_claims(notebook):
    """The bold numbers that nothing printed above them, under the same heading, rounds to."""
    printed, false = [], []
    for cell in notebook.cells:
        for each in cell.get("outputs", ()):
            if "image/png" not in each.get("data", {}):
                text = each.get("text") or each["data"]["text/plain"]
                printed += map(float, re.findall(rf"{NUMBER}(?:e[-+]\d+)?", text))
        if cell.cell_type == "markdown":
            for heading, claim in re.findall(rf"^(#+) |\*\*({NUMBER})%?\*\*", cell.source.replace("\u2212", "-"), re.M):
                rounding = 0.5001 * 10.0 ** -len(claim.partition(".")[2])
                if heading:
                    printed = []
                elif not any(abs(float(claim) - value) <= rounding for value in printed):
                    false.append(claim)
    return false


def test_the_index_lists_the_whole_course():
    index = (notebooks.ROOT / "notebooks" / "README.md").read_text(encoding="utf-8")
    assert re.findall(r"\]\((\S+\.ipynb)\)", index) == [path.name for path in notebooks.NOTEBOOKS] != []


@every_notebook
def test_it_runs_and_its_text_is_true(path):
    notebook = notebooks.execute(path)
    assert complaints(notebook) == []
    assert false_claims(notebook) == []


@every_notebook
def test_it_can_be_read_as_stored(path):
    notebook = nbformat.read(path, as_version=4)
    assert path.stat().st_size < LARGEST_FILE
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    assert any("image/png" in each.get("data", {}) for each in outputs(notebook))
    assert complaints(notebook) + false_claims(notebook) == []
    assert "jupyter.widget" not in json.dumps(notebook)


@every_notebook
def test_sliders_are_optional(path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    sliders = list(filter(notebooks.is_slider, nbformat.read(path, as_version=4).cells))
    for cell in sliders:
        exec(cell.source, {})
    assert capsys.readouterr().out.count("install ipywidgets") == len(sliders)


def test_a_wrong_number_is_caught():
    cell = new_code_cell(outputs=[new_output("stream", text="-0.3784 2e-01")])
    text = new_markdown_cell("**\u22120.38**, **0.2**, **0.38**, **-0.379**\n## Next\n**0.20**")
    assert false_claims(new_notebook(cells=[cell, text])) == ["0.38", "-0.379", "0.20"]


@pytest.mark.parametrize(("code", "error"), [("1 / 0", CellExecutionError), ("while True: pass", CellTimeoutError)])
def test_an_error_or_a_hang_fails(code, error, tmp_path, monkeypatch):
    if error is CellTimeoutError:
        monkeypatch.setattr(notebooks, "TIMEOUT", 1)
    nbformat.write(new_notebook(cells=[new_code_cell(code)]), path := tmp_path / "bad.ipynb")
    with pytest.raises(error):
        notebooks.execute(path)


@every_notebook
def test_sliders_wait_for_their_button(path):
    """One that draws at once can stall a run without a browser."""
    assert "interact(" not in path.read_text(encoding="utf-8")
