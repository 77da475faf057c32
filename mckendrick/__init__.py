"""Age-structured populations of several types: the McKendrick equation, solved to a tolerance and cross-checked."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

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


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module(".plot", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "plot"]
