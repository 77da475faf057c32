"""What holds for the tests and for the examples in docstrings alike."""

import sys

import pytest


@pytest.fixture(autouse=True)
def _close_figures():
    """An example that draws leaves its figure open, as it would for a user."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
