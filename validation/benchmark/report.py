"""What a part of the benchmark found, and how it is written down."""

import os
import platform
from collections.abc import Iterable
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path

from matplotlib.figure import Figure

TARGETS = ("measure", "found", "ratio", "target", "verdict")
Table = tuple[Iterable[str], list[list[str]]]


@dataclass
class Report:
    """Tables (header and rows) by the name of their place in the manual, and figures by the name of their file."""

    tables: dict[str, Table]
    figures: dict[str, Figure] = field(default_factory=dict)


def duration(seconds: float) -> str:
    """Seconds or milliseconds, to three digits."""
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1e3 * seconds:.3g} ms"


def verdict(met: bool) -> str:
    """The last cell of a target's row."""
    return "met" if met else "**missed**"


def at_most(what: str, found: str, ratio: float, limit: float) -> list[str]:
    """The row of a ratio that should be small."""
    return [what, found, f"{ratio:.3g}", f"at most {limit:g}", verdict(ratio <= limit)]


def at_least(what: str, found: str, ratio: float, limit: float) -> list[str]:
    """The row of a ratio that should be large."""
    return [what, found, f"{ratio:.3g}", f"at least {limit:g}", verdict(ratio >= limit)]


def times(first: float, second: float) -> tuple[str, float]:
    """Two times side by side, and the first over the second."""
    return f"{duration(first)} / {duration(second)}", first / second


def skipped(what: str, reason: str) -> list[str]:
    """The row of a measure that could not be taken."""
    return [what, reason, "", "", "skipped"]


def hardware() -> Table:
    """The machine and the versions."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text(encoding="utf-8").splitlines() if info.exists() else []
    chip = next((line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.processor())
    versions = [f"Python {platform.python_version()}"]
    versions += [f"{name} {each.version}" for name in _PACKAGES for each in metadata.distributions(name=name)]
    machine = f"{chip}, {os.cpu_count()} cores, {platform.system()} {platform.machine()}"
    return ("machine", "software"), [[machine, ", ".join(versions)]]


_PACKAGES = ("NumPy", "SciPy", "pandas", "py-pde", "distributed")
