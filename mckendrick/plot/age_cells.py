"""How figures read values that are held by age cell."""

import numpy as np
import xarray as xr
from scipy import ndimage

from .._util.checks import Floats

# An axis of age holds this share of every curve.
SHOWN_SHARE = 0.998
# A peak that fills less than half of this many age cells is a spike.
SPIKE_CELLS = 5


def age_edges(result: xr.Dataset) -> Floats:
    """The bounds of the age cells. Where a result holds point values, they lie halfway between its ages."""
    age = result["age"].values
    if "age_width" not in result.variables:
        return borders(age)
    half = result["age_width"].values / 2
    return np.append(age[0] - half[0], age + half)


def borders(points: Floats) -> Floats:
    """The first point, the middles between the points, and the last."""
    return np.concatenate([points[:1], (points[1:] + points[:-1]) / 2, points[-1:]])


def outline(result: xr.Dataset, values: Floats) -> tuple[Floats, Floats]:
    """The corners of a line: steps for averages over age cells, and otherwise the points themselves."""
    if "age_width" not in result.variables:
        return result["age"].values, values
    return np.repeat(age_edges(result), 2)[1:-1], np.repeat(values, 2, axis=0)


def without_spikes(density: Floats) -> Floats:
    """A density (age, column) without individuals of one exact age, whose height only the width of an age cell sets."""
    return ndimage.median_filter(np.nan_to_num(density), size=(SPIKE_CELLS, 1), mode="mirror")


def last_age(edges: Floats, density: Floats) -> float:
    """The age below which nearly all of each column of a density (age, column) lies."""
    finite = np.nan_to_num(density, posinf=0, neginf=0)
    younger = np.cumsum(np.abs(finite) * np.diff(edges)[:, None], axis=0)
    cells = (younger < SHOWN_SHARE * younger[-1]).sum(axis=0).max()
    return float(edges[min(cells + 2, len(edges) - 1)])
