"""What the cells that are there at the start of a stretch do in it, under rates constant in time."""

import numpy as np

from ..._util.checks import Floats, Ints
from .convolve import DIRECT_PRODUCTS, NOISE, correlate
from .grid import Weights
from .integrals import EXITS

# Cells are taken in bands of age over which survival changes by at most exp(this), or no double holds it.
FFT_BAND, DIRECT_BAND = 6.0, 200.0
# One point of an FFT costs as much as this many products, and one call as much as this many points.
PRODUCTS_PER_POINT, POINTS_PER_CALL = 100, 2000
# Up to this many lines, numbers and exits are summed at each line rather than found for every step.
FEW_LINES = 4


def survivors(
    weights: Weights, counts: Floats, nodes: int, steps: int, lines: Ints, tilt: float
) -> tuple[Floats, Floats, float]:
    """One type's number at each of `lines`, its events (row, step), and the noise in that number.

    All are divided by exp(tilt * n). Only the running sums of exits up to each line can be relied on.
    """
    counts = counts[: np.flatnonzero(counts)[-1] + 1]
    logs = weights.log_occupancy[:nodes] - tilt * np.arange(nodes) if tilt else weights.log_occupancy[:nodes]
    result, noise = np.zeros((1 + len(weights.events), steps + 1)), 0.0
    possible = int(np.count_nonzero(logs[: len(counts)] > -np.inf))
    if possible < len(counts):  # overdue: they leave in the first step
        result[0, 0] = counts[possible:].sum()
        result[1:, 0] = weights.events[:, possible + 1 : len(counts) + 1] @ counts[possible:]
    starts, direct = _bands(logs[:possible], steps)
    for start, end in zip(starts, [*starts[1:], possible], strict=False):
        if not (band := counts[start:end]).any():
            continue
        stop = min(end + steps, nodes)
        reach = min(steps + 1, stop - start)
        rows = np.zeros((len(result), end - start + reach - 1))
        rows[0, : stop - start] = np.exp(logs[start:stop] - logs[start])
        rows[1:, : stop - start - 1] = weights.events[:, start + 1 : stop] * rows[0, : stop - start - 1]
        band = band / rows[0, : end - start]
        if direct and not tilt and len(lines) <= FEW_LINES:
            result[1 + EXITS :, :reach] += correlate(rows[1 + EXITS :], band, direct)
            _add_at_lines(result, rows, band, lines)
        else:
            result[:, :reach] += correlate(rows, band, direct)
        noise += 0 if direct else NOISE * np.abs(band).sum() * rows[0].max()
    return result[0, lines], result[1:, :steps], noise


def _bands(logs: Floats, steps: int) -> tuple[list[int], bool]:
    """The first cell of each band, and whether direct sums are cheaper than the FFT."""
    if len(logs) < 2:
        return [0] * len(logs), True
    travel = np.abs(logs[1:] - logs[:-1]).cumsum()
    points = len(logs) + (1 + travel[-1] / FFT_BAND) * (steps + POINTS_PER_CALL)
    direct = bool(len(logs) * steps <= DIRECT_PRODUCTS / 4 + PRODUCTS_PER_POINT * points)
    if travel[-1] < (width := DIRECT_BAND if direct else FFT_BAND):
        return [0], direct
    return [0, *(np.flatnonzero(np.diff(np.floor(travel / width), prepend=0)) + 1).tolist()], direct


def _add_at_lines(result: Floats, rows: Floats, band: Floats, lines: Ints) -> None:
    """Add the band's number at each line, and its exits since the line before as if they came in the last step."""
    # Summed from the oldest down, the exits to come are rounded in proportion to those who are left.
    to_come, before = rows[1 : 1 + EXITS, ::-1].cumsum(axis=1)[:, ::-1], 0
    for line in lines.tolist():
        left, earlier = band[: max(rows.shape[1] - line, 0)], band[: max(rows.shape[1] - before, 0)]
        result[0, line] += rows[0, line : line + len(left)] @ left
        if line:
            gone = to_come[:, before : before + len(earlier)].copy()
            gone[:, : len(left)] -= to_come[:, line : line + len(left)]
            result[1 : 1 + EXITS, line - 1] += gone @ earlier
        before = line
