"""Runs workloads in fresh processes, with this checkout's library and with that of an earlier commit."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from mckendrick import __version__

from ..paths import ROOT
from .report import skipped, time_ratio

# The commit of the version whose solver extrapolated over second-order grids.
EARLIER = "31f9d39"
EARLIER_VERSION = "0.1.0"
# Processor time hardly depends on what a second core does, and the earlier library's slowest run takes minutes.
AT_ONCE = min(2, os.cpu_count() or 1)


@dataclass
class Measures:
    """The figures of each workload by name. If the earlier commit could not be had, `missing` says why."""

    now: dict[str, dict]
    earlier: dict[str, dict]
    missing: str

    def gain(self, what: str, name: str) -> list[str]:
        """The row of the earlier library's time over this one's."""
        what = f"{what}: {EARLIER_VERSION} / {__version__}"
        if self.missing:
            return skipped(what, self.missing)
        return time_ratio(what, self.earlier[name]["seconds"], self.now[name]["seconds"])


def measure(both: Sequence[str], only_now: Sequence[str] = ()) -> Measures:
    """Run some workloads with both libraries, and some more with this one."""
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(AT_ONCE) as pool:
        missing = unpack(EARLIER, Path(folder))
        earlier = {name: pool.submit(_run, name, Path(folder)) for name in both if not missing}
        now = {name: pool.submit(_run, name, ROOT) for name in (*both, *only_now)}
        return Measures(
            {name: job.result() for name, job in now.items()},
            {name: job.result() for name, job in earlier.items()},
            missing,
        )


def unpack(commit: str, folder: Path) -> str:
    """Put that commit's library in the folder. Gives the reason if that fails, and otherwise no text."""
    try:
        archive = subprocess.run(["git", "archive", commit, "mckendrick"], cwd=ROOT, capture_output=True, check=True)
    except FileNotFoundError:
        return "git is not installed"
    except subprocess.CalledProcessError:
        return f"`git archive` does not find commit {commit} here"
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return ""


def _run(name: str, folder: Path) -> dict:
    command = [sys.executable, "-m", f"{__package__}.workloads", name]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(ROOT)])}
    figures = json.loads(subprocess.check_output(command, cwd=folder, env=environment))
    if not Path(figures["library"]).resolve().is_relative_to(folder.resolve()):
        raise RuntimeError(f"{name} ran the library at {figures['library']}, not the one in {folder}.")
    return figures
