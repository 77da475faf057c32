"""Age-structured populations of several types: the McKendrick equation, solved to a tolerance and cross-checked."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# The public names and their homes. Each is imported on first use, so that the command line starts at once.
_HOMES = {
    "AccuracyWarning": "model.errors",
    "ModelError": "model.errors",
    "Estimate": "model.estimate",
    "Model": "model.model",
    "Empirical": "model.rates",
    "Fixed": "model.rates",
    "Rate": "model.rates",
    "Table": "model.rates",
    "Cohort": "model.initial",
    "Counts": "model.initial",
    "Schedule": "model.schedule",
    "Add": "model.events",
    "Dilute": "model.events",
    "Kill": "model.events",
    "solve": "course",
    "growth_rate": "growth",
    "cross_check": "growth",
    "upwind_matrix": "pde.matrix",
    "observed_order": "order",
    "renewal_matrix": "renewal.matrix",
    "stable_state": "renewal.stable",
    "spectrum": "renewal.spectrum",
    "retrospective": "renewal.retrospective",
    "retrospective_model": "renewal.retrospective",
    "response": "renewal.response",
    "gradient": "renewal.gradient",
    "sample_paths": "lineage",
    "simulate": "lineage",
    "rate_function": "paths.rate_function",
    "observed_response": "paths.observed",
    "read_lifetimes": "io.cells.lifetimes",
    "read_rates": "io.by_age.rates",
    "read_population": "io.by_age.rates",
    "read_life_tables": "io.by_age.life_tables",
    "read_model": "io.model_file",
    "save_result": "io.results",
    "read_result": "io.results",
    "fit": "fitting.fit",
    "compare_fits": "fitting.fit",
    "bootstrap": "fitting.bootstrap",
    "sweep": "sweeping",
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
