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
        _empty_caches()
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


def peak_megabytes() -> float:
    """Of this whole process. Linux's getrusage would count the parent's peak too."""
    if sys.platform == "linux":
        with open("/proc/self/status", encoding="utf-8") as status:
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _empty_caches() -> None:
    modules = [module for name, module in sys.modules.items() if name.startswith("mckendrick.")]
    for module in modules:
        for each in vars(module).values():
            if hasattr(each, "cache_clear"):
                each.cache_clear()
