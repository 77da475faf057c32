"""The path formulation of Sughiyama, Nakashima and Kobayashi, arXiv:1806.00213: growth as a property of lineages.

The growth rate by sampled paths starts in `weighted_paths.py`. From the top down, it goes through `pilot.py` (the
plan), `ensemble.py` and `strata.py` (walkers and their tally), `generation.py` (one life) and `spans.py` (one span of
age). `discount.py` turns the tally into a growth rate.

The growth rate as a maximum is in `variational.py`, on the rule of `quadrature.py`. The statistics of single lines are
in `forward.py`, `observed.py` and `rate_function.py`.

This route has a quadrature of its own, and finds Perron roots by another method than `renewal/` does. The routes check
each other, and a fault in shared code would move them all alike.
"""
