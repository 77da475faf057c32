import pytest
from hypothesis import given
from hypothesis import strategies as st

import mckendrick as mk
from mckendrick.io import text


@pytest.mark.parametrize(
    ("words", "page"),
    [
        ("Côte d'Ivoire, Größe, µm", "cp1252"),
        ("Łódź, źródło, śmierć, żółty", "cp1250"),
        ("красный, зелёный, клетка делится", "cp1251"),
        ("細胞の分裂時間, あかいろ, ミドリ", "cp932"),
    ],
)
def test_code_pages(words, page):
    assert text.decode(f"type\n{words}\n".encode(page), "file")[0] == f"type\n{words}\n"


def test_one_pasted_letter_does_not_spoil_utf8():
    assert text.decode("grün, grün, grün, größe, größe, gr".encode() + b"\xfcn", "file")[0].count("grün") == 4


def test_a_guessed_encoding_is_told_and_can_be_overruled(tmp_path):
    (path := tmp_path / "cells.csv").write_bytes("type,duration\ngrün,1\n".encode("mac_roman"))
    with pytest.warns(UserWarning, match="encoding was guessed"):
        mk.read_lifetimes(path)
    assert mk.read_lifetimes(path, encoding="mac_roman").type.tolist() == ["grün"]


@given(st.text("'=+-@\t a", max_size=5))
def test_names_stay_text_and_come_back(name):
    assert not text.as_text(name).lstrip(" ").startswith(tuple("=+-@\t"))
    assert text.from_text(text.as_text(name)) == name


def test_the_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "LARGEST_FILE", 20)
    (path := tmp_path / "cells.csv").write_text("duration\n" + "1\n" * 10)
    with pytest.raises(mk.ModelError, match="larger than the limit"):
        mk.read_lifetimes(path)
