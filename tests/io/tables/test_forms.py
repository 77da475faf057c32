"""Every reader gives the clean file's result for each way in which people save a table."""

import codecs
import re

import openpyxl
import pytest

import mckendrick as mk

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*The encoding was guessed")

CELLS = [
    ["cell", "parent", "type", "birth_h", "end_h", "fate"],
    [1, None, "grün", 0, 1.5, "divided"],
    [2, 1, "grün", 1.5, 3.25, "divided"],
    [3, 1, "red", 1.5, 4.125, "died"],
    [4, 2, "red", 3.25, 1206.75, "censored"],
]
FLAGS = [["duration", "divided"], [38, 1], [44.5, 0], [1046.25, 1]]
ONE_COLUMN = [["generation_time_min"], [38], [44.5], [1046.25]]
FRAMES = [
    ["time_h", "track_id", "parent", "type"],
    *([time, 1, 0, "grün"] for time in (0, 0.5)),
    *([time, 2, 1, "grün"] for time in (1, 1.5, 2)),
    *([time, 3, 1, "red"] for time in (1, 1.5, 2, 2.5, 3)),
    *([time, track, 2, "red"] for time in (2.5, 3) for track in (4, 5)),
]
RATES = [
    ["country", "year", "age", "mx"],
    ["Perú", 2019, "0", 0.0512],
    ["Perú", 2019, "1-49", 0.002],
    ["Perú", 2019, "50+", 0.125],
    ["Chad", 2019, "0", 0.06],
    ["Chad", 2019, "1-49", 0.003],
    ["Chad", 2019, "50+", 0.135],
]
WIDE = [["age", 2018, 2019], [0, 12500.5, 13250.5], [5, 11000, 1200], [10, 950, 900]]
LIFE = [["x", "lx", "fertility"], [0, 1, 0], [1, 0.5, 1.25], [2, 0.25, 2.5], [3, 0.125, 0]]


def cells(path):
    found = mk.read_lifetimes(path)
    mothers = found.mother_type.dropna().tolist()
    return found.duration.tolist(), found.fate.tolist(), found.type.tolist(), mothers, found.attrs["time_unit"]


def rates(path):
    found = mk.read_rates(path, country="Perú", year=2019)
    return found.ages.tolist(), found.rates.tolist()


def population(path):
    found = mk.read_population(path, year=2019)
    return found.ages.tolist(), found.counts.tolist()


def life_tables(path):
    found = mk.read_life_tables(path, path, births="flow")
    return found.death.rates.round(6).tolist(), found.fertility.rates.tolist()


SAMPLES = {
    "cells": (
        CELLS,
        cells,
        ([1.75, 2.625, 1203.5], ["divided", "died", "censored"], ["grün", "red", "red"], ["grün"] * 3, "h"),
    ),
    "frames": (
        FRAMES,
        cells,
        ([1.5, 2, 0.5, 0.5], ["divided", *["censored"] * 3], ["grün", *["red"] * 3], ["grün"] * 4, "h"),
    ),
    "flags": (FLAGS, cells, ([38, 44.5, 1046.25], ["divided", "censored", "divided"], ["all"] * 3, [], None)),
    "one column": (ONE_COLUMN, cells, ([38, 44.5, 1046.25], ["divided"] * 3, ["all"] * 3, [], "min")),
    "rates": (RATES, rates, ([0, 1, 50], [0.0512, 0.002, 0.125])),
    "population": (WIDE, population, ([0, 5, 10, 15], [13250.5, 1200, 900])),
    "life tables": (LIFE, life_tables, ([0.693147] * 3, [0, 1.25, 2.5, 0])),
}


def text(rows, separator=",", *, decimal=".", empty="", field="{}", end="\n"):
    def written(each):
        return empty if each is None else str(each).replace(".", decimal) if isinstance(each, float) else str(each)

    return "".join(separator.join(field.format(written(each)) for each in row) + end for row in rows)


def recased(rows, change):
    """The header and the fates changed, but not the names of types."""
    fates = ("divided", "died", "censored")
    return [[change(str(each)) for each in rows[0]]] + [[change(v) if v in fates else v for v in r] for r in rows[1:]]


def grouped(rows, thousands, decimal):
    marks = str.maketrans({",": thousands, ".": decimal})
    return [[f"{each:,}".translate(marks) if isinstance(each, float) else each for each in row] for row in rows]


def padded(rows, title):
    return [[title] + [None] * (len(rows[0]) - 1), [None] * len(rows[0]), *rows]


FORMS = {
    "clean": text,
    "tabs": lambda rows: text(rows, "\t"),
    "bars": lambda rows: text(rows, "|"),
    "semicolons": lambda rows: text(rows, ";"),
    "semicolons, decimal commas": lambda rows: text(rows, ";", decimal=","),
    "tabs, decimal commas": lambda rows: text(rows, "\t", decimal=","),
    "quoted decimal commas": lambda rows: text(rows, decimal=",", field='"{}"'),
    "spaces": lambda rows: text(rows, " ", empty="NA"),
    "spaces, decimal commas": lambda rows: text(rows, "  ", decimal=",", empty="."),
    "aligned right": lambda rows: text(rows, " ", field="{:>20}"),
    "aligned left": lambda rows: text(rows, " ", field="{:<20}"),
    "markdown": lambda rows: text([rows[0], ["---"] * len(rows[0]), *rows[1:]], " | "),
    "utf-8 with a mark": lambda rows: text(rows).encode("utf-8-sig"),
    "utf-16, as Excel saves it": lambda rows: text(rows, "\t", end="\r\n").encode("utf-16"),
    "utf-16 big-endian": lambda rows: codecs.BOM_UTF16_BE + text(rows).encode("utf-16-be"),
    "utf-16 without a mark": lambda rows: text(rows).encode("utf-16-le"),
    "utf-32": lambda rows: text(rows).encode("utf-32"),
    "cp1252": lambda rows: text(rows).encode("cp1252"),
    "decomposed accents": lambda rows: text(rows).replace("ü", "u\u0308").replace("ú", "u\u0301"),
    "crlf": lambda rows: text(rows, end="\r\n"),
    "bare cr": lambda rows: text(rows, end="\r"),
    "doubled cr": lambda rows: text(rows, end="\r\r\n"),
    "no last line end": lambda rows: text(rows).rstrip(),
    "ctrl-z": lambda rows: text(rows) + "\x1a",
    "upper case": lambda rows: text(recased(rows, str.upper)),
    "title case": lambda rows: text(recased(rows, str.title)),
    "padding": lambda rows: text(rows, field=" {} "),
    "no-break padding": lambda rows: text(rows, field="{}\xa0"),
    "all quoted": lambda rows: text(rows, field='"{}"'),
    "trailing separators": lambda rows: text(rows, end=",,\n"),
    "empty first column": lambda rows: text([[None, *row] for row in rows], ";"),
    "index from pandas": lambda rows: text([[at - 1 if at else None, *row] for at, row in enumerate(rows)]),
    "row names from R": lambda rows: text([rows[0], *([f'"{n}"', *r] for n, r in enumerate(rows[1:], 1))], "\t"),
    "sep line": lambda rows: "sep=;\n" + text(rows, ";"),
    "title": lambda rows: "Cell lifetime and age data, by year; run 3\n\n" + text(rows),
    "title from a spreadsheet": lambda rows: text(padded(rows, "Experiment 12")),
    "title with spaced text": lambda rows: "Age and cell fate by year\n" + text(rows, " ", empty="NA"),
    "settings above": lambda rows: "Operator,someone\nTemperature,37\nFrames,120\n\n" + text(rows),
    "comments": lambda rows: "# made by a tracker, v2.1\n" + text(rows[:2]) + "# refocused, twice\n" + text(rows[2:]),
    "commented header": lambda rows: "# " + text(rows, " ", empty="nan"),
    "empty rows": lambda rows: "\n\n" + text(rows, end="\n\n"),
    "rows of separators": lambda rows: text([each for row in rows for each in (row, [None] * len(row))], ";"),
    "joined files": lambda rows: text(rows[:3]) + text([rows[0], *rows[3:]]),
    "note below": lambda rows: text(rows) + "\nSource: our own counts\n",
    "column of remarks": lambda rows: text([[*rows[0], "remark"], [*rows[1], '"dim,\nthen bright"'], *rows[2:]]),
    "reversed columns": lambda rows: text([row[::-1] for row in rows]),
    "thousands commas": lambda rows: text(grouped(rows, ",", "."), field='"{}"'),
    "thousands points": lambda rows: text(grouped(rows, ".", ","), ";"),
    "thousands spaces": lambda rows: text(grouped(rows, "\u202f", ","), ";"),
    "exponents": lambda rows: text([[f"{v:.6E}" if isinstance(v, float) else v for v in row] for row in rows]),
    "all at once": lambda rows: text(
        padded(recased(rows, str.upper), "Größe"), ";", decimal=",", field=" {} ", end="\r\n"
    ).encode("cp1252"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("sample", SAMPLES)
def test_text_forms(sample, form, tmp_path):
    rows, read, expected = SAMPLES[sample]
    content = FORMS[form](rows)
    (path := tmp_path / "table.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert read(path) == expected


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


BOOKS = {
    "clean": lambda rows: {"data": rows},
    "title, and a margin": lambda rows: {"data": [[None, *row] for row in padded(rows, "Table 1. Results")]},
    "numbers as text": lambda rows: {"data": [[each if each is None else str(each) for each in r] for r in rows]},
    "a sheet of notes first": lambda rows: {"about": [["Recorded in spring"]], "empty": [], "data": rows},
}


@pytest.mark.parametrize("form", BOOKS)
@pytest.mark.parametrize("sample", SAMPLES)
def test_workbook_forms(sample, form, tmp_path):
    rows, read, expected = SAMPLES[sample]
    assert read(workbook(tmp_path / "table.xlsx", **BOOKS[form](rows))) == expected


def test_several_sheets_are_listed(tmp_path):
    path = workbook(tmp_path / "table.xlsx", control=FLAGS, drug=ONE_COLUMN)
    with pytest.raises(mk.ModelError, match="several sheets: control, drug"):
        mk.read_lifetimes(path)
    assert mk.read_lifetimes(path, sheet="Drug").attrs["time_unit"] == "min"
    with pytest.raises(mk.ModelError, match='Did you mean "drug"'):
        mk.read_lifetimes(path, sheet="drugs")


@pytest.mark.parametrize("form", ["clean", "title", "empty rows", "bare cr", "spaces", "comments", "joined files"])
def test_a_bad_value_is_reported_with_its_file_row_and_column(form, tmp_path):
    content = FORMS[form]([*CELLS[:3], [3, 1, "red", 1.5, "4.1x", "died"], CELLS[4]])
    (path := tmp_path / "cells.csv").write_bytes(content.encode())
    row = next(at for at, line in enumerate(content.splitlines(), 1) if "4.1x" in line)
    with pytest.raises(mk.ModelError, match=re.escape(f"""{path}, row {row}, column "end_h": '4.1x' is not a num""")):
        mk.read_lifetimes(path)


@pytest.mark.parametrize("options", [{}, {"decimal": ","}])
@pytest.mark.parametrize(
    "rows",
    [
        [["duration"], [1.234], ["0,5"], [2.125]],
        [["duration", "size"], [1.234, "7,5"], [0.5, "7,25"], [2.125, 3]],
        [["Typed\nby hand"], ["duration", "remark"], [1.234, "dim,\nthen bright"], [], ["0,5"], [2.125]],
    ],
)
def test_the_numbers_of_a_workbook_stay_numbers_beside_decimal_commas(rows, options, tmp_path):
    found = mk.read_lifetimes(workbook(tmp_path / "table.xlsx", data=rows), **options)
    assert found.duration.tolist() == [1.234, 0.5, 2.125]


@pytest.mark.parametrize("number_format", ["[h]:mm:ss", "h:mm", "[mm]:ss"])
@pytest.mark.parametrize(("name", "unit", "per_hour"), [("duration", "h", 1), ("Duration (min)", "min", 60)])
def test_the_durations_of_a_workbook_are_read(number_format, name, unit, per_hour, tmp_path):
    book = openpyxl.Workbook()
    book.active.append([name])
    for row, hours in enumerate([21.5, 26.25, 0.5], 2):
        book.active.cell(row, 1, hours / 24).number_format = number_format
    book.save(tmp_path / "table.xlsx")
    found = mk.read_lifetimes(tmp_path / "table.xlsx")
    assert found.duration.tolist() == pytest.approx([21.5 * per_hour, 26.25 * per_hour, 0.5 * per_hour])
    assert found.attrs["time_unit"] == unit


@pytest.mark.parametrize(
    "content", ["duration\n21:30:00\n26:15:00\n", "id;birth;end\na;1:00:00;22:30:00\nb;0:05:00;26:20:00\n"]
)
def test_durations_as_a_spreadsheet_saves_them_in_text(content, tmp_path):
    (path := tmp_path / "cells.csv").write_text(content)
    found = mk.read_lifetimes(path)
    assert (found.duration.tolist(), found.attrs["time_unit"]) == ([21.5, 26.25], "h")
