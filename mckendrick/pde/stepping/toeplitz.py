"""The discrete renewal equation B[n] = F[n] + sum over k of K[k] B[n - k], solved in blocks by the FFT."""

import numpy as np
from scipy import fft, linalg

from ..._util.checks import Floats

# Up to this many unknowns, substitution beats the FFT.
MOST_SUBSTITUTED = 128
# Lags that stay below this share of the largest are lost in the FFT's noise, and would only lengthen the blocks.
SILENT = 2e-19
# Shorter blocks would spend their time in Python.
SHORTEST_BLOCK = 2048


def solve_renewal(kernel: Floats, forcing: Floats) -> Floats:
    """B (type, step), from K (daughter, mother, lag) and F (type, step)."""
    size, steps = forcing.shape
    inverse = np.maximum(np.linalg.inv(np.eye(size) - kernel[:, :, 0]), 0)
    kernel = np.tensordot(inverse, kernel, 1)
    kernel[:, :, 0] = 0
    births = inverse @ forcing
    audible = np.flatnonzero((kernel > SILENT * kernel.max(axis=2, keepdims=True)).any(axis=(0, 1)))
    if not audible.size:
        return births
    kernel = kernel[:, :, : audible[-1] + 1]
    block = min(steps, max(kernel.shape[2], SHORTEST_BLOCK))
    points = fft.next_fast_len(2 * block, real=True)
    if block < steps:
        block = points // 2
    resolvent = fft.rfft(_resolvent(kernel, block), points)
    echo = fft.rfft(kernel, points)
    for start in range(0, steps, block):
        here = births[:, start : start + block]
        here[:] = fft.irfft(_product(resolvent, fft.rfft(here, points)), points)[:, : here.shape[1]]
        following = births[:, start + block : start + 2 * block]
        if following.size:
            later = fft.irfft(_product(echo, fft.rfft(here, points)), points)
            following += later[:, block : block + following.shape[1]]
    return births


def _product(matrices: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A matrix product at each frequency, which is the last axis. `columns` may be vectors or matrices."""
    spread = (slice(None),) + (None,) * (columns.ndim - 2)
    result = matrices[:, 0][spread] * columns[0]
    for inner in range(1, len(columns)):
        result += matrices[:, inner][spread] * columns[inner]
    return result


def _resolvent(kernel: Floats, length: int) -> Floats:
    """(daughter, mother, lag): the births that follow from one birth. Newton's method doubles the known length."""
    size = len(kernel)
    if size * length <= MOST_SUBSTITUTED or length == 1:
        return _by_substitution(kernel, length)
    half = (length + 1) // 2
    known = _resolvent(kernel, half)
    # Wrap-around reaches only the first half, which is known already.
    points = fft.next_fast_len(length, real=True)
    transform = fft.rfft(known, points)
    spill = fft.irfft(_product(fft.rfft(kernel[:, :, :length], points), transform), points)[:, :, half:length]
    rest = fft.irfft(_product(transform, fft.rfft(spill, points)), points)[:, :, : length - half]
    return np.concatenate([known, rest], axis=2)


def _by_substitution(kernel: Floats, length: int) -> Floats:
    """The resolvent's first lags, from the block Toeplitz system itself."""
    size = len(kernel)
    padded = np.zeros((size, size, 2 * length - 1))
    padded[:, :, length - 1 : length - 1 + kernel.shape[2]] = -kernel[:, :, :length]
    blocks = np.lib.stride_tricks.sliding_window_view(padded, length, axis=2)[..., ::-1]
    matrix = blocks.transpose(2, 0, 3, 1).reshape(size * length, -1)
    solved = linalg.solve_triangular(matrix, np.eye(size * length, size), lower=True, unit_diagonal=True)
    return solved.reshape(length, size, size).transpose(1, 2, 0)
