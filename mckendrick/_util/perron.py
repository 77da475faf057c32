"""The Perron root of an irreducible non-negative matrix over types."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .checks import Floats

# Up to this many types a dense solve costs less than a sparse one.
DENSE_TYPES = 40
MOST_PERRON_ITERATIONS = 200


def perron(matrix: Any, guess: Floats | None = None) -> tuple[float, Floats]:
    """The root and its positive right vector, scaled to sum to 1, of a dense or sparse matrix.

    Noda's iteration (1971): inverse iteration whose shift is the Collatz-Wielandt bound from above. It is not slowed by
    other eigenvalues that are close to the root or as large in modulus, and small entries keep their accuracy.
    """
    size = matrix.shape[0]
    if size <= DENSE_TYPES and sparse.issparse(matrix):
        matrix = matrix.toarray()
    if size == 1:
        return float(matrix[0, 0]), np.ones(1)
    vector = np.full(size, 1 / size) if guess is None else guess
    root = float((matrix @ vector / vector).max())
    for _ in range(MOST_PERRON_ITERATIONS):
        if not 0 < root < np.inf:
            break
        # The margin keeps the shifted matrix regular when the bound is already the root.
        image = _solve_shifted(matrix / root, 1 + 1e-14, vector)
        if not np.all((image > 0) & (image < np.inf)):
            break
        vector = np.maximum(image / image.sum(), 1e-290)
        before = root
        root = min(root, float((matrix @ vector / vector).max()))
        if before - root <= 4e-16 * root:
            break
    return root, vector


def _solve_shifted(matrix: Any, shift: float, vector: Floats) -> Floats:
    try:
        if sparse.issparse(matrix):
            shifted = sparse.csc_array(shift * sparse.eye_array(len(vector)) - matrix)
            return splu(shifted, diag_pivot_thresh=0, permc_spec="MMD_AT_PLUS_A").solve(vector)
        # Scaled by the vector, the matrix is diagonally dominant and the solution is near uniform.
        scaled = shift * np.eye(len(vector)) - matrix * vector / vector[:, None]
        return vector * np.linalg.solve(scaled, np.ones(len(vector)))
    except (RuntimeError, np.linalg.LinAlgError):
        return np.zeros(len(vector))
