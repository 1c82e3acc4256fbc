"""Reading the evaluations of a checkpoint for another run, without touching its file."""

import os
from contextlib import closing

import numpy as np

from projis._checks import FloatArray
from projis._estimator.store import pending
from projis._estimator.store.database import Database, Row, absolute, copy_of
from projis._estimator.store.errors import CheckpointError, refusal


def evaluations(
    path: str | os.PathLike[str],
) -> tuple[list[str] | None, FloatArray, FloatArray, str | None]:
    """The inputs' names, the sound points and their outputs, and a system's layout as JSON.

    A copy is opened, since SQLite must write to a file whose run was killed.
    """
    path = absolute(path)
    if not (os.path.isfile(path) and os.path.getsize(path)):
        raise refusal(path, "is missing or empty, so nothing is known from it.")
    try:
        with copy_of(path) as copy:
            try:
                with closing(Database(copy, {})) as database:
                    settings, rows = (
                        database.settings,
                        database.query(
                            "SELECT * FROM evaluations WHERE kind IN ('model', 'layout')"
                        ),
                    )
            except CheckpointError as error:
                raise CheckpointError(str(error).replace(copy, path)) from None
        waiting = pending.left_behind(path, settings["seed"])[1]
    except OSError as error:
        raise refusal(path, f"cannot be read ({error.strerror}).") from error
    rows, inputs = [*map(Row._make, rows), *waiting], settings["inputs"]
    layout = next((row.input.decode() for row in rows if row.kind == "layout"), None)
    sound = [row for row in rows if row.kind == "model" and row.fault is None]
    x = np.frombuffer(b"".join(row.input for row in sound), "<f8").reshape(-1, len(inputs["laws"]))
    outputs = np.frombuffer(b"".join(row.output for row in sound), "<f8")
    return inputs["names"], x, outputs.reshape(len(x), -1 if sound else 1), layout
