"""Every public docstring names its parameters, says what is returned, and has an example, which pytest runs."""

import inspect
import re

import pytest

import mckendrick as mk
from mckendrick.io.model_file.document import ModelFile
from mckendrick.lineage import Tree
from mckendrick.paths.lines import Paths

# Users get these from a call, and never construct them.
RETURNED = [ModelFile, Paths, Tree]


def public_callables():
    found = {name: getattr(mk, name) for name in mk.__all__}
    for owner in [*filter(inspect.isclass, found.values()), *RETURNED]:
        for name in vars(owner):
            if not name.startswith("_") and inspect.isroutine(getattr(owner, name)):
                found[f"{owner.__name__}.{name}"] = getattr(owner, name)
    return found | {f"plot.{name}": getattr(mk.plot, name) for name in mk.plot.__all__}


def section(text, title):
    match = re.search(rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)", text, flags=re.S | re.M)
    return match[1] if match else ""


def omissions(thing):
    """What the docstring of a function or a class lacks."""
    text = inspect.getdoc(thing) or ""
    lacking = [] if ">>>" in section(text, "Examples") else ["an example"]
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return lacking
    signature = inspect.signature(thing)
    entries = re.findall(r"^(\S.*?)(?: : .*)?$", section(text, "Parameters"), flags=re.M)
    listed = re.findall(r"\w+", " ".join(entries))
    # Model takes **unknown only to refuse a misspelt argument with a suggestion.
    lacking += [name for name in signature.parameters if name not in [*listed, "self", "unknown"]]
    returns_something = not inspect.isclass(thing) and signature.return_annotation not in (None, "None")
    if returns_something and not section(text, "Returns").strip():
        lacking.append("Returns")
    return lacking


@pytest.mark.parametrize("name", public_callables())
def test_docstring_is_complete(name):
    assert not omissions(public_callables()[name])


def test_omissions_are_found():
    def scaled(value, factor) -> float:
        """A value times a factor.

        Parameters
        ----------
        value : float
            It is multiplied by the factor.
        """

    assert omissions(scaled) == ["an example", "factor", "Returns"]
