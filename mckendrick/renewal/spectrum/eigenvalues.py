"""The eigenvalues beyond the growth rate, which say how fast a population settles and with what waves."""

import math
from typing import Any

import numpy as np
import xarray as xr

from ..._util.checks import whole
from ..._util.errors import ModelError, NotApplicable, warn
from ...long_run.regime import constant_model
from ...model.model import Model, life_cycle
from ..kernel import Kernel
from ..root import growth_and_roots
from .search import Search

MOST_EIGENVALUES = 1000
# An eigenvalue that is less accurate than this, relative to the spectrum's size, is worth a warning.
LOOSE = 1e-6


def spectrum(model: Model, k: int) -> xr.DataArray:
    """The k roots of det(I - M_alpha) = 0 of largest real part, in falling order. The first is the growth rate.

    Roots are counted by the argument principle, so none is missed or made up, and each is polished by Newton's method.
    A multiple root is repeated, and of a complex pair the one above the real axis comes first.

    Parameters
    ----------
    model : Model
        With rates that are constant in time.
    k : int

    Returns
    -------
    DataArray
        Complex, over ``mode``, with the coordinates ``error``, ``damping_time`` (over which the mode shrinks by a
        factor e against the first) and ``period`` (inf for a real root). It has fewer than k entries if the model has
        no more roots where M_alpha can be evaluated; ``attrs["note"]`` then says so.

    Examples
    --------
    >>> from mckendrick import Model
    >>> from scipy import stats
    >>> roots = spectrum(Model(division=stats.gamma(20, scale=0.05)), 3)
    >>> roots.values.round(3).tolist(), roots.period.values.round(3).tolist()
    ([(0.705+0j), (-0.308+6.398j), (-0.308-6.398j)], [inf, 0.982, 0.982])
    """
    model, k = constant_model(model, "spectrum"), whole(k, "k")
    if k > MOST_EIGENVALUES:
        raise ModelError(f"k is {k}, past the limit of {MOST_EIGENVALUES} eigenvalues. Ask for fewer.")
    kernel = Kernel(life_cycle(model))
    growth, roots = growth_and_roots(kernel.cycle, kernel.members, kernel.shared)
    if not roots:
        raise NotApplicable(f"There is no spectrum: no type renews itself. The growth rate is {growth!r}")
    searches = [Search(kernel.among(root.members), root, k) for root in roots]
    values, errors, front = _search(searches, k, max(roots, key=lambda root: root.value))
    notes = [f"The total changes at {growth!r}"] if growth.note else []
    if len(values) < k:
        notes.append(_shortfall(len(values), k, front, any(each.failed and each.front == front for each in searches)))
    if (band := min(each.band for each in searches)) < math.inf:
        notes.append(
            f"Waves of periods below {2 * math.pi / band:.3g} are left out: births at exact ages, or at an infinite "
            "rate, can give waves of any period."
        )
    if errors.max() > LOOSE * (size := np.abs(values).max()) > 0 and len(values) > 1:
        warn(f"Some eigenvalues are known only to {errors.max() / size:.1g} of the largest. See their errors.")
    return _labelled(model, values, errors, notes)


def _search(searches: list[Search], k: int, first: Any) -> tuple[Any, Any, float]:
    """Up to k roots with their errors, and the real part right of which there are no others."""
    while True:
        search = max(searches, key=lambda each: each.front)
        known = [
            (value, zero.error)
            for each in searches
            for zero in each.zeros
            if zero.value.real >= search.front
            for value in dict.fromkeys([zero.value, zero.value.conjugate()])
            for _ in range(zero.multiplicity)
        ]
        if k == 1 or len(known) >= k or search.done:
            break
        search.advance()
    values, errors = map(np.array, zip(*known or [(complex(first.value), first.error)], strict=True))
    # Real parts that differ by no more than their errors are equal, and the slower wave comes first.
    order = np.argsort(-values.real, kind="stable")
    values, errors = values[order], errors[order]
    level = np.append(0, np.cumsum(-np.diff(values.real) > errors[1:] + errors[:-1]))
    values = values.real[np.searchsorted(level, level)] + 1j * values.imag
    order = np.lexsort((-values.imag, np.abs(values.imag), level))[:k]
    return values[order], errors[order], search.front


def _shortfall(found: int, k: int, front: float, failed: bool) -> str:
    if front == -math.inf:
        return f"The model has only {found} eigenvalue{'s' * (found > 1)}."
    if not failed:
        return f"There are no more eigenvalues with a real part above {front:.4g}, where M_alpha ceases to be known."
    message = f"Only {found} of {k} eigenvalues were found: those with a real part below {front:.4g} are too crowded."
    warn(message)
    return message


def _labelled(model: Model, values: Any, errors: Any, notes: list[str]) -> xr.DataArray:
    unit = model.time_unit or "time"
    with np.errstate(divide="ignore"):
        coords = {
            "error": (errors, "estimated error", f"1/{unit}"),
            "damping_time": (1 / (values.real[0] - values.real), "damping time", unit),
            "period": (2 * np.pi / np.abs(values.imag), "period", unit),
        }
    attrs = {"long_name": "eigenvalue", "units": f"1/{unit}", "time_unit": model.time_unit, "note": " ".join(notes)}
    return xr.DataArray(
        values,
        {name: ("mode", row, {"long_name": title, "units": units}) for name, (row, title, units) in coords.items()},
        "mode",
        "eigenvalue",
        {name: value for name, value in attrs.items() if value},
    )
