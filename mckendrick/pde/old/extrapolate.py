"""Richardson extrapolation over levels of refinement, with an error estimate that does not assume the order."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..._util.checks import Floats
from ...model.initial import Spread
from ...model.life import Life

Powers = tuple[float, ...]

# More terms than this amplify round-off faster than they remove error.
DEEPEST = 7
EVEN: Powers = tuple(2.0 * n for n in range(1, DEEPEST + 1))
WHOLE: Powers = tuple(float(n) for n in range(2, DEEPEST + 2))
# An estimate is compared with the same one from this many coarser levels, down to about a third of the fineness.
# That exceeds its error for any order above 0.7, and chance agreement of so many is very rare.
LOOK_BACK = 3
FEWEST_LEVELS = LOOK_BACK + 1
# Where jumps lie off the grid, deeper extrapolation only mixes irregular errors.
ROUGH_DEPTH = 2
# Their errors can look regular on several levels, by chance or because a jump is just off a line. So an estimate that
# seems to have gained more than this factor from extrapolation is compared with this many coarser levels.
ROUGH_GAIN, ROUGH_LOOK_BACK = 5.0, 6
# The full extrapolation is judged by its last changes alone if each was at most this share of the one before.
RAPID = 1 / 16


def levels() -> Iterator[int]:
    """1, 2, 3, 4, 6, 8, 12, ...: cheaper than halving, and nearly as stable."""
    yield 1
    for power in itertools.count():
        yield from (2 << power, 3 << power)


@dataclass(frozen=True)
class Extrapolated:
    """Values and errors, and for each the row of `weights` that made it. `rivals` are the next best weights."""

    value: Floats
    error: Floats
    choice: np.ndarray
    weights: Floats
    rivals: Floats


def families(lives: Iterable[Life], rough: bool, jumps: bool, spreads: Iterable[Spread] = ()) -> tuple[Powers, ...]:
    """The powers of the step in which the error may run. A single family means that the laws are smooth."""
    if rough:
        return (EVEN[:ROUGH_DEPTH], WHOLE[:ROUGH_DEPTH], *_singular(lives, spreads, ROUGH_DEPTH))
    return (EVEN, *[WHOLE] * jumps, *_singular(lives, spreads, DEEPEST))


def extrapolate(
    used: list[int], values: Floats, noise: Floats | float, powers: tuple[Powers, ...], resolved: bool
) -> Extrapolated:
    """The best estimate of each column of `values` (level, n), whose entries carry round-off of `noise` (n,).

    Each depth of extrapolation in each family is a candidate, and each column takes the one that has moved least
    over the last levels. A column that is not finite on those levels gets its last value and an infinite error.
    Laws that are smooth, but not `resolved` by the last level, are doubted like those that jump off the grid.
    """
    table, diagonal = _tableau(tuple(used), powers, resolved)
    sound = np.isfinite(values)
    shifted = np.where(sound, values - np.where(sound[-1], values[-1], 0), 0)
    estimates = table @ shifted  # (candidate, look back, n)
    changes = np.abs(estimates[:, 1:] - estimates[:, :1])
    errors = changes[:, :LOOK_BACK].max(axis=1)
    if len(used) < FEWEST_LEVELS:
        errors = np.full(errors.shape, np.inf)
    errors = np.maximum(errors, np.minimum(errors[0] / ROUGH_GAIN, changes.max(axis=1)))
    if diagonal:
        # For smooth laws the last change is the error of the estimate before, which is far worse than this one.
        steps = np.abs(np.diff(estimates[-1], axis=0)) + 1e-300
        ratio = steps[1] / steps[2]
        rapid = (ratio < RAPID) & (steps[0] < RAPID * steps[1] + noise)
        # The middle change may be small by chance, where the error changes sign.
        overall = (ratio < RAPID) & (steps[0] < RAPID**3 * steps[2])
        errors[-1] = np.where(overall, 6 * np.maximum(steps[0], steps[1]), errors[-1])
        errors[-1] = np.where(rapid, np.maximum(2 * steps[0], steps[1] * ratio / 2), errors[-1])
    errors = errors + np.abs(table[:, 0]).sum(axis=1)[:, None] * noise
    if not sound.all():
        errors[(table[:, :FEWEST_LEVELS] != 0).any(axis=1) @ ~sound] = np.inf
    choice = errors.argmin(axis=0)
    each = np.arange(len(choice))
    value = values[-1] + np.where(sound[-1], estimates[choice, 0, each], 0)
    rivals = table[:, 2].copy()
    rivals[-1] = table[-1, 1 if diagonal else 2]
    return Extrapolated(value, errors[choice, each], choice, table[:, 0], rivals)


@lru_cache(maxsize=512)
def _tableau(used: tuple[int, ...], powers: tuple[Powers, ...], resolved: bool) -> tuple[Floats, bool]:
    """(candidate, look back, level): weights. Also whether the last candidate is the full extrapolation."""
    count = len(used)
    deepest = max(count - FEWEST_LEVELS, 0)
    candidates = dict.fromkeys(family[:depth] for family in powers for depth in range(deepest + 1))
    rough = len(powers[0]) == ROUGH_DEPTH or (powers == (EVEN,) and not resolved)
    ends = [max(count - back, 1) for back in range(1 + (ROUGH_LOOK_BACK if rough else LOOK_BACK))]
    rows = [[_weights(used, end, terms[: end - 1]) for end in ends] for terms in candidates]
    if diagonal := powers == (EVEN,) and resolved and count >= FEWEST_LEVELS:
        rows.append([_weights(used, count - back, EVEN[: count - back - 1]) for back in range(FEWEST_LEVELS)])
    return np.array(rows), diagonal


def _weights(used: tuple[int, ...], end: int, terms: Powers) -> Floats:
    """Weights on the levels before `end` that sum to 1 and cancel these powers of the step."""
    result, first = np.zeros(len(used)), end - len(terms) - 1
    steps = used[end - 1] / np.array(used[first:end], dtype=float)
    result[first:end] = np.linalg.solve(steps ** np.array([0.0, *terms])[:, None], np.eye(len(steps))[0])
    return result


def _singular(lives: Iterable[Life], spreads: Iterable[Spread], depth: int) -> list[Powers]:
    """A cumulative rate or count that starts as age^p, with p not whole, brings the powers 1 + n p + i."""
    found = set()
    for spread in spreads:
        if spread.scale < math.inf:
            near, twice = spread.younger(spread.scale * np.array([1e-9, 2e-9]))
            if 0 < near < twice and (power := round(math.log2(twice / near), 5)) < 2:
                found.add(power)
    for life in lives:
        for piece in life.exit.pieces + life.fertility.pieces:
            if piece.constant_from > 0 and life.scale < math.inf:
                near, twice = piece.rate(life.scale * np.array([1e-40, 2e-40]))
                if 0 < near < math.inf and 0 < twice < math.inf:
                    found.add(round(1 + math.log2(twice / near), 9))
    if not (odd := [p for p in found if 0 < p < 6 and abs(p - round(p)) > 1e-6]):
        return []
    pairs = [p + q for p, q in itertools.combinations(sorted(odd)[:3], 2)]
    kept: list[float] = []
    for power in sorted({*EVEN, *(1 + n * p + i for p in odd + pairs for n in range(1, 9) for i in range(8))}):
        if not kept or power > kept[-1] + 0.02:
            kept.append(power)
    return [tuple(kept[:depth])]
