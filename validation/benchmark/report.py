"""What a part of the benchmark found, and how it is written down."""

import os
import platform
from collections.abc import Iterable
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path

from matplotlib.figure import Figure

RATIOS = ("measure", "found", "ratio")
PACKAGES = ("NumPy", "SciPy", "py-pde", "distributed")
Table = tuple[Iterable[str], list[list[str]]]


@dataclass
class Report:
    """Tables (header and rows) by the name of their place in the manual, and figures by the name of their file."""

    tables: dict[str, Table]
    figures: dict[str, Figure] = field(default_factory=dict)


def three_digits(number: float) -> str:
    """With no exponent."""
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"


def duration(seconds: float) -> str:
    """In seconds or milliseconds."""
    return f"{three_digits(seconds)} s" if seconds >= 0.9995 else f"{three_digits(1e3 * seconds)} ms"


def time_ratio(what: str, first: float, second: float) -> list[str]:
    """The row of two times, and the first over the second."""
    return [what, f"{duration(first)} / {duration(second)}", three_digits(first / second)]


def memory_ratio(what: str, first: float, second: float) -> list[str]:
    """The same for megabytes."""
    return [what, f"{three_digits(first)} MB / {three_digits(second)} MB", three_digits(first / second)]


def skipped(what: str, reason: str) -> list[str]:
    """The row of a measure that could not be taken."""
    return [what, f"skipped: {reason}", ""]


def hardware() -> Table:
    """The machine and the versions."""
    machine = f"{_processor()}, {os.cpu_count()} cores, {platform.system()} {platform.machine()}"
    versions = [f"Python {platform.python_version()}"]
    versions += [f"{name} {each.version}" for name in PACKAGES for each in metadata.distributions(name=name)]
    return ("machine", "software"), [[machine, ", ".join(versions)]]


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    if info.exists():
        for line in info.read_text(encoding="utf-8").splitlines():
            if line.startswith("model name"):
                return line.partition(": ")[2]
    return platform.processor()
