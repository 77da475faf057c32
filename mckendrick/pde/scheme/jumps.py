"""Locates the jumps of a function on many lines at once. It serves rates whose jumps in age move with time."""

from collections.abc import Callable

import numpy as np

from ..._util.checks import Floats, Ints
from ...model.varying import Varying
from .basis import Basis

# Ages are sampled at this many points.
SAMPLED_AGES = 1500
# A change between two samples is a jump if it is this many times those beside it, and this share of the function.
STANDS_OUT, LEAST_JUMP = 4.0, 1e-9
JUMP_HALVINGS = 44

# From some lines and a point on each to the function's values there.
OnLines = Callable[[Ints, Floats], Floats]


def jumps_in_age(rate: Varying, time: float, oldest: float) -> Floats:
    """The ages below `oldest` at which a rate jumps at this time."""

    def function(_: Ints, ages: Floats) -> Floats:
        return np.fmax(rate.unchecked(ages, time), 0)

    ages = oldest * (np.arange(SAMPLED_AGES + 1) + 1e-9) / SAMPLED_AGES
    return _located(function, ages[:, None], function(np.zeros(1, np.intp), ages)[:, None])[1]


def with_jumps_integrated(function: OnLines, values: Floats, basis: Basis) -> Floats:
    """`values` (node, piece) of a function, with the polynomial of the same moments on each piece where it jumps."""
    pieces = np.arange(values.shape[1])
    points = np.clip(basis.closed_nodes, 1e-9, 1 - 1e-9)[:, None] + np.zeros(len(pieces))
    sampled = np.vstack([function(pieces, points[0]), values, function(pieces, points[-1])])
    piece, jump = _located(function, points, sampled)
    piece, first = np.unique(piece, return_index=True)
    if not piece.size:
        return values
    jump = jump[first]
    nodes = np.vstack([jump * basis.nodes[:, None], jump + (1 - jump) * basis.nodes[:, None]])
    weights = np.vstack([jump * basis.weights[:, None], (1 - jump) * basis.weights[:, None]])
    inside = function(np.tile(piece, len(nodes)), nodes.ravel()).reshape(nodes.shape)
    result = values.copy()
    result[:, piece] = np.einsum("np,npj->jp", weights * inside, basis.at(nodes)) / basis.weights[:, None]
    return result


def _located(function: OnLines, points: Floats, values: Floats) -> tuple[Ints, Floats]:
    """The line and the position of each jump, from `values` at `points` (point, line)."""
    slopes = np.abs(np.diff(values, axis=0)) / np.diff(points, axis=0)
    padded = np.pad(slopes, ((1, 1), (0, 0)))
    beside = np.maximum(padded[:-2], padded[2:])
    large = np.abs(np.diff(values, axis=0)) > LEAST_JUMP * values.max(initial=0)
    place, line = np.nonzero(large & (slopes > STANDS_OUT * beside))
    low = points[place, line]
    high = points[place + 1, line]
    halfway = (values[place, line] + values[place + 1, line]) / 2
    rising = values[place + 1, line] > halfway
    for _ in range(JUMP_HALVINGS if line.size else 0):
        middle = (low + high) / 2
        past = (function(line, middle) > halfway) == rising
        high = np.where(past, middle, high)
        low = np.where(past, low, middle)
    return line, (low + high) / 2
