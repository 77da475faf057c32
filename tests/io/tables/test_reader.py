"""Files that cannot be read get a message that names the cause."""

import contextlib
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mckendrick as mk


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"\n ,,\n", "is empty"),
        (b"duration,fate\n", "no rows of data"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), r"old \.xls"),
        (b"PK\x03\x04 cut short", r"not a readable \.xlsx"),
        (b'duration,type\n1,a\n2,"b\n3,c\n', "row 3: a quotation mark is never closed"),
        (b"duration,divided\n1,1\n2,5,1\n3,0\n", "row 3 has 3 values for 2 columns"),
        (b"duration,divided\n" + b"1,1\n" * 400 + b"2,5,1\n", "row 402 has 3 values for 2 columns"),
        (b"birth end divided\n10 200 1\n3 1\n4 50 0\n", "row 3 has 2 values for 3 columns"),
        (b"duration\tdivided\n1,234\t1\n2,500\t1\n", "row 2.*decimal mark or as thousands"),
        (b"duration;divided\n1.234;1\n2.500;1\n", "row 2.*decimal mark or as thousands"),
        (b"duration;divided\n1,5;1\n2.5;1\n", "is not a number"),
        (b"duration\n1\ninf\n", "row 3.*not finite"),
        (b"duration\n1\n#DIV/0!\n", "row 3.*not a number"),
        (b"my times\n1.5x\n2\n3\n", "row 2.*not a number"),
        (b"duration,duration\n1,2\n", "several columns"),
        (b"cell duration\na 1.5\nb 2.5x\n", "row 3.*not a number"),
    ],
)
def test_refusals(content, cause, tmp_path):
    (path := tmp_path / "cells.csv").write_bytes(content)
    with pytest.raises(mk.ModelError, match=cause) as caught:
        mk.read_lifetimes(path)
    assert "cells.csv" in str(caught.value)


def test_paths_that_are_not_files(tmp_path):
    for path, cause in [(tmp_path / "absent.csv", "does not exist"), (tmp_path, "folder"), (3, "name of a file")]:
        with pytest.raises(mk.ModelError, match=cause):
            mk.read_lifetimes(path)


@pytest.mark.parametrize(("mark", "expected"), [(",", [1.234, 2.5]), (".", [1234, 2500])])
def test_the_decimal_option_settles_a_doubt(mark, expected, tmp_path):
    (path := tmp_path / "cells.csv").write_text("duration\tdivided\n1,234\t1\n2,500\t1\n")
    assert mk.read_lifetimes(path, decimal=mark).duration.tolist() == expected


@pytest.mark.parametrize(
    "content",
    [
        "38\n44.5\n",
        "38\n44,5\n",
        "Strain B/r at 37 C\nTd\n38\n44.5\n",
        "duration_min\n38 min\n44.5min\n",
        "cell\tduration\n\t(min)\na\t38\nb\t44.5\nmean\t41.25\n",
        "cell,duration_min\n,min\n1,38\n2,44.5\n",
        "cell id   cycle time\n      1           38\n      2         44.5\n",
    ],
)
def test_tables_as_they_are_typed(content, tmp_path):
    (path := tmp_path / "cells.csv").write_text(content)
    assert mk.read_lifetimes(path).duration.tolist() == [38, 44.5]


FIELDS = ["age", "mx", "lx", "qx", "year", "duration", "birth", "end", "fate", "cell", "parent", "type", "2019", "died"]
FIELDS += ["0", "1", "2", "0.5", "0,5", "-1", "1-4", "5+", "1e400", "", "", " ", ".", '"', "#", "é"]


@settings(max_examples=150)
@given(st.lists(st.lists(st.sampled_from(FIELDS), max_size=4), max_size=5), st.sampled_from(",;\t "))
def test_any_text_gives_a_result_or_a_model_error(tmp_path_factory, rows, separator):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text("\n".join(map(separator.join, rows)), encoding="utf-8")
    for read, values in [(mk.read_lifetimes, "duration"), (mk.read_rates, "rates"), (mk.read_population, "counts")]:
        with contextlib.suppress(mk.ModelError), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            assert (getattr(read(path), values) >= 0).all()
