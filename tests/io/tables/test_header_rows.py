import pytest

import mckendrick as mk
from mckendrick.io.tables.reader import read_sheet

TWO_HEADERS = "Run 3\nMale,,Female,\na,b,c,d\n1,2,3,4\n5,6,7,8\n"


@pytest.fixture
def read(tmp_path):
    def from_text(content, header):
        (path := tmp_path / "table.csv").write_text(content)
        return read_sheet(
            path, lambda _: False, lambda _: False, sheet=None, encoding=None, decimal=None, header=header
        )

    return from_text


@pytest.mark.parametrize(
    ("content", "header", "names"),
    [
        (TWO_HEADERS, 3, ["a", "b", "c", "d"]),
        (TWO_HEADERS, [2, 3], ["Male a", "Male b", "Female c", "Female d"]),
        (TWO_HEADERS, 0, ["column 1", "column 2", "column 3", "column 4"]),
        ("0 0.5 1 2\n1 2 3 4\n5 6 7 8\n", 1, ["0", "0.5", "1", "2"]),
        ("a note, 1\n" * 400 + "a;b;c;d\n1;2;3;4\n5;6;7;8\n", 401, ["a", "b", "c", "d"]),
        ("ID,A_B,C,D\n\nId,A b,Sea,Dee\nId,ab,c,d\n,,,(h)\n1,2,3,4\n5,6,7,8\n", None, ["ID", "A_B", "C", "D (h)"]),
    ],
)
def test_the_header_gives_the_names(read, content, header, names):
    table = read(content, header)
    assert (table.columns, table.frame.to_numpy().tolist()) == (names, [[1, 2, 3, 4], [5, 6, 7, 8]])


@pytest.mark.parametrize("header", [-1, 1.5, "3", [], [0, 1], 99, 10**30, True])
def test_a_header_that_is_no_row_is_refused(read, header):
    with pytest.raises(mk.ModelError, match="header is"):
        read(TWO_HEADERS, header)
