"""Run the book's memory cell with ngspice, and store the evaluations for readers who lack it."""

import csv
from typing import Any

import jupytext

import projis
from tools.pages import ROOT


def definitions() -> dict[str, Any]:
    """All that the chapter defines before it starts to estimate."""
    names: dict[str, Any] = {}
    for cell in jupytext.read(ROOT / "chapters" / "own-model" / "memory-cell.md").cells:
        if cell.cell_type == "code":
            if "projis.probability(" in cell.source:
                break
            exec(cell.source, names)
    names["work"].cleanup()  # the Program has read its template
    return names


if __name__ == "__main__":
    chapter = definitions()
    for width in chapter["widths"]:
        table = projis.probability(
            chapter["cell"], chapter["inputs"](width), below=chapter["least_margin"],
            system="any", budget=chapter["budget"], rng=0,
        ).evaluations  # fmt: skip
        columns = {name: table[name] for name in table if table[name].dtype.kind == "f"}
        rows = ([f"{value:.7g}" for value in row] for row in zip(*columns.values(), strict=True))
        with (ROOT / "projis" / "data" / f"memory-cell-{width}.csv").open("w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows([list(columns), *rows])
