"""What the library and its command line load at the start."""

import subprocess
import sys

from .report import Report

STARTS = {
    "import mckendrick": (["-c", "import mckendrick"], ["matplotlib", "dask", "distributed"]),
    "mckendrick --help": (["-m", "mckendrick", "--help"], ["scipy"]),
}


def loaded(arguments: list[str]) -> set[str]:
    """The top-level packages that Python imports when given these arguments."""
    log = subprocess.run([sys.executable, "-X", "importtime", *arguments], capture_output=True, text=True, check=True)
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in log.stderr.splitlines()}


def report() -> Report:
    """A row for each way to start."""
    rows = []
    for name, (arguments, heavy) in STARTS.items():
        found = sorted(loaded(arguments).intersection(heavy))
        rows.append([f"`{name}`", ", ".join(heavy), ", ".join(found) or "none"])
    return Report({"imports": (("start", "slow packages looked for", "loaded"), rows)})
