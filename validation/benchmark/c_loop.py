"""The library's scheme at a fixed step, as a plain loop in C. Nothing here uses the library."""

import ctypes
import subprocess
from collections.abc import Callable
from pathlib import Path

import numpy as np

COMPILER = "gcc"
FLAGS = ("-O3", "-march=native", "-ffast-math", "-funroll-loops")


def build(folder: Path) -> Callable:
    """Compile the loop in this folder, and load it."""
    source = Path(__file__).with_name("upwind.c")
    compiled = folder / "upwind.o"
    library = folder / "upwind.so"
    subprocess.run([COMPILER, *FLAGS, "-fPIC", "-c", source, "-o", compiled], check=True)
    # Linking with -ffast-math would make the whole process flush tiny numbers to zero.
    subprocess.run([COMPILER, "-shared", compiled, "-o", library], check=True)
    march = ctypes.CDLL(str(library)).march
    march.argtypes = [ctypes.c_int] * 3 + [np.ctypeslib.ndpointer(float, flags="C")] * 4
    march.restype = None
    return march


def population(march: Callable, laws: tuple, step: float, cells: int, until: float) -> np.ndarray:
    """The population by type at this time, from one newborn of the first type. `laws` is division, death and links."""
    division, death, links = laws
    steps = round(until / step)
    nodes, weights = np.polynomial.legendre.leggauss(2)
    x = (nodes + 1) / 2
    w = step * weights / 2
    ages = step * (np.arange(cells + 1)[:, None] + x)
    spared = np.array([law.sf(ages) for law in death])
    lived = spared * [law.sf(ages) for law in division] @ w
    births = 2 * spared * [law.pdf(ages) for law in division]
    # The births in each age cell, weighted by the two linear functions that sum to 1 on it.
    falling = births @ (w * (1 - x))
    rising = births @ (w * x)
    renewal = lived[:, :1] / step * np.linalg.solve(np.eye(len(links)) - links * falling[:, 0], links)
    keep = lived[:, 1:] / lived[:, :-1]
    offspring = (falling[:, 1:] + rising[:, :-1]) * step / lived[:, :-1]
    # Half the founder is born in the step before time 0 and half in the step after, which keeps the second order.
    buffer = np.zeros((len(links), steps + cells))
    buffer[0, steps - 1 : steps + 1] = lived[0, 0] / step / 2
    march(len(links), cells, steps, buffer, keep, offspring, renewal)
    return buffer[:, :cells].sum(axis=1)
