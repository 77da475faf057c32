"""Figures of the roots of det(I - M_alpha) = 0."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

import mckendrick as mk

from .._util.checks import Floats, show, vector
from .._util.errors import ModelError, NoGrowthRate
from .._util.graphs import strong_classes
from .._util.perron import perron
from ..long_run.regime import constant_model
from ..model.model import Model, life_cycle
from . import style

# The curve of the Perron root has this many points, and is cut off at this height unless the net reproduction is more.
POINTS, HIGHEST_ROOT = 61, 4.0


def spectrum(eigenvalues: Any, *, time_unit: str | None = None, ax: Axes | None = None) -> Axes:
    """Eigenvalues in the complex plane. The gap to the left of the growth rate sets how fast waves die out.

    Parameters
    ----------
    eigenvalues : (k,) array_like
        From `spectrum`.
    time_unit : str, optional
    ax : Axes, optional
    """
    try:
        values = np.array(eigenvalues, dtype=complex, ndmin=1)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise ModelError(f"eigenvalues is {show(eigenvalues)}. Give the result of spectrum.")
    ax, unit = style.axes(ax), time_unit or eigenvalues
    first = int(np.argmax(values.real - np.abs(values.imag)))
    others = np.delete(values, first)
    others = np.union1d(others, others.conj())  # The last of k eigenvalues may be half of a pair.
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    ax.axvline(0, color=style.GREY, linewidth=0.6)
    ax.axvline(values[first].real, color=style.RED, linewidth=0.8, linestyle=":")
    (mark,) = ax.plot(values[first].real, values[first].imag, "D", color=style.RED)
    marks = {f"growth rate {values[first].real:.4g}": mark}
    if others.size:
        (marks["other eigenvalues"],) = ax.plot(others.real, others.imag, "o", color=style.BLUE)
    ax.margins(0.1)
    ax.set_xlabel(style.label("real part", unit, "per {}"))
    ax.set_ylabel(style.label("imaginary part", unit, "radians per {}"))
    style.legend(ax, others=marks, **style.ABOVE)
    return ax


def perron_root(model: Model, alphas: Any = None, *, ax: Axes | None = None) -> Axes:
    """The Perron root of M_alpha against alpha. It is the net reproduction at 0, and 1 at the growth rate.

    Parameters
    ----------
    model : Model
        With rates that are constant in time.
    alphas : (n,) array_like, optional
        By default, a range that holds both 0 and the growth rate.
    ax : Axes, optional
    """
    model = constant_model(model, "perron_root")
    try:
        rate = mk.growth_rate(model).value
    except NoGrowthRate:
        rate = math.nan
    if alphas is None:
        ends = np.nan_to_num([0, rate])
        spread = min(life.scale for life in life_cycle(model).lives)
        margin = 0.6 * np.ptp(ends) if np.ptp(ends) * spread > 1e-3 else 0.1 / spread or 1.0
        alphas = np.union1d(np.linspace(ends.min() - margin, ends.max() + margin, POINTS), [0])
    alphas = vector(alphas, "alphas", signed=True, rising=True)
    roots = np.array([_largest_root(matrix) for matrix in mk.renewal_matrix(model, alphas).values])
    ax, net = style.axes(ax), 0.0
    marks: dict[str, Any] = {}
    ax.axhline(1, color=style.GREY, linewidth=0.8)
    ax.plot(alphas, roots, color=style.INK)
    if np.isnan(roots).any():
        last = alphas[min(np.isnan(roots).sum(), len(alphas) - 1)]
        marks["infinite"] = ax.axvspan(alphas[0], last, color=style.GREY, alpha=style.BAND_OPACITY, linewidth=0)
    if alphas[0] <= 0 <= alphas[-1] and (root := _root_at(model, 0.0)) >= 0:
        (marks[f"net reproduction {(net := root):.4g}"],) = ax.plot(0, root, "o", color=style.BLUE, markersize=8)
    # Where the last survivors die off more slowly than any type renews, the growth rate is no root.
    if alphas[0] <= rate <= alphas[-1] and math.isclose(_root_at(model, rate), 1, rel_tol=1e-3):
        (marks[f"growth rate {rate:.4g}"],) = ax.plot(rate, 1, "D", color=style.RED)
    ax.set_ylim(0, 1.08 * min(np.nanmax([1, *roots]), max(HIGHEST_ROOT, 1.5 * net)))
    ax.set(xlabel=style.label(r"$\alpha$", model, "per {}"), ylabel=r"Perron root of $M_\alpha$")
    ax.margins(x=0)
    style.legend(ax, others=marks)
    return ax


def _root_at(model: Model, alpha: float) -> float:
    return _largest_root(mk.renewal_matrix(model, alpha).values)


def _largest_root(matrix: Floats) -> float:
    """Of any class of types that reach each other; NaN if it is infinite."""
    rows, columns = np.nonzero(matrix)
    blocks = [matrix[np.ix_(members, members)] for members in strong_classes(rows, columns, len(matrix))]
    return max(perron(block)[0] for block in blocks) if all(np.isfinite(b).all() for b in blocks) else math.nan
