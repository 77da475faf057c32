"""Prints a table, and puts it in its place in the manual."""

import re

from .paths import DOCS


def publish(page, name, header, rows, write=True):
    """Replace what stands between ``<!-- name -->`` and ``<!-- end -->`` on a page of the manual."""
    lines = [header, ["---"] * len(header), *rows]
    table = "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
    print(table, end="\n\n", flush=True)
    if write:
        text = (DOCS / page).read_text(encoding="utf-8")
        place = re.compile(f"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
        text, count = place.subn(lambda found: f"{found[1]}{table}\n{found[2]}", text)
        if count != 1:
            raise ValueError(f"{page} has no place marked {name}")
        (DOCS / page).write_text(text, encoding="utf-8")
