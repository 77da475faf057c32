"""The time-kill curves of N. gonorrhoeae under spectinomycin, fitted by the command line from the file as it is."""

import json
import subprocess
import sys
import tempfile

from mckendrick import examples

from ..paths import DATA

OPTIONS = ["--count", "CFU.per.ml", "--condition", "concentration=antibiotic.conc", "--limit", "100"]
# Computed without this library, from the closed form of the log of the count.
KNOWN = {"N0": 222_715, "growth": 0.69156, "emax": 9.2726, "ec50": 17.370, "hill": 2.5546}
KNOWN_SCORES = {"noise": 0.72770, "log_likelihood": -78.7882}
# The known values have five digits.
TOLERANCE = 1e-4
HEADER = ["", "known", "found", "95% interval"]


def measure():
    """The rows of the table, and whether every figure is the known one."""
    files = [examples.paths()["time-kill"], DATA / "time-kill" / "spectinomycin.txt"]
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "mckendrick", "calibrate", *files, *OPTIONS, "--out", out, "--json"]
        report = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    found = {each["parameter"]: each["estimate"] for each in report["parameters"]} | report
    intervals = {each["parameter"]: f"{each['low']:.6g} to {each['high']:.6g}" for each in report["parameters"]}
    known = KNOWN | KNOWN_SCORES
    rows = [[f"`{name}`", f"{value:g}", f"{found[name]:.6g}", intervals.get(name, "")] for name, value in known.items()]
    return rows, all(abs(found[name] / value - 1) < TOLERANCE for name, value in known.items())
