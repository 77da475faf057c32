"""The Perron root mu of a period's map G, which is known only by what it does to a vector.

Most of G is ageing: a shift T of the cells, times survival. A long-lived type takes hundreds of periods to age through
its range, and any iteration on G alone is as slow. So ageing is inverted exactly: with y the newcomers of a period,

    x = (mu - T)^-1 y,    y <- (G - T) x,

where mu makes x sum to 1. Each round is then a generation, and Anderson's mixing of the rounds removes the slow modes
that are left. Among the old, G - T holds only the ripples that changes of grid leave. No smooth function of age sees
them, but rounds would amplify them, so they are faded out smoothly.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special
from scipy.linalg import lapack

from ..._util.checks import Floats
from .state import Slab

# Rounds that are mixed, and that are allowed. The iteration also ends after the third number of them without a gain.
DEPTH, MOST_ROUNDS, PATIENCE = 30, 200, 25
# Below this residual, two rounds without a gain mean round-off.
ROUND_OFF = 3e-13
# The newcomers' relative change in a round bounds the root's error if it is even over age; this allows for uneven.
UNEVEN = 4.0
# A mixture in which this share of a type is negative is heading for another eigenvector.
NEGATIVE = 0.25

Map = Callable[[Slab], Slab]


class DiesOut(Exception):
    """The map leaves nobody."""


def multiplier(
    advance: Map, age: Map, start: Slab, shift: int, blocks: int, fade: int, tolerance: Callable[[float], float]
) -> tuple[float, float, Slab]:
    """The log of the root, its error, and its vector.

    `advance` is G, and `age` the same without births. Both move cells on by `shift`. There are `blocks` times that many
    cells, and the last block holds all who are older. Ripples fade over `fade` cells.
    `tolerance` gives the error allowed in a log of the root.
    """
    step, shape = start.step or 0.0, (len(start.counts), blocks, shift)

    def image(counts: Floats, of: Map = advance) -> tuple[Floats, float]:
        slab = of(Slab.even(step, counts.reshape(shape[0], -1), 0.0))
        return _folded(slab.counts, blocks, shift), slab.log_scale

    x = _folded(start.counts, blocks, shift)
    for _ in range(2):
        x, log_unit = image(x / x.sum())
        if not x.sum() > 0:
            raise DiesOut
    log_unit += math.log(x.sum())
    aged = age(Slab.even(step, np.ones((shape[0], (blocks + 1) * shift)), 0.0))
    survival = _folded(aged.counts, blocks + 2, shift)[:, 1:-1] * math.exp(min(aged.log_scale, 700))
    ageing = _Ageing(survival.clip(0, 1) * math.exp(min(-log_unit, 600)))

    young = min(blocks, 1 + math.ceil(fade / shift))
    window = special.erfc(12 * (np.arange(young * shift) - shift) / fade - 6.5).reshape(young, shift) / 2

    def newcomers(x: Floats) -> Floats:
        moved, log_scale = image(x)
        return window * (moved * math.exp(min(log_scale - log_unit, 600)) - ageing.of(x))[:, :young]

    y = newcomers(x / x.sum())
    y[:, 1:] = 0
    y[:, 0] = np.maximum(y[:, 0], 0)
    if not y.any():
        raise DiesOut
    history: list[tuple[Floats, Floats]] = []
    best, idle = (math.nan, math.inf, x), 0
    for _ in range(MOST_ROUNDS):
        root, x = ageing.settled(y)
        following = newcomers(x)
        sizes = np.abs(y).sum(axis=(1, 2), keepdims=True) + np.abs(following).sum(axis=(1, 2), keepdims=True) + 1e-290
        error = UNEVEN * 2 * float((np.abs(following - y) / sizes).sum(axis=(1, 2)).max())
        idle = 0 if error < 0.9 * best[1] else idle + 1
        best = min(best, (log_unit + math.log(root), error, x), key=lambda each: each[1])
        if best[1] <= tolerance(best[0]) or idle >= (2 if best[1] < ROUND_OFF else PATIENCE):
            break
        history = [*history[-DEPTH:], (following, following - y)]
        y = _mixed(history, sizes)
        if not (y.sum(axis=(1, 2)) >= (1 - 2 * NEGATIVE) * np.abs(y).sum(axis=(1, 2))).all():
            y, history = following - history[-1][1] / 4, history[-1:]
    return best[0], best[1] + 1e-15 * abs(best[0]), Slab.even(step, best[2].reshape(shape[0], -1), 0.0)


class _Ageing:
    """T, on cells (type, block, cell): each block moves to the next, and the last stays."""

    def __init__(self, survival: Floats) -> None:
        self._survival, self._floor = survival, float(survival[:, -1].max())
        # With blocks as the fastest axis, mu - T is bidiagonal.
        along = survival.swapaxes(1, 2)
        last = np.arange(along.shape[2]) == along.shape[2] - 1
        self._diagonal, self._below = (self._floor - along * last).ravel(), (-along * ~last).ravel()
        self._log_gap = 0.0  # of mu - floor

    def of(self, x: Floats) -> Floats:
        """T x."""
        kept, result = self._survival * x, np.zeros(x.shape)
        result[:, 1:] = kept[:, :-1]
        result[:, -1] += kept[:, -1]
        return result

    def settled(self, y: Floats) -> tuple[float, Floats]:
        """The mu at which (mu - T)^-1 y sums to 1, and that vector, by Newton's method within a bracket."""
        whole = np.zeros(self._survival.shape)
        whole[:, : y.shape[1]] = y
        right, low, high = whole.swapaxes(1, 2).ravel(), -700.0, 700.0
        for _ in range(100):
            gap = math.exp(self._log_gap)
            bands = np.array([self._diagonal + gap, self._below])
            x = lapack.dtbtrs(bands, right, uplo="L")[0]
            with np.errstate(all="ignore"):
                miss = float(np.log(x.sum())) if x.sum() > 0 else math.inf
                move = miss * x.sum() / (gap * lapack.dtbtrs(bands, x, uplo="L")[0].sum())
            if abs(miss) < 1e-14 or high - low < 1e-14:
                break
            low, high = (self._log_gap, high) if miss > 0 else (low, self._log_gap)
            self._log_gap = self._log_gap + move if low < self._log_gap + move < high else (low + high) / 2
        return self._floor + gap, x.reshape(len(y), y.shape[2], -1).swapaxes(1, 2)


def _mixed(history: list[tuple[Floats, Floats]], sizes: Floats) -> Floats:
    """The combination of the rounds' results whose residual is least, with each type measured against its size."""
    result, residual = history[-1]
    if len(history) == 1:
        return result
    changes = np.array([((each - residual) / sizes).ravel() for _, each in history[:-1]])
    norms = np.linalg.norm(changes, axis=1, keepdims=True) + 1e-300
    changes /= norms
    weights = np.linalg.lstsq(changes @ changes.T, changes @ -(residual / sizes).ravel(), rcond=1e-14)[0] / norms[:, 0]
    return result + sum(weight * (each - result) for weight, (each, _) in zip(weights, history, strict=False))


def _folded(counts: Floats, blocks: int, shift: int) -> Floats:
    """(type, block, cell), with older blocks added to the last."""
    padded = np.zeros((len(counts), max(blocks, math.ceil(counts.shape[1] / shift)), shift))
    padded.reshape(len(counts), -1)[:, : counts.shape[1]] = counts
    padded[:, blocks - 1] += padded[:, blocks:].sum(axis=1)
    return padded[:, :blocks]
