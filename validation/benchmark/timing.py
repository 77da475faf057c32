"""Processor time and peak memory of a task."""

import sys
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

# A quick task is repeated for this many seconds, since the least of many runs is the steadiest figure.
ENOUGH = 0.3


def timed(task: Callable[[], Any], least: int = 3, enough: float = ENOUGH) -> tuple[float, Any]:
    """The least processor time of at least `least` runs, and the result. Each run starts with empty caches."""
    times: list[float] = []
    while len(times) < least or sum(times) < enough:
        _forget()
        start = time.process_time()
        result = task()
        times.append(time.process_time() - start)
    return min(times), result


def peak_bytes(task: Callable[[], Any]) -> int:
    """The peak of what Python and NumPy allocate."""
    tracemalloc.start()
    try:
        task()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _forget() -> None:
    for module in [module for name, module in sys.modules.items() if name.startswith("mckendrick.")]:
        for each in vars(module).values():
            if hasattr(each, "cache_clear"):
                each.cache_clear()
