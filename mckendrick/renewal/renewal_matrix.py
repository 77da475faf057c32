"""`renewal_matrix`: M_alpha for users to evaluate."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .._util.checks import show
from .._util.errors import ModelError, warn
from .._util.estimate import Estimate
from ..long_run.regime import constant_model
from ..model.model import Model, life_cycle
from .birth_matrix import BirthMatrix
from .datasets import check_size
from .finite_logs import as_scale
from .integrals.filon import FilonSum
from .integrals.transform import WARNED_ERROR, Transform
from .switching import SWITCHING

# An entry whose log is above this overflows, and needs no warning about its digits.
LOG_OVERFLOW = 700.0


def renewal_matrix(model: Model, alpha: Any) -> xr.DataArray:
    """M_alpha(x | x'): the newborns of type x per newborn of type x', discounted at the rate alpha.

    It is the integral over the mother's age a of ``q T (b r + m) S exp(-alpha a)``, where q is the
    viability, T the transition, b the offspring, r the division rate, m the fertility and S the
    survival. Its Perron root is 1 at the growth rate, and is the net reproduction at alpha = 0.
    With switching, x' is the type that the mother was born with, and the integrand is summed over
    the types that she may have at age a.

    Parameters
    ----------
    model : Model
        With rates that are constant in time.
    alpha : real or complex number, or a list of them
        The rate of discount, per unit of time. At 0 the matrix counts all offspring alike.

    Returns
    -------
    DataArray
        Over ``daughter`` and ``mother``, so columns are mothers. A list of alphas adds ``alpha``
        in front. Where a mother's integrals diverge, her entries are inf. They are NaN instead if
        alpha is complex, or if only some of them may diverge: where her daughters' types depend
        on her age, or where she switches.

    Examples
    --------
    >>> from mckendrick import Model
    >>> renewal_matrix(Model(division=1.0), [-2, 0, 1]).values.ravel().round(12).tolist()
    [inf, 2.0, 1.0]
    """
    model = constant_model(model, "renewal_matrix", SWITCHING)
    alphas = _read_alphas(alpha)
    size = len(model.types)
    check_size(alphas.size * size**2, f"{alphas.size} matrices of {size} types", "Give fewer alphas at a time.")
    matrix = BirthMatrix(life_cycle(model))
    matrix.first_look()
    rows = []
    for each in alphas.ravel().tolist():
        rows.append(matrix.by_link([_integrals(transform, each) for transform in matrix.transforms]))
    by_link = np.array(rows, dtype=complex).reshape(*alphas.shape, len(matrix.mixing))
    # The two parts are scaled apart, since a complex product would turn inf into NaN.
    values = by_link.real * matrix.mixing
    if np.iscomplexobj(alphas):
        values = values + 1j * by_link.imag * matrix.mixing

    alpha_dims = ("alpha",) * alphas.ndim
    return xr.DataArray(
        matrix.sparsity.dense(values),
        coords={
            "alpha": (alpha_dims, alphas, {"units": f"1/{model.time_unit or 'time'}"}),
            "daughter": list(model.types),
            "mother": list(model.types),
        },
        dims=(*alpha_dims, "daughter", "mother"),
        name="renewal_matrix",
        attrs={"long_name": "discounted newborns per newborn", "units": "1"},
    )


def _read_alphas(alpha: Any) -> NDArray:
    try:
        alphas = np.asarray(alpha.value if isinstance(alpha, Estimate) else alpha)
    except ValueError:
        alphas = np.empty(0)
    numbers = alphas.dtype.kind in "iufc" and alphas.ndim <= 1 and alphas.size
    if not (numbers and np.isfinite(alphas).all()):
        raise ModelError(f"alpha is {show(alpha)}. Give a finite number, or a flat list of them.")
    return alphas * 1.0


def _integrals(transform: Transform, alpha: complex) -> NDArray:
    """(row,): one transform's values."""
    if not transform.converges(alpha.real):
        rows = len(transform.error)
        return np.full(rows, np.nan if alpha.imag or rows > 1 else np.inf)
    quadrature = transform.quadrature
    logs = quadrature.moments(alpha.real).logs
    error = transform.error.max()
    if error > WARNED_ERROR and logs.max() < LOG_OVERFLOW:
        warn(f"At alpha = {alpha:g}, M_alpha is known only to {error:.1g} of itself.")
    with np.errstate(over="ignore", invalid="ignore"):
        if not alpha.imag:
            return np.exp(logs)
        scale = as_scale(logs)
        values, _ = FilonSum(quadrature, scale).at(np.array([alpha]))
        if quadrature.tail is not None:
            values += quadrature.tail.at(np.array([alpha]), scale)[0]
        return np.exp(scale) * values[0]
