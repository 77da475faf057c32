"""The upwind scheme for rates constant in time, as a convolution: the same numbers as the plain step, much sooner."""

import math

import numpy as np
from scipy import optimize, signal

from ..model.checks import Floats, Ints
from ..model.life import Life
from .cohorts import lifespan
from .convolve import DIRECT_PRODUCTS, convolve_at, correlate, is_direct, renew
from .grid import Laws, Weights
from .integrals import EXITS
from .logs import log_sum, peak, safe_log
from .state import BIRTHS, FLOWS, IMMIGRANTS, Forcing, Slab, Track

# The convolution costs types cubed, the plain step only types.
MOST_TYPES = 8
# An FFT's noise, relative to the largest entry that it handles.
NOISE = 1e-15
# Founders are transformed in bands of age over which survival changes by at most exp(this), or no double holds it.
FFT_BAND, DIRECT_BAND = 6.0, 200.0
# One point of an FFT costs as much as this many products.
PRODUCTS_PER_POINT = 100
# Within this many of the model's time scales nothing can overflow, so direct sums need no change of scale.
CALM = 60.0
# A range of ages up to this many lifespans is taken whole, which is cheaper than finding where it could end.
SPARE_RANGE = 2.0
# Sizes below this have lost digits to underflow.
FAINT = 1e-250


def run_fast(laws: Laws, slab: Slab, forcing: Forcing | None, steps: int, lines: Ints, cut: float) -> Track:
    """Advance the cells by `steps`, and read them at `lines`. Individuals are followed until exp(-cut) is left.

    Every series is divided by exp(tilt * n), the discrete growth factor, so that its entries are of one size and the
    FFT's noise is small beside each of them. Where it is not, the track's `doubt` says so.
    """
    step, size = slab.step or 0.0, laws.size
    old = slab.counts.shape[1]
    nodes = {life: 1 + _range(life, old, steps, cut, step) for life in laws.groups}
    weights = [laws.weights(life, step, nodes[life]) for life in laws.lives]
    lags = [min(steps, lifespan(life, 0.0, cut, step)) for life in laws.lives]
    log_kernels = [each.log_events(slice(None), count) for each, count in zip(weights, lags, strict=True)]
    direct = is_direct(size, steps)
    calm = direct and steps * step < CALM * min(life.scale for life in laws.groups)
    tilt = 0.0 if calm else _tilt(laws, weights, log_kernels, old, steps)
    ramp = tilt * np.arange(old + steps + 1)

    with np.errstate(over="ignore", invalid="ignore"):
        log_scale = slab.log_scale if old else -np.inf
        if forcing is not None:
            log_scale = max(log_scale, float((forcing.log_scale - ramp[: len(forcing.log_scale)]).max()))
        counts = slab.counts * math.exp(slab.log_scale - log_scale) if old else slab.counts
        sizes, noise = np.zeros((size, len(lines))), np.zeros(size)
        exits, births = np.zeros((EXITS, steps)), np.zeros((len(laws.channel_mother), steps))
        for at in np.flatnonzero(counts.any(axis=1)).tolist():
            rows, noise[at] = _founders(weights[at], counts[at], nodes[laws.lives[at]], steps, ramp)
            sizes[at] = rows[0, lines]
            exits += rows[1 : 1 + EXITS, :steps]
            births[laws.first_channel[at] : laws.first_channel[at] + laws.channels[at]] = rows[1 + EXITS :, :steps]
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
        if not calm:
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


def _range(life: Life, old: int, steps: int, cut: float, step: float) -> int:
    """The cells that anybody who still counts can reach."""
    if cut < math.inf and life.end == math.inf and old + steps <= min(SPARE_RANGE * life.reach(cut) / step, 2000):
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


def _founders(weights: Weights, counts: Floats, nodes: int, steps: int, ramp: Floats) -> tuple[Floats, float]:
    """What one type's initial cells do, tilted: their number at each line, then their events in each step.

    Also returns the noise in that number.
    """
    counts = counts[: np.flatnonzero(counts)[-1] + 1]
    logs = weights.log_occupancy[:nodes] - ramp[:nodes]
    result, noise = np.zeros((1 + len(weights.events), steps + 1)), 0.0
    possible = int(np.count_nonzero(logs[: len(counts)] > -np.inf))
    if possible < len(counts):  # overdue: they leave in the first step
        result[0, 0] = counts[possible:].sum()
        result[1:, 0] = weights.events[:, possible + 1 : len(counts) + 1] @ counts[possible:]
    travel = np.abs(logs[1:possible] - logs[: max(possible - 1, 0)]).cumsum()
    bands = 1 + (travel[-1] / FFT_BAND if travel.size else 0)
    direct = possible * steps <= DIRECT_PRODUCTS / 4 + PRODUCTS_PER_POINT * (possible + bands * (steps + 2000))
    travel //= DIRECT_BAND if direct else FFT_BAND
    starts = [0, *np.flatnonzero(np.diff(travel, prepend=0)) + 1] if bands * FFT_BAND > DIRECT_BAND * direct else [0]
    starts = starts if possible else []
    for start, end in zip(starts, [*starts[1:], possible], strict=False):
        if not (band := counts[start:end]).any():
            continue
        stop = min(end + steps, nodes)
        reach = min(steps + 1, stop - start)
        rows = np.zeros((len(result), end - start + reach - 1))
        rows[0, : stop - start] = np.exp(logs[start:stop] - logs[start])
        rows[1:, : stop - start - 1] = weights.events[:, start + 1 : stop] * rows[0, : stop - start - 1]
        band = band / rows[0, : end - start]
        result[:, :reach] += correlate(rows, band, direct)
        noise += 0 if direct else NOISE * np.abs(band).sum() * rows[0].max()
    return result, noise


def _tilt(laws: Laws, weights: list[Weights], log_kernels: list[Floats], old: int, steps: int) -> float:
    """Roughly the growth per step: of births, or of survivors if they last longer."""
    floor = -np.inf
    for each in weights:
        for start in (0, old):
            if start + steps <= len(each.log_occupancy) and each.log_occupancy[start + steps - 1] > -np.inf:
                floor = max(floor, (each.log_occupancy[start + steps - 1] - each.log_occupancy[start]) / steps)
    births = [logs[EXITS:] for logs in log_kernels]

    def excess(tilt: float) -> float:
        logs = np.concatenate([log_sum(each - tilt * np.arange(each.shape[1]), axis=1) for each in births])
        top = float(peak(logs))
        radius = np.abs(np.linalg.eigvals(laws.by_mother(np.exp(logs - top)))).max()
        return top + math.log(max(radius, 1e-300))

    # Widen a bracket from 0 towards the root; past a factor of e^8 a step, no tilt would help.
    near, grows = 0.0, excess(0.0) > 0
    far = (1 if grows else -1) * 4 / max(each.shape[1] for each in births)
    while abs(far) < 8 and near > floor:
        if (excess(far) > 0) != grows:
            return max(optimize.brentq(excess, near, far, xtol=0.1 / steps), floor)
        near, far = far, 4 * far
    return floor if not grows and floor > -np.inf else 0.0
