"""The renewal route: the matrix M_alpha, and all that follows from it.

M_alpha(x | x') is the expected number of newborns of type x per newborn of type x', each
discounted by exp(-alpha a) for its mother's age a. The growth rate is the alpha at which its
Perron root is 1 (Sughiyama, Nakashima and Kobayashi, arXiv:1806.00213, appendix B).

    integrals/      the integrals over age, for one type at a time
    switching/      the same for types that switch, whose survival is a matrix
    birth_matrix    M_alpha, assembled from them
    euler_lotka     its root, the growth rate
    stable_mode     its vectors there, on which the public calls build
    spectrum/       its other roots, in the complex plane

This route has its own quadrature and its own Perron solver on purpose. It is cross-checked
against `pde` and `paths`, and a fault in code that they shared would pass that check unseen.
"""

import sys

from . import former_names

sys.modules[f"{__name__}.interval"] = former_names
sys.modules[f"{__name__}.profile"] = former_names
