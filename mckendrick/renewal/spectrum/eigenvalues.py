"""`spectrum`: the eigenvalues beyond the growth rate, which say how a population settles."""

import math

import numpy as np
import xarray as xr

from ..._util.checks import Floats, whole
from ..._util.errors import ModelError, NotApplicable, warn
from ...long_run.regime import constant_model
from ...model.model import Model, life_cycle
from ..birth_matrix import BirthMatrix
from ..euler_lotka import growth_and_roots
from ..integrals.point_masses import Complexes
from ..switching import SWITCHING
from .strips import StripSearch

MOST_EIGENVALUES = 1000
# An eigenvalue with a larger error, relative to the largest of them, is worth a warning.
WARNED_EIGENVALUE_ERROR = 1e-6


def spectrum(model: Model, k: int) -> xr.DataArray:
    """The k roots alpha of det(I - M_alpha) = 0 of largest real part. The first is the growth rate.

    M_alpha is the `renewal_matrix`. Roots are counted by the argument principle, so none is missed
    or made up, and each is polished by Newton's method. A multiple root is repeated, and of a
    complex pair the one above the real axis comes first.

    Parameters
    ----------
    model : Model
        With rates that are constant in time.
    k : int
        How many roots to find.

    Returns
    -------
    DataArray
        Complex, over ``mode``, with the coordinates ``error``, ``damping_time`` (over which the
        mode shrinks by a factor e against the first) and ``period`` (inf for a real root). It has
        fewer than k entries if the model has no more roots where M_alpha can be evaluated.
        ``attrs["note"]`` then says so.

    Examples
    --------
    >>> from mckendrick import Model
    >>> from scipy import stats
    >>> roots = spectrum(Model(division=stats.gamma(20, scale=0.05)), 3)
    >>> roots.values.round(3).tolist(), roots.period.values.round(3).tolist()
    ([(0.705+0j), (-0.308+6.398j), (-0.308-6.398j)], [inf, 0.982, 0.982])
    """
    model = constant_model(model, "spectrum", SWITCHING)
    k = whole(k, "k")
    if k > MOST_EIGENVALUES:
        raise ModelError(f"k is {k}, past the limit of {MOST_EIGENVALUES} eigenvalues. Ask for fewer.")
    matrix = BirthMatrix(life_cycle(model))
    growth, roots = growth_and_roots(matrix.cycle, matrix.members, matrix.cache)
    if not roots:
        raise NotApplicable(f"There is no spectrum: no type renews itself. The growth rate is {growth!r}")

    searches = [StripSearch(matrix.among(root.members), root, k) for root in roots]
    found = _search_together(searches, k)
    if not found:
        fastest = max(roots, key=lambda root: root.value)
        found = [(complex(fastest.value), fastest.error)]
    values, errors = _in_order(found, k)

    notes = [f"The total changes at {growth!r}"] if growth.note else []
    if len(values) < k:
        notes.append(_why_fewer(values, k, searches))
    highest_frequency = min(search.highest_frequency for search in searches)
    if highest_frequency < math.inf:
        notes.append(
            f"Waves of periods below {2 * math.pi / highest_frequency:.3g} are left out: births at "
            "exact ages, or at an infinite rate, can give waves of any period."
        )
    largest = np.abs(values).max()
    if len(values) > 1 and errors.max() > WARNED_EIGENVALUE_ERROR * largest > 0:
        warn(f"Some eigenvalues are known only to {errors.max() / largest:.1g} of the largest. See their errors.")
    return _labelled(model, values, errors, notes)


def _search_together(searches: list[StripSearch], k: int) -> list[tuple[complex, float]]:
    """Roots with their errors. The search that lags is advanced until k lie right of all fronts."""
    while True:
        lagging = max(searches, key=lambda search: search.front)
        found = []
        for search in searches:
            for value, error, multiplicity in search.roots:
                if value.real >= lagging.front:
                    pair = [value, value.conjugate()] if value.imag else [value]
                    found += [(each, error) for each in pair] * multiplicity
        if k == 1 or len(found) >= k or lagging.done:
            return found
        lagging.advance()


def _in_order(found: list[tuple[complex, float]], k: int) -> tuple[Complexes, Floats]:
    """The first k by falling real part. Where that is equal within the errors, slower waves lead."""
    found = sorted(found, key=lambda root: -root[0].real)
    values = np.array([value for value, _ in found])
    errors = np.array([error for _, error in found])
    falls = -np.diff(values.real) > errors[1:] + errors[:-1]
    level = np.append(0, np.cumsum(falls))
    first_of_level = np.searchsorted(level, level)
    values = values.real[first_of_level] + 1j * values.imag
    order = np.lexsort((-values.imag, np.abs(values.imag), level))[:k]
    return values[order], errors[order]


def _why_fewer(values: Complexes, k: int, searches: list[StripSearch]) -> str:
    found = len(values)
    front = max(search.front for search in searches)
    if front == -math.inf:
        return f"The model has only {found} eigenvalue{'s' * (found > 1)}."
    if not any(search.failed and search.front == front for search in searches):
        limit = min(front, values[0].real)
        return f"There are no more eigenvalues with a real part above {limit:.4g}, where M_alpha ceases to be known."
    message = f"Only {found} of {k} eigenvalues were found: those with a real part below {front:.4g} are too crowded."
    warn(message)
    return message


def _labelled(model: Model, values: Complexes, errors: Floats, notes: list[str]) -> xr.DataArray:
    unit = model.time_unit or "time"
    with np.errstate(divide="ignore"):
        damping_times = 1 / (values.real[0] - values.real)
        periods = 2 * np.pi / np.abs(values.imag)
    coords = {
        "error": ("mode", errors, {"long_name": "estimated error", "units": f"1/{unit}"}),
        "damping_time": ("mode", damping_times, {"long_name": "damping time", "units": unit}),
        "period": ("mode", periods, {"long_name": "period", "units": unit}),
    }
    attrs = {"long_name": "eigenvalue", "units": f"1/{unit}", "time_unit": model.time_unit, "note": " ".join(notes)}
    stated = {name: value for name, value in attrs.items() if value}
    return xr.DataArray(values, coords, dims="mode", name="eigenvalue", attrs=stated)
