"""det(I - M_alpha) of one class of types, in a strip of the complex plane."""

import math
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._util.checks import Floats
from ..._util.graphs import strong_labels
from ..birth_matrix import BirthMatrix
from ..euler_lotka import ClassRoot
from ..finite_logs import EPS, as_scale
from ..integrals.point_masses import Complexes
from ..log_perron import log_perron
from ..switching.matrix_transform import MatrixTransform
from .continuation import Continuation, continuer

# Up to this many types, dense factors of many matrices at once beat sparse ones.
MOST_TYPES_FOR_DENSE_LU = 60
# Points are taken in blocks of about this many matrix entries.
BLOCK_ENTRIES = 1_000_000
# A column that sums to less than this turns the determinant too little to need following.
FAINT_COLUMN = 0.05
# The determinant's slope is a difference over a step that changes M by this share.
SLOPE_STEP = 1e-7
# Entries above LARGE_ENTRY may cancel in the determinant. It counts as unknown where shaking them
# by the share SHAKE moves it by MOST_AMPLIFIED times as much.
LARGE_ENTRY = 1e4
SHAKE = 1e-11
MOST_AMPLIFIED = 1e7
# Points on the circle about a root. They can follow a multiplicity of up to half as many.
CIRCLE_POINTS = 64
MOST_POLISHING_STEPS = 30


class LogDeterminant(NamedTuple):
    """By alpha: the log of the determinant, its derivative, and how fast M changes relatively."""

    logs: Complexes
    slopes: Complexes
    speeds: Floats


class ScaledMatrix:
    """One class's M_alpha, scaled by its left Perron vector so that columns sum to 1 at the root.

    The scaling leaves the determinant as it is.
    """

    def __init__(self, matrix: BirthMatrix, root: ClassRoot) -> None:
        self.matrix = matrix
        sparsity = matrix.sparsity
        left = root.vectors.left
        logs = matrix.resolve(root.value).logs
        self.at_root = np.exp(logs + left[sparsity.rows] - left[sparsity.columns])
        self._continuers = [continuer(each, as_scale(each.moments(root.value).logs)) for each in matrix.transforms]

    def determinant(self, left: float, right: float) -> "Determinant | None":
        """That for real parts from `left` to `right`; None if M cannot be had so far left."""
        parts = []
        for continued in self._continuers:
            part = continued(left, right)
            if part is None:
                return None
            parts.append(part)
        return Determinant(self.matrix, self.at_root, parts)


class Determinant:
    """det(I - M_alpha), times the polynomial that cancels its poles.

    Parameters
    ----------
    matrix : BirthMatrix
    at_root : (link,) array
        The scaled entries at the class's growth rate.
    parts : list of Continuation
        One for each of the matrix's transforms, relative to its value there.

    Attributes
    ----------
    poles : Counter
        Where M has poles, and the order to which each is cancelled.
    root_count : float
        How many roots there are in all: that of the poles if M is rational, and otherwise inf.
    """

    def __init__(self, matrix: BirthMatrix, at_root: Floats, parts: list[Continuation]) -> None:
        self._matrix = matrix
        self._sparsity = matrix.sparsity
        self._at_root = at_root
        self._parts = parts
        part_of = dict(zip(matrix.transforms, parts, strict=True))
        self.poles: Counter[complex] = Counter()
        for transform, mothers in Counter(matrix.transform_of.values()).items():
            # Types that share a life each have its poles, and linked types have theirs together.
            copies = 1 if isinstance(transform, MatrixTransform) else mothers
            self.poles.update(part_of[transform].poles * copies)
        self.root_count = self.poles.total() if all(part.rational for part in parts) else math.inf
        links = np.arange(len(at_root))
        self._sum_columns = sparse.csr_array((np.ones(len(links)), (self._sparsity.columns, links)))

    def entries(self, alphas: Complexes) -> tuple[Complexes, Complexes]:
        """(alpha, link) twice: M and its derivative by alpha."""
        by_part = [part.at(alphas) for part in self._parts]
        values = self._matrix.by_link([each.T for each, _ in by_part])
        slopes = self._matrix.by_link([each.T for _, each in by_part])
        return values.T * self._at_root, slopes.T * self._at_root

    def errors(self, alpha: complex) -> Floats:
        """(link,): the entries' absolute errors."""
        return self._matrix.by_link([part.errors(alpha) for part in self._parts]) * self._at_root

    def norms(self, alphas: Complexes) -> Floats:
        """(alpha,): M's 1-norm. There is no root where it is below 1."""
        by_block = [self._column_sums(self.entries(block)[0]).max(axis=0) for block in self._blocks(alphas)]
        return np.concatenate(by_block)

    def log_size(self, alpha: complex) -> float:
        """The log of the Perron root of |M|. Unlike a norm, it does not depend on the scaling."""
        values, _ = self.entries(np.array([alpha]))
        return log_perron(self._sparsity, np.log(np.fmin(np.abs(values[0]), 1e300).clip(1e-300))).root

    def log(self, alphas: Complexes) -> LogDeterminant:
        """The log at these points; NaN where cancellation leaves nothing of it."""
        by_block = map(self._log_in_block, self._blocks(alphas))
        return LogDeterminant(*map(np.concatenate, zip(*by_block, strict=True)))

    def roots_within(self, centre: complex, radius: float) -> int:
        """The winding number on a circle with no root near its rim; 0 if the phase ever turns back."""
        angles = 2 * np.pi * (np.arange(CIRCLE_POINTS + 1) + 0.5) / CIRCLE_POINTS
        alphas = centre + radius * np.exp(1j * angles)
        values, _ = self.entries(alphas)
        phases = self._log_det(values).imag + self._log_polynomial(alphas)[0].imag
        turns = np.angle(np.exp(1j * np.diff(phases)))
        return round(turns.sum() / (2 * np.pi)) if turns.min() > 0 else 0

    def polish(self, alpha: complex, allowed: Callable[[complex], bool]) -> tuple[complex, float] | None:
        """A root and its error, or None if the steps leave the `allowed` region or do not settle.

        This is Newton's method on (I - M) v = 0, by inverse iteration from both sides (Guettel and
        Tisseur, "The nonlinear eigenvalue problem", Acta Numerica 26, 2017). Unlike that on the
        determinant, it converges quadratically also to a root that symmetry makes multiple.
        """
        sparsity = self._sparsity
        left = right = np.random.default_rng(0).standard_normal(sparsity.size).astype(np.complex128)
        last_step = math.inf
        for _ in range(MOST_POLISHING_STEPS):
            (values,), (slopes,) = self.entries(np.array([alpha]))
            vectors = self._null_vectors(values, slopes, left, right)
            if vectors is None:
                return None
            left, right = vectors
            weights = left[sparsity.rows] * right[sparsity.columns]
            slope = weights @ slopes
            step = (left @ right - weights @ values) / slope
            round_off = 4 * EPS * (np.abs(weights) @ np.abs(values) + np.abs(left * right).sum())
            error = (np.abs(weights) @ self.errors(alpha) + round_off) / abs(slope) + 2 * EPS * abs(alpha)
            alpha += step
            if not allowed(alpha):
                return None
            stalled_in_noise = last_step / 2 < abs(step) <= 1e3 * error
            if abs(step) <= error or stalled_in_noise:
                return alpha, float(error + abs(step))
            last_step = abs(step)
        return None

    def _null_vectors(
        self, values: Complexes, slopes: Complexes, left: Complexes, right: Complexes
    ) -> tuple[Complexes, Complexes] | None:
        """Better left and right vectors that I - M all but annuls."""
        if not np.isfinite(slopes).all():
            return None
        sparsity = self._sparsity
        # This shift keeps the matrix regular at the root itself. It is measured on the diagonal,
        # since the scaling can give the other entries any size.
        diagonal = values[sparsity.rows == sparsity.columns]
        shift = 1 + 4 * EPS * np.abs(diagonal).max(initial=1)
        try:
            factors = splu(shift * sparse.eye_array(sparsity.size, format="csc") - sparsity.matrix(values))
        except RuntimeError:
            return None
        slope = sparsity.matrix(slopes)
        for _ in range(3):
            right = factors.solve(slope @ right)
            right /= np.abs(right).max()
            left = factors.solve(slope.T @ left, "T")
            left /= np.abs(left).max()
        return left, right

    def _column_sums(self, values: Complexes) -> Floats:
        return self._sum_columns @ np.abs(values).T

    def _blocks(self, alphas: Complexes) -> list[Complexes]:
        size = self._sparsity.size
        entries = size**2 if size <= MOST_TYPES_FOR_DENSE_LU else len(self._at_root)
        count = len(alphas) * entries // BLOCK_ENTRIES + 1
        return np.array_split(alphas, min(count, len(alphas)))

    def _log_in_block(self, alphas: Complexes) -> LogDeterminant:
        values, slopes = self.entries(alphas)
        speeds = (self._column_sums(slopes) / (self._column_sums(values) + FAINT_COLUMN)).max(axis=0)
        logs = self._log_det(values)
        large = np.flatnonzero(np.abs(values).max(axis=1) > LARGE_ENTRY)
        if large.size:
            shake = 1 + SHAKE * np.random.default_rng(0).standard_normal(values.shape[1])
            moved = np.abs(np.expm1(self._log_det(values[large] * shake) - logs[large]))
            logs[large[moved > SHAKE * MOST_AMPLIFIED]] = np.nan
        steps = SLOPE_STEP / np.maximum(speeds, 1e-290)
        log_slopes = np.expm1(self._log_det(values + steps[:, None] * slopes) - logs) / steps
        of_polynomial, slopes_of_polynomial = self._log_polynomial(alphas)
        return LogDeterminant(logs + of_polynomial, log_slopes + slopes_of_polynomial, speeds)

    def _log_polynomial(self, alphas: Complexes) -> tuple[Complexes, Complexes]:
        """The log of the polynomial that cancels the poles, and that log's derivative."""
        distances = alphas[:, None] - np.array(list(self.poles))
        orders = np.array(list(self.poles.values()))
        return np.log(distances) @ orders, 1 / distances @ orders

    def _log_det(self, values: Complexes) -> Complexes:
        """(alpha,): the log of det(I - M), from M's entries (alpha, link)."""
        sparsity = self._sparsity
        if sparsity.size > MOST_TYPES_FOR_DENSE_LU:
            identity = sparse.eye_array(sparsity.size, format="csc")
            return np.array([_sparse_log_det(identity - sparsity.matrix(each)) for each in values])
        signs, logs = np.linalg.slogdet(np.eye(sparsity.size) - sparsity.dense(values))
        return logs + 1j * np.angle(signs)


def _sparse_log_det(matrix: sparse.csc_array) -> complex:
    try:
        factors = splu(matrix, permc_spec="MMD_AT_PLUS_A")
    except RuntimeError:
        return complex(math.nan)
    # The sign of the two permutations together follows from the number of cycles in their quotient.
    size = matrix.shape[0]
    cycles = strong_labels(factors.perm_r, factors.perm_c, size).max() + 1
    return np.log(factors.U.diagonal()).sum() + 1j * np.pi * (size - cycles)
