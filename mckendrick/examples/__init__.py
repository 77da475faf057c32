"""The packaged model files. The first line of each says what it is."""

from pathlib import Path

from .._util.errors import ModelError, suggest


def paths() -> dict[str, Path]:
    """Each example's file, by its name."""
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}


def text(name: str) -> str:
    """The content of one example."""
    if name not in (known := paths()):
        raise ModelError(f'There is no example "{name}". {suggest(name, known)}')
    return known[name].read_text(encoding="utf-8")
