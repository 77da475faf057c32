"""The exponential trend of a time course whose waves may never die down."""

import math
from functools import cache

import numpy as np

from ..._util.checks import Floats
from ..._util.log_sums import log_sum

# Kaiser's window of this shape passes 1e-12 of a wave that fits into it ten times or more.
KAISER = 30.0
# The further change of a trend is taken as this many times its change since half the time.
TREND_SAFETY = 3.0
# The windows need at least this many samples.
FEWEST_SAMPLES = 24


def trend(logs: Floats, totals: Floats) -> tuple[float, float]:
    """The growth per sample of a total near its end, and a bound on its further change. Both are given by their logs.

    `logs` (sample, part) are parts of the population. A part that gains on the total will take over however small it
    is, and one that falls behind matters by its size. The trend is NaN if the total is not positive.
    """
    used = slice(len(totals) // 8, None)
    if not np.isfinite(totals[used]).all():
        return math.nan, math.inf
    parts = logs[:, np.isfinite(logs[used]).all(axis=0)]
    late = _slopes(np.column_stack([totals, parts]))
    (early,) = _slopes(totals[: len(totals) // 2 + 1, None])
    gains = late[1:] - late[0]
    shares = np.exp(np.minimum(parts[-1] - totals[-1], 0))
    error = TREND_SAFETY * abs(late[0] - early) + gains.max(initial=0) + TREND_SAFETY * shares @ np.abs(gains)
    return float(late[0]), float(error)


def _slopes(logs: Floats) -> Floats:
    """Each column's growth per sample, between two smooth windows.

    Sizes are averaged, and not their logs, so that waves cancel however deep they are.
    """
    width = len(logs) // 3
    shift = len(logs) // 6
    window = _window(width)
    last = logs[-width - shift :]
    samples_before_end = np.arange(1 - len(last), 1)[:, None]
    slopes = (last[-1] - last[0]) / (len(last) - 1)
    for _ in range(2):
        level = last - last[-1] - slopes * samples_before_end
        slopes = slopes + (log_sum(level[shift:], window) - log_sum(level[:width], window)) / shift
    return slopes


@cache
def _window(width: int) -> Floats:
    return np.kaiser(width + 2, KAISER)[1:-1, None]
