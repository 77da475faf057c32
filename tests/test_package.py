"""The package as users install and import it."""

import ast
import os
import shutil
import subprocess
import sys
import tomllib

import pytest

import mckendrick as mk
from validation.paths import ROOT


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_installed_outside_the_checkout(route, tmp_path):
    source, target = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "mckendrick", source / "mckendrick", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, source)
    if route == "wheel":
        python("-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, source)
        (package,) = tmp_path.glob("*.whl")
    else:
        if not shutil.which("git"):
            pytest.skip("git is not installed")
        git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
            subprocess.run([*git, *command], check=True, capture_output=True)
        package = f"git+{source.as_uri()}"
    python("-m", "pip", "install", "--no-deps", "--target", target, package)
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(target)}}
    assert python("-c", "import mckendrick; print(mckendrick.__file__)", **outside).startswith(str(target))
    (tmp_path / "m.toml").write_text(python(target / "bin" / "mckendrick", "example", "two-types", **outside))
    assert "0.2551936" in python(target / "bin" / "mckendrick", "run", "m.toml", "--out", "out", **outside)
    assert list(target.glob("mckendrick-*.dist-info/licenses/LICENSE"))
    assert {".csv", ".nc", ".png"} <= {file.suffix for file in (tmp_path / "out").iterdir()}


def test_a_growth_rate_loads_neither_matplotlib_nor_dask():
    code = "import sys, mckendrick as mk; mk.growth_rate(mk.Model(1.0), 'eigen'); print(*sys.modules)"
    loaded = set(python("-c", code).split())
    assert "scipy" in loaded
    assert not loaded & {"matplotlib", "dask", "distributed"}


def test_every_public_name_loads_and_is_documented():
    assert all(getattr(mk, name).__doc__ for name in mk.__all__)


def test_editors_see_every_public_name_where_it_is_defined():
    """They read the imports under TYPE_CHECKING, and never run `__getattr__`."""
    module = ast.parse((ROOT / "mckendrick" / "__init__.py").read_text())
    (block,) = (node for node in module.body if isinstance(node, ast.If))
    seen = {}
    exec(compile(ast.Module(block.body, []), "block", "exec"), {"__package__": "mckendrick"}, seen)
    assert seen == {name: getattr(mk, name) for name in dir(mk)}


def test_the_version_is_the_same_everywhere():
    assert tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"] == mk.__version__
    assert f"\nversion: {mk.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


@pytest.mark.parametrize(("typed", "completed"), [("ca", "calibrate"), ("sweep --ext", "--extinction")])
def test_the_shell_completes_commands_and_options(typed, completed):
    request = {"_MCKENDRICK_COMPLETE": "complete_bash", "COMP_WORDS": f"mckendrick {typed}"}
    request["COMP_CWORD"] = str(len(typed.split()))
    assert python("-m", "mckendrick", env=os.environ | request).split() == [completed]
