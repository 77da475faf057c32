"""M_alpha for users to evaluate."""

from typing import Any

import numpy as np
import xarray as xr

from .._util.checks import show
from .._util.errors import ModelError, warn
from .._util.estimate import Estimate
from ..long_run.regime import constant_model
from ..model.model import Model, life_cycle
from .fourier import integrals
from .kernel import Kernel
from .mode import LOOSE
from .output import check_size
from .root import first_look
from .rule import NOTHING
from .transform import Transform


def renewal_matrix(model: Model, alpha: Any) -> xr.DataArray:
    """M_alpha(x | x'), the integral over age of q T (b r + m) S exp(-alpha a): newborns per newborn, discounted.

    Its Perron root is 1 at the growth rate, and is the net reproduction at alpha = 0.

    Parameters
    ----------
    model : Model
        With rates that are constant in time.
    alpha : real or complex number, or a list of them

    Returns
    -------
    DataArray
        Over ``daughter`` and ``mother``, so columns are mothers; a list of alphas adds ``alpha`` in front. Where a
        mother's integrals diverge, her entries are inf. They are NaN instead if alpha is complex, or if her
        daughters' types depend on her age and only some may diverge.

    Examples
    --------
    >>> from mckendrick import Model
    >>> renewal_matrix(Model(division=1.0), [-2, 0, 1]).values.ravel().round(12).tolist()
    [inf, 2.0, 1.0]
    """
    model = constant_model(model, "renewal_matrix")
    alphas, size = _alphas(alpha), len(model.types)
    check_size(alphas.size * size**2, f"{alphas.size} matrices of {size} types", "Give fewer alphas at a time.")
    kernel = Kernel(life_cycle(model))
    first_look(kernel)
    entries = [
        kernel.by_link([_rows(transform, each) for transform in kernel.transforms]) for each in alphas.ravel().tolist()
    ]
    table = np.array(entries, dtype=complex).reshape(*alphas.shape, len(kernel.mixing))
    values = table.real * kernel.mixing
    if np.iscomplexobj(alphas):
        values = values + 1j * table.imag * kernel.mixing
    units = {"units": f"1/{model.time_unit or 'time'}"}
    return xr.DataArray(
        kernel.pattern.dense(values),
        {
            "alpha": (("alpha",) * alphas.ndim, alphas, units),
            "daughter": list(model.types),
            "mother": list(model.types),
        },
        (*("alpha",) * alphas.ndim, "daughter", "mother"),
        "renewal_matrix",
        {"long_name": "discounted newborns per newborn", "units": "1"},
    )


def _alphas(alpha: Any) -> Any:
    try:
        alphas = np.asarray(alpha.value if isinstance(alpha, Estimate) else alpha)
    except ValueError:
        alphas = np.empty(0)
    if alphas.dtype.kind not in "iufc" or alphas.ndim > 1 or not alphas.size or not np.isfinite(alphas).all():
        raise ModelError(f"alpha is {show(alpha)}. Give a finite number, or a flat list of them.")
    return alphas * 1.0


def _rows(transform: Transform, alpha: complex) -> Any:
    """(channel,): one life's integrals."""
    if not transform.converges(alpha.real):
        return np.full(transform.life.channels, np.nan if alpha.imag or transform.life.channels > 1 else np.inf)
    rule = transform.rule
    scale = rule.moments(alpha.real)[0]
    if (error := transform.error.max()) > LOOSE and scale.max() < 700:
        warn(f"At alpha = {alpha:g}, M_alpha is known only to {error:.1g} of itself.")
    with np.errstate(over="ignore", invalid="ignore"):
        if not alpha.imag:
            return np.exp(scale)
        scale = np.where(scale > NOTHING / 2, scale, 0)
        return np.exp(scale) * (integrals(rule, np.array([alpha]), scale)[0][0] + np.exp(rule.tail(alpha) - scale))
