"""Writes files so that a failure leaves the earlier ones whole, and leaves nothing else behind."""

import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._util.errors import ModelError
from .text import FilePath

if TYPE_CHECKING:
    import pandas as pd

# A scheduler ends a run with the first, and a closed terminal with the second, which Windows lacks.
_TERMINATING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """A temporary path beside `path`, with the same suffix, that takes its place if the block succeeds."""
    with replacing_all([path]) as (draft,):
        yield draft


@contextmanager
def replacing_all(paths: Sequence[FilePath]) -> Iterator[list[Path]]:
    """Temporary paths that take the place of these files if the block succeeds: of all of them, or of none.

    Missing folders are made. A place that cannot be written is a `ModelError`, as a rule before the block runs.
    """
    # A link stays a link: the file behind it is replaced.
    targets = [Path(os.path.realpath(Path(path).expanduser())) for path in paths]
    drafts = [_beside(target, Path(path).suffix) for target, path in zip(targets, paths, strict=True)]
    with _unwinding_on_termination():
        try:
            for path, target, draft in zip(paths, targets, drafts, strict=True):
                _check_writable(path, target, draft)
            with _reported(", ".join(map(str, paths))):
                yield drafts
            _put_in_place(paths, targets, drafts)
        finally:
            _remove(drafts)


def write_csv(table: "pd.DataFrame", path: FilePath, line_end: str = "\n") -> None:
    """Write a table without its index. Excel takes a CSV file for UTF-8 only if it starts with a byte-order mark.

    Some other programs stumble on the mark, so a file that is all ASCII has none.
    """
    text = table.to_csv(index=False, lineterminator=line_end)
    with replacing(path) as draft:
        draft.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def _beside(target: Path, suffix: str) -> Path:
    return target.parent / f".draft-{secrets.token_hex(6)}{suffix}"


def _check_writable(path: FilePath, target: Path, draft: Path) -> None:
    with _reported(path):
        if target.exists() and not target.is_file():
            raise ModelError(f"Cannot write {path}: it is not a plain file. Choose another name.")
        if target.exists() and not os.access(target, os.W_OK):
            raise ModelError(f"Cannot write {path}: it is read-only. Choose another name.")
        if not target.parent.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
        # The draft is only tried here. It must not lie about during the work, when the run may be killed outright.
        draft.touch(exist_ok=False)
        draft.unlink()


def _put_in_place(paths: Sequence[FilePath], targets: list[Path], drafts: list[Path]) -> None:
    """Replace the targets one by one. If one cannot be replaced, those before it are put back."""
    spares = {target: _beside(target, target.suffix) for target in targets if target.exists()}
    replaced = []
    try:
        for path, target, draft in zip(paths, targets, drafts, strict=True):
            with _reported(path):
                draft.touch()
                if target in spares:
                    shutil.copymode(target, draft)
                    _keep(target, spares[target])
                os.replace(draft, target)
            replaced.append(target)
    except BaseException:
        for target in replaced:
            # A spare that cannot be put back is the only copy of the earlier file, so it is not removed below.
            spare = spares.pop(target, None)
            with suppress(OSError):
                if spare is None:
                    target.unlink()
                else:
                    os.replace(spare, target)
        raise
    finally:
        _remove(list(spares.values()))


def _keep(target: Path, spare: Path) -> None:
    try:
        os.link(target, spare)
    except OSError:  # Memory sticks and network drives often have no hard links.
        shutil.copy2(target, spare)


def _remove(paths: list[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()


@contextmanager
def _reported(path: FilePath) -> Iterator[None]:
    """Turn the system's refusal into bad input."""
    try:
        yield
    except OSError as error:
        remedy = "Choose another place."
        if isinstance(error, PermissionError):
            remedy = "If another program such as Excel has it open, close it there; or choose another place."
        raise ModelError(f"Cannot write {path}: {error.strerror or error}. {remedy}") from error


@contextmanager
def _unwinding_on_termination() -> Iterator[None]:
    """Let a terminating signal run the block's clean-up before it ends the process.

    Only the main thread can handle signals, and a handler that the program has set is left alone.
    """
    is_main = threading.current_thread() is threading.main_thread()
    handled = [number for number in _TERMINATING if is_main and signal.getsignal(number) == signal.SIG_DFL]
    received = []

    def unwind(number: int, _frame: Any) -> None:
        received.append(number)
        raise SystemExit(128 + number)

    for number in handled:
        signal.signal(number, unwind)
    try:
        yield
    finally:
        for number in handled:
            signal.signal(number, signal.SIG_DFL)
        if received:
            signal.raise_signal(received[0])
