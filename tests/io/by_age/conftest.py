import ast
import re
import warnings
from pathlib import Path

import pytest

import mckendrick as mk


@pytest.fixture(scope="session")
def cases():
    """Small files, made up after the forms of real ones."""
    return Path(__file__).parent / "cases"


@pytest.fixture
def saved(tmp_path):
    def save(rows, name="table.txt"):
        (path := tmp_path / name).write_text(rows.replace(" / ", "\n"), encoding="utf-8")
        return path

    return save


def first_advice(message):
    """The first option that a message spells out, as a keyword argument."""
    name, value = re.search(r' ([a-z_]+)=("[^"]*"|True|[\d.]*\d)', message).groups()
    return {name: ast.literal_eval(value)}


@pytest.fixture(scope="session")
def follow():
    """Call a reader as a user would who does what each error or warning says first, until none is left."""

    def call(read, *files, **options):
        for _ in range(8):
            try:
                with warnings.catch_warnings(action="error", category=UserWarning):
                    return read(*files, **options)
            except (mk.ModelError, UserWarning) as problem:
                advice = first_advice(str(problem))
                assert not advice.items() <= options.items(), f"The advice was followed already: {problem}"
                options |= advice
        pytest.fail(f"The advice does not end: {options}")

    return call
