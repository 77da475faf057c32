"""From tracked cells to a model, with its sampling uncertainty."""
