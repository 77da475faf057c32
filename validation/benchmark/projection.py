"""A demographer's projection, beside the earlier library. Each result is checked against a cohort-component method."""

import numpy as np

from mckendrick import __version__

from . import versions
from .projection_task import reference
from .report import Report, duration, three_digits

TOTALS = "projection"
BY_AGE = "projection by age"
HEADER = ("version", "result", "time", "largest relative error", "times faster")


def report() -> Report:
    """The table of times and errors."""
    found = versions.measure([TOTALS], [BY_AGE])
    by_age = reference()
    earlier = found.earlier.get(TOTALS)

    def row(library: str, result: str, figures: dict, expected: np.ndarray) -> list[str]:
        error = np.abs(np.array(figures["value"]) / expected - 1).max()
        gain = three_digits(earlier["seconds"] / figures["seconds"]) if earlier else ""
        return [library, result, duration(figures["seconds"]), f"{error:.0e}{', warned' * figures['warned']}", gain]

    totals = by_age.sum(axis=1)
    rows = [[versions.EARLIER_VERSION, f"skipped: {found.missing}", "", "", ""]]
    if earlier:
        rows = [row(versions.EARLIER_VERSION, "each sex's total", earlier, totals)]
    rows.append(row(__version__, "each sex's total", found.now[TOTALS], totals))
    rows.append(row(__version__, "by sex and single year of age", found.now[BY_AGE], by_age))
    return Report({"projection": (HEADER, rows)})
