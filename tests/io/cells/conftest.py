import ast
import re
import warnings

import pytest

import mckendrick as mk


@pytest.fixture
def saved(tmp_path):
    """Save rows, written with " / " between them, and give the path."""

    def save(rows, name="cells.csv"):
        (tmp_path / name).write_text(rows.replace(" / ", "\n"), encoding="utf-8")
        return tmp_path / name

    return save


@pytest.fixture
def advice():
    """The sets of arguments that the reader's error or warnings offer, in their order."""
    value = r'(?:"[^"]*"|\{[^}]*\}|\[[^]]*\]|True|False)'

    def offered(path, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                mk.read_lifetimes(path, **options)
                message = " ".join(str(each.message) for each in caught)
            except mk.ModelError as error:
                message = str(error)
        runs = re.findall(rf"\w+={value}(?:, (?!fates)\w+={value})*", message)
        calls = [ast.parse(f"f({run})", mode="eval").body for run in runs]
        return [{each.arg: ast.literal_eval(each.value) for each in call.keywords} for call in calls]

    return offered
