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
HEADING_TEXT_OR_CLAIM = re.compile(rf"^(#+) |^```text\n(.*?)\n```|\*\*({NUMBER})%?\*\*", re.MULTILINE | re.DOTALL)
LARGEST_FILE = 250_000
every_notebook = pytest.mark.parametrize("path", notebooks.NOTEBOOKS, ids=lambda path: path.stem)


@pytest.fixture(scope="module")
def kernel():
    with notebooks.running_kernel() as running:
        yield running


def read(path):
    return nbformat.read(path, as_version=4)


def markdown(notebook):
    return "\n\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")


def sliders(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code" and "ipywidgets" in cell.source]


def has_figure(cell):
    return any("image/png" in each.get("data", {}) for each in cell.get("outputs", ()))


def complaints(notebook):
    outputs = [each for cell in notebook.cells for each in cell.get("outputs", ())]
    return [each for each in outputs if each["output_type"] == "error" or each.get("name") == "stderr"]


def numbers_in(text):
    return [float(number) for number in re.findall(rf"{NUMBER}(?:e[-+]\d+)?", text)]


def false_claims(notebook):
    """The bold numbers that nothing printed above them, under the same heading, rounds to."""
    printed = []
    false = []
    for cell in notebook.cells:
        for each in cell.get("outputs", ()):
            if "image/png" not in each.get("data", {}):
                printed += numbers_in(each.get("text") or each["data"]["text/plain"])
        if cell.cell_type != "markdown":
            continue
        for heading, text, claim in HEADING_TEXT_OR_CLAIM.findall(cell.source.replace("\u2212", "-")):
            rounding = 0.5001 * 10.0 ** -len(claim.partition(".")[2])
            if heading:
                printed = []
            elif text:
                printed += numbers_in(text)
            elif not any(abs(float(claim) - value) <= rounding for value in printed):
                false.append(claim)
    return false


def dead_links(folder):
    """Links that do not lead to a file in the folder. One that leaves it is dead once the course is handed out."""
    pages = [path.read_text(encoding="utf-8") for path in folder.glob("*.md")]
    pages += [markdown(read(path)) for path in folder.glob("*.ipynb")]
    targets = re.findall(r"\]\((\S+?)\)", "\n".join(pages))
    assert targets
    return set(targets) - {path.name for path in folder.iterdir()}


def test_the_index_lists_the_whole_course():
    index = (notebooks.COURSE / "README.md").read_text(encoding="utf-8")
    assert re.findall(r"\]\((\S+\.ipynb)\)", index) == [path.name for path in notebooks.NOTEBOOKS] != []


def test_no_link_is_dead():
    assert dead_links(notebooks.COURSE) == set()


@every_notebook
def test_it_runs_and_its_text_is_true(path, kernel):
    notebook = notebooks.execute(read(path), kernel)
    assert complaints(notebook) == []
    assert false_claims(notebook) == []
    assert all(map(has_figure, sliders(notebook)))


@every_notebook
def test_it_can_be_read_as_stored(path):
    notebook = read(path)
    assert path.stat().st_size < LARGEST_FILE
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    assert any(map(has_figure, notebook.cells))
    assert all(map(has_figure, sliders(notebook)))
    assert complaints(notebook) + false_claims(notebook) == []
    assert "jupyter.widget" not in json.dumps(notebook)
    assert not re.search(r"[ '\"]/(tmp|home|root|usr|Users)/", json.dumps(notebook))
    assert len(re.findall(r"^# ", markdown(notebook), re.MULTILINE)) == 1


@every_notebook
def test_each_exercise_has_a_folded_solution(path):
    notebook = read(path)
    solutions = [cell.source for cell in notebook.cells if notebooks.is_solution(cell)]
    assert len(solutions) == markdown(notebook).count("### Exercise") > 0
    assert all(text.startswith("<details>") and text.endswith("</details>") for text in solutions)


@every_notebook
def test_without_ipywidgets_a_slider_still_draws(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    for cell in sliders(read(path)):
        name = re.search(r"interact\((\w+),", cell.source)[1]
        calls = []
        exec(cell.source, {name: lambda calls=calls: calls.append("drawn")})
        assert calls == ["drawn"]


def test_the_student_copy_lacks_the_solutions_and_nothing_else(tmp_path):
    notebooks.write_student_copy(tmp_path)
    assert dead_links(tmp_path) == set()
    for path in notebooks.NOTEBOOKS:
        student = read(tmp_path / path.name)
        nbformat.validate(student)
        assert "Solution" not in markdown(student)
        given = [cell for cell in student.cells if cell.source not in ("", "*Your answer:*")]
        assert given == [cell for cell in read(path).cells if not notebooks.is_solution(cell)]


def test_the_student_copy_overwrites_no_answers(tmp_path):
    answers = tmp_path / notebooks.NOTEBOOKS[0].name
    answers.write_text("my work")
    with pytest.raises(FileExistsError, match="not empty"):
        notebooks.write_student_copy(tmp_path)
    assert answers.read_text() == "my work"


def test_a_wrong_number_is_caught():
    cell = new_code_cell(outputs=[new_output("stream", text="-0.3784 2e-01")])
    text = new_markdown_cell("**\u22120.38**, **0.2**, **0.38**, **-0.379**\n## Next\n**0.20**")
    assert false_claims(new_notebook(cells=[cell, text])) == ["0.38", "-0.379", "0.20"]


def test_fenced_code_runs_and_its_stale_text_is_replaced(kernel):
    stale = new_markdown_cell("```python\nprint(2 * x)\n```\n\nIt prints:\n\n```text\n5\n```\n\n**5** or **6**")
    fresh = notebooks.execute(new_notebook(cells=[new_code_cell("x = 3"), stale]), kernel)
    assert fresh.cells[1].source == stale.source.replace("text\n5", "text\n6")
    assert false_claims(fresh) == ["5"]


def test_fenced_code_may_not_warn(kernel):
    cell = new_markdown_cell("```python\nimport warnings\nwarnings.warn('careful')\n```")
    with pytest.raises(RuntimeError, match="careful"):
        notebooks.execute(new_notebook(cells=[cell]), kernel)


def test_no_name_is_left_by_a_solution_or_by_another_notebook(kernel):
    notebooks.execute(new_notebook(cells=[new_code_cell("x = 3")]), kernel)
    cells = [new_markdown_cell("```python\nx = 3\n```"), new_markdown_cell("```python\nprint(x)\n```")]
    with pytest.raises(CellExecutionError, match="NameError"):
        notebooks.execute(new_notebook(cells=cells), kernel)


def test_a_hang_fails(monkeypatch):
    with notebooks.running_kernel() as kernel:
        # The first imports may be slow, and must not be what runs out of time.
        notebooks.execute(new_notebook(), kernel)
        monkeypatch.setattr(notebooks, "TIMEOUT", 2)
        with pytest.raises(CellTimeoutError):
            notebooks.execute(new_notebook(cells=[new_code_cell("import time; time.sleep(600)")]), kernel)
