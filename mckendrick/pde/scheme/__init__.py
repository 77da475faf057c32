"""One upwind step, and the weights that it needs."""
