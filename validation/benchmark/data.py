"""Reading and fitting a million cells, and simulating five million."""

from .. import read_speed, tree_speed
from .report import TARGETS, Report, at_most, times, verdict
from .scaling import LINEAR


def report() -> Report:
    """The targets of both."""
    (few, small), (many, large) = read_speed.measure().items()
    tree, sizes = tree_speed.measure(), f"{many:,} rows / {few:,}"
    memory = f"{large['megabytes']:.0f} MB / {small['megabytes']:.0f} MB", large["megabytes"] / small["megabytes"]
    cells, megabytes = f"{tree['cells']:,} cells simulated", tree["megabytes"]
    rows = [
        at_most(f"{many:,} cells read and fitted / `pandas.read_csv`", *times(large["fit"], large["pandas"]), 10),
        at_most("the same with gamma laws", *times(large["gamma"], large["pandas"]), 10),
        at_most(f"time to read and fit: {sizes}", *times(large["fit"], small["fit"]), LINEAR),
        at_most(f"memory to read and fit: {sizes}", *memory, LINEAR),
        at_most(f"{cells}, tree recorded / bare `heapq` loop", *times(tree["seconds"], tree["bare_seconds"]), 2),
        [f"{cells}: peak memory", f"{megabytes:.0f} MB", "", "under 1 GB", verdict(megabytes < 1000)],
    ]
    return Report({"data": (TARGETS, rows)})
