"""Check the site in build/html: `make site-check`."""

import re
import tarfile
from pathlib import Path

import released

from frd.cli.reproduce import packaged

SITE = Path(__file__).parent.parent / "build/html"


def linked(page, ending):
    """Return the one file with that ending to which a page links."""
    (link,) = set(re.findall(f'href="([^"]*{ending})"', page.read_text("utf-8")))
    return page.parent / link


def check_downloads():
    with tarfile.open(linked(SITE / "docs/running.html", ".tar.gz")) as archive:
        names = {name.partition("/")[2] for name in archive.getnames()}
    assert {"Makefile", "frd/__init__.py", "tools/install.py"} <= names
    for path in packaged():
        download = linked(SITE / f"notebooks/{path.stem}.html", path.name)
        assert download.read_bytes() == path.read_bytes(), path
        assert f"notebooks/{path.name}" in names, path


def check_api():
    page = (SITE / "docs/api.html").read_text("utf-8")
    shown = set(re.findall(r'class="sig sig-object py" id="(.*?)"', page))
    listed = {f"{path}.{name}" for path, name in released.documented()}
    internal = {name for name in shown if not {name, name.rpartition(".")[0]} & listed}
    assert not internal, internal
    # A constant is shown only if it has a comment.
    missing = {name for name in listed - shown if not name.split(".")[-1].isupper()}
    assert not missing, missing
    prose = re.sub(r'<(span|div) class="math.*?</\1>', "", page, flags=re.DOTALL)
    assert not re.findall(r".*(?:_\{|\^).*", prose)


if __name__ == "__main__":
    check_downloads()
    check_api()
    print("The site has its downloads, and its API page shows the public names.")
