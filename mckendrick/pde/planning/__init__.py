"""What is decided before the first step: where a run is cut, and how wide its cells are."""
