"""The discrete renewal equation B[n] = F[n] + sum over j of K[j] B[n - j], solved in blocks."""

import numpy as np
from scipy import fft, linalg, signal

from ..._util.checks import Floats
from .grid import TooCoarse

# Up to these sizes direct sums beat the FFT. They add positive terms only, so small entries stay accurate.
DIRECT_UNKNOWNS = 400
DIRECT_PRODUCTS = 3_000_000
# One call of NumPy costs as much as this many of those products.
PRODUCTS_PER_CALL = 5000
# An FFT's noise, relative to the largest entry that it handles.
NOISE = 1e-15
# Shorter blocks would spend their time in Python.
SHORTEST_BLOCK = 2048


def is_direct(size: int, steps: int, lags: int) -> bool:
    """Whether `renew` needs no FFT for this many types, steps and lags."""
    return steps * lags <= DIRECT_PRODUCTS / 2 if size == 1 else size * steps <= DIRECT_UNKNOWNS


def newborn_inverse(own: Floats) -> Floats:
    """(I - K[0])^-1: all the births of a step, from those that older individuals give."""
    if not (own.sum(axis=0).max() < 1 or (np.isfinite(own).all() and np.abs(np.linalg.eigvals(own)).max() < 1)):
        raise TooCoarse
    return 1 / (1 - own) if len(own) == 1 else np.maximum(np.linalg.inv(np.eye(len(own)) - own), 0)


def renew(kernel: Floats, forcing: Floats) -> Floats:
    """Births (type, step), from the kernel (daughter, mother, lag) and the forcing (type, step)."""
    size, steps = forcing.shape
    inverse = newborn_inverse(kernel[:, :, 0])
    direct = is_direct(size, steps, kernel.shape[2])
    if size == 1 and direct:
        return signal.lfilter([1.0], np.append(1 / inverse, -kernel[0, 0, 1:steps]), forcing)
    kernel, forcing = np.tensordot(inverse, kernel[:, :, :steps], 1), inverse @ forcing
    kernel[:, :, 0] = 0
    if direct:
        return _substitute(kernel, forcing[:, None])[:, 0]
    # Lags that stay below the FFT's noise would only lengthen the blocks.
    audible = (kernel > NOISE**1.25 * kernel.max(axis=2, keepdims=True)).any(axis=(0, 1))
    kernel = kernel[:, :, : len(audible) - int(audible[::-1].argmax())]
    block = min(steps, max(kernel.shape[2], SHORTEST_BLOCK))
    points = fft.next_fast_len(2 * block, real=True)
    block = points // 2 if block < steps else block
    resolvent, echo = fft.rfft(_resolvent(kernel, block), points), fft.rfft(kernel, points)
    births = forcing.copy()
    for start in range(0, steps, block):
        here = births[:, start : start + block]
        here[:] = fft.irfft(_times(resolvent, fft.rfft(here, points)), points)[:, : here.shape[1]]
        if (following := births[:, start + block : start + 2 * block]).size:
            following += fft.irfft(_times(echo, fft.rfft(here, points)), points)[:, block : block + following.shape[1]]
    return births


def convolve_at(series: Floats, kernels: Floats, at: np.ndarray) -> Floats:
    """(row, at): entries of the convolution of one series with each row of `kernels`; zero at -1."""
    lags = kernels.shape[1]
    whole = min(len(series) * lags * len(kernels), DIRECT_PRODUCTS + 100 * len(series))
    if len(at) * (lags * len(kernels) + PRODUCTS_PER_CALL) <= whole + 2 * PRODUCTS_PER_CALL:
        backwards, last = series[::-1].copy(), len(series) - 1
        return np.array([kernels[:, : min(lags, n + 1)] @ backwards[last - n : last - n + lags] for n in at]).T
    return np.where(at >= 0, np.array([_full(series, row) for row in kernels])[:, at], 0)


def correlate(rows: Floats, weights: Floats, direct: bool) -> Floats:
    """(row, n): the sum over i of weights[i] rows[:, i + n], for every n that the rows reach in full."""
    result, used = np.zeros((len(rows), rows.shape[1] - len(weights) + 1)), np.flatnonzero(rows.any(axis=1))
    if direct or len(weights) <= 32:
        for at in used:
            result[at] = np.correlate(rows[at], weights)
    else:
        points = fft.next_fast_len(rows.shape[1], real=True)
        product = fft.rfft(rows[used], points) * fft.rfft(weights, points).conj()
        result[used] = fft.irfft(product, points)[:, : result.shape[1]]
    return result


def _full(series: Floats, row: Floats) -> Floats:
    return np.convolve(series, row) if len(series) * len(row) <= DIRECT_PRODUCTS else signal.oaconvolve(series, row)


def _times(matrices: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A matrix product at each frequency (the last axis); `columns` may be vectors or matrices."""
    spread = (slice(None),) + (None,) * (columns.ndim - 2)
    result = matrices[:, 0][spread] * columns[0]
    for inner in range(1, len(columns)):
        result += matrices[:, inner][spread] * columns[inner]
    return result


def _substitute(kernel: Floats, forcing: Floats) -> Floats:
    """Forward substitution in the block Toeplitz system, for forcing (type, column, step) and no lag 0."""
    size, columns, steps = forcing.shape
    padded = np.zeros((size, size, 2 * steps - 1))
    padded[:, :, steps - 1 : steps - 1 + kernel.shape[2]] = -kernel[:, :, :steps]
    blocks = np.lib.stride_tricks.sliding_window_view(padded, steps, axis=2)[..., ::-1]
    matrix = blocks.transpose(2, 0, 3, 1).reshape(size * steps, -1)
    right = forcing.transpose(2, 0, 1).reshape(size * steps, columns)
    solved = linalg.solve_triangular(matrix, right, lower=True, unit_diagonal=True, check_finite=False)
    return solved.reshape(steps, size, columns).transpose(1, 2, 0)


def _resolvent(kernel: Floats, length: int) -> Floats:
    """(daughter, mother, lag): births that follow from one birth, by Newton's doubling of the known length."""
    size = len(kernel)
    if size * length <= 128 or length == 1:
        pulse = np.zeros((size, size, length))
        pulse[:, :, 0] = np.eye(size)
        return _substitute(kernel, pulse)
    known = _resolvent(kernel, half := (length + 1) // 2)
    # Wrap-around reaches only the first half, which is known already.
    points = fft.next_fast_len(length, real=True)
    transform = fft.rfft(known, points)
    spill = fft.irfft(_times(fft.rfft(kernel[:, :, :length], points), transform), points)[:, :, half:length]
    rest = fft.irfft(_times(transform, fft.rfft(spill, points)), points)[:, :, : length - half]
    return np.concatenate([known, rest], axis=2)
