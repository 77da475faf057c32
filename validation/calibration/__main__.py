"""Run the studies of calibration, renew their tables in the manual, and exit with 1 if one misses its target."""

import argparse
import sys

from ..paths import FIGURES
from ..tables import publish
from . import au565, coverage, spectinomycin

STUDIES = ("spectinomycin", "coverage", "au565")
PAGE = "calibration.md"


def main():
    parser = argparse.ArgumentParser(prog="python -m validation.calibration", description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="study", help=f"any of {', '.join(STUDIES)}; by default all")
    parser.add_argument("--no-write", dest="write", action="store_false", help="only print the tables")
    given = parser.parse_args()
    for name in set(given.studies) - set(STUDIES):
        parser.error(f'there is no study "{name}". Choose from: {", ".join(STUDIES)}.')
    chosen = given.studies or STUDIES

    passed = True
    for name, study in (("spectinomycin", spectinomycin), ("coverage", coverage)):
        if name in chosen:
            rows, on_target = study.measure()
            publish(PAGE, name, study.HEADER, rows, given.write)
            passed &= on_target
    if "au565" in chosen:
        rows, estimates, figure = au565.measure()
        print(estimates, end="\n\n")
        publish(PAGE, "au565", au565.HEADER, rows, given.write)
        if given.write:
            figure.savefig(FIGURES / "au565.png", dpi=80)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
