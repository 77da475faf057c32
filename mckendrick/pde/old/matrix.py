"""One upwind step as a sparse matrix, for users to analyse."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from ..._util.checks import number
from ..._util.errors import ModelError
from ...long_run.regime import constant_model
from ...model.model import life_cycle
from .convolve import newborn_inverse
from .grid import Laws, TooCoarse
from .integrals import EXITS

# About 1 GB.
MOST_ENTRIES = 5e7
# Chains of births within one step that are rarer than this are left out, or the birth rows would link all types.
NEGLIGIBLE = 1e-20


def upwind_matrix(model: Any, step: float, oldest: float | None = None) -> sparse.csr_array:
    """The matrix that advances the population by one step of the upwind scheme.

    Its Perron root mu gives the scheme's growth rate, log(mu) / step, which is right to second order in the step.

    Parameters
    ----------
    model : Model
        With rates constant in time.
    step : float
        The width of an age cell, which is also the time step.
    oldest : float, optional
        The age from which the last cell holds everybody. By default few get there.

    Returns
    -------
    scipy.sparse.csr_array
        It acts on numbers of individuals, ordered by type and then by age cell.

    Examples
    --------
    >>> from mckendrick import Fixed, Model
    >>> upwind_matrix(Model(division=Fixed(1.0)), step=0.5).toarray().tolist()
    [[0.0, 2.0], [1.0, 0.0]]
    """
    cycle, step = life_cycle(constant_model(model, "upwind_matrix")), number(step, "step", positive=True)
    laws = Laws(cycle, np.arange(len(cycle.types)))
    if oldest is None:
        ranges = [
            life.horizon if life.end < math.inf else min(life.horizon, life.constant_from + step)
            for life in laws.groups
        ]
        oldest = max(ranges)
    cells = max(1, math.ceil(min(number(oldest, "oldest", positive=True) / step, 1e30) - 1e-9))
    _check_size(cells * laws.size, step)
    weights = [laws.weights(life, step, cells + 1) for life in laws.lives]
    own = laws.by_mother(np.concatenate([each.events[EXITS:, 0] for each in weights]))
    try:
        inverse = newborn_inverse(own.toarray() if sparse.issparse(own) else own)
    except TooCoarse:
        raise ModelError(f"step={step:g} is so long that newborns replace themselves within it. Shorten it.") from None
    newborns = sparse.csr_array(np.where(inverse > NEGLIGIBLE, inverse, 0)) @ sparse.csr_array(laws.mixing)
    _check_size(cells * newborns.nnz, step)
    births = newborns @ sparse.block_diag([sparse.csr_array(each.events[EXITS:, 1 : cells + 1]) for each in weights])
    firsts, size = cells * np.arange(laws.size), cells * laws.size
    placed = sparse.coo_array(([each.keep[0] for each in weights], (firsts, np.arange(laws.size))), (size, laws.size))
    rows = (firsts[:, None] + np.minimum(np.arange(1, cells + 1), cells - 1)).ravel()
    kept = np.concatenate([each.keep[1 : cells + 1] for each in weights])
    return sparse.csr_array(placed @ births + sparse.coo_array((kept, (rows, np.arange(size))), (size, size)))


def _check_size(entries: float, step: float) -> None:
    if entries > MOST_ENTRIES:
        raise ModelError(
            f"With step={step:g} the matrix needs {entries:.2g} entries, past the limit of {MOST_ENTRIES:g}. "
            "Take a longer step, or give a lower oldest=."
        )
