"""The library's exceptions and warnings."""

import difflib
import os
import warnings
from collections.abc import Iterable
from inspect import currentframe

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class ModelError(ValueError):
    """Bad input. The message names the value and the remedy."""


class NotApplicable(ModelError):
    """A sound model that this method cannot treat. The message says what to use instead."""


class NoGrowthRate(ModelError):
    """The population neither grows nor shrinks exponentially."""


class AccuracyWarning(UserWarning):
    """A tolerance was not met. The result's own error estimate says how near it came."""


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Warn, pointing at the first caller outside this package."""
    frame, level = currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith((_PACKAGE, "<string>")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def suggest(name: object, known: Iterable[object], most: int = 12) -> str:
    """The sentence that follows "unknown name": the nearest known name, or the choices."""
    names = [str(each) for each in known]
    close = difflib.get_close_matches(str(name), names, n=1)
    if close:
        return f'Did you mean "{close[0]}"?'
    return f"Choose from: {', '.join(names[:most])}{', ...' if len(names) > most else ''}."
