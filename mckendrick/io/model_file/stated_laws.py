"""SciPy's continuous distributions, by name and by their own parameters or their mean and spread."""

import functools
import math
from collections.abc import Collection
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from ..._util.errors import ModelError, suggest
from .entry import Entry

SCIPY_NAMES = {
    "lognormal": "lognorm",
    "log-normal": "lognorm",
    "weibull": "weibull_min",
    "exponential": "expon",
    "normal": "norm",
    "inverse-gaussian": "invgauss",
}
# Parameters that SciPy lacks, and that mean the same thing in every textbook.
_TEXTBOOK = {"expon": ("rate",), "gamma": ("rate",), "lognorm": ("mu", "sigma", "median"), "uniform": ("low", "high")}
_SIGNED = ("loc", "mu", "low", "high")
# The keys from which SciPy's parameters have to be worked out.
_INDIRECT_PARAMETERS = ("mean", "cv", "sd", "high")
# Weibull shapes searched for a coefficient of variation, and the coefficients that lie safely between theirs.
_WEIBULL_SHAPES = (0.02, 1e4)
_WEIBULL_CVS = (2e-4, 1e12)
# The square of a coefficient of variation must fit in a double, and so must the exponential of a lognormal's mu.
_CVS = (1e-150, 1e150)
_LARGEST_LOG = 700.0


def read_distribution(entry: Entry, others: Collection[str] = ()) -> Any:
    """The frozen distribution that a table states. `others` are keys of the table that belong to the caller."""
    name = _family(entry["distribution"])
    shapes = shape_names(name)
    shape_keys = [*shapes, "shape"] if len(shapes) == 1 else shapes
    keys = [*shape_keys, "scale", "loc", "mean", "cv", "sd", *_TEXTBOOK.get(name, ())]
    given = {}
    for key, each in entry.table(["distribution", *keys, *others]).items():
        if key in keys:
            given[key] = each.number(signed=True, positive=key not in (*shape_keys, *_SIGNED))
    return entry.make(_frozen, name, tuple(given.items()))


def shape_names(name: str) -> list[str]:
    """SciPy's names for the shape parameters of a family."""
    return (getattr(stats, name).shapes or "").replace(",", " ").split()


def _family(entry: Entry) -> str:
    name = entry.text().strip().lower()
    name = SCIPY_NAMES.get(name, name)
    if not isinstance(vars(stats).get(name), stats.rv_continuous):
        known = [*SCIPY_NAMES, *(key for key, each in vars(stats).items() if isinstance(each, stats.rv_continuous))]
        hint = suggest(name, ["gamma", *known], most=7)
        entry.refuse(f"That is not a continuous distribution of scipy.stats. {hint}")
    return name


@functools.lru_cache(maxsize=256)
def _frozen(name: str, stated: tuple[tuple[str, float], ...]) -> Any:
    """Cached, because freezing is slow, and so that types with equal laws share one object."""
    shapes = shape_names(name)
    given = dict(stated)
    found: dict[str, float] = {}
    for key, value in stated:
        if key not in _INDIRECT_PARAMETERS:
            _put(found, *_in_scipys_terms(name, key, value), stated)
    if "high" in given:
        _put(found, "scale", given["high"] - found.get("loc", 0.0), stated)
    for key, value in _from_moments(name, given, found):
        _put(found, key, value, stated)
    if missing := [shape for shape in shapes if shape not in found]:
        wanted = "shape" if len(shapes) == 1 else missing[0]
        raise ModelError(f'the distribution needs "{wanted}". Its parameters are {", ".join(shapes)}, loc and scale.')
    values = [found.pop(shape) for shape in shapes]
    law = getattr(stats, name)(*values, **found)
    with np.errstate(all="ignore"):
        low, high = law.support()
    if not low < high:
        listed = ", ".join(f"{key} = {value:g}" for key, value in stated)
        raise ModelError(f"{listed} are not valid parameters. A shape or a width may need to be positive.")
    return law


def _in_scipys_terms(name: str, key: str, value: float) -> tuple[str, float]:
    """The name and value of SciPy's parameter for one that a textbook may name otherwise."""
    match key:
        case "mu" if name == "lognorm":
            return "scale", math.exp(min(value, _LARGEST_LOG))
        case "median":
            return "scale", value
        case "rate":
            return "scale", 1 / value
        case "low":
            return "loc", value
        case "shape" | "sigma":
            return shape_names(name)[0], value
        case _:
            return key, value


def _put(found: dict[str, float], key: str, value: float, stated: tuple[tuple[str, float], ...]) -> None:
    if key in found:
        raise ModelError(f"{', '.join(dict(stated))} fix the distribution twice over. Leave one out.")
    found[key] = value


def _from_moments(name: str, given: dict[str, float], found: dict[str, float]) -> list[tuple[str, float]]:
    """The parameters that a mean and a spread imply, beside those already `found`."""
    spreads = [key for key in ("cv", "sd") if key in given]
    if len(spreads) > 1 or (spreads and "mean" not in given):
        raise ModelError("give a mean with either cv or sd.")
    if "mean" not in given:
        return []
    loc = found.get("loc", 0.0)
    mean = given["mean"] - loc
    if mean <= 0:
        raise ModelError(f"the mean, {given['mean']:g}, must be above loc, {loc:g}.")

    shapes = shape_names(name)
    implied = []
    if spreads:
        sd = given["sd"] if "sd" in given else given["cv"] * given["mean"]
        if name == "norm":
            return [("loc", mean), ("scale", sd)]
        if name == "uniform":
            half_width = sd * math.sqrt(3)
            return [("loc", mean - half_width), ("scale", 2 * half_width)]
        shape = _shape_for(name, sd / mean)
        implied.append((shapes[0], shape))
    values = found | dict(implied)
    if any(shape not in values for shape in shapes):
        raise ModelError(f"a mean alone does not fix the distribution. Add cv, sd or {', '.join(shapes)}.")
    with np.errstate(all="ignore"):
        mean_at_unit_scale = float(getattr(stats, name).mean(*(values[shape] for shape in shapes)))
    if not 0 < mean_at_unit_scale < math.inf:
        raise ModelError("no scale gives this distribution that mean. Check its shape, or add sd.")
    return [*implied, ("scale", mean / mean_at_unit_scale)]


def _shape_for(name: str, cv: float) -> float:
    """The shape at which a family has this coefficient of variation."""
    if name not in ("gamma", "lognorm", "invgauss", "weibull_min"):
        raise ModelError(
            "cv and sd are for the gamma, lognormal, weibull, inverse-gaussian, uniform and normal distributions. "
            "Give this one's own parameters."
        )
    least, most = _WEIBULL_CVS if name == "weibull_min" else _CVS
    if not least < cv < most:
        raise ModelError(f"a coefficient of variation of {cv:g} is out of range. For no spread, use {{ fixed = age }}.")
    if name != "weibull_min":
        return {"gamma": cv**-2, "lognorm": math.sqrt(math.log1p(cv**2)), "invgauss": cv**2}[name]

    def excess(k: float) -> float:
        return special.gammaln(1 + 2 / k) - 2 * special.gammaln(1 + 1 / k) - math.log1p(cv**2)

    return optimize.brentq(excess, *_WEIBULL_SHAPES, xtol=1e-15, rtol=1e-15)
