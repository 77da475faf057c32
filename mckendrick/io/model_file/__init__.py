"""Model files: TOML that states a model, its initial population and its times. Nothing in one is run as code."""

from .document import ModelFile, read_model

__all__ = ["ModelFile", "read_model"]
