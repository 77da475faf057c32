"""The growth rate from the upwind scheme: as an eigenvalue of its step, and as the trend of a long run."""
