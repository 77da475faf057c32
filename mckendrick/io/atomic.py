"""Writes files so that a failure leaves the earlier ones whole."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .._util.errors import ModelError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path beside `path`, with the same suffix, that takes its place if the block succeeds.

    Missing folders are made. Nested blocks replace nothing until the innermost one has succeeded, so several files
    are written all or none. A file that cannot be written is a `ModelError`.
    """
    target = Path(os.path.realpath(Path(path).expanduser()))  # A link stays a link: the file behind it is replaced.
    draft = target.parent / f".draft-{secrets.token_hex(6)}{Path(path).suffix}"
    try:
        if target.exists() and not target.is_file():
            raise ModelError(f"Cannot write {path}: it is not a plain file. Choose another name.")
        if target.exists() and not os.access(target, os.W_OK):
            raise ModelError(f"Cannot write {path}: it is read-only. Choose another name.")
        if not target.parent.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
        draft.touch(exist_ok=False)
        yield draft
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise ModelError(f"Cannot write {path}: {error.strerror or error}. Choose another place.") from error
    finally:
        with suppress(OSError):
            draft.unlink()
