"""What the user states: rates, models, initial populations and schedules."""

import sys

from .._util import errors, estimate

# Pickles name a class by its module, and older ones look for these two modules here.
sys.modules[f"{__name__}.errors"] = errors
sys.modules[f"{__name__}.estimate"] = estimate
