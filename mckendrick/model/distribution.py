"""SciPy's continuous distributions, old and new style, behind one interface with sound far tails."""

import math
import threading
import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._util.checks import Floats, is_number
from .._util.errors import ModelError
from .families import ALIASES, FAMILIES, UNDERFLOW, unit_quantile
from .panels import roundest
from .piece import invert
from .slips import warn_of_positional_shift

Function = Callable[[Floats], Floats]

# Log-survival below which 1 - cdf has lost half its digits.
CANCELLED = -14.0
# Shifting and scaling can put the start of a law truncated at 0 below it, by this share of its median.
START_ROUND_OFF = 1e-12
# The filters of warnings belong to the whole process, so two threads must not save and restore them in turn.
_FILTER_LOCK = threading.RLock()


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
    if old_style and hasattr(law, "dist"):
        warn_of_positional_shift(law, label)
        if known := _common_family(law):
            return known
    _check_kind(law, label, old_style)
    if has_base(law, "Mixture"):
        return _mixture(law, label)
    low, high = _support(law, label)
    logsf = law.logsf if old_style else _new_style_logsf(law)
    quantile = _quantile(law.ppf, law.isf) if old_style else _quantile(law.icdf, law.iccdf)

    def sample(rng: np.random.Generator, shape: Any) -> Floats:
        return law.rvs(size=shape, random_state=rng) if old_style else law.sample(shape, rng=rng)

    if -math.inf < low < 0 and -low < START_ROUND_OFF * law.median():
        low = 0.0
    if high == math.inf:
        logsf = _with_far_tail(logsf, law.logpdf, quantile)
    elif (last := _last_mass(law.logpdf, quantile, high)) < high:
        high = last
        logsf = _ended(logsf, last)
    return Distribution(id(law), low, high, logsf, law.logpdf, quantile, sample)


def mass_below_zero(law: Distribution) -> float:
    """The chance of a negative value."""
    with np.errstate(all="ignore"):
        return 0.0 - math.expm1(law.logsf(np.zeros(1))[0])


def above_zero(law: Distribution) -> Distribution:
    """The law, given that its value is positive."""
    log_share = math.log1p(-mass_below_zero(law))

    def sample(rng: np.random.Generator, shape: Any) -> Floats:
        values = np.array(law.sample(rng, shape))
        while (negative := values <= 0).any():
            values[negative] = law.sample(rng, (int(negative.sum()),))
        return values

    return replace(
        law,
        low=0.0,
        logsf=lambda x: np.where(x > 0, np.minimum(law.logsf(x) - log_share, 0), 0.0),
        logpdf=lambda x: np.where(x < 0, -np.inf, law.logpdf(x) - log_share),
        quantile=lambda level: np.maximum(law.quantile(level - log_share), 0),
        sample=sample,
    )


def _check_kind(law: Any, label: str, old_style: bool) -> None:
    """Refuse what is not a continuous distribution with its parameters and a density."""
    family = getattr(law, "dist", law)
    discrete = hasattr(family, "pmf") if old_style else has_base(law, "DiscreteDistribution")
    if discrete:
        raise ModelError(f"{label} is a discrete distribution. Use a continuous one, Fixed or Empirical.")
    if isinstance(law, type) or (old_style and family is law and law.numargs):
        raise ModelError(f"{label} is a distribution without parameters. Call it, as in stats.gamma(4, scale=0.5).")
    if old_style and _lacks_density(family):
        raise ModelError(f"{label} defines no density, and SciPy's stand-in is too noisy. Give its class a _pdf.")


def _support(law: Any, label: str) -> tuple[float, float]:
    try:
        with np.errstate(all="ignore"):
            low, high = law.support()
    except (TypeError, ValueError):
        low = high = math.nan
    if np.ndim(low) or np.ndim(high):
        raise ModelError(f"{label} has arrays as parameters. Give each type a distribution of its own.")
    if not low < high:
        raise ModelError(f"{label} has invalid parameters, such as a shape or scale that is not positive. Check them.")
    return float(low), float(high)


def _quantile(from_below: Function, from_above: Function) -> Function:
    """The age at each cumulative hazard, from whichever of SciPy's two inverses is exact there."""

    def quantile(level: Floats) -> Floats:
        early = level < 1
        result = np.empty(np.shape(level))
        # Some laws fail to converge on extreme quantiles, which serve only to place panels.
        with _FILTER_LOCK, warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=RuntimeWarning, module=r"scipy\.")
            if early.any():
                result[early] = from_below(-np.expm1(-level[early]))
            if not early.all():
                result[~early] = from_above(np.exp(-level[~early]))
        return result

    return quantile


def has_base(law: object, name: str) -> bool:
    """Whether its class derives from one of this name. Asking so does not import scipy.stats."""
    return any(base.__name__ == name for base in type(law).__mro__)


def _lacks_density(family: Any) -> bool:
    owners = {getattr(getattr(family, name, None), "__qualname__", "") for name in ("_pdf", "_logpdf")}
    return owners == {"rv_continuous._pdf", "rv_continuous._logpdf"}


def _new_style_logsf(law: Any) -> Function:
    """SciPy's own `logccdf` falls back on slow quadrature for many laws, and can crash for truncated ones."""
    if has_base(law, "TruncatedDistribution") and hasattr(law, "_dist"):
        return _truncated(_new_style_logsf(law._dist), *law.support())
    median = float(law.median())

    def logsf(x: Floats) -> Floats:
        flat = np.ravel(x)
        young = flat < median
        result = np.empty(flat.shape)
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
            if logpdf(np.array(middle)) > -np.inf:
                inside = middle
            else:
                outside = middle
    return roundest(inside, outside)


def _ended(logsf: Function, end: float) -> Function:
    return lambda x: np.where(x < end, logsf(x), -np.inf)


def _with_far_tail(logsf: Function, logpdf: Function, quantile: Function) -> Function:
    """Log-survival that switches to integrating the density where SciPy's own cancels or underflows."""
    t = np.arange(-48, 61) / 12
    nodes = np.exp(t - np.exp(-t))  # the double-exponential rule of Takahasi and Mori (1974), on (0, inf)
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
        result = np.full(np.shape(x), -np.inf)
        near = ~(x > last)
        if near.any():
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
    k = float(given[shape])
    loc = float(given["loc"])
    scale = float(given["scale"])
    if not (k > 0 and scale > 0 and math.isfinite(k + loc + scale)):
        return None
    family = FAMILIES[name]
    return Distribution(
        (name, k, loc, scale),
        loc,
        math.inf,
        lambda x: family.logsf(k, np.asarray(np.maximum(x - loc, 0) / scale)),
        lambda x: np.where(x < loc, -np.inf, family.logpdf(k, np.maximum(x - loc, 0) / scale) - math.log(scale)),
        lambda level: loc + scale * unit_quantile(name, k, np.asarray(level, dtype=float)),
        lambda rng, size: loc + scale * family.sample(k, rng, size),
        family.limit(k) / scale,
    )
