"""det(I - M_alpha) of one class of types, in a strip of the complex plane."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from ..._util.checks import Floats
from ..kernel import Kernel
from ..root import Root
from ..rule import NOTHING
from ..transform import EPS
from ..vectors import perron
from .continuation import Continuation

# Up to this many types, dense factors of many matrices at once beat sparse ones.
DENSE_TYPES = 60
# Points are taken in blocks of about this many matrix entries.
BLOCK = 1_000_000
# An entry below this, in a matrix whose columns sum to 1 at the root, turns the determinant too little to be followed.
FAINT = 0.05
# The determinant's slope is a difference over a step that changes M by this share.
NUDGE = 1e-7
# Entries above LARGE may cancel in the determinant. It counts as unknown where shaking them by the share SHAKE moves it
# by CANCELLED times as much.
LARGE, SHAKE, CANCELLED = 1e4, 1e-11, 1e7
# Points on the circle about a root. They can follow a multiplicity of up to half as many.
CIRCLE = 64
MOST_STEPS = 30


class Determinant:
    """I - M_alpha, scaled by the left Perron vector so that M's columns sum to 1 at the class's growth rate.

    Attributes
    ----------
    poles : dict
        Where M has poles, and the order to which the determinant is multiplied to be rid of each.
    rational : bool
        Whether M is a rational function. The determinant then has as many roots as those orders sum to.
    """

    def __init__(self, kernel: Kernel, root: Root, parts: list[Continuation]) -> None:
        self.kernel, self._parts, pattern = kernel, parts, kernel.pattern
        totals = [transform.rule.moments(root.value)[0] for transform in kernel.transforms]
        self._scales = [np.where(each > NOTHING / 2, each, 0) for each in totals]
        left = root.vectors.left
        self._weights = np.exp(kernel.entries(root.value)[0] + left[pattern.rows] - left[pattern.columns])
        by_life = {transform.life: part for transform, part in zip(kernel.transforms, parts, strict=True)}
        self.rational = all(not part.delay and not (part.rule and part.rule.points[0].size) for part in parts)
        self.poles: dict[float, int] = {}
        for part in (by_life[kernel.cycle.lives[at]] for at in kernel.members):
            if part.series.size:
                self.poles[part.pole] = self.poles.get(part.pole, 0) + len(part.series)
        self._columns = sparse.csr_array(
            (np.ones(len(self._weights)), (pattern.columns, np.arange(len(self._weights))))
        )

    def entries(self, alphas: Any) -> tuple[Any, Any]:
        """(alpha, link) twice: M and its derivative."""
        both = [part.at(alphas, scale) for part, scale in zip(self._parts, self._scales, strict=True)]
        values, slopes = (self.kernel.by_link([each[at].T for each in both]).T * self._weights for at in (0, 1))
        return values, slopes

    def largest_column(self, alphas: Any) -> Floats:
        """(alpha,): M's 1-norm. There is no root where it is below 1."""
        return self._in_blocks(lambda part: (self._column_sums(self.entries(part)[0]).max(axis=0),), alphas)[0]

    def log_size(self, alpha: complex) -> float:
        """The log of the Perron root of M's absolute values. Unlike a norm, it does not depend on the scaling."""
        sizes = np.abs(self.entries(np.array([alpha]))[0][0])
        return perron(self.kernel.pattern, np.log(np.fmin(sizes, 1e300).clip(1e-300))).root

    def noise(self, alpha: complex) -> Floats:
        """(link,): the entries' absolute errors."""
        rows = [part.noise(alpha, scale) for part, scale in zip(self._parts, self._scales, strict=True)]
        return self.kernel.by_link(rows) * self._weights

    def log(self, alphas: Any) -> tuple[Any, ...]:
        """(alpha,) three times: the log of the determinant rid of its poles, its derivative, and how fast M turns."""
        return self._in_blocks(self._log, alphas)

    def winding(self, centre: complex, radius: float) -> int:
        """The number of roots in a circle that holds no others near its rim; 0 if the phase does not turn steadily."""
        alphas = centre + radius * np.exp(2j * np.pi * (np.arange(CIRCLE + 1) + 0.5) / CIRCLE)
        phases = self._log_determinant(self.entries(alphas)[0]).imag + self._poles(alphas)[0].imag
        turns = np.angle(np.exp(1j * np.diff(phases)))
        return round(turns.sum() / (2 * np.pi)) if turns.min() > 0 else 0

    def polish(self, alpha: complex, allowed: Callable[[complex], bool]) -> tuple[complex, float] | None:
        """A root and its error, or None if the steps leave the `allowed` region or do not settle.

        Newton's method on (I - M) v = 0 converges quadratically also to a root that symmetry makes multiple.
        """
        pattern, before = self.kernel.pattern, np.inf
        right = left = np.random.default_rng(0).standard_normal(pattern.size) + 0j
        for _ in range(MOST_STEPS):
            values, slopes = (each[0] for each in self.entries(np.array([alpha])))
            if not np.isfinite(slopes).all():
                return None
            # The shift keeps the matrix regular at the root itself. Entries off the diagonal have any size by scaling.
            shift = 1 + 4 * EPS * np.abs(values[pattern.rows == pattern.columns]).max(initial=1)
            slope = pattern.matrix(slopes)
            try:
                factors = splu(shift * sparse.eye_array(pattern.size, format="csc") - pattern.matrix(values))
            except RuntimeError:
                return None
            for _ in range(3):
                right, left = factors.solve(slope @ right), factors.solve(slope.T @ left, "T")
                right, left = right / np.abs(right).max(), left / np.abs(left).max()
            pairs = left[pattern.rows] * right[pattern.columns]
            step = (left @ right - pairs @ values) / (pairs @ slopes)
            noise = (
                np.abs(pairs) @ (self.noise(alpha) + 4 * EPS * np.abs(values)) + 4 * EPS * np.abs(left * right).sum()
            )
            error = noise / abs(pairs @ slopes) + 2 * EPS * abs(alpha)
            if not allowed(alpha := alpha + step):
                return None
            if abs(step) <= error or before / 2 < abs(step) <= 1e3 * error:
                return alpha, float(error + abs(step))
            before = abs(step)
        return None

    def _column_sums(self, values: Any) -> Floats:
        return self._columns @ np.abs(values).T

    def _in_blocks(self, f: Callable[[Any], tuple], alphas: Any) -> tuple[Any, ...]:
        size = self.kernel.pattern.size
        count = len(alphas) * (size**2 if size <= DENSE_TYPES else len(self._weights)) // BLOCK + 1
        return tuple(map(np.concatenate, zip(*map(f, np.array_split(alphas, min(count, len(alphas)))), strict=True)))

    def _log(self, alphas: Any) -> tuple[Any, Any, Floats]:
        values, slopes = self.entries(alphas)
        speeds = (self._column_sums(slopes) / (self._column_sums(values) + FAINT)).max(axis=0)
        nudges = NUDGE / np.maximum(speeds, 1e-290)
        logs = self._log_determinant(values)
        if (large := np.flatnonzero(np.abs(values).max(axis=1) > LARGE)).size:
            shake = 1 + SHAKE * np.random.default_rng(0).standard_normal(values.shape[1])
            moved = np.abs(np.expm1(self._log_determinant(values[large] * shake) - logs[large]))
            logs[large[moved > SHAKE * CANCELLED]] = np.nan
        turns = np.expm1(self._log_determinant(values + nudges[:, None] * slopes) - logs) / nudges
        factor, slope = self._poles(alphas)
        return logs + factor, turns + slope, speeds

    def _poles(self, alphas: Any) -> tuple[Any, Any]:
        """The log of the polynomial that cancels the poles, and that log's derivative."""
        gaps, orders = alphas[:, None] - np.array(list(self.poles)), np.array(list(self.poles.values()))
        return np.log(gaps) @ orders, 1 / gaps @ orders

    def _log_determinant(self, values: Any) -> Any:
        pattern = self.kernel.pattern
        if pattern.size <= DENSE_TYPES:
            signs, logs = np.linalg.slogdet(np.eye(pattern.size) - pattern.dense(values))
            return logs + 1j * np.angle(signs)
        result, identity = np.full(len(values), np.nan + 0j), sparse.eye_array(pattern.size, format="csc")
        for at, row in enumerate(values):
            try:
                factors = splu(identity - pattern.matrix(row), permc_spec="MMD_AT_PLUS_A")
            except RuntimeError:
                continue
            # The sign of the two permutations together follows from the number of cycles in their quotient.
            order = sparse.csr_array((np.ones(pattern.size), (factors.perm_r, factors.perm_c)))
            swaps = pattern.size - csgraph.connected_components(order, return_labels=False)
            result[at] = np.log(factors.U.diagonal()).sum() + 1j * np.pi * swaps
        return result
