"""A progress bar that listens to the library's reports."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from .progress import listening

# Work that ends within this many seconds needs no progress bar.
QUIET_SECONDS = 0.5


@contextmanager
def progress_bar(force: bool = False) -> Iterator[None]:
    """Show the block's progress on stderr: in a terminal or Jupyter once it is slow, or with `force` anywhere."""
    console = Console(stderr=True)
    due = time.monotonic() + (0 if force else QUIET_SECONDS)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    bar = Progress(*columns, console=console, transient=not force, redirect_stdout=False)
    task = bar.add_task("", total=1)

    def update(title: str, fraction: float) -> None:
        # A finished bar would stop its clock.
        bar.update(task, description=title, completed=min(fraction, 0.999))
        if not bar.live.is_started and time.monotonic() >= due:
            bar.start()

    try:
        with listening(update if force or console.is_terminal or console.is_jupyter else None):
            yield
    finally:
        if bar.live.is_started:
            bar.stop()
