"""Figures of results. Each takes ``ax=``, draws on those axes or on new ones, and returns them.

Examples
--------
>>> import mckendrick as mk
>>> mk.plot.age_profile(mk.stable_state(mk.Model(division=1.0, time_unit="h"))).get_xlabel()
'age (h)'
"""

from .ages import age_profile, animate, pyramid
from .calibrations import calibration, residuals
from .checks import convergence, cross_check, fit
from .course import lexis, time_course
from .lineages import intervals, response, tree
from .maps import sweep
from .roots import perron_root, spectrum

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
    "pyramid",
    "residuals",
    "response",
    "spectrum",
    "sweep",
    "time_course",
    "tree",
]
