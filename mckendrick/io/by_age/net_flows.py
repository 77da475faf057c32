"""Which way migrants move, and the net flow from a table's columns of arrivals, of departures or of their balance."""

import re

import numpy as np

from ..._util.checks import Floats
from ..._util.errors import ModelError
from ..tables.headers import listing, words
from .series import Series
from .terms import ARRIVALS, DEPARTURES, MIGRATION, NET, NET_DEPARTURES, flow_named, kind_of

_DIRECTION_SIGNS = {NET: 1, ARRIVALS: 1, NET_DEPARTURES: -1, DEPARTURES: -1}


def net_values(series: Series) -> tuple[str, Floats]:
    """Arrivals less departures, with the name of the column that shows their unit."""
    columns = series.of_chosen_sex(series.candidates, _is_of_migrants)
    flows = {name: flow_named(name) for name in columns}
    net = [name for name in columns if flows[name] in (NET, NET_DEPARTURES)]
    arriving = [name for name in columns if flows[name] == ARRIVALS]
    leaving = [name for name in columns if flows[name] == DEPARTURES]
    if not net and arriving and leaving:
        return arriving[0], _balance(series, arriving, leaving)
    named = [name for name in columns if kind_of(name) == MIGRATION]
    column = series.only(net or named or arriving or leaving or columns)
    values = _filled(series, column)
    flow = flows[column] or _flow_around(series, values)
    if flow == DEPARTURES:
        # Some tables write departures with a minus sign already.
        values = np.abs(values)
    if flow == ARRIVALS:
        series.reading.notes.append("These people arrive, and nobody leaves.")
    elif flow in (DEPARTURES, NET_DEPARTURES):
        series.reading.notes.append("These people leave.")
    return column, _DIRECTION_SIGNS[flow] * values


def _is_of_migrants(name: str) -> bool:
    return flow_named(name) is not None or kind_of(name) == MIGRATION


def _balance(series: Series, arriving: list[str], leaving: list[str]) -> Floats:
    if len(arriving) > 1 or len(leaving) > 1:
        raise ModelError(
            f"{series.sheet.name} has several columns of arrivals or of departures: {listing(arriving + leaving)}. "
            "Give a table with one of each, or with a column of net migration."
        )
    series.only(arriving)
    series.reading.column = f'{arriving[0]}" less "{leaving[0]}'
    return _filled(series, arriving[0]) - np.abs(_filled(series, leaving[0]))


def _flow_around(series: Series, values: Floats) -> str:
    """The flow of a column whose name gives none, from the rows' labels, the title or the file's name.

    The nearest counts. Values of both signs are a balance, whatever the title speaks of.
    """
    file_name = re.sub(r"\.\w+$", "", series.table.file_name)
    # In a sentence, "in" and "out" are mere prepositions.
    texts = [*reversed(series.sheet.title.split("\n")), file_name]
    flow = next(filter(None, (flow_named(text, in_prose=len(words(text)) > 1) for text in texts)), NET)
    has_both_signs = values.min() < 0 < values.max()
    return NET if has_both_signs and flow != NET_DEPARTURES else flow


def _filled(series: Series, column: str) -> Floats:
    values = series.sheet.numbers(column)
    problem = "is not a number of migrants or a rate. Write 0 where there are none."
    series.sheet.refuse(np.isnan(values), column, problem)
    return values
