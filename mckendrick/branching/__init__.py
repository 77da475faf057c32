"""The backward equation of the branching process, which gives the chance of extinction.

Let u(t, a) be the chance that an individual aged a at time t, or one of her descendants, is alive at the census, and
s(t) = u(t, 0) that of a newborn. Along her life,

    -(d/dt + d/da) u = division (G(s) - u) - loss u + fertility s (1 - u) + switching (u' - u)

where G(s) is the chance that the line of at least one daughter lasts, and u' is u for the type that she switches to.
Given s this is linear in u, so a life is followed by quadrature (`lifelines`). That leaves an integral equation for s,
which is solved by collocation on panels of time, going back from the census (`march`).

Arrays of chances have a last axis of two, for a line that lasts and one that ends. They add up to 1, but each is
computed as a sum of positive terms, so that each is accurate in relative terms however small it is.

References
----------
T. E. Harris, The Theory of Branching Processes (1963), chapter VI.
P. Jagers, Branching Processes with Biological Applications (1975), chapter 6.
H. Brunner, Collocation Methods for Volterra Integral and Related Functional Differential Equations (2004).
"""
