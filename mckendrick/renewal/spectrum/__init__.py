"""The eigenvalues beyond the growth rate: a search for the roots of det(I - M_alpha) in the complex plane."""
