"""One of a model's files, with the options and selections that apply to it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..._util.checks import show
from ..._util.errors import ModelError
from ..tables.workbook import is_workbook
from .exposure import exposure_table
from .layouts import read_age_table
from .options import OPTION_NAMES, Options, advising, for_one_file
from .series import Series, one_series
from .table import AgeTable

# The starts of the options that are for one file alone. Men's files take the women's unless told otherwise.
PREFIXES = ("male_mortality_", "male_population_", "mortality_", "fertility_", "migration_", "population_")
# These say what one file's values are, so they have no meaning for all files at once.
_ONE_FILE_ONLY = ("column", "kind", "per")
# A workbook shows what it is in this many of its first bytes.
_SIGNATURE = 8


@dataclass(frozen=True)
class Source:
    """A table by age, from which series are drawn year by year and sex by sex.

    Attributes
    ----------
    prefix : str
        What its options start with, as in ``fertility_per``.
    table : AgeTable
        After the selections that hold for all years and sexes.
    exposure : AgeTable or None
        The people at risk, if they are in another file.
    sex : str or None
        The sex that was picked for this file alone.
    """

    prefix: str
    table: AgeTable
    options: Options
    exposure: AgeTable | None
    sex: Any = None

    @property
    def years(self) -> list[int]:
        """The years in which its periods start, unless one was picked for this file alone."""
        return [] if "year" in self.table.chosen else list(self.table.years)

    @contextmanager
    def series(self, year: Any, sex: Any, *, exactly: bool = True, insist: bool = False) -> Iterator[Series]:
        """One series to read within the block. Its errors, notes and warnings name this file's own options.

        Unless `exactly`, the year's period is the latest that starts no later. With `insist`, a table of another sex
        is refused.
        """
        with advising(self.prefix):
            table = self.table
            if year is not None and "year" not in table.chosen:
                if not exactly and self.years:
                    year = max((start for start in self.years if start <= year), default=year)
                table = table.select_offered({"year": year})
            table = table.for_sex(self.sex or sex, insist or self.sex is not None)
            series = one_series(table, self.options)
            yield series
        reading = series.reading
        reading.notes = [for_one_file(note, self.prefix) for note in reading.notes]
        reading.warnings = {subject: for_one_file(text, self.prefix) for subject, text in reading.warnings.items()}


def open_source(path: Any, options: Options, selections: Mapping[str, Any]) -> Source:
    """A file that is read on its own, so that its options have no prefix."""
    table = read_age_table(path, options)
    return Source("", table.select(selections), options, exposure_table(table, options))


class Settings:
    """The keywords of a call that reads several files. Each is an option or a selection, for one file or for all."""

    def __init__(self, keywords: Mapping[str, Any]) -> None:
        self._keywords = {name: value for name, value in keywords.items() if value is not None}
        self._unused = set(self._keywords)
        for name in _ONE_FILE_ONLY:
            if name in self._keywords:
                raise ModelError(f"{name} needs the name of its file, as in mortality_{name} or fertility_{name}.")

    @property
    def selections(self) -> dict[str, Any]:
        """The selections that hold for every file that offers them."""
        shared = self._starting("")
        return {name: wanted for name, wanted in shared.items() if name not in OPTION_NAMES}

    def open(self, path: Any, prefix: str, ages_needed: bool = True) -> Source:
        """Read one file with the keywords that apply to it."""
        shared = self._starting("")
        if not _is_workbook(path):
            shared.pop("sheet", None)
        own = self._starting(prefix.removeprefix("male_")) | self._starting(prefix)
        self._unused -= {start + name for name in own for start in (prefix, prefix.removeprefix("male_"))}
        stated = {name: value for name, value in (shared | own).items() if name in OPTION_NAMES}
        selections = {name: wanted for name, wanted in own.items() if name not in OPTION_NAMES}
        sex = selections.pop("sex", None)
        with advising(prefix):
            options = Options(**stated)
            table = read_age_table(path, options, ages_needed)
            offered = {name: each for name, each in self.selections.items() if table.takes(name, each)}
            self._unused -= {*stated, *offered}
            return Source(prefix, table.select(offered | selections), options, exposure_table(table, options), sex)

    def refuse_unused(self) -> None:
        """Refuse a keyword that no file took."""
        for name in sorted(self._unused):
            if name == "sheet":
                raise ModelError(
                    f"No file is a workbook, so none has a sheet {show(self._keywords[name])}. Leave it out."
                )
            if name in OPTION_NAMES or name.startswith(PREFIXES):
                raise ModelError(f"{name} is for a file that was not given. Leave it out.")
            raise ModelError(
                f"Neither table has a column {show(name)} to select by. Leave it out, or check its spelling."
            )

    def _starting(self, prefix: str) -> dict[str, Any]:
        """The keywords of one file without their prefix, or with an empty prefix those of all files."""
        if not prefix:
            return {name: value for name, value in self._keywords.items() if not name.startswith(PREFIXES)}
        return {name.removeprefix(prefix): value for name, value in self._keywords.items() if name.startswith(prefix)}


def _is_workbook(path: Any) -> bool:
    try:
        with Path(path).expanduser().open("rb") as file:
            return is_workbook(file.read(_SIGNATURE))
    except (TypeError, OSError):  # It is a DataFrame, or the reader will say what is wrong with the path.
        return False
