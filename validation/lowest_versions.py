"""Prints pip constraints that hold each dependency at its lower bound, for `make test-lowest`."""

import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    for requirement in project["dependencies"] + project["optional-dependencies"]["cluster"]:
        name, version = requirement.split(">=")
        print(f"{name.split('[')[0]}=={version}")
