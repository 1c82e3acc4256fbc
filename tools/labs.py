"""Write the labs as an nbgrader course, or mark a folder of students' notebooks."""

import argparse
import csv
import shutil
import subprocess
import sys
from pathlib import Path

import jupytext
import nbformat
from nbformat import NotebookNode

from projis._estimator.sheets.text import as_text
from tools.pages import ROOT

SOURCES = ROOT / "course" / "labs"
COURSE = ROOT / "_build" / "labs"
#: A cell's tag ``points-3`` makes it a check that is worth three points.
POINTS = "points-"


def read(path: Path) -> NotebookNode:
    """A lab with its solutions, and with nbgrader's metadata on each cell."""
    notebook = jupytext.read(path)
    notebook.metadata.pop("jupytext")
    for number, cell in enumerate(notebook.cells):
        tags = cell.metadata.pop("tags", [])
        points = [int(tag.removeprefix(POINTS)) for tag in tags if tag.startswith(POINTS)]
        if cell.cell_type == "code" and "own" not in tags:
            is_task = "### BEGIN SOLUTION" in cell.source
            cell.metadata["nbgrader"] = {
                "schema_version": 3,
                "grade_id": f"cell-{number}",
                "solution": is_task,
                "grade": bool(points),
                "locked": not is_task,
            } | ({"points": points[0]} if points else {})
    return notebook


def _nbgrader(course: Path, *arguments: str) -> int:
    command = [sys.executable, "-m", "nbgrader", *arguments, "--log-level=ERROR"]
    return subprocess.call(command, cwd=course)


def write(course: Path) -> None:
    """The solutions go into ``source``, and the students' notebooks into ``release``."""
    shutil.rmtree(course, ignore_errors=True)
    for path in sorted(SOURCES.glob("*.md")):
        (folder := course / "source" / path.stem).mkdir(parents=True)
        nbformat.write(read(path), folder / f"{path.stem}.ipynb")
    if _nbgrader(course, "generate_assignment", "*"):
        sys.exit("nbgrader could not write the labs, for the reason above.")


def _submissions(folder: Path) -> list[Path]:
    labs = {path.stem for path in SOURCES.glob("*.md")}
    found = sorted(folder.glob("*/*.ipynb"))
    for path in found:
        if path.stem not in labs:
            sys.exit(f"{path} is not named after a lab. The names are {', '.join(sorted(labs))}.")
    if not found:
        sys.exit(f"{folder} has no submission. Give each student a folder, as in ada/lab1.ipynb.")
    return found


def mark(folder: Path, course: Path) -> Path:
    """Run each submission against the original checks. Returns the table of marks."""
    submissions = _submissions(folder)
    write(course)
    # nbgrader reads a student's name as a pattern, so it gets numbers in their place.
    for number, path in enumerate(submissions):
        (target := course / "submitted" / str(number) / path.stem).mkdir(parents=True)
        shutil.copy(path, target)
    for lab in sorted({path.stem for path in submissions}):
        _nbgrader(course, "autograde", lab)
    _nbgrader(course, "export")
    with (course / "grades.csv").open(encoding="utf-8") as file:
        grades = {(row["student_id"], row["assignment"]): row for row in csv.DictReader(file)}
    with (marks := course / "marks.csv").open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["student", "lab", "points", "out of", "marked notebook"])
        for number, path in enumerate(submissions):
            name, grade = path.parent.name, grades.get((str(number), path.stem))
            marked = Path("autograded", str(number), path.stem, path.name)
            row = ["", "", "could not be read"]
            if grade and (course / marked).exists():
                row = [grade["score"], grade["max_score"], str(marked)]
            writer.writerow([as_text(name), path.stem, *row])
    return marks


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mark", type=Path, metavar="FOLDER", help="with a folder per student")
    if submitted := parser.parse_args().mark:
        print(f"The marks are in {mark(submitted, COURSE.with_name('marking'))}")
    else:
        write(COURSE)
        print(f"Hand out the notebooks in {COURSE / 'release'}")
