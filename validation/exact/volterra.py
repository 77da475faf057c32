"""The renewal equation of one type whose rates depend on both age and time, by Chebyshev collocation."""

import itertools

import numpy as np
from numpy.polynomial import chebyshev

from .numerics import gauss_rule


def smooth_division_totals(division, death, times, points=64):
    """The total from one newborn who divides in two, where both rates are smooth functions of (age, time).

    The birth rate is one Chebyshev series over the whole run, which must therefore be a few generations at most.
    """
    last = times[-1]

    def survival(born, time):
        ages, weights = gauss_rule(np.zeros_like(born), time - born, points // 2)
        moments = born[..., None] + ages
        return np.exp(-(weights * (division(ages, moments) + death(ages, moments))).sum(axis=-1))

    def sums_over_cohorts(weight, now):
        """At each time: the founder's weight, and the weight of those born at the rate of each polynomial."""
        founder = weight(now, now) * survival(np.zeros_like(now), now)
        born, widths = gauss_rule(np.zeros_like(now), now, points)
        now = now[:, None]
        kernel = widths * weight(now - born, now) * survival(born, now)
        return founder, np.einsum("tc,tcp->tp", kernel, chebyshev.chebvander(2 * born / last - 1, points - 1))

    nodes = chebyshev.chebpts1(points)
    forcing, renewal = sums_over_cohorts(lambda age, time: 2 * division(age, time), last * (1 + nodes) / 2)
    births = np.linalg.solve(chebyshev.chebvander(nodes, points - 1) - renewal, forcing)
    founder, descendants = sums_over_cohorts(lambda age, time: 1.0, np.asarray(times, dtype=float))
    return founder + descendants @ births


def fertile_window_totals(cumulative_death, fertility, window, oldest, times, widest, points=20):
    """The total from one founder spread evenly over the ages to `oldest`, by the method of steps.

    `fertility(age, time)` is smooth within the `window` of ages, which ends before `oldest`, and zero outside it.
    `cumulative_death(born, age)` is an antiderivative in age of the death rate of the cohort born at that time.
    The cohorts' sizes are a Chebyshev series on each piece between their kinks, and no piece is wider than `widest`.
    """
    low, high = window
    last = times[-1]
    multiples = np.arange(last // low + 1)
    kinks = np.add.outer(low * multiples, high * multiples).ravel()
    even = np.arange(-oldest, last, min(widest, low))
    edges = np.unique([*even, *kinks[kinks < last], last])
    nodes = chebyshev.chebpts1(points)
    # Founders are the cohorts born before time 0, and their sizes are those at time 0.
    sizes = np.zeros((points, len(edges) - 1))
    sizes[0, edges[:-1] < 0] = 1 / oldest

    def sum_over_ages(weight, youngest, eldest, now):
        """At each time, the sum of the weight over those alive between two ages."""
        pieces = np.flatnonzero((edges[1:] > now.min() - eldest) & (edges[:-1] < now.max() - youngest))
        starts = edges[pieces]
        ends = edges[pieces + 1]
        earliest = now[:, None] - eldest
        latest = now[:, None] - youngest
        born, widths = gauss_rule(np.clip(starts, earliest, latest), np.clip(ends, earliest, latest), points)
        within_piece = np.clip(2 * (born - starts[:, None]) / (ends - starts)[:, None] - 1, -1, 1)
        size = chebyshev.chebval(within_piece, sizes[:, pieces, None], tensor=False)
        now = now[:, None, None]
        survival = np.exp(cumulative_death(born, np.maximum(-born, 0)) - cumulative_death(born, now - born))
        return (widths * size * survival * weight(now - born, now)).sum(axis=(1, 2))

    for piece, (start, end) in enumerate(itertools.pairwise(edges)):
        if start >= 0:
            births = sum_over_ages(fertility, low, high, start + (end - start) * (1 + nodes) / 2)
            sizes[:, piece] = chebyshev.chebfit(nodes, births, points - 1)
    return sum_over_ages(lambda age, time: 1.0, 0, oldest + last, np.asarray(times, dtype=float))
