"""Age-structured populations of several types: the McKendrick equation, solved to a tolerance and cross-checked."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

# The public names and their homes. Each is imported on first use, so that the command line starts at once.
_HOMES = {
    "AccuracyWarning": "_util.errors",
    "ModelError": "_util.errors",
    "Estimate": "_util.estimate",
    "Model": "model.model",
    "Empirical": "model.rates",
    "Fixed": "model.rates",
    "Pulse": "model.rates",
    "Rate": "model.rates",
    "Table": "model.rates",
    "Cohort": "model.initial",
    "Counts": "model.initial",
    "Drug": "model.drug",
    "Schedule": "model.schedule",
    "Add": "model.events",
    "Dilute": "model.events",
    "Kill": "model.events",
    "solve": "_solve",
    "extinction": "_extinction",
    "growth_rate": "_growth_rate",
    "cross_check": "_growth_rate",
    "life_table": "_life_table",
    "upwind_matrix": "pde.matrix",
    "observed_order": "_observed_order",
    "renewal_matrix": "renewal.renewal_matrix",
    "stable_state": "renewal.stable_state",
    "spectrum": "renewal.spectrum.eigenvalues",
    "retrospective": "renewal.retrospective",
    "retrospective_model": "renewal.retrospective",
    "response": "renewal.response",
    "gradient": "renewal.gradient",
    "sample_paths": "_simulate",
    "simulate": "_simulate",
    "rate_function": "paths.rate_function",
    "observed_response": "paths.observed",
    "read_lifetimes": "io.cells.lifetimes",
    "read_rates": "io.by_age.rates",
    "read_population": "io.by_age.population",
    "read_life_tables": "io.by_age.life_tables",
    "read_model": "io.model_file",
    "save_result": "io.results",
    "read_result": "io.results",
    "fit": "fitting.fit",
    "compare_fits": "fitting.fit",
    "bootstrap": "fitting.bootstrap",
    "sweep": "_sweep",
    "calibrate": "_calibrate",
}
__all__ = sorted(_HOMES)

# The same names, for editors and type checkers. A test keeps the two lists alike.
if TYPE_CHECKING:
    from . import plot as plot
    from ._calibrate import calibrate as calibrate
    from ._extinction import extinction as extinction
    from ._growth_rate import cross_check as cross_check
    from ._growth_rate import growth_rate as growth_rate
    from ._life_table import life_table as life_table
    from ._observed_order import observed_order as observed_order
    from ._simulate import sample_paths as sample_paths
    from ._simulate import simulate as simulate
    from ._solve import solve as solve
    from ._sweep import sweep as sweep
    from ._util.errors import AccuracyWarning as AccuracyWarning
    from ._util.errors import ModelError as ModelError
    from ._util.estimate import Estimate as Estimate
    from .fitting.bootstrap import bootstrap as bootstrap
    from .fitting.fit import compare_fits as compare_fits
    from .fitting.fit import fit as fit
    from .io.by_age.life_tables import read_life_tables as read_life_tables
    from .io.by_age.population import read_population as read_population
    from .io.by_age.rates import read_rates as read_rates
    from .io.cells.lifetimes import read_lifetimes as read_lifetimes
    from .io.model_file import read_model as read_model
    from .io.results import read_result as read_result
    from .io.results import save_result as save_result
    from .model.drug import Drug as Drug
    from .model.events import Add as Add
    from .model.events import Dilute as Dilute
    from .model.events import Kill as Kill
    from .model.initial import Cohort as Cohort
    from .model.initial import Counts as Counts
    from .model.model import Model as Model
    from .model.rates import Empirical as Empirical
    from .model.rates import Fixed as Fixed
    from .model.rates import Pulse as Pulse
    from .model.rates import Rate as Rate
    from .model.rates import Table as Table
    from .model.schedule import Schedule as Schedule
    from .paths.observed import observed_response as observed_response
    from .paths.rate_function import rate_function as rate_function
    from .pde.matrix import upwind_matrix as upwind_matrix
    from .renewal.gradient import gradient as gradient
    from .renewal.renewal_matrix import renewal_matrix as renewal_matrix
    from .renewal.response import response as response
    from .renewal.retrospective import retrospective as retrospective
    from .renewal.retrospective import retrospective_model as retrospective_model
    from .renewal.spectrum.eigenvalues import spectrum as spectrum
    from .renewal.stable_state import stable_state as stable_state


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module(".plot", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "plot"]
