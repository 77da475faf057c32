"""The likelihood of measurements that are normal on some scale, of which some are known only to lie under a limit.

With residuals r on that scale, and z the limit less the prediction for each censored measurement, it is::

    -log L = sum of (r / sigma)^2 / 2 + log(sigma sqrt(2 pi))  -  sum of log Phi(z / sigma)

This is the model of Tobin, Econometrica 26 (1958), and method M3 of Beal, J. Pharmacokinet. Pharmacodyn. 28 (2001).
Counts have one sigma and shares another. Each is set to its best value for the predictions, so no search includes it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from .._util.checks import Floats, Ints, show
from .._util.errors import ModelError, suggest
from ..io.time_series.observations import Observations

# A prediction of nobody counts as the log of about the smallest double, so that the search can still compare points.
LOG_NOBODY = -700.0
# Censored measurements move the log of sigma by less than this from what the others alone give.
SIGMA_RANGE = 60.0


def _logit_from_log(log_share: Floats) -> Floats:
    log_share = np.minimum(log_share, -np.finfo(float).eps)
    return log_share - np.log(-np.expm1(log_share))


def _root_from_log(log_count: Floats) -> Floats:
    return np.exp(log_count / 2)


@dataclass(frozen=True)
class Scale:
    """A scale on which noise is normal: the maps to it from a value and from a value's log, and what it cannot take."""

    from_value: Callable[[Floats], Floats]
    from_log: Callable[[Floats], Floats]
    remedy: str = ""
    is_relative: bool = False


COUNT_SCALES = {
    "lognormal": Scale(
        np.log,
        np.asarray,
        'If it is under a limit of detection, give limit=. Otherwise use noise="sqrt" or "normal".',
        is_relative=True,
    ),
    "sqrt": Scale(np.sqrt, _root_from_log, 'Correct it, or use noise="normal".'),
    "normal": Scale(np.asarray, np.exp),
}
SHARE_SCALES = {
    "logit": Scale(
        special.logit, _logit_from_log, 'For shares of exactly 0 or 1, use share_noise="normal".', is_relative=True
    ),
    "normal": Scale(np.asarray, np.exp),
}


@dataclass(frozen=True)
class ObservedGroup:
    """Measurements that share one sigma: their indices, their values on the `scale`, and the least sigma allowed."""

    members: Ints
    scale: Scale
    values: Floats
    censored: np.ndarray
    least_sigma: float

    def residuals(self, log_predicted: Floats) -> Floats:
        """Each value, or limit, less its prediction."""
        return self.values - self.scale.from_log(np.maximum(log_predicted[self.members], LOG_NOBODY))

    def sigma(self, residuals: Floats) -> float:
        """The sigma of greatest likelihood."""
        seen = residuals[~self.censored]
        squares = seen @ seen + len(seen) * self.least_sigma**2
        uncensored = math.sqrt(squares / len(seen))
        if not self.censored.any() or not math.isfinite(uncensored):
            return uncensored

        def slope(log_ratio: float) -> float:
            sigma = uncensored * math.exp(log_ratio)
            margins = residuals[self.censored] / sigma
            mills_ratio = math.sqrt(2 / math.pi) / special.erfcx(-margins / math.sqrt(2))
            return len(seen) - squares / sigma**2 + margins @ mills_ratio

        return uncensored * math.exp(optimize.brentq(slope, -SIGMA_RANGE, SIGMA_RANGE, xtol=1e-10))


class Likelihood:
    """The likelihood of a table's measurements.

    Attributes
    ----------
    groups : dict
        The `ObservedGroup` of "counts", of "shares", or both.
    size : int
        The number of measurements that are not censored.
    """

    def __init__(self, observations: Observations, noise: str, share_noise: str, rtol: float) -> None:
        count_scale = _scale_named(noise, "noise", COUNT_SCALES)
        share_scale = _scale_named(share_noise, "share_noise", SHARE_SCALES)
        is_share = observations.table["is_share"].to_numpy()
        self.groups: dict[str, ObservedGroup] = {}
        if not is_share.all():
            self.groups["counts"] = _group(observations, np.flatnonzero(~is_share), count_scale, noise, rtol)
        if is_share.any():
            self.groups["shares"] = _group(observations, np.flatnonzero(is_share), share_scale, share_noise, rtol)
        self.size = int((~observations.table["censored"]).sum())

    def as_squares(self, log_predicted: Floats) -> Floats:
        """A vector whose sum of squares is (1 / L)^(2 / size), so that least squares maximise the likelihood.

        With one sigma and nothing censored, it is a constant times the residuals.
        """
        terms: list[Floats] = []
        log_sigmas = 0.0
        for group in self.groups.values():
            residuals = group.residuals(log_predicted)
            sigma = group.sigma(residuals)
            scores = residuals / sigma
            scores[group.censored] = -np.sqrt(-2 * special.log_ndtr(scores[group.censored]))
            seen = np.count_nonzero(~group.censored)
            terms.append(np.append(scores, math.sqrt(seen) * group.least_sigma / sigma))
            log_sigmas += seen * math.log(sigma * math.sqrt(2 * math.pi))
        scores = np.concatenate(terms)
        minus_log_likelihood = scores @ scores / 2 + log_sigmas
        return scores / np.linalg.norm(scores) * np.exp(minus_log_likelihood / self.size)

    def minus_log(self, squares: Floats) -> float:
        """-log L, from the vector that `as_squares` gave."""
        return self.size * math.log(np.linalg.norm(squares))


def _scale_named(name: str, argument: str, scales: dict[str, Scale]) -> Scale:
    if not isinstance(name, str) or name not in scales:
        raise ModelError(f"{argument} is {show(name)}. {suggest(name, scales)}")
    return scales[name]


def _group(observations: Observations, members: Ints, scale: Scale, name: str, rtol: float) -> ObservedGroup:
    measured = observations.table["value"].to_numpy()[members]
    censored = observations.table["censored"].to_numpy()[members]
    with np.errstate(all="ignore"):
        values = scale.from_value(measured)
    impossible = ~np.isfinite(values)
    if impossible.any():
        at = int(impossible.argmax())
        place = observations.place(members[at])
        raise ModelError(f"{place}: {measured[at]:g} cannot occur under {name} noise. {scale.remedy}")
    if censored.all():
        raise ModelError(f"Every count in {observations.name} is under the limit of detection. Check the limit.")
    # A fit closer than the solver's own error means nothing, and exact data would have an infinite likelihood.
    least_sigma = rtol if scale.is_relative else rtol * (np.abs(values).mean() or 1.0)
    return ObservedGroup(members, scale, values, censored, float(least_sigma))
