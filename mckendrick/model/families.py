"""The common families of waiting times at unit scale, straight from scipy.special."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._util.checks import Floats

# Log-survival below which a double is about to underflow.
UNDERFLOW = -660.0
# A gamma law of whole shape up to this has a finite sum for its survival, several times cheaper than the general form.
MOST_PHASES = 16


def _gamma_logsf(k: float, x: Floats) -> Floats:
    whole = k <= MOST_PHASES and k.is_integer()
    result = _erlang_logsf(int(k), x) if whole else np.array(np.log(special.gammaincc(k, x)))
    # Where survival is near 1, its logarithm is exact only if taken from the chance of the event.
    young = result > -1e-3 * (1 + whole * x)
    if young.any():
        result[young] = np.log1p(-special.gammainc(k, x[young]))
    if not whole and (lost := result < UNDERFLOW).any():
        far = x[lost]
        fraction = far + 61 - k
        for n in range(30, 0, -1):  # Legendre's continued fraction, from the bottom up (DLMF 8.9)
            fraction = far + 2 * n - 1 - k - n * (n - k) / fraction
        result[lost] = k * np.log(far) - far - special.gammaln(k) - np.log(fraction)
    return result


def _erlang_logsf(k: int, x: Floats) -> Floats:
    """log(1 + x + ... + x^(k-1) / (k-1)!) - x. Past the cap, the log is lost in the round-off of x."""
    capped = np.minimum(x, 1e18)
    series = np.full(x.shape, 1 / math.factorial(k - 1))
    for n in range(k - 2, -1, -1):
        series *= capped
        series += 1 / math.factorial(n)
    return np.asarray(np.log(series) - x)


def _gamma_quantile(k: float, level: Floats) -> Floats:
    early = level < 1
    result = np.empty(np.shape(level))
    result[early] = special.gammaincinv(k, -np.expm1(-level[early]))
    result[~early] = special.gammainccinv(k, np.exp(-level[~early]))
    return result


class Formulas(NamedTuple):
    """A family at unit scale. Each function takes the shape k first."""

    logsf: Callable[[float, Floats], Floats]
    logpdf: Callable[[float, Floats], Floats]
    quantile: Callable[[float, Floats], Floats]  # of minus the log-survival
    sample: Callable[[float, np.random.Generator, Any], Floats]
    limit: Callable[[float], float]  # of the hazard


FAMILIES = {
    "gamma": Formulas(
        _gamma_logsf,
        lambda k, x: special.xlogy(k - 1, x) - x - special.gammaln(k),
        _gamma_quantile,
        lambda k, rng, shape: rng.standard_gamma(k, shape),
        lambda k: 1.0,
    ),
    "weibull_min": Formulas(
        lambda k, x: -(x**k),
        lambda k, x: np.log(k) + special.xlogy(k - 1, x) - x**k,
        lambda k, level: level ** (1 / k),
        lambda k, rng, shape: rng.weibull(k, shape),
        lambda k: math.inf if k > 1 else float(k == 1),
    ),
    "lognorm": Formulas(
        lambda k, x: special.log_ndtr(-np.log(x) / k),
        lambda k, x: np.where(x > 0, -((np.log(x) / k) ** 2) / 2 - np.log(k * x * math.sqrt(2 * math.pi)), -np.inf),
        lambda k, level: np.exp(-k * special.ndtri_exp(-level)),
        lambda k, rng, shape: rng.lognormal(0, k, shape),
        lambda k: 0.0,
    ),
}
# Up to this many quantiles are worth remembering. Types and parameter sweeps often differ in scale alone.
FEW_QUANTILES = 32
ALIASES = {"erlang": "gamma", "expon": "weibull_min"}


def unit_quantile(name: str, k: float, level: Floats) -> Floats:
    """A family's quantiles at unit scale. The result must not be changed."""
    if level.ndim != 1 or level.size > FEW_QUANTILES:
        return FAMILIES[name].quantile(k, level)
    return _remembered_quantile(name, k, level.tobytes())


@lru_cache(maxsize=256)
def _remembered_quantile(name: str, k: float, level: bytes) -> Floats:
    return FAMILIES[name].quantile(k, np.frombuffer(level))
