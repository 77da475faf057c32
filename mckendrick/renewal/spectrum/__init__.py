"""The roots of det(I - M_alpha) in the complex plane.

eigenvalues     the public call, which merges the searches of all classes of types
strips          one class's search, in upright strips from right to left
contour         counting and finding the roots in one strip
determinant     the function whose roots they are
continuation    the entries of M_alpha, also left of where their integrals converge
"""
