"""Maximum likelihood for a model's parameters, from counts over time."""
