"""SciPy's continuous distributions, old and new style, behind one interface with sound far tails."""

import math
import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .checks import Floats
from .errors import ModelError

Function = Callable[[Floats], Floats]

# Log-survival below which a double is about to underflow.
UNDERFLOW = -660.0
# Log-survival below which 1 - cdf has lost half its digits.
CANCELLED = -14.0
# A gamma law of whole shape up to this has a finite sum for its survival, several times cheaper than the general form.
MOST_PHASES = 16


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
    with np.errstate(all="ignore"):
        low, high = law.support()
    if np.ndim(low) or np.ndim(high):
        raise ModelError(f"{label} has arrays as parameters. Give each type a distribution of its own.")
    if not low < high:
        raise ModelError(f"{label} has invalid parameters, such as a shape or scale that is not positive. Check them.")
    logsf, isf, ppf = (law.logsf, law.isf, law.ppf) if old_style else (law.logccdf, law.iccdf, law.icdf)

    def quantile(level: Floats) -> Floats:
        early, result = level < 1, np.empty(np.shape(level))
        with warnings.catch_warnings():
            # Some laws fail to converge on extreme quantiles, which serve only to place panels.
            warnings.simplefilter("ignore", RuntimeWarning)
            result[early], result[~early] = ppf(-np.expm1(-level[early])), isf(np.exp(-level[~early]))
        return result

    def sample(rng: np.random.Generator, shape: Any) -> Floats:
        return law.rvs(size=shape, random_state=rng) if old_style else law.sample(shape, rng=rng)

    if high == math.inf:
        logsf = _with_far_tail(logsf, law.logpdf, quantile)
    return Distribution(id(law), float(low), float(high), logsf, law.logpdf, quantile, sample)


def _has_base(law: object, name: str) -> bool:
    return any(base.__name__ == name for base in type(law).__mro__)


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

    def mended(x: Floats) -> Floats:
        result = np.array(logsf(x), dtype=float)
        lost = np.flatnonzero(~(result > trusted))
        for part in np.array_split(lost, len(lost) // 10_000 + 1) if lost.size else ():
            result.flat[part] = integrated(np.ravel(x)[part])
        return result

    return mended


def _gamma_logsf(k: float, x: Floats) -> Floats:
    whole = k <= MOST_PHASES and k.is_integer()
    result = _erlang_logsf(int(k), x) if whole else np.array(np.log(special.gammaincc(k, x)))
    if (young := result > -1e-3 * (1 + whole * x)).any():
        result[young] = np.log1p(-special.gammainc(k, x[young]))
    if not whole and (lost := result < UNDERFLOW).any():
        far = x[lost]
        fraction = far + 61 - k
        for n in range(30, 0, -1):  # Legendre's continued fraction, from the bottom up
            fraction = far + 2 * n - 1 - k - n * (n - k) / fraction
        result[lost] = k * np.log(far) - far - special.gammaln(k) - np.log(fraction)
    return result


def _erlang_logsf(k: int, x: Floats) -> Floats:
    """log(1 + x + ... + x^(k-1) / (k-1)!) - x. Past the cap, the log is lost in the round-off of x."""
    capped, series = np.minimum(x, 1e18), np.full(x.shape, 1 / math.factorial(k - 1))
    for n in range(k - 2, -1, -1):
        series *= capped
        series += 1 / math.factorial(n)
    return np.asarray(np.log(series) - x)


def _gamma_quantile(k: float, level: Floats) -> Floats:
    early, result = level < 1, np.empty(np.shape(level))
    result[early] = special.gammaincinv(k, -np.expm1(-level[early]))
    result[~early] = special.gammainccinv(k, np.exp(-level[~early]))
    return result


# At unit scale, by shape k: log-survival, log-density, quantile, sampler and the hazard's limit.
_FAMILIES: dict[str, tuple[Callable[..., Any], ...]] = {
    "gamma": (
        _gamma_logsf,
        lambda k, x: special.xlogy(k - 1, x) - x - special.gammaln(k),
        _gamma_quantile,
        lambda k, rng, shape: rng.standard_gamma(k, shape),
        lambda k: 1.0,
    ),
    "weibull_min": (
        lambda k, x: -(x**k),
        lambda k, x: math.log(k) + special.xlogy(k - 1, x) - x**k,
        lambda k, level: level ** (1 / k),
        lambda k, rng, shape: rng.weibull(k, shape),
        lambda k: math.inf if k > 1 else float(k == 1),
    ),
    "lognorm": (
        lambda k, x: special.log_ndtr(-np.log(x) / k),
        lambda k, x: np.where(x > 0, -((np.log(x) / k) ** 2) / 2 - np.log(k * x * math.sqrt(2 * math.pi)), -np.inf),
        lambda k, level: np.exp(-k * special.ndtri_exp(-level)),
        lambda k, rng, shape: rng.lognormal(0, k, shape),
        lambda k: 0.0,
    ),
}
_ALIASES = {"erlang": "gamma", "expon": "weibull_min"}


def _common_family(law: Any) -> Distribution | None:
    """The common families straight from scipy.special: exact in the tails, and without SciPy's cost per call."""
    name = _ALIASES.get(law.dist.name, law.dist.name)
    if name not in _FAMILIES or not type(law.dist).__module__.startswith("scipy."):
        return None
    shape = law.dist.shapes or "shape"
    names = [shape, "loc", "scale"][0 if law.dist.shapes else 1 :]
    given = {"shape": 1, "loc": 0, "scale": 1} | dict(zip(names, law.args, strict=False)) | law.kwds
    if any(np.ndim(value) for value in given.values()):
        return None
    k, loc, scale = float(given[shape]), float(given["loc"]), float(given["scale"])
    if not (k > 0 and scale > 0 and math.isfinite(k + loc + scale)):
        return None
    logsf, logpdf, quantile, sample, limit = _FAMILIES[name]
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
