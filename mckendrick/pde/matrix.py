"""One upwind step of first order as a sparse matrix, for users to analyse."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._util.checks import Floats, number
from .._util.errors import ModelError
from ..long_run.regime import constant_model
from .laws import Laws
from .scheme.renewal_condition import Links, StepTooLong
from .scheme.separable import AgeWeights

# About 1 GB.
MOST_MATRIX_ENTRIES = 5e7
# Chains of births within one step that are rarer than this are left out, or the birth rows would link all types.
RARE_CHAIN = 1e-20


def upwind_matrix(model: Any, step: float, oldest: float | None = None) -> sparse.csr_array:
    """The matrix that advances the population by one step of the upwind scheme: the model's Leslie matrix.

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
    >>> upwind_matrix(Model(division=Fixed(1.0)), step=0.5).toarray().round(12).tolist()
    [[0.0, 2.0], [1.0, 0.0]]
    """
    model = constant_model(model, "upwind_matrix")
    step = number(step, "step", positive=True)
    laws = Laws(model, np.arange(len(model.types)))
    oldest = _usual_range(laws, step) if oldest is None else number(oldest, "oldest", positive=True)
    cells = max(1, math.ceil(min(oldest / step, 1e30) - 1e-9))
    _check_size(cells * laws.size, step)
    weights = AgeWeights(laws, step, cells + 1, 1)
    masses = np.broadcast_to(weights.mesh.masses[:, :, 0], weights.kept.shape)
    per_head = np.divide(1, masses[:, :-1], out=np.zeros((laws.size, cells)), where=masses[:, :-1] > 0)

    links = weights.links(np.zeros(laws.size))
    newborn = _with_own_births(weights, links, laws, step) @ sparse.csr_array(links.matrix)
    _check_size(cells * newborn.nnz, step)
    older = weights.older[:, laws.birth_rows, :-1] * per_head[:, None]
    births = newborn @ sparse.block_diag([sparse.csr_array(each) for each in older])

    firsts = cells * np.arange(laws.size)
    size = cells * laws.size
    youngest = sparse.coo_array((masses[:, 0], (firsts, np.arange(laws.size))), (size, laws.size))
    kept = weights.kept[:, :-1] * masses[:, 1:] * per_head
    following = firsts[:, None] + np.minimum(np.arange(1, cells + 1), cells - 1)
    ageing = sparse.coo_array((kept.ravel(), (following.ravel(), np.arange(size))), (size, size))
    return sparse.csr_array(youngest @ births + ageing)


def _usual_range(laws: Laws, step: float) -> float:
    """The age past which few live, or from which nothing changes."""
    lives = laws.types_by_life
    return max(life.horizon if life.end < math.inf else min(life.horizon, life.constant_from + step) for life in lives)


def _with_own_births(weights: AgeWeights, links: Links, laws: Laws, step: float) -> sparse.csr_array:
    """(I - own)^-1: all the births of a step, from those that older individuals give."""
    try:
        weights.renewal_condition(links)
    except StepTooLong:
        raise ModelError(f"step={step:g} is so long that newborns replace themselves within it. Shorten it.") from None
    own = sparse.csc_array(links.own_matrix(weights.newborn[:, laws.birth_rows]))
    inverse: Floats = splu(sparse.csc_array(sparse.eye_array(laws.size) - own), diag_pivot_thresh=0).solve(
        np.eye(laws.size)
    )
    return sparse.csr_array(np.where(inverse > RARE_CHAIN, inverse, 0))


def _check_size(entries: float, step: float) -> None:
    if entries > MOST_MATRIX_ENTRIES:
        raise ModelError(
            f"With step={step:g} the matrix needs {entries:.2g} entries, past the limit of {MOST_MATRIX_ENTRIES:g}. "
            "Take a longer step, or give a lower oldest=."
        )
