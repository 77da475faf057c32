"""Figures of the roots of det(I - M_alpha) = 0."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..model.checks import show
from ..model.errors import ModelError
from . import style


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
    style.legend(ax, others=marks)
    return ax
