"""A table as columns whose bad values are reported by file, row and column."""

import re
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ..._util.checks import Floats, show
from ..._util.errors import ModelError, suggest
from ..text import from_text
from .headers import MISSING, UNITS, key, listing, tidy, without_unit
from .numerals import SECONDS, plain, seconds_in, shown_mark, value

# Enough to tell what kind of values a column holds.
_VALUES_SAMPLED = 20
_WITH_UNIT = re.compile(r"(.*\d) ?([a-z]+)")
_CLOCK = re.compile(r"\d:\d\d|\d[-/]\d\d?[-/]\d")
_TYPESET = str.maketrans("\u2018\u2019\u2010\u2011\u2013\u2014\u2212", "''-----")


@dataclass(frozen=True)
class Sheet:
    """A table whose index holds the rows' numbers in the file.

    Attributes
    ----------
    name, title : str
        The file, and the text above its header.
    mark : str or None
        The decimal mark, where it is stated or proved.
    commas_usual : bool
        Whether the separator is one that goes with decimal commas.
    code_page : str or None
        The encoding, if it was guessed.
    skipped : dict
        The number of rows that are not data, by reason.
    origin : (str, str) or None
        Where a wide table was stacked: the column of values, and the column that holds their headers in the file.
    """

    name: str
    frame: pd.DataFrame
    title: str = ""
    mark: str | None = None
    commas_usual: bool = False
    code_page: str | None = None
    skipped: dict[str, int] = field(default_factory=dict)
    origin: tuple[str, str] | None = None

    @property
    def columns(self) -> list[str]:
        """The columns' names."""
        return list(self.frame.columns)

    def rows(self, chosen: np.ndarray) -> "Sheet":
        """These rows alone."""
        return replace(self, frame=self.frame.iloc[chosen])

    def find(self, name: Any) -> str | None:
        """The one column of this name: as it is spelt, or else in any case and with any unit."""
        for form in (tidy, key, lambda each: without_unit(each)[0]):
            if len(found := [column for column in self.columns if form(column) == form(name)]) == 1:
                return found[0]
        return None

    def require(self, name: Any, argument: str) -> str:
        """The column that an argument names."""
        if (column := self.find(name)) is None:
            raise ModelError(f"{self.name} has no column {show(name)} for {argument}. {suggest(name, self.columns)}")
        return column

    def refuse(self, bad: np.ndarray, column: str, problem: str) -> None:
        """Report the first bad value, if there is one. `problem` follows the value."""
        if bad.any():
            self.fail(int(bad.argmax()), column, problem, int(bad.sum()) - 1)

    def fail(self, at: int, column: str, problem: str, others: int = 0) -> NoReturn:
        """Report the value at this position."""
        shown = _quoted(self.frame[column].iloc[at])
        if self.origin and column == self.origin[0]:
            column = self.frame[self.origin[1]].iloc[at]
        message = f'{self.name}, row {self.frame.index[at]}, column "{column}": {shown} {problem}'
        if others:
            message += f" The same holds for {others} more row{'s' * (others > 1)}."
        raise ModelError(message + self.encoding_hint([shown]))

    def encoding_hint(self, texts: list[str]) -> str:
        """A sentence to add to a message that quotes these texts, if they rest on a guess."""
        guessed = self.code_page and not "".join(texts).isascii()
        return f" The encoding was guessed as {self.code_page}. If that is wrong, pass encoding=." if guessed else ""

    def labels(self, column: str) -> pd.Categorical:
        """A column as tidy text, in the order of first appearance, with empty values missing."""
        codes, held = pd.factorize(self.frame[column])
        # Ids can be a million different texts, and nearly all are tidy as they stand.
        tidied = [each if type(each) is str and _is_tidy(each) else label(each) or None for each in held.tolist()]
        merged, names = pd.factorize(np.array(tidied, dtype=object))
        return pd.Categorical.from_codes(np.append(merged, -1)[codes], pd.Index(names, dtype=object))

    def numbers(self, column: str) -> Floats:
        """A column as finite numbers, with NaN for missing ones. Spans of time are in the column's `unit`."""
        series = self.frame[column]
        if series.dtype.kind in "iuf":
            result = series.to_numpy(dtype=float, na_value=np.nan)
        else:
            codes, held = pd.factorize(series)
            parse = self._parse_spans if self._holds_spans(column) else self._parse
            result = np.append(parse(held.tolist(), codes, column), np.nan)[codes]
        self.refuse(np.isinf(result), column, "is not finite. Give a number, or leave it empty.")
        return result

    def unit(self, column: str) -> str | None:
        """The unit of time in a column's name. Spans of time such as 21:30:00 are in hours if it gives none."""
        named = without_unit(column)[1]
        if named not in SECONDS and self._holds_spans(column):
            return "h"
        return named

    def _holds_spans(self, column: str) -> bool:
        """Whether any of a column's first values is a span of time."""
        if column not in self.frame or self.frame[column].dtype.kind in "iufb":
            return False
        first = self.frame[column].dropna().iloc[:_VALUES_SAMPLED]
        return any(seconds_in(each) is not None for each in first)

    def _parse_spans(self, held: list, codes: np.ndarray, column: str) -> Floats:
        """The distinct values `held` of a column of spans of time. `codes` gives each row's place among them."""
        seconds = [np.nan if label(each).casefold() in MISSING else seconds_in(each) for each in held]
        problem = "is not a span of time, as others in its column are. Write them all alike, as in 21:30:00."
        self.refuse(_by_row([each is None for each in seconds], codes), column, problem)
        return np.array(seconds, dtype=float) / SECONDS[self.unit(column) or "h"]

    def _parse(self, held: list, codes: np.ndarray, column: str) -> Floats:
        """The distinct values `held` of a column that is not all numbers. `codes` gives each row's place."""
        unit = self.unit(column)
        texts = ["" if _is_number(each) else _numeral(str(each), unit) for each in held]
        mark = shown_mark(texts) or self.mark
        if mark is None:
            problem = (
                'can be read with a decimal mark or as thousands. Pass decimal="." or decimal=",". The first reads '
                "1,234 and 1.234 as in English, and the second as in German."
            )
            self.refuse(_by_row([self._reads_both_ways(text) for text in texts], codes), column, problem)
        read = [each if _is_number(each) else _number(text, mark) for each, text in zip(held, texts, strict=True)]
        bad = _by_row([each is None for each in read], codes)
        if bad.any():
            remedy = "Correct it."
            if _CLOCK.search(texts[codes[bad.argmax()]]):
                remedy = "Give dates and clock times as plain numbers in one unit, or as hours:minutes:seconds."
            self.refuse(bad, column, f"is not a number{' with a decimal comma' * (mark == ',')}. {remedy}")
        return np.array(read, dtype=float)

    def _reads_both_ways(self, numeral: str) -> bool:
        """Only 1,234 and 1.234 can be read both ways, and the second only where decimal commas are usual."""
        has_doubtful_mark = "," in numeral or (self.commas_usual and "." in numeral)
        return has_doubtful_mark and None not in (value(numeral, "."), value(numeral, ","))


def _by_row(flags: list[bool], codes: np.ndarray) -> np.ndarray:
    """A flag for each row, from one for each distinct value. An empty value has the code -1, and no flag."""
    return np.array([*flags, False])[codes]


def _is_number(held: Any) -> bool:
    return type(held) in (int, float)


def _numeral(text: str, unit: str | None) -> str:
    """A plain numeral, without the column's own unit if that was typed beside it."""
    text = plain(text)
    typed = _WITH_UNIT.fullmatch(text)
    return typed[1] if typed and UNITS.get(typed[2], "") == unit else text


def _number(numeral: str, mark: str | None) -> float | None:
    return np.nan if numeral.casefold() in MISSING else value(numeral, mark or ".")


def _quoted(held: Any) -> str:
    if pd.isna(held):
        return "an empty value"
    return f"{held:.12g}" if isinstance(held, float) else show(held)


def _is_tidy(text: str) -> bool:
    return text.isascii() and text[:1].isalnum() and text[-1].isalnum()


def label(held: Any) -> str:
    """One value as text: 12.0 is "12", and a name that was kept from being a formula is itself again."""
    if isinstance(held, float):
        return f"{held:.15g}"
    return from_text(tidy(held))


def chosen_rows(sheet: Sheet, column: str, wanted: Any) -> np.ndarray:
    """Which rows hold this value, or any of a list of values, in any letter case."""
    labels = sheet.labels(column)
    found = []
    held = list(labels.categories)
    for each in wanted if isinstance(wanted, list | tuple | set | range) else [wanted]:
        if not (matches := [name for name in held if _comparable(name) == _comparable(each)]):
            raise ModelError(
                f'{sheet.name} has no row with {show(each)} in column "{column}". '
                f"It holds: {listing(held, 40) or 'nothing'}.{sheet.encoding_hint(held)}"
            )
        found += matches
    return np.asarray(labels.isin(found))


def _comparable(held: Any) -> str | float:
    """A label as a number, or as text whatever its case, spacing, apostrophes and dashes."""
    text = label(held)
    number = value(text.replace(",", "."), ".")
    return " ".join(text.translate(_TYPESET).casefold().split()) if number is None else number
