"""Solves chances = F(chances), by plain iteration while that is quick and by Newton's method when it is not."""

from collections.abc import Callable

import numpy as np

from .._util.checks import Floats, Ints
from .broods import ENDS, LASTS, SMALLEST, normalised

# F takes chances (node, type, column, 2), and the census that each column belongs to.
Map = Callable[[Floats, Ints], Floats]

# An iteration that shrinks the change by less than this factor is slow.
SLOW = 0.15
# Newton's method evaluates F once for each unknown, all at once. Past this many that costs more than it saves.
MOST_COLUMNS = 1500
# The relative change by which F is differenced.
NUDGE = 1e-7
# A change that no longer falls is round-off, if it is below this.
STALLED = 1e-13
# A chance of ending below this is held to the absolute error of one that is so small.
RARE_END = 1e-3


def settle(f: Map, guess: Floats, tolerance: float, most_rounds: int, always_newton: bool = False) -> Floats | None:
    """The fixed point that the iteration reaches from `guess`, or None if it reaches none in so many rounds."""
    chances = guess
    censuses = np.arange(guess.shape[2])
    can_afford = guess[..., LASTS].size <= MOST_COLUMNS
    slopes = None
    is_slow = False
    change_before = np.inf
    for _ in range(most_rounds):
        image = f(chances, censuses)
        if always_newton or (is_slow and can_afford):
            slopes = jacobian(f, chances, image, NUDGE)
            change_before = change_before if always_newton else np.inf
        if slopes is not None:
            image = _newton_step(chances, image, slopes)
        change = float((np.abs(_residual(chances, image)) / error_scale(image)).max())
        is_slow = change > SLOW * change_before
        if change <= tolerance or (is_slow and change < STALLED):
            return image
        chances = image
        change_before = change
    return None


def error_scale(chances: Floats) -> Floats:
    """(type, census): the size against which an error in these chances (node, type, census, 2) is judged."""
    largest = chances.max(axis=0)
    return np.maximum(np.minimum(largest[..., LASTS], np.maximum(largest[..., ENDS], RARE_END)), SMALLEST)


def jacobian(f: Map, chances: Floats, image: Floats, nudge: float) -> Floats:
    """(census, unknown, unknown): the slopes of F in the chances of lasting. An unknown is a (node, type)."""
    nodes, types, censuses, _ = chances.shape
    size = nodes * types
    lasts = chances[..., LASTS]
    step = nudge * np.maximum(np.broadcast_to(lasts.max(axis=0), lasts.shape), SMALLEST).reshape(size, censuses)
    # Step towards the middle, so that no chance turns negative.
    step = np.where(lasts.reshape(size, censuses) > 0.5, -step, step)
    nudged = np.repeat(chances.reshape(size, censuses, 1, 2), size, axis=2)
    unknown = np.arange(size)
    nudged[unknown, :, unknown] += step[..., None] * [1, -1]
    moved = f(nudged.reshape(nodes, types, censuses * size, 2), np.repeat(np.arange(censuses), size))
    rise = moved[..., LASTS].reshape(size, censuses, size) - image[..., LASTS].reshape(size, censuses, 1)
    return rise.swapaxes(0, 1) / step.T[:, None, :]


def _residual(chances: Floats, image: Floats) -> Floats:
    """The change in the chance of lasting, from whichever of the two chances is the smaller and so the more exact."""
    change = image - chances
    return np.where(image[..., LASTS] < 0.5, change[..., LASTS], -change[..., ENDS])


def _newton_step(chances: Floats, image: Floats, slopes: Floats) -> Floats:
    residual = _residual(chances, image)
    censuses, size, _ = slopes.shape
    # Each type is solved for on its own scale, since a rare chance must not drown in the round-off of a common one.
    largest = np.maximum(chances, image)[..., LASTS].max(axis=0)
    scale = np.broadcast_to(np.maximum(largest, SMALLEST), residual.shape).reshape(size, censuses).T
    # An outcome that is certain stays so, exactly.
    is_open = (image > 0).all(axis=-1).reshape(size, censuses).T
    scaled = slopes * is_open[:, :, None] * scale[:, None, :] / scale[:, :, None]
    relative = residual.reshape(size, censuses).T / scale
    try:
        correction = np.linalg.solve(np.eye(size) - scaled, relative[..., None])
    except np.linalg.LinAlgError:
        return image
    beyond_image = ((scaled @ correction)[..., 0] * scale).T.reshape(residual.shape)
    return normalised(image + beyond_image[..., None] * [1, -1])
