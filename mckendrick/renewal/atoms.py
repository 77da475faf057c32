"""Survival past a life's atoms is a staircase. With very many, most of its steps lie inside panels."""

import numpy as np

from .._util.checks import Floats
from ..model.life import Life
from .kronrod import INTEGRATE

# Up to this many atoms, each is the edge of a panel. A million such panels would take gigabytes.
MANY_ATOMS = 20_000
# With more, log-survival falls by at most this over the atoms inside a panel, which keeps its weights positive.
FALL = 0.02


def log_spared(life: Life) -> Floats:
    """(atom + 1,): the log-chance of passing none, one, two ... of the atoms that end a life."""
    with np.errstate(divide="ignore"):
        # Extended precision keeps the sum over 1e5 atoms at the round-off of one.
        return np.append(0, np.cumsum(np.log1p(-life.exit.atom_chances), dtype=np.longdouble)).astype(float)


def atom_edges(life: Life) -> Floats:
    """The atoms that must be edges."""
    if len(life.atom_ages) <= MANY_ATOMS:
        return life.atom_ages
    levels = np.floor(log_spared(life) / FALL)
    return np.append(life.exit.atom_ages[levels[1:] != levels[:-1]], life.atom_ages[-1])


def staircase(life: Life, edges: Floats) -> Floats:
    """(panel, node): factors on Kronrod's weights that make them exact for a polynomial times each panel's steps."""
    ages, spared = life.exit.atom_ages, log_spared(life)
    panel = np.searchsorted(edges, ages, side="right") - 1
    inside = np.flatnonzero((ages < edges[-1]) & (ages > edges[panel]) & (spared[1:] > -np.inf))
    panel, count = panel[inside], len(edges) - 1
    first = spared[np.searchsorted(ages, edges, side="right")][panel]
    drops = np.exp(spared[inside] - first) * life.exit.atom_chances[inside]
    place = 2 * (ages[inside] - edges[panel]) / np.diff(edges)[panel] - 1
    # A step takes away all of the integral beyond it. These are the sums of the steps times Chebyshev polynomials.
    moments, term, before = [], drops, drops * place
    for _ in range(INTEGRATE.shape[1]):
        moments.append(np.bincount(panel, term, count))
        term, before = 2 * place * term - before, term
    return 1 - moments[0][:, None] + np.transpose(moments) @ INTEGRATE.T
