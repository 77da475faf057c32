"""The paper's chamber with its tree recorded, against a bare heapq loop that records nothing."""

import multiprocessing
import random
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from heapq import heappop, heappush
from itertools import chain, count

import numpy as np

from .benchmark.timing import peak_megabytes
from .tables import publish

CELLS = 5_000_000
CAPACITY = 100


def _gammas(rng: np.random.Generator, shape: int) -> Callable[[], float]:
    """Drawn in blocks, which is several times quicker than random.gammavariate."""
    return chain.from_iterable(rng.standard_gamma(shape, 10_000).tolist() for _ in count()).__next__


def bare_loop(cells: int) -> float:
    """The growth rate of the paper's model from its chamber. Type 0 is red."""
    rng = np.random.default_rng(1)
    uniform = random.Random(1).random
    division_age = _gammas(rng, 4)
    death_age = _gammas(rng, 8)
    # Each entry is a cell's end: its time, the cell, her slot in the chamber, her type, and whether she divides.
    queue = [(0.0, 0, 0, 0, True)]
    occupant = [0] + [-1] * (CAPACITY - 1)
    free = list(range(1, CAPACITY))
    made = washed = 0
    while made < cells:
        now, cell, slot, kind, divides = heappop(queue)
        if occupant[slot] != cell:
            continue
        occupant[slot] = -1
        free.append(slot)
        for _ in range(2 * divides):
            made += 1
            if free:
                slot = free.pop()
            else:
                washed += 1
                slot = int(uniform() * (CAPACITY + 1))
                if slot == CAPACITY:
                    continue
            own = kind if uniform() < 0.8 else 1 - kind
            scale = 1.0 if own else 0.5
            division = scale * division_age()
            death = scale * death_age()
            occupant[slot] = made
            heappush(queue, (now + min(division, death), made, slot, own, division < death))
    return washed / (CAPACITY * now)


def _bare(cells: int) -> dict:
    start = time.process_time()
    growth = bare_loop(cells)
    return {"seconds": time.process_time() - start, "growth_rate": growth}


def _recorded(cells: int) -> dict:
    from mckendrick import simulate

    from .paper.experiment import flow_rate
    from .paper.model import build

    model = build()
    start = time.process_time()
    tree = simulate(model, {"red": CAPACITY}, cells=cells, capacity=CAPACITY, seed=1)
    seconds = time.process_time() - start
    return {"seconds": seconds, "megabytes": peak_megabytes(), "growth_rate": flow_rate(tree).value}


def measure(cells: int = CELLS) -> dict:
    """Processor times and their ratio, the peak memory, and each side's growth rate. Each has a fresh process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        bare, ours = (pool.submit(task, cells).result() for task in (_bare, _recorded))
    ratio = ours["seconds"] / bare["seconds"]
    return {"cells": cells, "ratio": ratio, **ours, **{f"bare_{name}": value for name, value in bare.items()}}


def main() -> None:
    """Print the table, and put it in the manual."""
    found = measure()
    rows = [
        ["bare `heapq` loop", f"{found['bare_seconds']:.1f} s", "1", "", f"{found['bare_growth_rate']:.4f}"],
        [
            "`simulate`, tree recorded",
            f"{found['seconds']:.1f} s",
            f"{found['ratio']:.2f}",
            f"{found['megabytes']:.0f} MB",
            f"{found['growth_rate']:.4f}",
        ],
    ]
    header = [f"{CELLS:,} cells", "processor time", "ratio", "peak memory", "growth rate"]
    publish("lineages.md", "tree speed", header, rows)


if __name__ == "__main__":
    main()
