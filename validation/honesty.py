"""The honesty survey: true errors against tolerances and reported errors, over random models with exact solutions.

Run ``python -m validation.honesty --help``. It exits 1 if any answer failed, or was wrong without a warning.
With no options it rewrites its table in the manual.
"""

import argparse
import contextlib
import signal
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

import mckendrick as mk

from .random_models import BY_NAME, FAMILIES, draw, extinction
from .tables import publish

ROUTES = ("solve", "renewal", "eigen", "long-time", "extinction")
# The true error may be this many times the reported one.
LEEWAY = 3
# `solve` allows a type rarer than this share of the total the absolute error of one that is so rare.
RARE_SHARE = 1e-3
# Near and below the smallest normal double, a number has too few digits to be judged.
UNDERFLOW = 1e-300
MODELS_PER_FAMILY = 31
# Lower seeds are for finding faults and for tuning. The manual's table comes from seeds that served neither.
FIRST_SEED = 6000
# An answer that takes more processor seconds than this has failed. Only Unix can enforce that.
TIME_LIMIT = 60.0 if hasattr(signal, "SIGPROF") else None


@dataclass
class Verdict:
    """One answer: its true error as a share of the tolerance and of the reported error, round-off aside.

    If there was no answer, `failure` says why.
    """

    seed: int
    family: str
    route: str
    rtol: float = np.nan
    of_rtol: float = np.nan
    of_reported: float = np.nan
    warned: bool = False
    seconds: float = 0.0
    failure: str = ""

    @property
    def dishonest(self):
        """Whether the answer was wrong without a warning."""
        right = self.of_rtol <= 1 and self.of_reported <= LEEWAY
        return not (right or self.warned or self.failure)

    @property
    def passed(self):
        return not (self.dishonest or self.warned or self.failure)

    def __str__(self):
        which = f"{self.family}, seed {self.seed}, {self.route}, rtol {self.rtol:g}, {self.seconds:.2f} s"
        if self.failure:
            return f"FAILED {which}: {self.failure}"
        label = "WRONG " if self.dishonest else "right "
        if self.warned:
            label = "warned"
        return f"{label} {which}: error / rtol {self.of_rtol:.3g}, error / reported {self.of_reported:.3g}"


class OutOfTime(BaseException):
    """The time limit has passed. It is no `Exception`, which the library might take for a fault in a user's rate."""


@contextlib.contextmanager
def _limited_to(seconds):
    """Raise `OutOfTime` after this much processor time. A limit needs Unix and the main thread."""
    if seconds is None:
        yield
        return

    def interrupt(*_):
        raise OutOfTime(f"no answer within {seconds:g} s")

    earlier = signal.signal(signal.SIGPROF, interrupt)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, earlier)


def judge(seed, family, routes=ROUTES, time_limit=None):
    """The verdicts on one model's time course and growth rates."""
    try:
        case, rtol = draw(seed, family)
    except Exception as error:
        return [Verdict(seed, family.__name__, "model", failure=_described(error))]

    verdicts = []
    for route in routes:
        if not _can_judge(case, route):
            continue
        verdict = Verdict(seed, family.__name__, route, rtol)
        started = time.process_time()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("error", RuntimeWarning)
            warnings.simplefilter("always", mk.AccuracyWarning)
            try:
                with _limited_to(time_limit):
                    verdict.of_rtol, verdict.of_reported = _errors(case, rtol, route)
            except (Exception, OutOfTime) as error:
                verdict.failure = _described(error)
        verdict.seconds = time.process_time() - started
        verdict.warned = any(issubclass(each.category, mk.AccuracyWarning) for each in caught)
        verdicts.append(verdict)
    return verdicts


def _can_judge(case, route):
    """Whether the case holds the exact answer to what this route computes."""
    if isinstance(case, extinction.Case):
        return route == "extinction"
    return route == "solve" or (case.growth_rate is not None and route in case.methods)


def _described(error):
    return f"{type(error).__name__}: {error}"


def _errors(case, rtol, route):
    if route == "solve":
        return course_errors(case, mk.solve(case.model, case.initial, case.times, rtol), rtol)
    if route == "extinction":
        return extinction.errors(case, rtol)
    found = mk.growth_rate(case.model, route, rtol=rtol)
    error = max(abs(found.value - case.growth_rate) - case.round_off * abs(case.growth_rate), 0)
    return error / (rtol * abs(case.growth_rate)), error / (found.error + UNDERFLOW)


def course_errors(case, run, rtol):
    """The worst true error of the total and the types, over the tolerance and over the reported error.

    The tolerance spares a rare type, as `solve` says it does. The reported error must hold however rare the type is.
    """
    total = case.population.sum(axis=1, keepdims=True)
    exact = np.hstack([total, case.population])
    found = np.column_stack([run.total, run.population])
    if not (np.isfinite(found) & (found >= 0)).all():
        return np.inf, np.inf

    round_off = case.round_off * exact + case.floor * total + UNDERFLOW
    errors = np.maximum(np.abs(found - exact) - round_off, 0)
    allowed = rtol * np.maximum(exact, RARE_SHARE * total)
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        reported = np.column_stack([run.total_error, run.population_error]) * np.maximum(found, exact)
        of_rtol = np.where(errors > 0, errors / allowed, 0)
        of_reported = np.where(errors > 0, errors / reported, 0)
    return float(of_rtol.max()), float(of_reported.max())


HEADER = [
    "family",
    "answers",
    "failed",
    "warned",
    "wrong without a warning",
    "worst error / rtol",
    "worst error / reported",
    "median time, ms",
    "slowest twentieth from, ms",
    "slowest, s",
]


def _row(name, verdicts):
    answered = [each for each in verdicts if not each.failure]
    unwarned = [each for each in answered if not each.warned]
    median, slow = np.quantile([1000 * each.seconds for each in verdicts], [0.5, 0.95])
    return [
        name,
        len(verdicts),
        len(verdicts) - len(answered),
        len(answered) - len(unwarned),
        sum(each.dishonest for each in verdicts),
        f"{np.max([each.of_rtol for each in unwarned], initial=0):.2g}",
        f"{np.max([each.of_reported for each in answered], initial=0):.2g}",
        f"{median:.0f}",
        f"{slow:.0f}",
        f"{max(each.seconds for each in verdicts):.1f}",
    ]


def _table(verdicts, models):
    groups = {}
    for each in verdicts:
        groups.setdefault(each.family.replace("_", " "), []).append(each)
    for route in ROUTES:
        groups[f"all by `{route}`"] = [each for each in verdicts if each.route == route]
    groups[f"all {models} models"] = verdicts
    return [_row(name, group) for name, group in groups.items() if group]


def _families(name):
    """The family of this name, all those in the file of this name, or all."""
    found = [each for each in BY_NAME.values() if name in (each.__name__, each.__module__.rpartition(".")[2], "all")]
    if not found:
        raise argparse.ArgumentTypeError(f"{name} is no family or file of families. Choose from {', '.join(BY_NAME)}.")
    return found


def _options(arguments):
    parser = argparse.ArgumentParser(prog="python -m validation.honesty", description=__doc__)
    add = parser.add_argument
    everything = [FAMILIES, extinction.FAMILIES]
    add("--families", nargs="+", type=_families, default=everything, help="names of families or of their files, or all")
    add("--routes", nargs="+", choices=ROUTES, default=ROUTES)
    add("--seeds", type=int, default=MODELS_PER_FAMILY, help="how many models of each family")
    add("--first-seed", type=int, default=FIRST_SEED)
    add("--processes", type=int, help="one for each core by default")
    add("--time-limit", type=float, default=TIME_LIMIT, help="processor seconds for each answer (Unix only)")
    add("--verbose", action="store_true", help="print the right answers too")
    return parser.parse_args(arguments)


def main(arguments):
    options = _options(arguments)
    chosen = dict.fromkeys(family for group in options.families for family in group)
    seeds = [options.first_seed + number for _ in chosen for number in range(options.seeds)]
    families = [family for family in chosen for _ in range(options.seeds)]
    judge_one = partial(judge, routes=options.routes, time_limit=options.time_limit)

    verdicts = []
    with ProcessPoolExecutor(options.processes) as pool:
        run_all = map if options.processes == 1 else pool.map
        for some in run_all(judge_one, seeds, families):
            verdicts += some
            for each in some:
                if options.verbose or not each.passed:
                    print(each, flush=True)
    publish("validation.md", "honesty", HEADER, _table(verdicts, len(seeds)), write=not arguments)
    return any(each.dishonest or each.failure for each in verdicts)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
