"""Storing evaluations as they arrive, and finding them again.

A run is a function of its seed and of the outputs, so it resumes by starting again and looking
up every point that it has met before.
"""

import os
import threading
import time
import zlib
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from projis._checks import FloatArray, Indices, Mask
from projis._estimator.store import pending, resume
from projis._estimator.store.database import Database, Row, absolute
from projis._estimator.store.errors import CheckpointError, explained

#: Inputs match to this share of their spread in the batch, which allows for rounding.
TOLERANCE = 1e-9
#: After a commit, results gather for this many times as long as it took: at most a tenth of the
#: time goes to the disk. The wait stays within these seconds, the most that a power cut can lose.
GATHERING, SHORTEST_WAIT, LONGEST_WAIT = 10, 0.05, 1.0


@dataclass(frozen=True, eq=False)
class Recalled:
    """What is stored for a batch of points. ``other`` marks positions that hold another point."""

    found: Mask
    other: Mask
    values: dict[int, FloatArray]
    faults: dict[int, str]
    #: The points at those positions, and the positions at which they went wrong.
    others: dict[int, FloatArray]
    faulty_others: set[int]


class Checkpoint:
    """The file at ``path``, if it is new or was started for the question in ``settings``."""

    def __init__(self, path: str | os.PathLike[str], settings: dict[str, Any], seeded: bool):
        self.path = absolute(path)
        self._pending: pending.Pending | None = None
        self._timer: threading.Timer | None = None
        self._lock, self._next_commit = threading.RLock(), 0.0
        self._database = Database(self.path, settings)
        #: Those that the file was started with.
        self.settings = self._database.settings
        try:
            resume.check(self.path, self.settings, settings, seeded)
            with explained(self.path):
                if self._database.is_new:  # what waits belongs to a file that was deleted
                    pending.discard(self.path)
                began_with, rows = pending.left_behind(self.path, self.settings["seed"])
            self._database.add(rows)
            self._stored = self._database.query("SELECT count(*) FROM evaluations")[0][0]
            layouts = self._database.query("SELECT input FROM evaluations WHERE kind = 'layout'")
        except BaseException:
            self._database.close()
            raise
        #: The names and shapes of a system's outputs, as JSON, if they are known.
        self.layout: str | None = layouts[0][0].decode() if layouts else None
        self._is_unwanted = False
        #: Whether the last run on this file died before it had finished one evaluation.
        self.stalled = began_with == self._stored

    def recall(self, kind: str, start: int, x: FloatArray) -> Recalled:
        """Look up the rows of ``x``, which have the positions from ``start`` on."""
        found, met, values, faults = np.zeros(len(x), bool), np.zeros(len(x), bool), {}, {}
        with self._lock:
            rows = self._database.query(
                "SELECT position - ?1, input, output, fault FROM evaluations "
                "WHERE kind = ?2 AND position BETWEEN ?1 AND ?3 ORDER BY fault IS NULL, rowid",
                *(start, kind, start + len(x) - 1),
            )
        if rows:
            with np.errstate(invalid="ignore"):  # a constant may be infinite
                slack = TOLERANCE * np.nan_to_num(np.median(abs(x - np.median(x, axis=0)), axis=0))
        latest = {}
        for i, point, output, fault in rows:
            met[i], stored = True, np.frombuffer(point, "<f8")
            latest[i] = stored, fault
            if (stored == x[i]).all() or np.isclose(stored, x[i], 1e-13, slack).all():
                found[i], values[i], faults[i] = True, np.frombuffer(output, "<f8"), fault
        others = {i: point for i, (point, _) in latest.items() if not found[i]}
        faults, faulty = {i: f for i, f in faults.items() if f}, {i for i in others if latest[i][1]}
        return Recalled(found, met & ~found, values, faults, others, faulty)

    def run_length(self, start: int, most: int) -> int:
        """How many positions in a row, from ``start`` on, hold an evaluation of the model."""
        with self._lock:
            rows = self._database.query(
                "SELECT DISTINCT position FROM evaluations WHERE kind = 'model' AND position >= ? "
                "ORDER BY position LIMIT ?",
                *(start, most),
            )
        return sum(position == start + i for i, (position,) in enumerate(rows))

    def begin(self) -> pending.Pending:
        """Leave a sign that the model is running. Only the death of this process leaves it up."""
        if self._pending is None:
            with explained(self.path):
                self._pending = pending.Pending(self.path, self.settings["seed"], self._stored)
        return self._pending

    def store(
        self, kind: str, positions: Indices, x: FloatArray, y: FloatArray, faults: list[str | None]
    ) -> None:
        """Add evaluations. Those that follow a commit closely wait, and share the next one."""
        blobs = ([row.tobytes() for row in array.astype("<f8")] for array in (x, y))
        rows = [
            Row(kind, position, point, output, fault, zlib.crc32(point + output))
            for position, point, output, fault in zip(
                positions.tolist(), *blobs, faults, strict=True
            )
        ]
        with self._lock, explained(self.path):
            self.begin().add(rows)
            if (wait := self._next_commit - time.monotonic()) <= 0:
                self._commit()
            elif self._timer is None:
                self._timer = threading.Timer(wait, self._commit_in_background)
                self._timer.start()

    def store_layout(self, layout: str) -> None:
        """Record what the columns of a system's outputs are. It is committed with the first."""
        with self._lock, explained(self.path):
            text = layout.encode()
            self.begin().add([Row("layout", 0, text, b"", None, zlib.crc32(text))])

    def delete_if_empty(self) -> None:
        """On closing, remove the file if this run made it and it holds no output."""
        self._is_unwanted = self._database.is_new and self.layout is None

    def _commit(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None
        if self._pending is not None and self._pending.rows:
            started = time.monotonic()
            self._database.add(self._pending.rows)
            self._pending.clear()
            now = time.monotonic()
            wait = min(max(GATHERING * (now - started), SHORTEST_WAIT), LONGEST_WAIT)
            self._next_commit = now + wait

    def _commit_in_background(self) -> None:
        # After a failure the rows still wait, so the next commit meets it and reports it.
        with self._lock, suppress(CheckpointError, OSError):
            self._commit()

    def close(self) -> None:
        """Commit what waits, and release the file."""
        with self._lock, closing(self._database), explained(self.path):
            try:
                self._commit()
            finally:
                if self._pending is not None:
                    self._pending.close()
                    self._pending = None
            pending.discard(self.path)
        if self._is_unwanted:
            os.remove(self.path)
