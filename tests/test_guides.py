"""Each guide, followed from top to bottom in an empty folder, prints what it says."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

from mckendrick.cli.app import app
from validation.paths import DOCS

# The data files that each guide's reader is taken to have.
GUIDES = {
    "start.md": [],
    "tracks-to-forecast.md": ["trackers/trackmate_spots.csv", "trackers/trackmate_edges.csv"],
    "counts-to-doses.md": ["time-kill/spectinomycin.txt"],
    "tables-to-pyramid.md": ["wpp2019/mortality.csv", "wpp2019/fertility.csv", "wpp2019/population.csv"],
}
# The whole search, with its intervals, is tested with the command itself.
QUICKER = {"calibrate": ["--starts", "2", "--level", "0"]}


def run_commands(block):
    printed = ""
    for line in block.replace("\\\n", " ").splitlines():
        command, _, file = line.partition(" > ")
        program, *arguments = shlex.split(command)
        if program != "mckendrick":
            continue
        result = CliRunner().invoke(app, arguments + QUICKER.get(arguments[0], []), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        if file:
            Path(file).write_text(result.stdout, encoding="utf-8")
        printed += result.stdout
    return printed


@pytest.mark.parametrize("name", GUIDES)
def test_guide(name, request, tmp_path, monkeypatch, capsys):
    for file in GUIDES[name]:
        shutil.copy(request.getfixturevalue("data") / file, tmp_path)
    monkeypatch.chdir(tmp_path)
    page = (DOCS / name).read_text(encoding="utf-8")
    namespace = {}
    printed = ""
    for block in re.finditer(r"^```(\w+)\n(.*?)^```", page, flags=re.S | re.M):
        language, code = block.groups()
        claims = []
        if language == "sh":
            printed = run_commands(code)
        elif language == "toml":
            named_last = re.findall(r"`(\S+\.toml)`", page[: block.start()])[-1]
            Path(named_last).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, namespace)
            printed = capsys.readouterr().out
            claims = re.findall(r"# ([\d.]+)\.\.\.", code)
        else:
            claims = code.splitlines()
        for claim in claims:
            pattern = re.escape(" ".join(claim.split())).replace(re.escape("..."), r"\d*")
            assert re.search(pattern, " ".join(printed.split())), printed
