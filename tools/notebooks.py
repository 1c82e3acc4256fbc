"""Plain notebooks, made from the built pages, where every reference and number is resolved."""

import re
import shutil
from pathlib import Path

import nbformat
from bs4 import Tag
from markdownify import MarkdownConverter
from nbformat import NotebookNode, v4

from tools import pages

NOTE = (
    "*From the projis book (CC BY 4.0). This notebook needs the `projis` package. "
    "Numbers in the text are from the book's own run, and do not follow your changes.*"
)
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def _tex(element: Tag) -> str:
    number = "".join(tag.extract().get_text() for tag in element.select(".eqno")).strip("()")
    tex = element.get_text().strip()[2:-2].strip()
    if element.name == "span":
        return f"${' '.join(tex.split())}$"
    return f"\n\n$$\n{tex}" + (f" \\tag{{{number}}}" if number else "") + "\n$$\n\n"


def convert(article: Tag, executed: list[NotebookNode]) -> NotebookNode:
    """A notebook from a page, with the outputs of the ``executed`` cells that it shows."""
    kept: list[str] = []

    def keep(text: str) -> str:
        """A token for text that must get past the converter untouched."""
        kept.append(text)
        return f"\ue000{len(kept) - 1}\ue001"

    code = []
    for cell in article.select("div.cell"):
        source = cell.select("div.cell_input pre")[0].get_text().strip()
        while executed[0].source.strip() != source:  # a cell that only supplies numbers to the text
            executed = executed[1:]
        code.append(v4.new_code_cell(source, outputs=executed[0].outputs))
        cell.replace_with("\ue002", *cell.select("figcaption"))
    for element in article.select(".math"):
        element.replace_with(keep(_tex(element)))
    for link in article.select("a"):
        if not str(link.get("href")).startswith("http"):
            link.unwrap()
    for title in article.select(".admonition-title"):
        title.name, title.string = "h4", " ".join(title.get_text().split())
    for box in article.select("div.proof"):  # a rule shows where a theorem ends
        box.append(Tag(name="hr"))
    for rubric in article.select("p.rubric"):
        rubric.name = "h4"
    for span in article.select("span.classifier"):
        span.insert_before(": ")
    text = MarkdownConverter(heading_style="atx", bullets="-").convert_soup(article)
    text = re.sub("\ue000(\\d+)\ue001", lambda token: kept[int(token[1])], text)
    heading, _, rest = text.strip().partition("\n")
    cells = []
    for prose, after in zip(
        f"{heading}\n\n{NOTE}\n{rest}".split("\ue002"), [*code, None], strict=True
    ):
        cells += (
            [v4.new_markdown_cell(re.sub(r"\n{3,}", "\n\n", prose.strip()))]
            if prose.strip()
            else []
        )
        cells += [after] if after else []
    for cell in code:
        for output in cell.outputs:
            if "execution_count" in output:
                output.execution_count = None
    return v4.new_notebook(cells=cells, metadata={"kernelspec": KERNEL})


def write_downloads(site: Path, executed: dict[str, NotebookNode]) -> None:
    """Put a notebook beside the source of each page."""
    for name in pages.names():
        cells = (
            [c for c in executed[name].cells if c.cell_type == "code"] if name in executed else []
        )
        nbformat.write(
            convert(pages.article(site, name), cells), site / "_sources" / f"{name}.ipynb"
        )


def copy_for_lab(site: Path, folder: Path) -> None:
    """Copy the notebooks that are not there yet. One that is may hold a reader's own work."""
    chapters = site / "_sources" / "chapters"
    for notebook in chapters.rglob("*.ipynb"):
        if not (copy := folder / notebook.relative_to(chapters)).exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(notebook, copy)


if __name__ == "__main__":
    copy_for_lab(pages.ROOT / "_build" / "html", pages.ROOT / "notebooks")
