"""The semi-Markov matrix M_alpha and all that follows from it."""
