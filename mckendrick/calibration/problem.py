"""What is fitted: the parameters within their bounds, and the model's predictions at any point among them."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np
import xarray as xr

import mckendrick as mk

from .._util.checks import Floats, number, show
from .._util.errors import ModelError, suggest
from .._util.log_sums import safe_log
from .._util.parallel import own_warnings
from ..initial_state import founders_of
from ..io.time_series.observations import TOTAL, Condition, Observations
from ..model.rates import parameters as parameters_of
from ..model.rates import takes_any_name
from ..model.schedule import Schedule, as_schedule
from . import predictions
from .likelihood import Likelihood

# SciPy never steps right onto a bound. A coordinate this near to one is on it.
BOUND_ROUND_OFF = 1e-12


class Bounds:
    """The parameters' ranges. A point of the search has a coordinate from 0 to 1 for each.

    A coordinate is linear in the log of a parameter whose lower bound is positive, and otherwise in the parameter.
    """

    def __init__(self, parameters: Any) -> None:
        if not isinstance(parameters, Mapping) or not parameters:
            raise ModelError(
                f'parameters is {show(parameters)}. Give each one\'s bounds, as in {{"rate": (0.01, 10)}}.'
            )
        self.names = list(parameters)
        self.low, self.high = np.array([_read_range(name, each) for name, each in parameters.items()]).T
        self.is_logarithmic = self.low > 0
        self._origin = self._straightened(self.low)
        self._width = self._straightened(self.high) - self._origin

    def __len__(self) -> int:
        return len(self.names)

    def values(self, point: Floats) -> Floats:
        """The parameters at a point."""
        values = self._origin + point * self._width
        values[self.is_logarithmic] = np.exp(values[self.is_logarithmic])
        values = np.where(point < BOUND_ROUND_OFF, self.low, values)
        return np.where(point > 1 - BOUND_ROUND_OFF, self.high, values)

    def named(self, point: Floats) -> dict[str, float]:
        """The parameters at a point, as arguments of `build`."""
        return dict(zip(self.names, self.values(point).tolist(), strict=True))

    def point_near(self, guess: Mapping[str, float]) -> Floats:
        """The point within the bounds that is nearest to these values, and in the middle for those not given."""
        if not isinstance(guess, Mapping):
            raise ModelError(f"guess is {show(guess)}. Give a mapping from parameter to value.")
        values = self.values(np.full(len(self), 0.5))
        for name, value in guess.items():
            if name not in self.names:
                raise ModelError(
                    f"guess has {show(name)}, which is not among the parameters. {suggest(name, self.names)}"
                )
            values[self.names.index(name)] = number(value, f"The guess for {name}", signed=True)
        return (self._straightened(np.clip(values, self.low, self.high)) - self._origin) / self._width

    def steps(self, point: Floats, share: float) -> Floats:
        """The change in each coordinate that changes its parameter by this share, or a little if it is near zero."""
        sizes = np.where(self.is_logarithmic, 1.0, np.abs(self.values(point)) + self._width / 100)
        return np.minimum(share * sizes / self._width, 0.1)

    def margins(self) -> Floats:
        """The change in each coordinate that widens its range by a factor of e on a log scale, or else doubles it."""
        return np.where(self.is_logarithmic, 1 / self._width, 1.0)

    def _straightened(self, values: Floats) -> Floats:
        return np.log(values, out=values.copy(), where=self.is_logarithmic)


def _read_range(name: Any, stated: Any) -> tuple[float, float]:
    if not isinstance(name, str):
        raise ModelError(f"parameters has the name {show(name)}. Name each by the argument of build that it is.")
    if not isinstance(stated, list | tuple | np.ndarray) or np.shape(stated) != (2,):
        raise ModelError(f"The bounds of {name} are {show(stated)}. Give a pair, (low, high).")
    low = number(stated[0], f"The lower bound of {name}", signed=True)
    high = number(stated[1], f"The upper bound of {name}", signed=True)
    if not low < high:
        raise ModelError(
            f"The bounds of {name} are {low:g} and {high:g}. Give the lower first, or leave it out to fix it."
        )
    return low, high


class Effort(Enum):
    """How a prediction is made."""

    ROUGH = "on one grid, unchecked"
    CHECKED = "to the tolerance"
    REPORTED = "by solve itself, with its warnings"


@dataclass(frozen=True)
class Experiment:
    """The user's `build`, with the initial population for when it returns none.

    `effort_for_slopes` is what the finite differences of a search take, until its last steps.
    """

    build: Callable[..., Any]
    initial: Any
    rtol: float
    effort_for_slopes: Effort = Effort.ROUGH

    def set_up(self, arguments: Mapping[str, Any]) -> tuple[Schedule, Any]:
        """The model and its initial population."""
        built = self.build(**arguments)
        model, initial = built if isinstance(built, tuple) and len(built) == 2 else (built, self.initial)
        schedule = as_schedule(model)
        if initial is None:
            raise ModelError("There is no initial population. Give initial=, or let build return (model, initial).")
        return schedule, initial

    def log_sizes(self, arguments: Mapping[str, Any], times: Floats, effort: Effort) -> Floats:
        """The log of each type's number, and in the last column of the total, as (time, type + 1)."""
        schedule, initial = self.set_up(arguments)
        if effort is Effort.REPORTED or isinstance(initial, xr.Dataset):
            run = mk.solve(schedule, initial, times, self.rtol)
            return np.column_stack([safe_log(run["population"].values), run["log_total"].values])
        founders = founders_of(schedule, initial)
        return predictions.log_sizes(schedule, founders, times, self.rtol, one_pass=effort is Effort.ROUGH)


def read_off(log_sizes: Floats, rows: Any, types: Any, is_share: Any) -> Floats:
    """The log of the count or the share of these types, in these rows of `log_sizes`."""
    counts = log_sizes[rows, types]
    totals = log_sizes[rows, TOTAL]
    return counts - np.where(is_share & np.isfinite(totals), totals, 0.0)


class Problem:
    """The likelihood as a function of a point within the bounds."""

    def __init__(
        self, experiment: Experiment, bounds: Bounds, observations: Observations, likelihood: Likelihood
    ) -> None:
        self.experiment = experiment
        self.bounds = bounds
        self.observations = observations
        self.likelihood = likelihood
        self._types = observations.table["type"].to_numpy()
        self._is_share = observations.table["is_share"].to_numpy()
        self._runs = []
        for at, condition in enumerate(observations.conditions):
            members = np.flatnonzero(observations.table["condition"] == at)
            times, rows = np.unique(observations.table["time"].to_numpy()[members], return_inverse=True)
            self._runs.append((condition, members, times, rows))

    def log_predicted(self, point: Floats, effort: Effort) -> Floats:
        """The log of the model's value for each measurement."""
        parameters = self.bounds.named(point)
        result = np.empty(len(self._types))
        for condition, members, times, rows in self._runs:
            log_sizes = self.experiment.log_sizes(parameters | condition, times, effort)
            result[members] = read_off(log_sizes, rows, self._types[members], self._is_share[members])
        return result

    def squares(self, point: Floats, effort: Effort) -> Floats | None:
        """The vector whose sum of squares is least at the best fit, or None where the model fails."""
        try:
            return self.squares_or_error(point, effort)
        except Exception:  # The user's own code may fail in any way at an extreme point, and the search goes on.
            return None

    def squares_or_error(self, point: Floats, effort: Effort) -> Floats:
        """As `squares`, but a failure is raised. Warnings are dropped: those of the best fit are given at the end."""
        with own_warnings(), np.errstate(all="ignore"):
            squares = self.likelihood.as_squares(self.log_predicted(point, effort))
            if not np.isfinite(squares @ squares):
                raise ModelError("The predicted counts overflow.")
        return squares


def check_arguments(build: Callable[..., Any], fitted: Collection[str], conditions: Collection[str]) -> None:
    """Refuse a `build` that does not take just the parameters and the conditions."""
    taken = parameters_of(build)
    for name in [] if takes_any_name(build) else [*fitted, *conditions]:
        if name not in taken:
            raise ModelError(f"build has no argument {show(name)}. {suggest(name, taken)}")
    for name, is_required in taken.items():
        if is_required and name not in fitted and name not in conditions:
            raise ModelError(
                f"build needs {show(name)}, which is neither a parameter nor a condition. To fit it, give its bounds. "
                f'If a column holds it, name that, as in conditions={{"{name}": "COLUMN"}}.'
            )


def first_model(experiment: Experiment, bounds: Bounds, points: Floats, condition: Condition) -> Schedule:
    """The model in one condition, at the first of these points where it can be built."""
    failures = []
    for point in points:
        try:
            with own_warnings():
                return experiment.set_up(bounds.named(point) | condition)[0]
        except Exception as error:
            failures.append(error)
    raise fails_everywhere(bounds.named(points[0]) | condition, failures[0], len(points)) from failures[0]


def fails_everywhere(arguments: Mapping[str, Any], error: Exception, tried: int) -> ModelError:
    """The error for a model that works at none of the points tried."""
    where = ", ".join(
        f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={value!r}" for name, value in arguments.items()
    )
    cause = str(error) if isinstance(error, ModelError) else repr(error)
    return ModelError(f"The model fails at all {tried} points tried within the bounds. At {where}: {cause}")
