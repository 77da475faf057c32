"""The files of a command: the model file with its --set changes, and outputs that are written all or none."""

import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .. import examples
from .._util.errors import ModelError, warn
from ..io.atomic import replacing_all
from ..io.model_file.document import Document, ModelFile

FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls")
PANEL_INCHES = (6.0, 4.4)
DOTS_PER_INCH = 130


def model_document(path: Path) -> Document:
    """The model file, or which command is wanted for what was given instead."""
    if path.suffix.lower() in TABLE_SUFFIXES:
        raise ModelError(
            f"{path} is a table, not a model file. Use mckendrick fit for cells, "
            "mckendrick project for life tables, or mckendrick calibrate MODEL DATA for counts."
        )
    if str(path) in examples.paths() and not path.exists():
        raise ModelError(f"{path} is an example, not a file. Save it first: mckendrick example {path} > {path}.toml")
    return Document(path)


def relative(path: Path, folder: Path) -> str:
    """A data file, as a model file in this folder names it."""
    target = path.expanduser().resolve()
    try:
        return Path(os.path.relpath(target, folder.expanduser().resolve())).as_posix()
    except ValueError:  # They are on different drives.
        return target.as_posix()


def assignments(given: Sequence[str] | None, example: str, allow_empty: bool = False) -> dict[str, str]:
    """Arguments of the form NAME=VALUE. With `allow_empty`, the name may be left out, as in =VALUE."""
    found: dict[str, str] = {}
    for text in given or ():
        name, equals, value = (part.strip() for part in text.rpartition("="))
        if not (equals and value and (name or allow_empty)):
            raise ModelError(f'"{text}" is not a name and a value. Write it as in {example}.')
        if name in found:
            raise ModelError(f'"{name}" is given twice. Give it once.')
        found[name] = value
    return found


def as_number(text: str, name: str) -> float:
    """A number typed on the command line."""
    try:
        return float(text)
    except ValueError:
        raise ModelError(f'{name} is "{text}". Give a number, with a point for decimals.') from None


def overrides(changes: Sequence[str] | None) -> dict[str, float]:
    """The numbers that --set gives."""
    return {name: as_number(text, name) for name, text in assignments(changes, "--set until=10").items()}


def check_solvable(document: Document, file: ModelFile) -> None:
    """Refuse a file that does not say who starts or for how long."""
    if file.times is None:
        raise ModelError(f"{document.name} does not say how long to run. Add a line such as until = 20 at its top.")
    if file.initial is None:
        raise ModelError(f"{document.name} has no initial population. Add a line such as initial = 1 to a type.")


@contextmanager
def writing(paths: Sequence[Path], inputs: Iterable[Path]) -> Iterator[list[Path]]:
    """Drafts that replace these files if the block succeeds. An unwritable place fails before the work starts."""
    kept = {path.expanduser().resolve() for path in inputs}
    with replacing_all(paths) as drafts:
        for path in paths:
            if path.expanduser().resolve() in kept:
                raise ModelError(f"{path} is an input of this command, and would be overwritten. Write somewhere else.")
        yield drafts


@contextmanager
def drawing(path: Path, panels: int = 1, rows: int = 1) -> Iterator[Any]:
    """Rows of axes, saved to `path` afterwards. No window or backend is involved."""
    from matplotlib.figure import Figure

    width, height = PANEL_INCHES
    figure = Figure((width * panels, height * rows), DOTS_PER_INCH, layout="constrained")
    yield figure.subplots(rows, panels)
    with warnings.catch_warnings(record=True) as caught:
        figure.savefig(path)
    for each in caught:  # Matplotlib warns once for each letter.
        is_glyph = "missing from" in str(each.message)
        warn("The figure's font lacks some letters of the names." if is_glyph else str(each.message), UserWarning)
