"""Exact solutions, and solutions to near round-off by other methods than the library's. Nothing here imports it."""

from .age_moments import AgeMoments, AgeProfile
from .characteristics import Band, band_totals, nicholson_blowflies, spawning_totals
from .numerics import integral, positive_expm, solve_ode
from .phases import Erlang
from .renewal_sums import atom_sums, gamma_sums, generations, levy_sums, lotka, steady_and_bump, uniform_sums
from .volterra import fertile_window_totals, smooth_division_totals

__all__ = [
    "AgeMoments",
    "AgeProfile",
    "Band",
    "Erlang",
    "atom_sums",
    "band_totals",
    "fertile_window_totals",
    "gamma_sums",
    "generations",
    "integral",
    "levy_sums",
    "lotka",
    "nicholson_blowflies",
    "positive_expm",
    "smooth_division_totals",
    "solve_ode",
    "spawning_totals",
    "steady_and_bump",
    "uniform_sums",
]
