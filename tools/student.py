"""The sources of the student edition: a copy of the book with no solution in it."""

import re
import shutil
from pathlib import Path

from tools.pages import ROOT

SOLUTION = re.compile(
    r"^```\{solution-start\}.*?^```\{solution-end\}\n```\n+", re.MULTILINE | re.DOTALL
)


def without_solutions(text: str) -> str:
    """A chapter, less its solutions."""
    text = SOLUTION.sub("", text)
    if "{solution" in text:
        raise ValueError("Write each solution between {solution-start} and {solution-end}.")
    return text


def stage(folder: Path) -> None:
    """Make ``folder`` the source of a book."""
    shutil.rmtree(folder, ignore_errors=True)
    for name in "chapters", "benchmarks/results":
        shutil.copytree(ROOT / name, folder / name)
    for name in "_config.yml", "_toc.yml", "references.bib":
        shutil.copy(ROOT / name, folder)
    for path in (folder / "chapters").rglob("*.md"):
        path.write_text(without_solutions(path.read_text("utf-8")), "utf-8")
