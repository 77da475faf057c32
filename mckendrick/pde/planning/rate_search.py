"""A close look at the user's functions of age and time, before any step. A grid could step over a jump or a pulse.

A function is first sampled densely on lines of constant age. Wherever the samples are not locally a polynomial, it is
then bisected to round-off. Rates that depend on the population cannot be searched in advance: see `crowding`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from ..._util.checks import Floats
from ..._util.errors import ModelError
from ...model.curve import Curve
from ...model.panels import approximate
from ...model.varying import Varying

# A run is sampled at this many times, or at this many in each of the model's time scales if that is more.
FEWEST_TIMES, TIMES_PER_SCALE, MOST_SAMPLED_TIMES = 20_000, 3000, 2_000_000
# Each period of a declared period gets at least this many.
TIMES_PER_PERIOD = 4000
# A function of age and time is sampled at this many ages and times. Each age has its times staggered from the others'.
ARRAY_SAMPLES, SCALAR_SAMPLES = (160, 3000), (64, 1200)
# Samples are tested in blocks of this many against a polynomial of this degree, to this share of the function's size.
BLOCK, BLOCK_DEGREE, BLOCK_ERROR = 33, 8, 1e-9
# At most this many ages are bisected in time, and this many times in age.
MOST_LINES = 24
# Bisection places a jump to this share of one time scale, times 1e-16.
BISECTION_UNIT = 1e2
# A step may be this many times as long as a panel on which 16 Chebyshev terms hold the rate to round-off.
STEP_PER_PANEL = 3.0
# A panel needs no steps of its own if the rate's curvature there adds up to fewer events than this.
IDLE = 1e-12
# Ages that fewer than exp(-this) reach are not searched.
UNREACHED = 40.0
# A rate sets in at the age by which it adds up to this many events, at one of the times when it is highest.
ONSET_EVENTS, PEAK_TIMES = 0.17, 4

Function = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True)
class TimeProfile:
    """A rate between consecutive `edges`: it is smooth, at most about `level`, and followed by steps of `longest`.

    `jumps` says whether it is rough at each panel's lower edge. Next to no events come before the age `onset`.
    """

    edges: Floats
    longest: Floats
    level: Floats
    jumps: np.ndarray
    onset: float = 0.0


def age_curve(rate: Varying, function: Function, times: Floats, oldest: float) -> Curve:
    """The rate's mean over these times, as a function of age that has been searched up to `oldest`."""

    def mean(age: Floats) -> Floats:
        return function(np.asarray(age, dtype=float)[..., None], times).mean(axis=-1)

    curve = Curve(mean, rate.label, rate.breaks, start=2.0 ** round(math.log2(oldest) - 10))
    curve.edges(oldest)
    return curve


def search(
    rate: Varying,
    start: float,
    end: float,
    scale: float,
    oldest_founder: float,
    oldest: float,
    log_survival: Callable[[Floats], Floats] | None,
) -> tuple[TimeProfile, list[Curve] | None]:
    """Where a rate is rough in time, and curves that are rough wherever it is so in age; None if those ages move.

    `scale` is the model's shortest time scale, and nobody gets older than `oldest`. For a rate that ends lives,
    `log_survival` is that by the laws of age.
    """
    if not rate.uses_age:
        _check_finite(rate, start, end)
        return _in_time(rate, start, end, scale, np.zeros(1), np.ones(1)), []
    few_times = start + (end - start) * np.array([0.137, 0.526, 0.871])
    ages, weights = _reached_ages(rate, start, end, oldest_founder, oldest, log_survival)
    curves = [age_curve(rate, rate.unchecked, few_times, oldest)]
    bounds = np.concatenate([[0.0], curves[0].breaks(oldest), [oldest]])
    between = (bounds[1:] + bounds[:-1])[bounds[1:] <= ages[-1]][: len(ages)] / 2
    weights = np.append(weights, np.interp(between, ages, weights))
    profile = _in_time(rate, start, end, scale, np.append(ages, between), weights)
    middles = (profile.edges[1:] + profile.edges[:-1]) / 2
    peaks = middles[profile.level.argsort()[-PEAK_TIMES:]]
    profile = replace(profile, onset=_onset(rate, ages, peaks))
    if rate.period:
        middles = middles[middles < start + 2 * rate.period]
    times = np.empty(0)
    if len(middles) > 1:
        after_jumps = middles[profile.jumps[: len(middles)]]
        times = np.union1d(_thinned(after_jumps, 4 * MOST_LINES), _thinned(middles, MOST_LINES // 2))
        curves.append(age_curve(rate, rate.unchecked, times, oldest))
    if rate.uses_time and jumps_move(rate, curves, np.append(few_times, times), end - start):
        return profile, None
    return profile, curves


def jumps_move(rate: Varying, curves: list[Curve], times: Floats, span: float) -> bool:
    """Whether a jump that the curves show at one of these times is elsewhere a moment later."""
    ages = np.unique(np.concatenate([curve.breaks(0.0) for curve in curves]))[:, None]
    if not ages.size:
        return False

    def jumps(times: Floats) -> Floats:
        return np.abs(_sound(rate, ages * (1 + 1e-10), times) - _sound(rate, ages * (1 - 1e-10), times))

    now = jumps(times)
    return bool(
        ((now > 1e-6 * _sound(rate, ages * (1 + 1e-10), times)) & (jumps(times + 1e-6 * span) < now / 1000)).any()
    )


def _onset(rate: Varying, ages: Floats, times: Floats) -> float:
    """The last of these even ages by which the rate, at any of these times, adds up to next to no events; or 0."""
    events = _sound(rate, ages[:, None], times).max(axis=1).cumsum() * (ages[1] - ages[0])
    return float(ages[events < ONSET_EVENTS].max(initial=0))


def _check_finite(rate: Varying, start: float, end: float) -> None:
    """No step can follow a rate that is infinite for a while."""
    times = start + (end - start) * (np.arange(BLOCK) + 0.437) / BLOCK
    infinite = np.isposinf(rate.unchecked(None, times))
    if infinite.any():
        raise ModelError(
            f"{rate.label} is infinite at time {times[infinite.argmax()]:g}. Give a finite rate. To remove everybody "
            "at one moment, put Kill(1) among the events of a Schedule."
        )


def _thinned(values: np.ndarray, most: int) -> np.ndarray:
    return values[:: max(1, math.ceil(len(values) / most))]


def _sound(rate: Varying, ages: Floats, times: Floats) -> Floats:
    """The rate, and 0 where it is senseless. The stepper refuses such values if anybody meets them."""
    values = np.broadcast_to(rate.unchecked(ages, times), np.broadcast_shapes(ages.shape, times.shape))
    return (
        values if values.min() >= 0 and values.max() < 1e100 else np.where((values >= 0) & (values < 1e100), values, 0)
    )


def _reached_ages(
    rate: Varying,
    start: float,
    end: float,
    oldest_founder: float,
    oldest: float,
    log_survival: Callable[[Floats], Floats] | None,
) -> tuple[Floats, Floats]:
    """Even ages as far as anybody lives, and roughly the share that gets to each."""
    ages = oldest * 2.0 ** (np.arange(-80, 1) / 8)
    least = _sound(rate, ages[:, None], start + (end - start) * (np.arange(12) + 0.43) / 12).min(axis=1)
    logs = np.zeros(len(ages))
    if log_survival is not None:
        logs = log_survival(ages) - np.cumsum(least * np.diff(ages, prepend=0))
    reached = logs > np.interp(oldest_founder, ages, np.maximum(logs, -1e300)) - UNREACHED
    last = ages[min(int(reached.sum()), len(ages) - 1)]
    count = (ARRAY_SAMPLES if rate.takes_arrays else SCALAR_SAMPLES)[0]
    even = last * (np.arange(count) + 0.47) / count
    return even, np.exp(np.interp(even, ages, np.maximum(logs, -UNREACHED)))


def _in_time(rate: Varying, start: float, end: float, scale: float, ages: Floats, weights: Floats) -> TimeProfile:
    """The profile from `start` to `end`. Only a little more than one period is searched, once the rate repeats."""
    period = rate.period or math.inf
    repeating = max(start, rate.repeats_from) + 0.1234 * period
    if repeating + period < end and _repeats(rate, repeating, end, ages):
        profile = _bisected(rate, np.array([start, repeating, repeating + period]), end - start, scale, ages, weights)
        return _tiled(profile, repeating, period, end)
    return _bisected(rate, np.array([start, end]), end - start, scale, ages, weights)


def _repeats(rate: Varying, start: float, end: float, ages: Floats) -> bool:
    assert rate.period is not None
    times = start + (end - rate.period - start) * np.arange(17) / 16.7
    ages = _thinned(ages, 4)[:, None]
    now = _sound(rate, ages, times)
    return bool(np.abs(_sound(rate, ages, times + rate.period) - now).max() <= 1e-8 * now.max())


def _tiled(profile: TimeProfile, repeating: float, period: float, end: float) -> TimeProfile:
    first = int(np.searchsorted(profile.edges, repeating - 1e-9 * period))
    repeats = np.arange(1, math.ceil((end - repeating) / period))
    edges = np.append(profile.edges[:-1], profile.edges[first:-1] + period * repeats[:, None])
    columns = [
        np.append(each, np.tile(each[first:], len(repeats))) for each in (profile.longest, profile.level, profile.jumps)
    ]
    inside = edges < end
    longest, level, jumps = (each[inside] for each in columns)
    return TimeProfile(np.append(edges[inside], end), longest, level, jumps)


def _bisected(rate: Varying, edges: Floats, run: float, scale: float, ages: Floats, weights: Floats) -> TimeProfile:
    start = edges[0]
    span = edges[-1] - start
    known = rate.jump_times(start, edges[-1])
    if known is None:
        chosen, probes, sizes = _suspects(rate, start, span, _sample_count(rate, span, run, scale), ages)
        known = np.empty(0)
        edges = np.union1d(edges, _rough_period_starts(rate, start + probes, edges))
    else:
        known = known[(known > start + 1e-12 * span) & (known < edges[-1] - 1e-12 * span)]
        edges = np.union1d(edges, known)
        chosen = _thinned(np.arange(len(ages)), MOST_LINES)
        probes = (edges[:-1, None] + np.diff(edges)[:, None] * 0.5 ** np.arange(1, 12, 2)).ravel() - start
        sizes = _sound(rate, ages[:, None], start + probes).max(axis=1)
    # A small rate is searched as closely as a large one, since it may be all that feeds a rare type. Unequal factors
    # keep one age's jump from cancelling another's.
    unit = min(scale, span)
    factors = np.sqrt(np.arange(len(chosen)) + 1) / np.clip(sizes[chosen] * unit, 1e-300, 1) / len(chosen)

    def mixed(elapsed: Floats) -> Floats:
        return factors @ _sound(rate, ages[chosen, None], start + elapsed)

    probes = np.sort(probes)
    values = mixed(probes) if probes.size else probes
    panels = approximate(mixed, edges - start, probes, values, BISECTION_UNIT, rate.label)
    widths = np.diff(panels.edges)
    bent = np.abs(panels.coefficients[:, 3:]).sum(axis=1) * widths > IDLE
    inside = start + panels.edges[:-1, None] + widths[:, None] * np.array([0.02, 0.5, 0.98])
    watched = np.union1d(chosen, _thinned(np.arange(len(ages)), MOST_LINES))
    level = (_sound(rate, ages[watched, None, None], inside) * weights[watched, None, None]).max(axis=(0, 2))
    jumps = np.isin(panels.edges[:-1], np.append(panels.breaks, known - start))
    longest = np.where(bent, STEP_PER_PANEL * widths, np.inf)
    return TimeProfile(start + panels.edges, longest, np.where(level * widths > IDLE, level, 0), jumps)


def _rough_period_starts(rate: Varying, rough: Floats, edges: Floats) -> Floats:
    """The starts of periods that lie among the `rough` times, clear of the `edges`.

    A function of `time % period` usually jumps there. An edge on the jump saves bisecting down to it.
    """
    if not rate.period or not rough.size:
        return np.empty(0)
    near = rate.period / TIMES_PER_PERIOD
    starts = rate.period * np.rint(rough / rate.period)
    starts = np.unique(starts[np.abs(starts - rough) < near])
    clear = np.abs(starts[:, None] - edges).min(axis=1) > BLOCK * near
    return starts[clear & (starts > edges[0]) & (starts < edges[-1])]


def _sample_count(rate: Varying, span: float, run: float, scale: float) -> int:
    count = max(
        FEWEST_TIMES * span / run, TIMES_PER_SCALE * span / scale, TIMES_PER_PERIOD * span / (rate.period or math.inf)
    )
    return int(min(count, MOST_SAMPLED_TIMES))


def _suspects(rate: Varying, start: float, span: float, count: int, ages: Floats) -> tuple[np.ndarray, Floats, Floats]:
    """Ages that between them show all the roughness found, the times near it, and the rate's size at each age."""
    if len(ages) > 1:
        count = max((ARRAY_SAMPLES if rate.takes_arrays else SCALAR_SAMPLES)[1], count // len(ages))
    blocks = math.ceil(count / (BLOCK - 1))
    samples = blocks * (BLOCK - 1) + 1
    stagger = (0.5 + 0.618034 * np.arange(len(ages))[:, None]) % 1
    elapsed = (np.arange(samples) + stagger) * (span / samples)
    values = _sound(rate, ages[:, None], start + elapsed)
    sizes = values.max(axis=1)
    windows = np.lib.stride_tricks.sliding_window_view(values, BLOCK, axis=1)[:, :: BLOCK - 1]
    rough = np.abs(np.ascontiguousarray(windows) @ _block_residual()).max(axis=2) > BLOCK_ERROR * sizes[:, None]

    if not rough.any():
        return _thinned(np.arange(len(ages)), 4), np.empty(0), sizes
    chosen = _showing_all(rough)
    line, block = np.nonzero(rough[chosen])
    probes = elapsed[chosen[line, None], block[:, None] * (BLOCK - 1) + np.arange(BLOCK)].ravel()
    # Ages that are rough in the same blocks may still be so at different times within them.
    others = _thinned(np.flatnonzero(rough.any(axis=1)), MOST_LINES // 2)
    return np.unique(np.concatenate([chosen, others, _thinned(np.arange(len(ages)), 4)])), probes, sizes


def _showing_all(rough: np.ndarray) -> np.ndarray:
    """A few lines of `rough` (line, block) that between them have every rough block."""
    chosen: list[int] = []
    unexplained = rough.copy()
    while unexplained.any() and len(chosen) < MOST_LINES:
        counts = unexplained.sum(axis=1)
        best = np.flatnonzero(counts == counts.max())
        chosen.append(int(best[len(best) // 2]))
        unexplained[:, rough[chosen[-1]]] = False
    return np.array(chosen)


@cache
def _block_residual() -> Floats:
    """From a block of samples to what a least-squares polynomial leaves of them."""
    basis = np.linalg.qr(chebyshev.chebvander(np.linspace(-1, 1, BLOCK), BLOCK_DEGREE))[0]
    return np.eye(BLOCK) - basis @ basis.T
