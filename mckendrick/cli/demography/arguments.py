"""What is typed after ``project`` and ``life-table``, as the readers' keywords; and the readers' advice as options."""

import contextlib
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._util.checks import Floats, vector
from ..._util.errors import ModelError, suggest
from ...io.by_age.reading import Reading
from ..files import as_number, assignments
from ..report import Report

# A scenario multiplies these.
COMPONENTS = ("fertility", "mortality", "migration")
BASE_SCENARIO = "base"
MOST_SCENARIOS = 7
MOST_AGE_GROUPS = 1000


def typed(text: str) -> Any:
    """A number or a truth value if the text is one, and else the text."""
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            # Python takes "2017_2019" for a number, and "Nan" too.
            if re.fullmatch(r"[-+\d.eE]+", text):
                return kind(text)
    return {"true": True, "false": False}.get(text.casefold(), text)


def keywords(options: Mapping[str, Any], choose: Sequence[str] | None, reserved: Iterable[str]) -> dict[str, Any]:
    """The command's options that were given, joined with those of --choose."""
    chosen = assignments(choose, "--choose country=Niger")
    for name in chosen.keys() & set(reserved):
        raise ModelError(f'"{name}" has its own place in this command. See --help.')
    given = {name: value for name, value in options.items() if value is not None and value is not False}
    for name in chosen.keys() & given.keys():
        raise ModelError(f'"{name}" is given twice. Give it once.')
    return {name: typed(value) if isinstance(value, str) else value for name, value in (given | chosen).items()}


def years_of(text: str | None) -> Any:
    """One year, a period's label, or a range."""
    if text is None:
        return None
    if ":" not in text and text != "all":
        return typed(text)
    span = re.fullmatch(r"(\d{4}):(\d{4})", text)
    if not span or span[2] < span[1]:
        raise ModelError(f'--year is "{text}". Give one year, or the first and the last, as in 2020:2049.')
    return range(int(span[1]), int(span[2]) + 1)


def age_groups(text: str, oldest: float) -> Floats:
    """The lower bounds that --ages gives: a list of them, or one width for all groups up to `oldest`."""
    numbers = [as_number(each, "--ages") for each in text.split(",")]
    if len(numbers) > 1:
        bounds = np.union1d(0, vector(numbers, "--ages", rising=True))
    elif oldest / MOST_AGE_GROUPS <= numbers[0] < np.inf and numbers[0] > 0:
        bounds = (numbers[0] * np.arange(int(oldest / numbers[0] + 1e-9) + 1)).round(12)
    else:
        bounds = np.zeros(0)
    if not 0 < len(bounds) <= MOST_AGE_GROUPS + 1:
        raise ModelError(
            f'--ages is "{text[:40]}". Give a width, as in 5, or lower bounds, as in 0,15,65, for at most '
            f"{MOST_AGE_GROUPS} groups."
        )
    return bounds


def scenarios_of(texts: Sequence[str] | None) -> dict[str, dict[str, float]]:
    """Each scenario's factors, from texts such as "low:fertility=0.8,migration=0"."""
    scenarios: dict[str, dict[str, float]] = {}
    for text in texts or ():
        name, _, changes = text.rpartition(":")
        name = name.strip() or changes
        factors = assignments(changes.split(","), "--scenario low:fertility=0.8,migration=0")
        for component in factors.keys() - set(COMPONENTS):
            raise ModelError(f'--scenario cannot multiply "{component}". {suggest(component, COMPONENTS)}')
        if name in (*scenarios, BASE_SCENARIO):
            raise ModelError(f'There is already a scenario called "{name}". Give each a name of its own.')
        scenarios[name] = {component: as_number(factor, component) for component, factor in factors.items()}
    if len(scenarios) > MOST_SCENARIOS:
        raise ModelError(f"There are {len(scenarios)} scenarios, and the limit is {MOST_SCENARIOS}. Give fewer.")
    return scenarios


def as_options(message: str, own: Iterable[str]) -> str:
    """A message of the library, with its remedies spelled for a command that has options for the keywords `own`."""

    def spelled(found: re.Match) -> str:
        if found[1] not in own:
            return f"--choose {found[0]}"
        flag = "--" + found[1].replace("_", "-")
        return flag if found[2] else f"{flag} "

    message = re.sub(r"year=range\((\d+), (\d+)\)", lambda span: f"year={span[1]}:{int(span[2]) - 1}", message)
    return re.sub(r"(?<= )(?<!--choose )(?<!--scenario )([a-z][a-z_0-9]*)=(True)?", spelled, message)


def tell_readings(report: Report, readings: Iterable[Reading]) -> None:
    """Say what was taken from each file."""
    readings = list(readings)
    report.data["reading"] = report.reword("\n".join(map(str, readings)))
    report.data["tables"] = [reading.as_data() for reading in readings]
    report.say(*report.data["reading"].split("\n"))
