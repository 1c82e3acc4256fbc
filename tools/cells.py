"""Run ruff on the code cells of the chapters and labs: format them, or with --check only report."""

import re
import subprocess
import sys

from nbformat import v4

from tools import pages

#: The options of a cell, then its code.
CELL = re.compile(
    r"(```\{code-cell\} ipython3\n(?:---\n.*?\n---\n|:tags:[^\n]*\n\n)?)(.*?)(\n```)", re.DOTALL
)
#: What fits the page without scrolling.
WIDTH = "84"


def _ruff(name: str, text: str, *arguments: str) -> str:
    notebook = v4.new_notebook(cells=[v4.new_code_cell(cell[2]) for cell in CELL.finditer(text)])
    command = [sys.executable, "-m", "ruff", *arguments, "-q", "--stdin-filename", f"{name}.ipynb"]
    done = subprocess.run(command, input=v4.writes(notebook), capture_output=True, encoding="utf-8")
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return done.stdout


def formatted(name: str, text: str) -> str:
    """The chapter with its cells formatted. A lint error ends the program."""
    _ruff(name, text, "check", "--select", "F,E9")
    cells = iter(v4.reads(_ruff(name, text, "format", "--line-length", WIDTH)).cells)
    return CELL.sub(lambda cell: cell[1] + next(cells).source + cell[3], text)


if __name__ == "__main__":
    labs = [f"course/labs/{path.stem}" for path in (pages.ROOT / "course" / "labs").glob("*.md")]
    for name in [*pages.names(), *labs]:
        path = pages.ROOT / f"{name}.md"
        if (new := formatted(name, old := path.read_text("utf-8"))) != old:
            if "--check" in sys.argv:
                sys.exit(f"{name}.md is not formatted. Run `python -m tools.cells`.")
            path.write_text(new, "utf-8")
