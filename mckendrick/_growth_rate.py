"""The growth rate by each route, and the routes checked against each other."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ._util.checks import show, tolerance
from ._util.errors import ModelError, NoGrowthRate, NotApplicable, suggest, warn
from ._util.estimate import Estimate
from ._util.progress import report
from .initial_state import live_types
from .long_run.dominance import allowed_error, set_by_survivors
from .long_run.regime import constant_model, cycles, period_of
from .long_run.steady_decline import steady_decline
from .model.model import Model, life_cycle
from .model.schedule import Schedule, as_schedule
from .model.support import SPECIAL_INGREDIENTS, refuse_unsupported

# Each method's tolerance unless one is given. A sampled method then does a fixed amount of work.
RTOL_BY_METHOD = {
    "renewal": 1e-10,
    "eigen": 1e-8,
    "long-time": 1e-7,
    "variational": 1e-6,
    "paths": None,
    "cytometer": None,
}
# The special ingredients that each method can treat.
SUPPORTS: dict[str, tuple[str, ...]] = {
    "renewal": ("switching", "late switching"),
    "eigen": SPECIAL_INGREDIENTS,
    "long-time": SPECIAL_INGREDIENTS,
    "variational": ("switching", "late switching"),  # It says itself why it does not apply.
    "paths": ("switching", "late switching", "base", "varying inheritance"),
    "cytometer": ("switching", "late switching"),
}
# A finite chamber biases the cytometer, so it is not among the methods that must agree.
CHECKED = ("long-time", "eigen", "renewal", "paths", "variational")
# Two methods agree within this many of their errors: chance passes four standard errors once in about 3,600 runs,
# and a deterministic estimate is promised to within three times its error.
STANDARD_ERRORS = 4.0
BOUNDS = 3.0


def growth_rate(
    model: Model | Schedule,
    method: str = "renewal",
    initial: Any = None,
    rtol: float | None = None,
    seed: Any = None,
    *,
    executor: Any = None,
    capacity: int = 100,
    cells: int | None = None,
) -> Estimate:
    """The long-run exponential growth rate, lambda = lim log(total) / t. For periodic rates, the Floquet exponent.

    Parameters
    ----------
    model : Model or Schedule
    method : str
        ``"renewal"``: the alpha at which M_alpha has Perron root 1. ``"eigen"``: the Perron root of the upwind step.
        ``"long-time"``: the trend of the solver's time course. ``"paths"``: forward paths weighted by e^K.
        ``"variational"``: the maximum of growth minus I_F. ``"cytometer"``: cells washed out of a finite chamber.
        Periodic rates need ``"eigen"``, ``"long-time"`` or ``"paths"``.
    initial : population, optional
        Count only the types that this population can give rise to. By default all types count.
    rtol : float, optional
        The relative error allowed; a standard error for the sampled methods. `AccuracyWarning` says if it was missed.
    seed : int, optional
        For the sampled methods.
    executor : optional
        Where the sampled methods run their replicas, as for `sweep`.
    capacity, cells : int
        The cytometer's chamber size, and how many cells it follows.

    Returns
    -------
    Estimate
        Its `value` is lambda, and its `error` is absolute.

    Raises
    ------
    ModelError
        If the method does not apply, or the population has no exponential rate. The message says what to use.

    Examples
    --------
    >>> round(growth_rate(Model(division=1.0, death=0.3), method="eigen").value, 8)
    0.7
    """
    schedule = as_schedule(model)
    if not isinstance(method, str) or method not in RTOL_BY_METHOD:
        raise ModelError(f"method is {show(method)}. {suggest(method, RTOL_BY_METHOD)}")
    rtol = RTOL_BY_METHOD[method] if rtol is None else tolerance(rtol)
    what = f'growth_rate(method="{method}")'
    period = period_of(schedule, what)
    refuse_unsupported(schedule, what, SUPPORTS[method])
    live = live_types(schedule, initial)
    try:
        # Each route is imported when asked for, since together they take longer to load than most take to run.
        if method == "paths":
            from .paths.weighted_paths import paths_growth

            found = paths_growth(schedule, live, rtol, seed, executor)
        elif method == "cytometer":
            from .simulation.cytometer import cytometer_growth

            found = cytometer_growth(schedule, live, rtol, seed, executor, capacity, cells)
        else:
            found = _deterministic(schedule, method, live, period, rtol or 0.0)
    except NoGrowthRate as refusal:
        raise NoGrowthRate(f"{refusal}{_steady_decline_note(schedule, live)}") from None
    lives = [cycle.lives[at] for cycle in cycles(schedule) for at in live]
    if rtol and not found.error <= allowed_error(found.value, rtol, lives):
        warn(
            f"{method} reached an error of {found.error:.2g} in a growth rate of {found.value:.6g}, not rtol={rtol:g}."
        )
    return replace(found, value=float(found.value), error=float(found.error), time_unit=schedule.time_unit)


def cross_check(model: Model | Schedule, seed: Any = None, *, initial: Any = None) -> xr.Dataset:
    """The growth rate by every method that applies, and whether they agree within their errors.

    Parameters
    ----------
    model : Model or Schedule
    seed : int, optional
        For the sampled method.
    initial : population, optional
        As for `growth_rate`.

    Returns
    -------
    xarray.Dataset
        `growth_rate`, `error`, `sampled` (the error is a standard error), `seconds` and `agrees`, over `method`.
        Where methods conflict, those with the most conflicts are marked as not agreeing, until the rest are
        consistent. ``attrs["left_out"]`` has a line for each method that does not apply, with the reason.
        If only one method applies, or all take their number from the same place, a warning says that nothing was
        cross-checked, and ``attrs["not_checked"]`` holds its text. Otherwise that is empty.

    Examples
    --------
    >>> bool(cross_check(Model(division=1.0, death=0.3), seed=1).agrees.all())
    True
    """
    found: dict[str, Estimate] = {}
    seconds = []
    refusals: dict[str, ModelError] = {}
    for done, method in enumerate(CHECKED):
        report("Cross-check", done / len(CHECKED))
        started = time.perf_counter()
        try:
            found[method] = growth_rate(model, method, initial, seed=seed)
        except (NotApplicable, NoGrowthRate) as refusal:
            refusals[method] = refusal
        else:
            seconds.append(time.perf_counter() - started)
    report("Cross-check", 1)
    if not found:
        raise refusals["renewal"]
    estimates = list(found.values())
    # A method that finds no growth rate contradicts all that find one.
    contradicted = any(isinstance(refusal, NoGrowthRate) for refusal in refusals.values())
    not_checked = _why_not_checked(estimates)
    if not_checked:
        warn(not_checked, UserWarning)
    unit = as_schedule(model).time_unit
    rate = {"units": f"1/{unit or 'time'}"}
    variables = {
        "growth_rate": ("method", [each.value for each in estimates], rate | {"long_name": "growth rate"}),
        "error": ("method", [each.error for each in estimates], rate | {"long_name": "estimated absolute error"}),
        "sampled": ("method", [each.sampled for each in estimates]),
        "seconds": ("method", seconds, {"units": "s"}),
        "agrees": ("method", _agreement(estimates) & (not contradicted)),
    }
    left_out = "\n".join(f"{method}: {reason}" for method, reason in refusals.items())
    attrs = {"left_out": left_out, "not_checked": not_checked}
    if unit:
        attrs["time_unit"] = unit
    return xr.Dataset(variables, {"method": list(found)}, attrs)


def _why_not_checked(estimates: list[Estimate]) -> str:
    if len(estimates) == 1:
        return "Nothing was cross-checked: only one method applies."
    if all(map(set_by_survivors, estimates)):
        return (
            "Nothing was cross-checked: the growth rate is the rate at which the last survivors die off, and every "
            "method reads that one number from the same hazards. Compare it with the slope of log_total from solve."
        )
    return ""


def _steady_decline_note(schedule: Schedule, live: np.ndarray) -> str:
    """What a population with no growth rate in the limit does for as long as anyone could watch, if that is simple."""
    from .renewal.euler_lotka import renewal_growth

    try:
        cycle = life_cycle(constant_model(schedule, "A steady decline", SUPPORTS["renewal"]))
        found = steady_decline(cycle, live, lambda shortened: renewal_growth(shortened, live, 1e-10))
    except (NotApplicable, NoGrowthRate):
        return ""
    if found is None:
        return ""
    rate, fall = found
    unit = f" per {schedule.time_unit}" if schedule.time_unit else ""
    return f" Until it is below e^-{fall:g} of its size, though, it falls at the steady rate {rate:.9g}{unit}."


def _deterministic(schedule: Schedule, method: str, live: np.ndarray, period: float | None, rtol: float) -> Estimate:
    if period and method in ("eigen", "long-time"):
        from .pde.growth.floquet import floquet_growth

        return floquet_growth(schedule, live, period, rtol, method)
    model = constant_model(schedule, f'growth_rate(method="{method}")', SUPPORTS[method])
    if method == "eigen":
        from .pde.growth.eigen import eigen_growth

        return eigen_growth(model, live, rtol)
    if method == "long-time":
        from .pde.growth.long_time import long_time_growth

        return long_time_growth(model, live, rtol)
    if method == "renewal":
        from .renewal.euler_lotka import renewal_growth

        return renewal_growth(life_cycle(model), live, rtol)
    from .paths.variational import variational_growth

    return variational_growth(life_cycle(model), live, rtol)


def _agreement(estimates: list[Estimate]) -> np.ndarray:
    values = np.array([each.value for each in estimates])
    margins = np.array([each.error * (STANDARD_ERRORS if each.sampled else BOUNDS) for each in estimates])
    consistent = np.abs(values[:, None] - values) <= margins[:, None] + margins + 1e-14 * np.abs(values)
    # Drop the method that conflicts with most others until none conflict; all that tie go together.
    kept = np.ones(len(values), dtype=bool)
    while (conflicts := (~consistent & kept).sum(axis=1) * kept).any():
        kept &= conflicts < conflicts.max()
    return kept
