"""SciPy's continuous distributions, by name and by their own parameters or their mean and spread."""

import functools
import math
from collections.abc import Collection
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from ..._util.errors import ModelError, suggest
from .entry import Entry

ALIASES = {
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
# Weibull shapes searched for a coefficient of variation: they span about 1e-4 to 1e14.
_WEIBULL_SHAPES = (0.02, 1e4)


def read_distribution(entry: Entry, others: Collection[str] = ()) -> Any:
    """The frozen distribution that a table states. `others` are keys of the table that belong to the caller."""
    name = _family(entry["distribution"])
    shapes = shape_names(name)
    keys = [*shapes, *["shape"] * (len(shapes) == 1), "scale", "loc", "mean", "cv", "sd", *_TEXTBOOK.get(name, ())]
    given = {
        key: each.number(signed=True, positive=key not in (*shapes, "shape", *_SIGNED))
        for key, each in entry.table(["distribution", *keys, *others]).items()
        if key in keys
    }
    return entry.make(_frozen, name, tuple(given.items()))


def shape_names(name: str) -> list[str]:
    """SciPy's names for the shape parameters of a family."""
    return (getattr(stats, name).shapes or "").replace(",", " ").split()


def _family(entry: Entry) -> str:
    name = entry.text().strip().lower()
    name = ALIASES.get(name, name)
    if not isinstance(vars(stats).get(name), stats.rv_continuous):
        known = [*ALIASES, *(key for key, each in vars(stats).items() if isinstance(each, stats.rv_continuous))]
        hint = suggest(name, ["gamma", *known], most=7)
        entry.refuse(f"That is not a continuous distribution of scipy.stats. {hint}")
    return name


@functools.lru_cache(maxsize=256)
def _frozen(name: str, stated: tuple[tuple[str, float], ...]) -> Any:
    """Cached, because freezing is slow, and so that types with equal laws share one object."""
    family, shapes = getattr(stats, name), shape_names(name)
    found: dict[str, float] = {}
    for key, value in stated:
        if key in ("mean", "cv", "sd", "high"):
            continue
        if key == "mu" and name == "lognorm":
            key, value = "median", math.exp(min(value, 700))
        renamed = {"median": "scale", "rate": "scale", "low": "loc"}.get(key, key)
        _put(found, shapes[0] if key in ("shape", "sigma") else renamed, 1 / value if key == "rate" else value, stated)
    for key, value in _from_moments(name, dict(stated), found):
        _put(found, key, value, stated)
    if missing := [shape for shape in shapes if shape not in found]:
        wanted = "shape" if len(shapes) == 1 else missing[0]
        raise ModelError(f'the distribution needs "{wanted}". Its parameters are {", ".join(shapes)}, loc and scale.')
    values = [found.pop(shape) for shape in shapes]
    law = family(*values, **found)
    with np.errstate(all="ignore"):
        low, high = law.support()
    if not low < high:
        given = ", ".join(f"{key} = {value:g}" for key, value in stated)
        raise ModelError(f"{given} are not valid parameters. A shape or a width may need to be positive.")
    return law


def _put(found: dict[str, float], key: str, value: float, stated: tuple[tuple[str, float], ...]) -> None:
    if key in found:
        raise ModelError(f"{', '.join(dict(stated))} fix the distribution twice over. Leave one out.")
    found[key] = value


def _from_moments(name: str, given: dict[str, float], found: dict[str, float]) -> list[tuple[str, float]]:
    """The parameters that a mean, a spread or an upper end imply."""
    loc, shapes = found.get("loc", 0.0), shape_names(name)
    implied = [("scale", given["high"] - loc)] if "high" in given else []
    spreads = [given[key] * (given.get("mean", 1) if key == "cv" else 1) for key in ("cv", "sd") if key in given]
    if len(spreads) > 1 or (spreads and "mean" not in given):
        raise ModelError("give a mean with either cv or sd.")
    if "mean" not in given:
        return implied
    if (mean := given["mean"] - loc) <= 0:
        raise ModelError(f"the mean, {given['mean']:g}, must be above loc, {loc:g}.")
    if spreads and name in ("norm", "uniform"):
        half = spreads[0] * math.sqrt(3)
        centred = (mean, spreads[0]) if name == "norm" else (mean - half, 2 * half)
        return [*implied, *zip(("loc", "scale"), centred, strict=True)]
    if spreads:
        shape = _shape_for(name, spreads[0] / mean)
        implied.append((shapes[0], shape))
    values = found | dict(implied)
    if any(shape not in values for shape in shapes):
        raise ModelError(f"a mean alone does not fix the distribution. Add cv, sd or {', '.join(shapes)}.")
    with np.errstate(all="ignore"):
        unit = float(getattr(stats, name).mean(*(values[shape] for shape in shapes)))
    if not 0 < unit < math.inf:
        raise ModelError("no scale gives this distribution that mean. Check its shape, or add sd.")
    return [*implied, ("scale", mean / unit)]


def _shape_for(name: str, cv: float) -> float:
    """The shape at which a family has this coefficient of variation."""
    if name not in ("gamma", "lognorm", "invgauss", "weibull_min"):
        raise ModelError(
            "cv and sd are for the gamma, lognormal, weibull, inverse-gaussian, uniform and normal distributions. "
            "Give this one's own parameters."
        )
    if not 1e-150 < cv < 1e150 or (name == "weibull_min" and not 2e-4 < cv < 1e12):
        raise ModelError(f"a coefficient of variation of {cv:g} is out of range. For no spread, use {{ fixed = age }}.")
    if name != "weibull_min":
        return {"gamma": cv**-2, "lognorm": math.sqrt(math.log1p(cv**2)), "invgauss": cv**2}[name]

    def excess(k: float) -> float:
        return special.gammaln(1 + 2 / k) - 2 * special.gammaln(1 + 1 / k) - math.log1p(cv**2)

    return optimize.brentq(excess, *_WEIBULL_SHAPES, xtol=1e-15, rtol=1e-15)
