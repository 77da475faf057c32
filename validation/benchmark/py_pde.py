"""The library against py-pde. Compiling takes minutes, so this is a part of its own."""

from functools import partial
from importlib.util import find_spec

from .problems import PROBLEMS
from .report import Report
from .work_precision import ERRORS, Race, our_cost, peer_cost, relative_cost

HEADER = ("py-pde's time over ours", *(f"to {error}" for error in ERRORS.values()))
# With this multiple of the range of ages, these counts put the life table's jumps on the edges of the age cells.
REACH = 1.5
CELLS = (330, 1650, 8250)


def report() -> Report:
    """A row for each problem."""
    if not find_spec("pde"):
        return Report({"py-pde": (HEADER, [["skipped: py-pde is not installed", *[""] * len(ERRORS)]])})
    from .py_pde_peer import compiled

    rows = []
    for problem in PROBLEMS:
        race = Race(problem)
        series = race.refine(CELLS, partial(compiled, problem, reach=REACH))
        ratios = [relative_cost(peer_cost([series], error), our_cost(race.ours, error)) for error in ERRORS]
        rows.append([problem.name, *ratios])
    return Report({"py-pde": (HEADER, rows)})
