import subprocess
import sys
import warnings

import pytest
import typer

from mckendrick import examples
from mckendrick._util import progress, progress_bar
from mckendrick.cli import report


def loaded(*arguments):
    """The packages that a fresh Python imports."""
    done = subprocess.run([sys.executable, "-X", "importtime", *arguments], capture_output=True, text=True, check=True)
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}


def test_help_and_import_stay_light():
    assert loaded("-m", "mckendrick", "--help") & {"typer", "scipy", "numpy", "matplotlib"} == {"typer"}
    assert loaded("-c", "import mckendrick") & {"mckendrick", "matplotlib", "dask", "distributed"} == {"mckendrick"}


def test_examples_are_listed_and_printed(shell):
    assert [line.split()[0] for line in shell("example").stdout.splitlines()] == list(examples.paths())
    assert shell("example", "two-types").stdout == examples.text("two-types")
    assert 'Did you mean "two-types"' in shell.refusal("example", "two-type")


@pytest.mark.parametrize("command", [["run"], ["check"], ["rank"], ["sweep", "a=1,2"], ["fit"]])
def test_a_missing_or_binary_file_is_bad_input(shell, tmp_path, command):
    assert "none does not exist" in shell.refusal(command[0], "none", *command[1:], "--json")
    assert "folder" in shell.refusal(command[0], ".", *command[1:])
    (tmp_path / "image").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)))
    assert "not a text file" in shell.refusal(command[0], "image", *command[1:])
    assert [each.name for each in tmp_path.iterdir()] == ["image"]


def test_the_wrong_kind_of_file_is_sent_to_its_command(shell, tmp_path):
    (tmp_path / "rates.csv").write_text("age,mx\n0,0.01\n")
    assert "mckendrick fit" in shell.refusal("run", "rates.csv")
    assert "mckendrick project" in shell.refusal("fit", "rates.csv")
    assert "mckendrick run" in shell.refusal("fit", shell.model("two-types"))
    assert "mckendrick example two-types >" in shell.refusal("check", "two-types")


def test_names_do_not_steer_the_terminal(shell):
    model = shell.model('until = 1\ninitial = 1\ndivision = 1\ntypes = { "[red]a" = {}, "\\u001b[2Jb" = {} }')
    printed = shell("run", model).stdout
    assert "[red]a" in printed
    assert "\\x1b[2Jb" in printed
    assert "\x1b" not in printed


@pytest.mark.parametrize(("terminal", "patience", "shown"), [("1", -1, True), ("1", 60, False), ("0", -1, False)])
def test_long_work_on_a_terminal_shows_a_bar(capsys, monkeypatch, terminal, patience, shown):
    monkeypatch.setattr(report.Console, "is_terminal", terminal == "1")
    monkeypatch.setattr(progress_bar, "QUIET_SECONDS", patience)
    monkeypatch.setenv("TERM", "xterm")
    with report.reporting(True):
        progress.report("solving", 0.5)
    printed = capsys.readouterr()
    assert ("solving" in printed.err) == shown
    assert "solving" not in printed.out


def test_warnings_go_to_stderr_and_into_json(capsys):
    with report.reporting(True):
        warnings.warn("take care", stacklevel=1)
    printed = capsys.readouterr()
    assert (printed.err, '"take care"' in printed.out) == ("Warning: take care\n", True)


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt, 130), (ZeroDivisionError, 3), (MemoryError, 2)])
def test_no_failure_reads_as_a_disagreement(capsys, error, status):
    with pytest.raises(typer.Exit) as caught, report.reporting(False):
        raise error
    assert (caught.value.exit_code, capsys.readouterr().out) == (status, "")
