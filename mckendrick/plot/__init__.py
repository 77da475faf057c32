"""Figures of results. Each takes ``ax=``, draws on those axes or on new ones, and returns them.

Examples
--------
>>> import mckendrick as mk
>>> mk.plot.age_profile(mk.stable_state(mk.Model(division=1.0, time_unit="h"))).get_xlabel()
'age (h)'
"""

from .accuracy import convergence, cross_check
from .ages import age_profile, animate, pyramid
from .calibrations import calibration, residuals
from .census import population_pyramid
from .lifetime_fits import fit
from .lineages import intervals, response
from .over_time import lexis, time_course
from .roots import perron_root, spectrum
from .sweeps import sweep
from .trees import tree

__all__ = [
    "age_profile",
    "animate",
    "calibration",
    "convergence",
    "cross_check",
    "fit",
    "intervals",
    "lexis",
    "perron_root",
    "population_pyramid",
    "pyramid",
    "residuals",
    "response",
    "spectrum",
    "sweep",
    "time_course",
    "tree",
]
