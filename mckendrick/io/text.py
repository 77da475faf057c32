"""Text files as people save them, and names that must stay text in a spreadsheet."""

import codecs
import os
import re
import stat

from .._util.checks import show
from .._util.errors import ModelError

# About ten million cells, which take some 3 GB to read.
LARGEST_FILE = 500_000_000
# Enough to tell a file's encoding, and whether it is text at all.
_SAMPLE = 65_536
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Text is taken as UTF-8 if fewer than this share of its characters outside ASCII are not valid so.
_MOST_STRAYS = 0.25
_ALPHABETS = ["cp1252", "cp1250", "cp1254", "cp1257"]
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950", "cp874"]
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_STRAY = re.compile(r"[\udc80-\udcff]")
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+\-@])")

FilePath = str | os.PathLike


def read_bytes(path: FilePath) -> bytes:
    """A file's content, if it is within the size limit."""
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"path is {show(path)}. Give the name of a file.")
    try:
        with open(os.path.expanduser(path), "rb") as file:
            status = os.fstat(file.fileno())
            if status.st_size <= LARGEST_FILE:
                content = file.read() if stat.S_ISREG(status.st_mode) else file.read(LARGEST_FILE + 1)
                if len(content) <= LARGEST_FILE:
                    return content
    except FileNotFoundError:
        raise ModelError(f"{path} does not exist. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        reason = "it is a folder" if os.path.isdir(path) else getattr(error, "strerror", None) or error
        raise ModelError(f"{path} cannot be read: {reason}. Give the name of a readable file.") from None
    raise ModelError(f"{path} is larger than the limit of {LARGEST_FILE / 1e6:g} MB. Leave out unused columns or rows.")


def decode(content: bytes, name: str, encoding: str | None = None) -> tuple[str, str | None]:
    """The text with LF line ends, and the code page if that had to be guessed."""
    guess = None
    marked = next((codec for mark, codec in _MARKS.items() if content.startswith(mark)), None)
    known = marked or encoding or _wide(content)
    try:
        text = content.decode(known or "utf-8")
    except (LookupError, TypeError):
        raise ModelError(f'encoding is {show(encoding)}. Give a name such as "utf-8" or "cp1252".') from None
    except UnicodeDecodeError as error:
        if known:
            raise ModelError(f"{name} is not valid {known} at byte {error.start}. Save it again as UTF-8.") from None
        text, guess = _guessed(content)
    if _CONTROL.search(text, 0, _SAMPLE) or "\0" in text:
        raise ModelError(f"{name} is not a text file. Save it as plain text in UTF-8.")
    # DOS programs end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text, guess


def _wide(content: bytes) -> str | None:
    """UTF-16 without a mark, which shows in the zero byte of each digit."""
    sample = content[:_SAMPLE]
    even = sample[0::2].count(0)
    odd = sample[1::2].count(0)
    # Zeros fill most of one half of the bytes, and little of the other.
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _guessed(content: bytes) -> tuple[str, str]:
    """Text that is not valid UTF-8, and its encoding. It may be UTF-8 still, with a few letters pasted in."""
    text = content.decode(errors="surrogateescape")
    strays = len(content) - len(text.encode(errors="ignore"))
    outside_ascii = len(text) - len(text.encode("ascii", "ignore"))
    if strays < _MOST_STRAYS * outside_ascii:
        return _STRAY.sub(_western_letter, text), "utf-8"
    page = _code_page(content)
    return content.decode(page, errors="replace"), page


def _western_letter(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", "replace")


def _code_page(content: bytes) -> str:
    """The likeliest code page. A table has few words to go by, so the Western one is taken unless it reads badly."""
    from charset_normalizer import from_bytes

    start = next(re.finditer(rb"[\x80-\xff]", content)).start()
    words = re.findall(rb"[A-Za-z]*[\x80-\xff][@-~\x80-\xff]*", content[max(0, start - 40) : start + _SAMPLE])
    sample = b" ".join(dict.fromkeys(words))
    # Latin words do not have four accented letters in a row.
    pages = _OTHER_SCRIPTS if re.search(rb"[\x80-\xff]{4}", sample) else _ALPHABETS
    matches = from_bytes(sample, cp_isolation=pages, threshold=0.5, enable_fallback=False)
    ranks = [
        (round(match.chaos, 1), pages.index(page), page)
        for match in matches
        for page in match.could_be_from_charset
        if page in pages
    ]
    return min(ranks)[2] if ranks else "cp1252"


def as_text(name: str) -> str:
    """A name as a CSV file must hold it: after an apostrophe, if a spreadsheet would take it for a formula.

    Examples
    --------
    >>> as_text("=A1"), as_text("red"), from_text(as_text("'+GFP"))
    ("'=A1", 'red', "'+GFP")
    """
    return f"'{name}" if _FORMULA.match(name) else name


def from_text(text: str) -> str:
    """The inverse of `as_text`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
