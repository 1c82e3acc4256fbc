"""Build the book, or its student edition, with warnings as errors."""

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

from tools import notebooks, student
from tools.execute import execute
from tools.pages import ROOT


def build(source: Path, site: Path) -> None:
    """Build the sources in ``source`` into the folder ``site``."""
    executed, built = execute(source), source / "_build" / "html"
    for stale in built, site, source / "_build" / ".doctrees":
        shutil.rmtree(stale, ignore_errors=True)
    command: list[str | Path] = [
        Path(sys.executable).with_name("jupyter-book"),
        "build",
        source,
        "-W",
        "-n",
        "-q",
        "--keep-going",
    ]
    if subprocess.call(
        command, env=os.environ | {"PYTHONPATH": str(ROOT)}, stdout=subprocess.DEVNULL
    ):
        sys.exit("The book has the warnings or errors above.")
    notebooks.write_downloads(built, executed)
    built.rename(site)
    print(f"Open {site / 'index.html'}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--student", action="store_true", help="leave out the solutions")
    if parser.parse_args().student:
        student.stage(staged := ROOT / "_build" / "student-source")
        build(staged, ROOT / "_build" / "student")
    else:
        build(ROOT, ROOT / "_build" / "html")
