"""``mckendrick check``: the growth rate by every method that applies."""

from collections.abc import Sequence
from pathlib import Path

import mckendrick as mk

from ..io.model_file.document import Document
from ..model.errors import ModelError
from .files import FIGURE_SUFFIXES, drawing, overrides, writing
from .growth import founders, per_time
from .report import Report

_COLUMNS = ("method", "growth_rate", "error", "sampled", "seconds", "agrees")


def check_file(report: Report, path: Path, changes: Sequence[str] | None, seed: int, figure: Path | None) -> bool:
    """Report the cross-check, and return whether all methods agree."""
    if figure and figure.suffix.lower() not in FIGURE_SUFFIXES:
        raise ModelError(f"--figure is {figure}. End its name with one of {', '.join(FIGURE_SUFFIXES)}.")
    document = Document(path)
    file = document.read(overrides(changes))
    with writing([figure] if figure else [], document.inputs) as drafts:
        result = mk.cross_check(file.model, seed, initial=founders(file))
        for draft in drafts:
            with drawing(draft) as ax:
                mk.plot.cross_check(result, ax=ax)
    rows = list(zip(*(result[name].values.tolist() for name in _COLUMNS), strict=True))
    left_out = dict(line.split(": ", 1) for line in result.attrs.get("left_out", "").splitlines())
    agree = bool(result["agrees"].all())
    report.data |= {"model": str(path), "time_unit": file.model.time_unit, "agrees": agree, "left_out": left_out}
    report.data["methods"] = [dict(zip(_COLUMNS, row, strict=True)) for row in rows]
    report.table(
        [
            (name, f"{rate:.12g}", f"{error:.1e}{' (standard)' * sampled}", f"{seconds:.3f}", "yes" if fine else "NO")
            for name, rate, error, sampled, seconds, fine in rows
        ],
        ["method", f"growth rate {per_time(file.model)}".strip(), "error", "seconds", "agrees"],
    )
    report.say(*(f"Left out {method}: {reason}" for method, reason in left_out.items()))
    if len(rows) == 1:
        report.say("Only one method applies, so nothing was compared.")
    else:
        report.say(f"All {len(rows)} methods agree." if agree else "The methods DISAGREE.")
    if figure:
        report.wrote([figure])
    return agree
