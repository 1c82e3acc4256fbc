"""The CSV files through which a study asks for runs, and is told their outputs."""

from pathlib import Path

import numpy as np

from projis._checks import FloatArray, Indices, Mask
from projis._estimator.known import rounding
from projis._estimator.ledger import TOLERANCE, Round
from projis._estimator.run import Run
from projis._estimator.sheets import text
from projis._estimator.sheets.columns import BOOKKEEPING, distinct, input_names
from projis._estimator.sheets.sheet import Sheet


def output_names(run: Run) -> list[str]:
    """Those of a system's outputs, as far as they are known."""
    assert run.question is not None
    return run.ledger.layout.names if run.ledger.layout else run.question.names


def places_of(sheet: Sheet, numbers: FloatArray, run: Run) -> list[tuple[Round, int]]:
    """The round and the row of each numbered run. Its inputs must be those that were asked for."""
    asked = {p.start + row + 1: (p, row) for p in run.ledger.rounds for row in range(len(p))}
    for row, number in zip(sheet.rows, numbers.tolist(), strict=True):
        if number not in asked:
            raise ValueError(
                f"In {sheet.path}, row {row} has run {number:g}, which was never asked for. Runs "
                "of your own choice go in known=."
            )
    places, given = [asked[number] for number in numbers.tolist()], sheet.points(needs_all=False)
    if given and places:
        normals = {part: part.x for part in {part for part, _ in places}}
        x = run.inputs._physical(np.array([normals[part][row] for part, row in places]))
        columns = [run.inputs._labels.index(label) for label in given]
        table = np.column_stack(list(given.values()))
        slack = rounding.steps(table) + TOLERANCE * run.ledger.spreads[columns]
        for i, j in np.argwhere(~np.isclose(table, x[:, columns], 0, slack)):
            raise ValueError(
                f"In {sheet.path}, row {sheet.rows[i]} has {input_names(run.inputs)[columns[j]]} = "
                f"{table[i, j]:g}, but run {numbers[i]:g} was asked for with {x[i, columns[j]]:g}. "
                "Is it another study's file, or was one column sorted alone? Keep three digits."
            )
    return places


def is_filled(outputs: FloatArray | dict[str, FloatArray]) -> Mask:
    """Which rows have any output."""
    blocks = outputs.values() if isinstance(outputs, dict) else [outputs]
    return ~np.all([np.isnan(b).all(axis=tuple(range(1, b.ndim))) for b in blocks], axis=0)


def _is_spent(path: Path, run: Run) -> bool:
    """Whether this is a file of the study's, and holds no output that is yet to be told."""
    try:
        sheet = Sheet(path, run.inputs)
        if (numbers := sheet.runs()) is None:
            return False
        rows = np.flatnonzero(is_filled(sheet.outputs(output_names(run), is_system=True)))
        places = places_of(sheet, numbers, run) if len(rows) else []
    except ValueError:
        return False
    return all(places[i][0].is_told[places[i][1]] for i in rows)


def write_asked(path: Path, run: Run, asked: tuple[Round, Indices] | None) -> None:
    """A row for each run, with empty cells for its outputs. At the end there is only the header."""
    if path.exists() and path.stat().st_size and not _is_spent(path, run):
        raise FileExistsError(
            f"{path} exists, and may hold outputs that this study has not been told. Tell it "
            "first, or ask into another file."
        )
    layout = run.ledger.layout
    outputs = layout.labels if layout else output_names(run) or ["output"]
    header = distinct(input_names(run.inputs), outputs)
    rows: list[list[int | float | str]] = []
    if asked:
        part, own = asked
        pairs = zip(own.tolist(), run.inputs._physical(part.x[own]).tolist(), strict=True)
        rows = [[part.start + row + 1, *x, *[""] * len(outputs)] for row, x in pairs]
    text.write(path, [header[0], *header[len(BOOKKEEPING) - 1 : -1]], rows)
