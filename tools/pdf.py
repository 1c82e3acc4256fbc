"""Join the built pages into one, and print it to _build/projis.pdf."""

import posixpath
from pathlib import Path

from bs4 import BeautifulSoup, Tag

from tools import browser, pages

#: The width of the text on A4 paper, in CSS pixels.
WIDTH = 658
#: Paper cannot scroll, so whatever is too wide is scaled down.
FIT = """() => document.querySelectorAll('table, div.math mjx-math').forEach(element => {
  const room = (element.closest('.projis-table, div.math') ?? element.parentElement).clientWidth
    - (element.closest('div.math')?.querySelector('.eqno') ? 80 : 0);
  const width = element.getBoundingClientRect().width;
  if (width > room) element.style.zoom = 0.98 * room / width;
})"""


def _chapter(site: Path, name: str) -> Tag:
    """A page, with its links and images made to work inside the joined document."""
    article, folder = pages.article(site, name), posixpath.dirname(name)
    for folded in article.select("details.hide"):
        folded.decompose()
    for folded in article.select("details.sd-dropdown"):
        folded["open"] = ""
    for solution in article.select(".dropdown"):
        solution["class"] = " ".join(set(solution.get_attribute_list("class")) - {"dropdown"})
    for element in article.select("[id]"):
        element["id"] = f"{name}:{element['id']}"
    article["id"] = f"{name}:"
    for image in article.select("img"):
        image["src"] = posixpath.normpath(f"{folder}/{image['src']}")
    for link in article.select("a[href]:not([href^=http])"):
        path, _, anchor = str(link["href"]).partition("#")
        page = posixpath.normpath(f"{folder}/{path}").removesuffix(".html") if path else name
        link["href"] = f"#{page}:{anchor}"
    return article


def joined(site: Path) -> str:
    """One HTML document, for the top folder of the site."""
    chapters = [_chapter(site, name) for name in pages.names()]
    assets = "link[rel=stylesheet], script[src*=explorer], script[src*=mathjax]"
    assets += ", script:-soup-contains('window.MathJax')"
    head = "".join(map(str, pages.parse(site, "chapters/projection/theory").select(assets)))
    contents = BeautifulSoup("<h2>Contents</h2><ul></ul>", "html.parser")
    for chapter in chapters[1:]:
        item, link = contents.new_tag("li"), contents.new_tag("a", href=f"#{chapter['id']}")
        link.string = chapter.select("h1")[0].get_text()
        item.append(link)
        contents.select("ul")[0].append(item)
    chapters[0].append(contents)
    title, body = chapters[0].select("h1")[0].get_text(), "".join(map(str, chapters))
    return (
        '<!DOCTYPE html><html lang="en" data-theme="light"><head><meta charset="utf-8">'
        f"<title>{title}</title>{head.replace('../../', '')}</head>"
        f'<body class="paper"><div class="bd-content">{body}</div></body></html>'
    )


def write(site: Path, pdf: Path) -> None:
    """Print the book in ``site``."""
    with browser.served(site) as address, browser.chromium() as chromium:
        page = chromium.new_page(viewport={"width": WIDTH, "height": 900})
        page.route(
            "**/paper.html",
            lambda route: route.fulfill(body=joined(site), content_type="text/html"),
        )
        page.emulate_media(media="print")
        browser.visit(page, f"{address}paper.html")
        page.evaluate(FIT)
        page.pdf(
            path=pdf,
            format="A4",
            margin=dict.fromkeys(["top", "bottom", "left", "right"], "18mm"),  # type: ignore[arg-type]
            print_background=True,
            outline=True,
            tagged=True,
            display_header_footer=True,
            header_template="<span></span>",
            footer_template='<div style="font-size: 9px; margin: auto" class="pageNumber"></div>',
        )


if __name__ == "__main__":
    write(pages.ROOT / "_build" / "html", path := pages.ROOT / "_build" / "projis.pdf")
    print(f"Open {path}")
