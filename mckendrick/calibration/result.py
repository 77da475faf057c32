"""The result of a calibration as a Dataset, and the warnings that go with it."""

from typing import Any

import numpy as np
import xarray as xr

from .. import __version__
from .._util.checks import Floats
from .._util.errors import warn
from ..io.time_series.observations import TOTAL, Condition
from .likelihood import LOG_NOBODY
from .problem import Effort, Problem, read_off
from .profile import End
from .search import Fit

# Enough times for a smooth figure.
CURVE_POINTS = 101
# Starts that end within this much log-likelihood of the best have found the same fit.
SAME_FIT = 0.1


def as_dataset(problem: Problem, best: Fit, fits: list[Fit], ends: list[tuple[End, End]] | None) -> xr.Dataset:
    """Everything that `calibrate` returns. `ends` is None if no intervals were asked for."""
    observations = problem.observations
    log_predicted = problem.log_predicted(best.point, Effort.REPORTED)
    _warn_of_impossible(problem, log_predicted)
    parts = [_estimates(problem, best, ends), _measurements(problem, log_predicted), _curves(problem, best)]
    result = xr.merge(parts)

    fitted_numbers = len(problem.bounds) + len(problem.likelihood.groups)
    result["log_likelihood"] = -best.cost
    result["aic"] = 2 * (fitted_numbers + best.cost)
    result["start_log_likelihood"] = "start", [-fit.cost for fit in fits]
    for name in observations.conditions[0]:
        if name not in result.variables and name not in result.dims:
            held = np.array([condition[name] for condition in observations.conditions])
            result.coords[name] = "condition", held if held.dtype.kind in "iuf" else held.astype(str)

    result.attrs = {"notes": "\n".join(observations.notes), "source": f"mckendrick {__version__}"}
    if observations.time_unit:
        result.attrs["time_unit"] = observations.time_unit
    return result


def agreeing_starts(result: xr.Dataset) -> int:
    """How many starts reached the best fit."""
    return int((result["start_log_likelihood"] > result["log_likelihood"] - SAME_FIT).sum())


def _estimates(problem: Problem, best: Fit, ends: list[tuple[End, End]] | None) -> xr.Dataset:
    bounds = problem.bounds
    result = xr.Dataset({"estimate": ("parameter", bounds.values(best.point))}, {"parameter": bounds.names})
    if ends is None:
        return result
    result["low"] = "parameter", bounds.values(np.array([lower.position for lower, _ in ends]))
    result["high"] = "parameter", bounds.values(np.array([upper.position for _, upper in ends]))
    remarks = [", and ".join(end.remark for end in pair if end.remark) for pair in ends]
    result["identified"] = "parameter", [not remark for remark in remarks]
    result["remark"] = "parameter", remarks
    for name, remark in zip(bounds.names, remarks, strict=True):
        if remark:
            remedy = " Widen the bounds, or fit fewer parameters." if "bound" in remark else ""
            warn(f"The data do not fix {name}: {remark}.{remedy}", UserWarning)
    return result


def _measurements(problem: Problem, log_predicted: Floats) -> xr.Dataset:
    observations = problem.observations
    table = observations.table
    residuals = np.empty(len(table))
    sigmas = {}
    for name, group in problem.likelihood.groups.items():
        differences = group.residuals(log_predicted)
        sigmas[name] = group.sigma(differences)
        residuals[group.members] = np.where(group.censored, np.nan, differences / sigmas[name])
    with np.errstate(over="ignore"):
        fitted = np.exp(log_predicted)
    labels = np.array([_condition_name(condition) for condition in observations.conditions])
    by_observation: dict[str, Any] = {
        "observed_condition": labels[table["condition"].to_numpy()],
        "observed_series": [
            _series_name(problem, *each) for each in zip(table["is_share"], table["type"], strict=True)
        ],
        "observed_time": table["time"].to_numpy(),
        "observed": table["value"].to_numpy(),
        "censored": table["censored"].to_numpy(),
        "fitted": fitted,
        "residual": residuals,
    }
    result = xr.Dataset({name: ("observation", values) for name, values in by_observation.items()})
    result["noise"] = next(iter(sigmas.values()))
    if "shares" in sigmas:
        result["share_noise"] = sigmas["shares"]
    return result


def _curves(problem: Problem, best: Fit) -> xr.Dataset:
    """The fitted course of everything that was measured, in every condition."""
    observations = problem.observations
    table = observations.table
    series = sorted(set(zip(table["is_share"], table["type"], strict=True)))
    times = np.unique(np.linspace(table["time"].min(), table["time"].max(), CURVE_POINTS))
    curves = np.full((len(observations.conditions), len(series), len(times)), np.nan)
    for at, condition in enumerate(observations.conditions):
        # The model is known to work only over the times at which this condition was measured.
        measured = table["time"][table["condition"] == at]
        rows = np.flatnonzero((times >= measured.min()) & (times <= measured.max()))
        if not rows.size:
            continue
        arguments = problem.bounds.named(best.point) | condition
        log_sizes = problem.experiment.log_sizes(arguments, times[rows], Effort.REPORTED)
        for column, (is_share, whom) in enumerate(series):
            with np.errstate(over="ignore"):
                curves[at, column, rows] = np.exp(read_off(log_sizes, slice(None), whom, is_share))
    coords = {
        "condition": [_condition_name(condition) for condition in observations.conditions],
        "series": [_series_name(problem, *each) for each in series],
        "is_share": ("series", [bool(is_share) for is_share, _ in series]),
        "time": times,
    }
    return xr.Dataset({"curve": (("condition", "series", "time"), curves)}, coords)


def _condition_name(condition: Condition) -> str:
    parts = [
        f"{name} = {value:.12g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in condition.items()
    ]
    return ", ".join(parts) or "all"


def _series_name(problem: Problem, is_share: bool, whom: int) -> str:
    if whom == TOTAL:
        return "total"
    return f"{'share' if is_share else 'count'} of {problem.observations.types[whom]}"


def _warn_of_impossible(problem: Problem, log_predicted: Floats) -> None:
    """A positive count of a type that the model does not have then would pass for enormous noise in its log."""
    table = problem.observations.table
    is_relative = np.zeros(len(table), dtype=bool)
    for group in problem.likelihood.groups.values():
        is_relative[group.members] = group.scale.is_relative
    impossible = is_relative & (log_predicted <= LOG_NOBODY) & ~table["censored"]
    if impossible.any():
        at = int(impossible.to_numpy().argmax())
        warn(
            f"{problem.observations.place(at)}: the fitted model has nobody there, where {table['value'].iloc[at]:g} "
            "was measured. That spoils the fit. Check the initial population.",
            UserWarning,
        )
