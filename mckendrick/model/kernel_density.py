"""SciPy's `gaussian_kde` as a law of waiting times: a mixture of normal laws, truncated at zero."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from .._util.checks import Floats
from .._util.errors import ModelError, warn
from .distribution import Distribution, above_zero, has_base, mass_below_zero
from .piece import invert

# Truncating more than this share changes the law by more than a sample of a thousand could tell.
NOTICEABLE_SHARE = 1e-3
# Pairs of an age and a kernel that are held in memory at once.
PAIRS_AT_ONCE = 2**20


def is_kernel_density(value: object) -> bool:
    """Whether this is a `scipy.stats.gaussian_kde`."""
    return has_base(value, "gaussian_kde")


def kernel_law(kde: Any, label: str) -> Distribution:
    """The law whose density is `kde`, on positive ages."""
    if kde.d != 1:
        raise ModelError(f"{label} is a gaussian_kde of {kde.d} variables. Build it from one flat list of times.")
    centres, index = np.unique(kde.dataset[0].astype(float), return_inverse=True)
    shares = np.bincount(index, kde.weights)
    width = math.sqrt(kde.covariance[0, 0])

    def log_mean(log_kernel: Callable[[Floats], Floats], age: Floats) -> Floats:
        flat = np.ravel(age)
        batches = np.array_split(flat, flat.size * len(centres) // PAIRS_AT_ONCE + 1)
        logs = [special.logsumexp(log_kernel((each[:, None] - centres) / width), axis=1, b=shares) for each in batches]
        return np.concatenate(logs).reshape(np.shape(age))

    def logsf(age: Floats) -> Floats:
        return np.minimum(log_mean(lambda z: special.log_ndtr(-z), age), 0.0)

    whole = Distribution(
        key=id(kde),
        low=-math.inf,
        high=math.inf,
        logsf=logsf,
        logpdf=lambda age: log_mean(lambda z: -(z**2) / 2, age) - math.log(width * math.sqrt(2 * math.pi)),
        quantile=lambda level: invert(lambda age: -logsf(age), level),
        sample=lambda rng, shape: rng.normal(rng.choice(centres, shape, p=shares), width),
    )
    below = mass_below_zero(whole)
    if below > NOTICEABLE_SHARE:
        warn(
            f"{label} is a gaussian_kde with {below:.2g} of its mass at negative times, which is left out. "
            "Give it a smaller bw_method, or use Empirical(times) for the times as they are.",
            UserWarning,
        )
    return above_zero(whole)
