"""The pages of a built book, in reading order."""

from pathlib import Path

import yaml
from bs4 import BeautifulSoup, Tag

ROOT = Path(__file__).resolve().parents[1]


def names() -> list[str]:
    """Each page's path, without a suffix."""
    toc = yaml.safe_load((ROOT / "_toc.yml").read_text("utf-8"))
    return [toc["root"], *(entry["file"] for part in toc["parts"] for entry in part["chapters"])]


def parse(site: Path, name: str) -> BeautifulSoup:
    """A whole page."""
    return BeautifulSoup((site / f"{name}.html").read_text("utf-8"), "html.parser")


def article(site: Path, name: str) -> Tag:
    """The text of a page, without the theme's furniture."""
    body = parse(site, name).select("article.bd-article")[0]
    for furniture in body.select("a.headerlink, script, style, .backrefs"):
        furniture.decompose()
    return body
