"""The site builds without a warning, needs no network, and has no dead link."""

import subprocess
import sys
from html.parser import HTMLParser
from urllib.parse import unquote, urlsplit

import mckendrick as mk
from validation.paths import DOCS, ROOT


class Page(HTMLParser):
    """The anchors of an HTML file, the links that it offers, and the files that it loads."""

    def __init__(self, path):
        super().__init__()
        self.anchors = set()
        self.links = set()
        self.loads = set()
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.anchors.add(attributes.get("id"))
        if address := attributes.get("href") or attributes.get("src"):
            (self.links if tag == "a" else self.loads).add(address)


def read_pages(site):
    # The theme keeps its own templates among the static files.
    return {path.resolve(): Page(path) for path in site.rglob("*.html") if "_static" not in path.parts}


def dead_links(pages):
    dead = []
    for path, page in pages.items():
        for address in page.links | page.loads:
            parts = urlsplit(address)
            if parts.scheme:
                continue
            target = (path.parent / unquote(parts.path)).resolve() if parts.path else path
            lacks_anchor = parts.fragment and target in pages and unquote(parts.fragment) not in pages[target].anchors
            if lacks_anchor or not target.is_file():
                dead.append((path.name, address))
    return sorted(dead)


def test_dead_links_are_found(tmp_path):
    (tmp_path / "a.html").write_text('<a id="here" href="#here"></a><a href="a.html#gone"></a><img src="gone.png">')
    assert dead_links(read_pages(tmp_path)) == [("a.html", "a.html#gone"), ("a.html", "gone.png")]


def test_the_site(tmp_path):
    site = (tmp_path / "site").resolve()
    options = ["--quiet", "--fail-on-warning", "--conf-dir", DOCS]
    build = subprocess.run([sys.executable, "-m", "sphinx", *options, ROOT, site], capture_output=True, text=True)
    assert build.returncode == 0, build.stderr

    pages = read_pages(site)
    assert not dead_links(pages)
    assert not [address for page in pages.values() for address in page.loads if urlsplit(address).netloc]
    for source in [*DOCS.glob("*.md"), *(ROOT / "notebooks").glob("*.ipynb")]:
        assert site / source.relative_to(ROOT).with_suffix(".html") in pages
    for module, name in [(mk, "api.html"), (mk.plot, "api-plot.html")]:
        assert {f"{module.__name__}.{each}" for each in module.__all__} <= pages[site / "docs" / name].anchors
    assert "api.html#mckendrick.solve" in pages[site / "docs" / "reference.html"].links
