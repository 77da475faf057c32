import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from mckendrick import examples
from mckendrick.cli.app import app


class Shell:
    """The command line, in an empty folder."""

    def __call__(self, *arguments):
        return CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False)

    def model(self, text, name="m.toml"):
        """Save a model file, given as text or as the name of an example."""
        Path(name).write_text(examples.text(text) if text in examples.paths() else text, encoding="utf-8")
        return name

    def json(self, *arguments, status=0):
        result = self(*arguments, "--json")
        assert result.exit_code == status, result.stderr
        return json.loads(result.stdout, parse_constant=pytest.fail)

    def refusal(self, *arguments):
        """The one line that bad input brings."""
        result = self(*arguments)
        assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1), result.stderr
        return result.stderr


@pytest.fixture
def shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Shell()
