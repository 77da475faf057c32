"""What a command tells its user: a summary or JSON on stdout; progress, warnings and errors on stderr."""

import json
import math
import sys
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from .._util.errors import ModelError
from .._util.progress_bar import progress_bar

JSON_FORMAT = 1
# Exit statuses. 1 is kept for methods that disagree.
BAD_INPUT = 2
FAULT = 3
INTERRUPTED = 130
# A sweep can warn at every point, and a model can have a thousand types. JSON lists them all.
MOST_WARNINGS = 8
MOST_PRINTED_ROWS = 30
# Output that goes to a file or another program is not wrapped.
_WIDTH_OF_A_PIPE = 1000


class Report:
    """Gathers a command's output, which is printed only if the command succeeds.

    Attributes
    ----------
    data : dict
        What --json prints.
    reword : callable
        Turns a message of the library into the command's own terms.
    """

    def __init__(self) -> None:
        self.data: dict[str, Any] = {"format_version": JSON_FORMAT, "notes": []}
        self.blocks: list[Text | Table] = []
        self.reword: Callable[[str], str] = str

    def say(self, *lines: str) -> None:
        """Add a paragraph."""
        if lines:
            self.blocks.append(Text("\n".join(map(_printable, lines))))

    def note(self, text: str) -> None:
        """Add a remark, which JSON carries too."""
        text = self.reword(text)
        self.data["notes"].append(text)
        self.say(text)

    def table(self, rows: Iterable[Sequence[Any]], header: Sequence[str] = ()) -> None:
        """Add a table. Floats get seven digits."""
        rows = list(rows)
        table = Table(box=None, show_header=bool(header), pad_edge=False)
        for title in header or [""] * len(rows[0]):
            table.add_column(_cell(title), overflow="fold")
        for row in rows[:MOST_PRINTED_ROWS]:
            table.add_row(*map(_cell, row))
        if len(rows) > MOST_PRINTED_ROWS:
            table.add_row(f"and {len(rows) - MOST_PRINTED_ROWS} more")
        self.blocks.append(table)

    def wrote(self, paths: Iterable[Any]) -> None:
        """Name the files written."""
        self.data["files"] = [str(path) for path in paths]
        self.say(f"Wrote {', '.join(self.data['files'])}")


def titled(quantity: str, unit: str | None) -> str:
    """A heading, with its unit if there is one."""
    return f"{quantity} ({unit})" if unit else quantity


@contextmanager
def reporting(as_json: bool) -> Iterator[Report]:
    """Run a command: show its progress, then its warnings and its report, or else one message."""
    report = Report()
    try:
        with warnings.catch_warnings(record=True) as caught, progress_bar():
            warnings.simplefilter("always", UserWarning)
            yield report
    except ModelError as error:
        _tell("Error", report.reword(str(error)))
        raise typer.Exit(BAD_INPUT) from None
    except MemoryError:
        _tell("Error", "Out of memory. Ask for less.")
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt as error:
        _tell("Interrupted", str(error) or "earlier output files are unchanged.")
        raise typer.Exit(INTERRUPTED) from None
    except Exception:
        traceback.print_exc()  # Python's own exit status, 1, would read as a disagreement.
        raise typer.Exit(FAULT) from None
    messages = list(dict.fromkeys(report.reword(str(each.message)) for each in caught))
    _print(report, messages, as_json)


def _print(report: Report, messages: list[str], as_json: bool) -> None:
    """The warnings, and then the report."""
    for message in messages[:MOST_WARNINGS]:
        _tell("Warning", message)
    if len(messages) > MOST_WARNINGS:
        _tell("Warning", f"and {len(messages) - MOST_WARNINGS} more.")
    if as_json:
        print(json.dumps(_strict(report.data | {"warnings": messages}), indent=2, allow_nan=False))
        return
    console = Console(highlight=False, width=None if sys.stdout.isatty() else _WIDTH_OF_A_PIPE)
    # A note that was given as a warning too is not printed again.
    warned = _printable(" ".join(messages[:MOST_WARNINGS]))
    blocks = [block for block in report.blocks if not (isinstance(block, Text) and block.plain in warned)]
    for at, block in enumerate(blocks):
        if at:
            console.print()
        console.print(block)


def _tell(kind: str, message: str) -> None:
    print(f"{kind}: {_printable(message)}", file=sys.stderr)


def _printable(text: str) -> str:
    """Text from a file must not steer the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def _cell(value: Any) -> Text:
    return Text(_printable(f"{value:.7g}" if isinstance(value, float) else str(value)))


def _strict(value: Any) -> Any:
    """Plain containers and numbers, with null for NaN and infinity."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {str(key): _strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
