"""Every command explains itself."""

import pytest
import typer
from typer.testing import CliRunner

from mckendrick.cli.app import app

COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_help_lists_every_option(name):
    shown = CliRunner().invoke(app, [name, "--help"], env={"COLUMNS": "250", "TERM": "dumb"})
    assert shown.exit_code == 0, shown.exception
    options = [each for each in COMMANDS[name].params if each.param_type_name == "option" and not each.hidden]
    assert f"{name} " in shown.output
    assert [each.opts[0] for each in options if each.opts[0] not in shown.output] == []
