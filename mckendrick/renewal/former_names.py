"""The names under which version 0.1.0 pickled the parts of a `retrospective_model`."""

from .integrals.by_age import PanelDensity as Running
from .interval_hazard import IntervalHazard as Interval

__all__ = ["Interval", "Running"]
