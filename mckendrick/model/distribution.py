"""SciPy's continuous distributions, old and new style, behind one interface with sound far tails."""

import math
import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.checks import Floats, is_number
from .._util.errors import ModelError
from .families import ALIASES, FAMILIES, UNDERFLOW
from .panels import roundest
from .piece import invert

Function = Callable[[Floats], Floats]

# Log-survival below which 1 - cdf has lost half its digits.
CANCELLED = -14.0
# Shifting and scaling can put the start of a law truncated at 0 below it, by this share of its median.
ROUNDED = 1e-12


@dataclass(frozen=True)
class Distribution:
    """What the library needs of a distribution. `key` is equal for laws known to be equal."""

    key: Hashable
    low: float
    high: float
    logsf: Function
    logpdf: Function
    quantile: Function  # of minus the log-survival
    sample: Callable[[np.random.Generator, Any], Floats]
    tail_rate: float | None = None  # known, with the law smooth inside its support, for the common families
    parts: tuple["Distribution", ...] = ()  # of a mixture


def is_distribution(value: object) -> bool:
    """Whether this looks like one of SciPy's distributions, usable or not."""
    return hasattr(value, "cdf") and hasattr(value, "support")


def adapt(law: Any, label: str) -> Distribution:
    """Check a SciPy distribution and wrap it."""
    old_style = hasattr(law, "logsf")
    discrete = hasattr(getattr(law, "dist", law), "pmf") if old_style else _has_base(law, "DiscreteDistribution")
    if discrete:
        raise ModelError(f"{label} is a discrete distribution. Use a continuous one, Fixed or Empirical.")
    if isinstance(law, type) or (old_style and not hasattr(law, "dist") and law.numargs):
        raise ModelError(f"{label} is a distribution without parameters. Call it, as in stats.gamma(4, scale=0.5).")
    if old_style and hasattr(law, "dist") and (known := _common_family(law)):
        return known
    if _has_base(law, "Mixture"):
        return _mixture(law, label)
    if old_style and _lacks_density(getattr(law, "dist", law)):
        raise ModelError(f"{label} defines no density, and SciPy's stand-in is too noisy. Give its class a _pdf.")
    try:
        with np.errstate(all="ignore"):
            low, high = law.support()
    except (TypeError, ValueError):
        low = high = math.nan
    if np.ndim(low) or np.ndim(high):
        raise ModelError(f"{label} has arrays as parameters. Give each type a distribution of its own.")
    if not low < high:
        raise ModelError(f"{label} has invalid parameters, such as a shape or scale that is not positive. Check them.")
    logsf, isf, ppf = (law.logsf, law.isf, law.ppf) if old_style else (_new_style_logsf(law), law.iccdf, law.icdf)

    def quantile(level: Floats) -> Floats:
        early, result = level < 1, np.empty(np.shape(level))
        with warnings.catch_warnings():
            # Some laws fail to converge on extreme quantiles, which serve only to place panels.
            warnings.simplefilter("ignore", RuntimeWarning)
            result[early], result[~early] = ppf(-np.expm1(-level[early])), isf(np.exp(-level[~early]))
        return result

    def sample(rng: np.random.Generator, shape: Any) -> Floats:
        return law.rvs(size=shape, random_state=rng) if old_style else law.sample(shape, rng=rng)

    if -math.inf < low < 0 and -low < ROUNDED * ppf(0.5):
        low = 0.0
    if high == math.inf:
        logsf = _with_far_tail(logsf, law.logpdf, quantile)
    elif (last := _last_mass(law.logpdf, quantile, high)) < high:
        high, logsf = last, _ended(logsf, last)
    return Distribution(id(law), float(low), float(high), logsf, law.logpdf, quantile, sample)


def _has_base(law: object, name: str) -> bool:
    return any(base.__name__ == name for base in type(law).__mro__)


def _lacks_density(family: Any) -> bool:
    owners = {getattr(getattr(family, name, None), "__qualname__", "") for name in ("_pdf", "_logpdf")}
    return owners == {"rv_continuous._pdf", "rv_continuous._logpdf"}


def _new_style_logsf(law: Any) -> Function:
    """SciPy's own `logccdf` falls back on slow quadrature for many laws, and can crash for truncated ones."""
    if _has_base(law, "TruncatedDistribution") and hasattr(law, "_dist"):
        return _truncated(_new_style_logsf(law._dist), *law.support())
    median = float(law.median())

    def logsf(x: Floats) -> Floats:
        flat = np.ravel(x)
        young, result = flat < median, np.empty(flat.shape)
        # Quadrature gives NaN within round-off of an end of the support, where the chance is 0.
        if young.any():
            result[young] = np.log1p(-np.fmax(law.cdf(flat[young]), 0))
        if not young.all():
            result[~young] = np.log(np.fmax(law.ccdf(flat[~young]), 0))
        return result.reshape(np.shape(x))

    return logsf


def _truncated(whole: Function, low: float, high: float) -> Function:
    with np.errstate(all="ignore"):
        first, last = whole(np.array([low, high], dtype=float))

    def between(logsf: Any) -> Floats:
        return logsf if last == -np.inf else logsf + np.log(-np.expm1(np.minimum(last - logsf, 0)))

    return lambda x: between(whole(np.clip(x, low, high))) - between(first)


def _mixture(law: Any, label: str) -> Distribution:
    """Built from its parts, so that none is overlooked however narrow or rare."""
    shares = np.array(law.weights, dtype=float)
    parts = tuple(adapt(part, label) for part, share in zip(law.components, shares, strict=True) if share)
    shares = shares[shares > 0] / shares.sum()

    def mixed(logs: list[Floats]) -> Floats:
        return np.logaddexp.reduce([each + math.log(share) for each, share in zip(logs, shares, strict=True)])

    def logsf(x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            logs = [part.logsf(x) for part in parts]
            lost = np.tensordot(shares, np.expm1(logs), 1)
            return np.where(lost > -0.5, np.log1p(lost), mixed(logs))

    return Distribution(
        id(law),
        min(part.low for part in parts),
        max(part.high for part in parts),
        logsf,
        lambda x: mixed([part.logpdf(x) for part in parts]),
        lambda level: invert(lambda x: -logsf(x), level),
        lambda rng, shape: law.sample(shape, rng=rng),
        parts=parts,
    )


def _last_mass(logpdf: Function, quantile: Function, high: float) -> float:
    """Where the density ends. That is short of the support's end in a histogram whose last bins are empty."""
    with np.errstate(all="ignore"):
        inside = float(quantile(np.array([25.0]))[0])
        if not inside < high * (1 - 1e-6) or (logpdf(np.linspace(inside, high, 64)[1:-1]) > -np.inf).any():
            return high
        outside = (inside + high) / 2
        for _ in range(60):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if logpdf(np.array(middle)) > -np.inf else (inside, middle)
    return roundest(inside, outside)


def _ended(logsf: Function, end: float) -> Function:
    return lambda x: np.where(x < end, logsf(x), -np.inf)


def _with_far_tail(logsf: Function, logpdf: Function, quantile: Function) -> Function:
    """Log-survival that switches to integrating the density where SciPy's own cancels or underflows."""
    t = np.arange(-48, 61) / 12
    nodes = np.exp(t - np.exp(-t))  # a double-exponential rule on (0, inf)
    weights = nodes * (1 + np.exp(-t)) / 12

    def integrated(x: Floats) -> Floats:
        # In the variable log(age), power tails decay exponentially as well.
        here = logpdf(x)
        slope = np.maximum((here - logpdf(x * (1 + 1e-6))) * 1e6 - 1, 1e-2)
        stretch = np.minimum(nodes / slope[:, None], 500)
        terms = np.exp(logpdf(x[:, None] * np.exp(stretch)) - here[:, None] + stretch)
        return np.where(np.isfinite(here), here + np.log(np.nan_to_num(terms) @ weights * x / slope), -np.inf)

    with np.errstate(all="ignore"):
        far = 2 * quantile(np.array([25.0]))
        trusted = UNDERFLOW if abs(logsf(far)[0] - integrated(far)[0]) < 1e-7 else CANCELLED
        last = quantile(np.array([-CANCELLED]))[0] if trusted == CANCELLED else math.inf

    def mended(x: Floats) -> Floats:
        result, near = np.full(np.shape(x), -np.inf), ~(x > last)
        result[near] = logsf(x[near])
        lost = np.flatnonzero(~(result > trusted))
        for part in np.array_split(lost, len(lost) // 10_000 + 1) if lost.size else ():
            result.flat[part] = integrated(np.ravel(x)[part])
        return result

    return mended


def _common_family(law: Any) -> Distribution | None:
    """The common families straight from scipy.special: exact in the tails, and without SciPy's cost per call."""
    name = ALIASES.get(law.dist.name, law.dist.name)
    if name not in FAMILIES or not type(law.dist).__module__.startswith("scipy."):
        return None
    shape = law.dist.shapes or "shape"
    names = [shape, "loc", "scale"][0 if law.dist.shapes else 1 :]
    given = {"shape": 1, "loc": 0, "scale": 1} | dict(zip(names, law.args, strict=False)) | law.kwds
    if not all(map(is_number, given.values())):
        return None
    k, loc, scale = float(given[shape]), float(given["loc"]), float(given["scale"])
    if not (k > 0 and scale > 0 and math.isfinite(k + loc + scale)):
        return None
    logsf, logpdf, quantile, sample, limit = FAMILIES[name]
    return Distribution(
        (name, k, loc, scale),
        loc,
        math.inf,
        lambda x: logsf(k, np.asarray(np.maximum(x - loc, 0) / scale)),
        lambda x: np.where(x < loc, -np.inf, logpdf(k, np.maximum(x - loc, 0) / scale) - math.log(scale)),
        lambda level: loc + scale * quantile(k, level),
        lambda rng, size: loc + scale * sample(k, rng, size),
        limit(k) / scale,
    )
