"""Measure speed and memory, and write the results into docs/benchmarks.md."""

import argparse
import os
import time
from importlib import import_module

from ..paths import FIGURES
from ..tables import publish

PARTS = ("precision", "speed", "scaling", "projection", "extinction", "py_pde", "cluster", "imports", "calibration")
PAGE = "benchmarks.md"


def main() -> None:
    """Run the parts that were asked for, or all."""
    parser = argparse.ArgumentParser(prog="python -m validation.benchmark", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="part", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--no-write", dest="write", action="store_false", help="only print the tables")
    given = parser.parse_args()
    for name in set(given.parts) - set(PARTS):
        parser.error(f'there is no part "{name}". Choose from: {", ".join(PARTS)}.')
    # Every solver gets one thread. This must come before NumPy is loaded.
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
    from .report import hardware

    publish(PAGE, "hardware", *hardware(), given.write)
    for part in given.parts or PARTS:
        print(f"Measuring: {part}\n", flush=True)
        started = time.perf_counter()
        report = import_module(f".{part}", __package__).report()
        for name, table in report.tables.items():
            publish(PAGE, name, *table, given.write)
        if given.write:
            for name, figure in report.figures.items():
                figure.savefig(FIGURES / name, dpi=100)
        print(f"That took {time.perf_counter() - started:.0f} s.\n")


if __name__ == "__main__":
    main()
