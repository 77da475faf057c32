"""The library's exceptions and warnings."""

import difflib
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from inspect import currentframe

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_muted: ContextVar[tuple[type[Warning], ...]] = ContextVar("muted", default=())

# Other words for the library's own, which no likeness of spelling would find.
SYNONYMS = {
    "death": ("mortality", "mortality_rate", "mu", "hazard", "survival", "lifespan", "apoptosis", "loss", "mx"),
    "fertility": ("fecundity", "birth", "births", "birth_rate", "natality", "maternity", "reproduction"),
    "division": ("proliferation", "mitosis", "cycle", "cycle_time", "cell_cycle", "growth", "doubling_time"),
    "immigration": ("migration", "arrivals", "influx", "recruitment"),
    "transition": ("mutation", "inheritance", "differentiation"),
    "offspring": ("daughters", "progeny"),
    "time": ("t",),
    "age": ("a", "tau"),
    "total": ("n",),
}


class ModelError(ValueError):
    """Bad input, input past a limit, or a question that does not apply. The message names the cause and a remedy.

    Examples
    --------
    >>> import mckendrick as mk
    >>> try:
    ...     mk.Model(death=-1)
    ... except mk.ModelError as error:
    ...     print("death" in str(error))
    True
    """


class NotApplicable(ModelError):
    """A sound model that this method cannot treat. The message says what to use instead."""


class NoGrowthRate(ModelError):
    """The population neither grows nor shrinks exponentially."""


class AccuracyWarning(UserWarning):
    """A tolerance was not met. The result's own error estimate says how near it came.

    Examples
    --------
    A script that must not go on with such a result can make the warning an exception.

    >>> import warnings
    >>> import mckendrick as mk
    >>> with warnings.catch_warnings(action="error", category=mk.AccuracyWarning):
    ...     run = mk.solve(mk.Model(division=1.0), 1, [1], rtol=1e-8)
    >>> run.total_error.item() < 1e-8
    True
    """


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Warn, pointing at the first caller outside this package."""
    if issubclass(category, _muted.get()):
        return
    frame = currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith((_PACKAGE, "<string>")):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def muted(category: type[Warning]) -> Iterator[None]:
    """Drop this library's warnings of a category inside the block. Unlike a filter, this leaves other threads alone."""
    token = _muted.set((*_muted.get(), category))
    try:
        yield
    finally:
        _muted.reset(token)


def suggest(name: object, known: Iterable[object], most: int = 12) -> str:
    """The sentence that follows "unknown name": the nearest known name, or the choices."""
    names = [str(each) for each in known]
    close = [word for word, others in SYNONYMS.items() if word in names and str(name).lower() in others]
    close += difflib.get_close_matches(str(name), names, n=1)
    if close:
        return f'Did you mean "{close[0]}"?'
    return f"Choose from: {', '.join(names[:most])}{', ...' if len(names) > most else ''}."
