"""Figures of the roots of det(I - M_alpha) = 0."""

import math
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

import mckendrick as mk

from .._util.checks import Floats, show, vector
from .._util.errors import ModelError, NoGrowthRate
from .._util.graphs import strong_classes
from .._util.perron import perron
from ..long_run.regime import constant_model
from ..model.model import Model, life_cycle
from ..model.support import SPECIAL_INGREDIENTS
from . import style

# The curve of the Perron root has this many points.
POINTS = 61
# It is cut off at this height, unless the net reproduction is more.
HIGHEST_ROOT = 4.0


def spectrum(eigenvalues: Any, *, time_unit: str | None = None, ax: Axes | None = None) -> Axes:
    """Eigenvalues in the complex plane. The gap to the left of the growth rate sets how fast waves die out.

    Parameters
    ----------
    eigenvalues : (k,) array_like
        From `spectrum`.
    time_unit : str, optional
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> spectrum([0.7, 0.1 + 6j], time_unit="h").get_xlabel()
    'real part (per h)'
    """
    values = _checked_eigenvalues(eigenvalues)
    ax = style.axes(ax)
    # Of eigenvalues with one real part, the real one is the growth rate.
    place = int(np.argmax(values.real - np.abs(values.imag)))
    leading = values[place]
    others = np.delete(values, place)
    # The last of k eigenvalues may be half of a pair.
    others = np.union1d(others, others.conj())

    ax.axhline(0, color=style.GREY, linewidth=0.6)
    ax.axvline(0, color=style.GREY, linewidth=0.6)
    ax.axvline(leading.real, color=style.RED, linewidth=0.8, linestyle=":")
    marks: dict[str, Artist] = {}
    (marks[f"growth rate {leading.real:.4g}"],) = ax.plot(leading.real, leading.imag, "D", color=style.RED)
    if others.size:
        (marks["other eigenvalues"],) = ax.plot(others.real, others.imag, "o", color=style.BLUE)
    ax.margins(0.1)
    ax.set_xlabel(style.label("real part", time_unit or eigenvalues, "per {}"))
    ax.set_ylabel(style.label("imaginary part", time_unit or eigenvalues, "radians per {}"))
    style.legend(ax, others=marks, **style.ABOVE)
    return ax


def _checked_eigenvalues(eigenvalues: Any) -> np.ndarray:
    try:
        values = np.array(eigenvalues, dtype=complex, ndmin=1)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise ModelError(f"eigenvalues is {show(eigenvalues)}. Give the result of spectrum.")
    return values


def perron_root(model: Model, alphas: Any = None, *, ax: Axes | None = None) -> Axes:
    """The Perron root of M_alpha against alpha. It is the net reproduction at 0, and 1 at the growth rate.

    M_alpha holds the offspring of each type that a newborn of each type will have, discounted at the rate alpha. Its
    Perron root is its largest eigenvalue.

    Parameters
    ----------
    model : Model
        With rates that are constant in time.
    alphas : (n,) array_like, optional
        By default, a range that holds both 0 and the growth rate.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> perron_root(Model(division=1.0)).get_legend().get_texts()[0].get_text()
    'net reproduction 2'
    """
    model = constant_model(model, "perron_root", supports=SPECIAL_INGREDIENTS)
    try:
        rate = mk.growth_rate(model).value
    except NoGrowthRate:
        rate = math.nan
    alphas = vector(_usual_alphas(model, rate) if alphas is None else alphas, "alphas", signed=True, rising=True)
    roots = np.array([_largest_root(matrix) for matrix in mk.renewal_matrix(model, alphas).values])
    ax = style.axes(ax)
    ax.axhline(1, color=style.GREY, linewidth=0.8)
    ax.plot(alphas, roots, color=style.INK)

    marks: dict[str, Artist] = {}
    if np.isnan(roots).any():
        first_finite = alphas[min(np.isnan(roots).sum(), len(alphas) - 1)]
        marks["infinite"] = ax.axvspan(alphas[0], first_finite, color=style.GREY, alpha=style.BAND_OPACITY, linewidth=0)
    highest = HIGHEST_ROOT
    net = _root_at(model, 0.0) if alphas[0] <= 0 <= alphas[-1] else math.nan
    if not math.isnan(net):
        (marks[f"net reproduction {net:.4g}"],) = ax.plot(0, net, "o", color=style.BLUE, markersize=8)
        highest = max(highest, 1.5 * net)
    # Where the last survivors die off more slowly than any type renews, the growth rate is no root.
    if alphas[0] <= rate <= alphas[-1] and math.isclose(_root_at(model, rate), 1, rel_tol=1e-3):
        (marks[f"growth rate {rate:.4g}"],) = ax.plot(rate, 1, "D", color=style.RED)
    ax.set_ylim(0, 1.08 * min(np.nanmax([1, *roots]), highest))
    ax.set(xlabel=style.label(r"$\alpha$", model, "per {}"), ylabel=r"Perron root of $M_\alpha$")
    ax.margins(x=0)
    style.legend(ax, others=marks)
    return ax


def _usual_alphas(model: Model, rate: float) -> Floats:
    """From below the lower of 0 and the growth rate to above the higher."""
    ends = np.nan_to_num([0, rate])
    time_scale = min(life.scale for life in life_cycle(model).lives)
    margin = 0.6 * float(np.ptp(ends))
    if not np.ptp(ends) or np.ptp(ends) * time_scale <= 1e-3:
        margin = 0.1 / time_scale or 1.0
    return np.union1d(np.linspace(ends.min() - margin, ends.max() + margin, POINTS), [0])


def _root_at(model: Model, alpha: float) -> float:
    return _largest_root(mk.renewal_matrix(model, alpha).values)


def _largest_root(matrix: Floats) -> float:
    """Of any class of types that reach each other; NaN if it is infinite."""
    rows, columns = np.nonzero(matrix)
    blocks = [matrix[np.ix_(members, members)] for members in strong_classes(rows, columns, len(matrix))]
    if not all(np.isfinite(block).all() for block in blocks):
        return math.nan
    return max(perron(block)[0] for block in blocks)
