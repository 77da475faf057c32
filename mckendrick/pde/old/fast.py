"""The upwind scheme for rates constant in time, as a convolution: the same numbers as the plain step, much sooner."""

import math
from functools import cache

import numpy as np
from scipy import optimize, signal

from ..._util.checks import Floats, Ints
from ..._util.log_sums import log_sum, peak, safe_log
from ...model.life import Life
from .cohorts import lifespan
from .convolve import NOISE, convolve_at, is_direct, renew
from .grid import Laws, Weights
from .integrals import EXITS
from .state import BIRTHS, FLOWS, IMMIGRANTS, Forcing, Slab, Track
from .survivors import survivors

# The convolution costs types cubed, the plain step only types.
MOST_TYPES = 8
# Within this many of the model's time scales nothing can overflow.
CALM = 60.0
# Direct sums are first tried without a change of scale, and stand if they leave no more doubt than this.
QUIET = 1e-13
# A range of up to this many lifespans and cells is taken whole, which is cheaper than finding where it could end.
SPARE_RANGE, SPARE_CELLS = 2.0, 2000
# The growth on one grid is usually within this share of that on the grid before.
NEAR = 0.02
# Sizes below this have lost digits to underflow.
FAINT = 1e-250


def run_fast(laws: Laws, slab: Slab, forcing: Forcing | None, steps: int, lines: Ints, cut: float) -> Track:
    """Advance the cells by `steps`, and read them at `lines`. Individuals are followed until exp(-cut) is left."""
    step = slab.step or 0.0
    lags = [min(steps, lifespan(life, 0.0, cut, step)) for life in laws.lives]
    if is_direct(laws.size, steps, max(lags)):
        track = _convolve(laws, slab, forcing, steps, lines, cut, lags, False)
        if track.doubt.max() < QUIET or _is_calm(laws, steps * step):
            return track
    return _convolve(laws, slab, forcing, steps, lines, cut, lags, True)


def _convolve(
    laws: Laws, slab: Slab, forcing: Forcing | None, steps: int, lines: Ints, cut: float, lags: list[int], tilted: bool
) -> Track:
    """If `tilted`, every series is divided by exp(tilt * n), the discrete growth factor, so that its entries are of one
    size: none overflows, and the FFT's noise is small beside each. Where that fails, the track's `doubt` says so."""
    step, size = slab.step or 0.0, laws.size
    old = slab.counts.shape[1]
    nodes = {life: 1 + _range(life, old, steps, cut, step) for life in laws.groups}
    weights = [laws.weights(life, step, nodes[life]) for life in laws.lives]
    log_kernels = [each.log_events(slice(None), count) for each, count in zip(weights, lags, strict=True)]
    direct = is_direct(size, steps, max(lags))
    tilt = _tilt(laws, weights, log_kernels, old, steps, laws.growth * step) if tilted else 0.0
    laws.growth = tilt / step if tilted else laws.growth
    ramp = tilt * np.arange(old + steps + 1)

    with np.errstate(over="ignore", invalid="ignore"):
        log_scale = slab.log_scale if old or forcing is None else -np.inf
        if forcing is not None:
            log_scale = max(log_scale, float((forcing.log_scale - ramp[: len(forcing.log_scale)]).max()))
        counts = slab.counts * math.exp(slab.log_scale - log_scale) if old else slab.counts
        sizes, noise = np.zeros((size, len(lines))), np.zeros(size)
        exits, births = np.zeros((EXITS, steps)), np.zeros((len(laws.channel_mother), steps))
        for at in np.flatnonzero(counts.any(axis=1)).tolist():
            sizes[at], rows, noise[at] = survivors(weights[at], counts[at], nodes[laws.lives[at]], steps, lines, tilt)
            exits += rows[:EXITS]
            births[laws.first_channel[at] : laws.first_channel[at] + laws.channels[at]] = rows[EXITS:]
        births = laws.mixing @ births
        if forcing is not None:
            used = len(forcing.log_scale)
            births[:, :used] += forcing.values * np.exp(forcing.log_scale - ramp[:used] - log_scale)
        births = renew(_kernel(laws, log_kernels, ramp), births)

        # Running sums of a shrinking population level off, so they are tilted only if it grows.
        lift = max(tilt, 0.0)
        level = np.exp(ramp[:steps]) if tilt < 0 else 1.0
        born = _running_sum(births * level, lift)
        flows = np.zeros((1 + EXITS, len(lines)))
        flows[0] = born[:, lines - 1].sum(axis=0)
        if old:
            flows[1:] = _running_sum(exits * level, lift)[:, lines - 1]
        for at, (each, count) in enumerate(zip(weights, lags, strict=True)):
            occupancy = np.exp(each.log_occupancy[:count] - ramp[1 : count + 1])
            sizes[at] += convolve_at(births[at], occupancy[None], lines - 1)[0]
            flows[1:] += convolve_at(born[at], np.exp(log_kernels[at][:EXITS] - lift * np.arange(count)), lines - 1)
            if not direct:
                noise[at] += max(NOISE * births[at].max(), -4 * births[at].min()) * occupancy.sum()
        flows[:, lines == 0] = 0
        doubt = np.where(lines > 0, noise[:, None] / np.maximum(sizes, 1e-300), 0)
        if not _is_calm(laws, steps * step) or not direct:
            doubt[(sizes < FAINT) & (sizes.max(axis=1, keepdims=True) > 0)] = 1
            doubt[:, sizes.max(axis=0) < FAINT] = 1
        doubt[:, ~np.isfinite(sizes.sum(axis=0) + flows.sum(axis=0))] = np.inf
        sizes[~np.isfinite(sizes)] = flows[~np.isfinite(flows)] = 0
        readings = np.full((len(lines), size + len(FLOWS)), -np.inf)
        readings[:, :size] = (safe_log(np.where(noise[:, None] > 4 * sizes, 0, sizes)) + ramp[lines]).T
        readings[:, BIRTHS:IMMIGRANTS] = (safe_log(flows) + lift * (lines - 1)).T

    def cells(line: int) -> Slab:
        result = np.zeros((size, min(line + old, max(nodes.values()))))
        for at, (each, count) in enumerate(zip(weights, lags, strict=True)):
            young, logs = min(line, count), each.log_occupancy[: nodes[laws.lives[at]]]
            recent = births[at, line - young : line][::-1]
            recent = recent if direct else np.where(np.abs(recent) > NOISE * births[at].max(), recent, 0)
            result[at, :young] = recent * np.exp(np.minimum(logs[:young] - ramp[1 : young + 1], 700))
            if (left := min(old, len(logs) - line, result.shape[1] - line)) > 0:
                change = logs[line : line + left] - np.maximum(logs[:left], -1e300) - ramp[line]
                result[at, line : line + left] = counts[at, :left] * np.exp(np.minimum(change, 700))
        return Slab.even(step, result, log_scale + ramp[line])

    work = 3e-4 + 1.5e-7 * size * (1 + size / 2) * (steps + old) + 2e-8 * size * steps * (old > 0) * 30
    return Track(readings + log_scale, doubt.T, cells, work)


def _is_calm(laws: Laws, length: float) -> bool:
    return length < CALM * min(life.scale for life in laws.groups)


def _range(life: Life, old: int, steps: int, cut: float, step: float) -> int:
    """The cells that anybody who still counts can reach."""
    if (
        cut < math.inf
        and life.end == math.inf
        and old + steps <= min(SPARE_RANGE * life.reach(cut) / step, SPARE_CELLS)
    ):
        return old + steps
    return min(old + steps, max(old, lifespan(life, old * step, cut, step)))


def _running_sum(series: Floats, tilt: float) -> Floats:
    return signal.lfilter([1.0], [1.0, -math.exp(-tilt)], series) if tilt else np.cumsum(series, axis=1)


def _kernel(laws: Laws, log_kernels: list[Floats], ramp: Floats) -> Floats:
    """(daughter, mother, lag), tilted."""
    kernel = np.zeros((laws.size, laws.size, max(logs.shape[1] for logs in log_kernels)))
    for at, logs in enumerate(log_kernels):
        mixing = laws.mixing[:, laws.first_channel[at] : laws.first_channel[at] + laws.channels[at]]
        kernel[:, at, : logs.shape[1]] = mixing @ np.exp(logs[EXITS:] - ramp[: logs.shape[1]])
    return kernel


def _tilt(laws: Laws, weights: list[Weights], log_kernels: list[Floats], old: int, steps: int, guess: float) -> float:
    """Roughly the growth per step: of births, or of survivors if they last longer."""
    floor = -np.inf
    for each in weights:
        for start in (0, old):
            if start + steps <= len(each.log_occupancy) and each.log_occupancy[start + steps - 1] > -np.inf:
                floor = max(floor, (each.log_occupancy[start + steps - 1] - each.log_occupancy[start]) / steps)
    births = [logs[EXITS:] for logs in log_kernels]

    @cache
    def excess(tilt: float) -> float:
        logs = np.concatenate([log_sum(each - tilt * np.arange(each.shape[1]), axis=1) for each in births])
        top = float(peak(logs))
        radius = np.abs(np.linalg.eigvals(laws.by_mother(np.exp(logs - top)))).max()
        return top + math.log(max(radius, 1e-300))

    low, high = guess - NEAR * abs(guess), guess + NEAR * abs(guess)
    if guess and excess(low) > 0 > excess(high):
        return max(optimize.brentq(excess, low, high, xtol=0.1 / steps), floor)
    # Widen a bracket from 0 towards the root; past a factor of e^8 a step, no tilt would help.
    near, grows = 0.0, excess(0.0) > 0
    far = (1 if grows else -1) * 4 / max(each.shape[1] for each in births)
    while abs(far) < 8 and near > floor:
        if (excess(far) > 0) != grows:
            return max(optimize.brentq(excess, near, far, xtol=0.1 / steps), floor)
        near, far = far, 4 * far
    return floor if not grows and floor > -np.inf else 0.0
