"""Run the course's notebooks and store their outputs, or write a copy for students.

    python -m validation.notebooks [NOTEBOOK ...]
    python -m validation.notebooks --student-copy FOLDER

A solution or a hint is a ``<details>`` element in a Markdown cell, which every viewer shows folded and which running
the notebook does not unfold. Its code is in fenced blocks. They are run here too, and what each prints is stored in a
fenced block after it.
"""

import argparse
import base64
import copy
import io
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import nbformat
from jupyter_client import KernelManager
from nbclient import NotebookClient
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from PIL import Image

from .paths import ROOT

COURSE = ROOT / "notebooks"
NOTEBOOKS = sorted(COURSE.glob("*.ipynb"))
# Seconds for one cell. The slowest takes a few, so only a hang gets here, even on a busy machine.
TIMEOUT = 300
# A palette of this size looks the same as full colour, in a third of the bytes.
COLOURS = 128
WIDGET = "application/vnd.jupyter.widget-view+json"
SOLUTION = "<summary>Solution</summary>"
# The index is for students down to this heading.
FOR_TEACHERS = "\n## For teachers"
# A block of code in a Markdown cell, and the block of what it printed if there is one.
FENCED_CODE = re.compile(r"^```python\n(.*?)\n```(?:\n\nIt prints:\n\n```text\n.*?\n```)?$", re.DOTALL | re.MULTILINE)
# Run before each notebook. Progress bars are put off, because whether one appears depends on the machine's speed.
FRESH_START = """
from mckendrick._util import progress_bar
progress_bar.QUIET_SECONDS = float("inf")
%reset -f
"""


@contextmanager
def running_kernel() -> Iterator[KernelManager]:
    """A kernel in an empty folder. Notebooks share it, since its imports take longer than most of them do."""
    kernel = KernelManager(client_class="jupyter_client.asynchronous.AsyncKernelClient")
    environment = os.environ | {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    with tempfile.TemporaryDirectory() as folder:
        kernel.start_kernel(cwd=folder, env=environment)
        try:
            yield kernel
        finally:
            kernel.shutdown_kernel(now=True)


def execute(notebook: NotebookNode, kernel: KernelManager) -> NotebookNode:
    """A copy with fresh outputs, of its fenced code too. An error or a time-out raises."""
    notebook = copy.deepcopy(notebook)
    fenced = [_fenced_code_cells(cell) for cell in notebook.cells]
    cells = [new_code_cell(FRESH_START)]
    for cell, blocks in zip(notebook.cells, fenced, strict=True):
        cells += [cell, *blocks]
    _run(cells, kernel)

    for cell, blocks in zip(notebook.cells, fenced, strict=True):
        if blocks:
            cell.source = _with_printed_text(cell.source, blocks)
    code_cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for count, cell in enumerate(code_cells, start=1):
        _tidy_outputs(cell, count)
    return notebook


def _fenced_code_cells(cell: NotebookNode) -> list[NotebookNode]:
    """Each block runs in a copy of the namespace, so that nothing can depend on a block that a reader has not run."""
    if cell.cell_type != "markdown":
        return []
    return [new_code_cell(f"exec({code!r}, dict(globals()))") for code in FENCED_CODE.findall(cell.source)]


def _run(cells: list[NotebookNode], kernel: KernelManager) -> None:
    """Fill in the cells' outputs."""
    whole = new_notebook()
    whole.cells = cells
    client = NotebookClient(whole, km=kernel, timeout=TIMEOUT, record_timing=False, store_widget_state=False)
    # Left alone, the client moves a slider's figure into the widget's state. We want it as the cell's own output.
    client.comm_open_handlers = {}
    try:
        client.execute()
    finally:
        if client.kc is not None:
            client.kc.stop_channels()


def _with_printed_text(markdown: str, blocks: list[NotebookNode]) -> str:
    """The Markdown with what each block of code printed after that block."""
    remaining = iter(blocks)

    def code_and_text(match: re.Match[str]) -> str:
        outputs = next(remaining).outputs
        if any(output.get("name") != "stdout" for output in outputs):
            raise RuntimeError(f"Fenced code may only print, but this warned or drew:\n{match[1]}\n{outputs}")
        code = f"```python\n{match[1]}\n```"
        printed = "".join(output.text for output in outputs).rstrip()
        return f"{code}\n\nIt prints:\n\n```text\n{printed}\n```" if printed else code

    return FENCED_CODE.sub(code_and_text, markdown)


def _tidy_outputs(cell: NotebookNode, count: int) -> None:
    """Number the cell, drop widgets, which need a kernel, and join text that happened to arrive in pieces."""
    cell.execution_count = count
    kept: list[NotebookNode] = []
    for output in cell.outputs:
        if "execution_count" in output:
            output.execution_count = count
        if kept and output.output_type == "stream" and output.name == kept[-1].get("name"):
            kept[-1].text += output.text
        elif WIDGET not in output.get("data", {}):
            kept.append(output)
    cell.outputs = kept


def small_png(png: bytes) -> bytes:
    """The same picture with a palette."""
    image = Image.open(io.BytesIO(png)).convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=1)
    packed = io.BytesIO()
    image.save(packed, "png", optimize=True)
    return packed.getvalue()


def refresh(path: Path, kernel: KernelManager) -> None:
    """Store what can be read on a web page: text and small figures."""
    notebook = execute(nbformat.read(path, as_version=4), kernel)
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            if png := output.get("data", {}).get("image/png"):
                output.data["image/png"] = base64.b64encode(small_png(base64.b64decode(png))).decode()
    nbformat.write(notebook, path)


def is_solution(cell: NotebookNode) -> bool:
    """Whether the cell holds a solution, and so is left out of the students' copy."""
    return cell.cell_type == "markdown" and SOLUTION in cell.source


def write_student_copy(folder: Path) -> None:
    """Write the course with room for an answer in place of each solution. The folder must be new or empty."""
    if folder.exists() and any(folder.iterdir()):
        raise FileExistsError(f"{folder} is not empty, and may hold someone's answers. Remove it, or name another.")
    folder.mkdir(parents=True, exist_ok=True)
    for path in NOTEBOOKS:
        notebook = nbformat.read(path, as_version=4)
        cells = []
        for cell in notebook.cells:
            cells += [new_markdown_cell("*Your answer:*"), new_code_cell()] if is_solution(cell) else [cell]
        notebook.cells = cells
        nbformat.write(notebook, folder / path.name)
    index = (COURSE / "README.md").read_text(encoding="utf-8")
    (folder / "README.md").write_text(index.partition(FOR_TEACHERS)[0], encoding="utf-8")
    shutil.copy(COURSE / "reading.md", folder)


def main() -> None:
    parser = argparse.ArgumentParser(description="Run the course's notebooks and store their outputs.")
    task = parser.add_mutually_exclusive_group()
    task.add_argument("notebooks", nargs="*", type=Path, default=NOTEBOOKS, help="by default, all")
    task.add_argument("--student-copy", type=Path, metavar="FOLDER", help="instead, write a copy without solutions")
    arguments = parser.parse_args()
    if arguments.student_copy:
        try:
            write_student_copy(arguments.student_copy)
        except FileExistsError as error:
            parser.error(str(error))
        print(f"The course without its solutions is in {arguments.student_copy}.")
        return
    with running_kernel() as kernel:
        for path in arguments.notebooks:
            refresh(path, kernel)


if __name__ == "__main__":
    main()
