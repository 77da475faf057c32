"""The parts of `sweep`: its grid, the measuring of a point, and the table of results."""
