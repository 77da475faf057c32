"""Execute the notebooks and store their outputs: ``python -m validation.notebooks [NOTEBOOK ...]``."""

import base64
import io
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

from .paths import ROOT

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
# Seconds for one cell. The slowest takes a few, so only a hang gets here, even on a busy machine.
TIMEOUT = 300
# A palette of this size looks the same as full colour, in a third of the bytes.
COLOURS = 128


def execute(path: Path) -> nbformat.NotebookNode:
    """The notebook with fresh outputs, from an empty folder. An error or a time-out raises."""
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(notebook, timeout=TIMEOUT, record_timing=False, store_widget_state=False)
    with tempfile.TemporaryDirectory() as folder:
        return client.execute(cwd=folder)


def is_slider(cell: nbformat.NotebookNode) -> bool:
    """Whether the cell's output needs a running kernel."""
    return cell.cell_type == "code" and "ipywidgets" in cell.source


def small_png(png: bytes) -> bytes:
    """The same picture with a palette."""
    image = Image.open(io.BytesIO(png)).convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=1)
    packed = io.BytesIO()
    image.save(packed, "png", optimize=True)
    return packed.getvalue()


def refresh(path: Path) -> None:
    """Store what can be read on a web page: text and figures, without the widgets."""
    notebook = execute(path)
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        if is_slider(cell):
            cell.outputs = []
        for output in cell.get("outputs", ()):
            if png := output.get("data", {}).get("image/png"):
                output.data["image/png"] = base64.b64encode(small_png(base64.b64decode(png))).decode()
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for each in map(Path, sys.argv[1:] or NOTEBOOKS):
        refresh(each)
