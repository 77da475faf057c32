"""The integrals over age for types that switch, whose survival is a matrix.

P(a)[y, x] is the chance that a newborn of type x is alive and of type y at age a. It solves
dP/da = G(a) P, where G holds the rates of switching off its diagonal and minus all rates of
leaving on it (Rogers, Introduction to Multiregional Mathematical Demography, 1975).

    linked_types        the types that switching links, with their rates and atoms
    panel_rates         G on the panels of a mesh
    galerkin            the solution within each panel
    propagators         that solution from each type, by two schemes
    matrix_transform    the panels joined up, as a transform with an error estimate
    matrix_tail         the closed form for ages at which no rate changes any more
    values_by_age       future births at any age, from the adjoint equation
"""

# The special ingredients that a call supports if it treats switching, for `constant_model`.
SWITCHING = ("switching", "late switching")
