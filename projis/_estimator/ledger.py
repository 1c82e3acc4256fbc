"""The account of a run: the rounds that were asked for, and the outputs that have been told.

It is kept in memory, and written through to a checkpoint if there is one. A stored round always
stands, whatever the present code would draw. A stored evaluation that belongs to no round, as all
those of formats 1 and 2 do, enters as a known point that has been paid for.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from projis._checks import FloatArray, Indices, Mask
from projis._estimator import rounds
from projis._estimator.core.table import Batch, Entry, Kind
from projis._estimator.inputs.inputs import Inputs
from projis._estimator.known import is_far_out
from projis._estimator.running.layout import Layout
from projis._estimator.store.checkpoint import Checkpoint
from projis._estimator.store.database import Row

#: A stored point is a round's own if it differs by less than this share of the round's spread.
#: Quantile functions differ so much from one machine, or version of SciPy, to another.
TOLERANCE = 1e-6
#: Points without a round are learned from in parts, of which the first has at least this size.
FIRST_PART = 12


def alike(x: FloatArray, others: FloatArray, spreads: FloatArray) -> Mask:
    """Which rows are the same point, but for rounding."""
    return np.asarray(
        np.isclose(x, others, 1e-12, TOLERANCE * spreads, equal_nan=True).all(axis=-1)
    )


@dataclass(eq=False)
class Round:
    """Batches, whose points have the positions from ``start`` on, and what is known of them."""

    batches: list[Batch]
    start: int
    is_told: Mask = field(init=False)
    #: A single column, until a system has shown its outputs. A fault's row is NaN.
    outputs: FloatArray = field(init=False)
    faults: dict[int, str] = field(default_factory=dict)
    #: Those at its first points, in shape (points, outputs, inputs), with respect to the normals.
    gradients: FloatArray | None = None

    def __post_init__(self) -> None:
        size = sum(map(len, self.batches))
        self.is_told, self.outputs = np.zeros(size, bool), np.full((size, 1), np.nan)

    def __len__(self) -> int:
        return len(self.is_told)

    @property
    def x(self) -> FloatArray:
        """The points, as standard normals."""
        return np.concatenate([batch.x for batch in self.batches])

    @property
    def is_far(self) -> Mask:
        """Which points only explore. They carry no weight, so their faults stop no run."""
        kinds = Kind.EXPLORATION, Kind.NEIGHBOURS, Kind.CHECK, Kind.SLOPE
        marks = [batch.kind in kinds for batch in self.batches]
        return np.repeat(marks, list(map(len, self.batches)))

    def put(self, rows: Indices, outputs: FloatArray, faults: list[str | None]) -> None:
        """Fill in these rows."""
        if outputs.shape[1] > self.outputs.shape[1]:
            self.outputs = np.full((len(self), outputs.shape[1]), np.nan)
        self.outputs[rows], self.is_told[rows] = outputs, True
        for row, fault in zip(rows.tolist(), faults, strict=True):
            self.faults.pop(row, None) if fault is None else self.faults.update({row: fault})

    def entries(self, columns: Callable[[FloatArray], FloatArray]) -> tuple[Entry, ...]:
        """For the table, which has these ``columns`` of the outputs and of their gradients.

        An unfinished round gives its told points, whose density is unknown.
        """
        outputs = columns(self.outputs)
        if not self.is_told.all():
            parts = (
                (Kind.KNOWN, self.is_told & ~self.is_far),
                (Kind.EXPLORATION, self.is_told & self.is_far),
            )
            return tuple(
                Entry(Batch(kind, self.x[rows]), outputs[rows])
                for kind, rows in parts
                if rows.any()
            )
        parts_outputs = np.split(outputs, np.cumsum(list(map(len, self.batches)))[:-1])
        own = None if self.gradients is None else columns(self.gradients)
        gradients = [own, *[None] * (len(self.batches) - 1)]
        return tuple(map(Entry, self.batches, parts_outputs, gradients))


def known_rounds(x: FloatArray, outputs: FloatArray, faults: list[str | None]) -> Iterator[Round]:
    """Points of unknown density, in parts that double, so that each tests the fit to the last."""
    order = np.argsort(is_far := is_far_out(x), kind="stable")
    near = int((~is_far).sum())
    ends = [near >> k for k in range(near.bit_length()) if not k or near >> k >= FIRST_PART][::-1]
    for rows in filter(len, np.split(order, ends)):
        part = Round([Batch(Kind.EXPLORATION if is_far[rows[0]] else Kind.KNOWN, x[rows])], -1)
        part.put(np.arange(len(rows)), outputs[rows], [faults[i] for i in rows])
        yield part


def _numbers(blobs: list[bytes]) -> FloatArray:
    """A row for each. A fault may have been stored before the number of outputs was known."""
    longest = max(map(len, blobs))
    whole = b"".join(blob * (longest // len(blob)) for blob in blobs)
    return np.frombuffer(whole, "<f8").reshape(len(blobs), -1)


class Ledger:
    """``stands`` says whether a stored fault still counts, or its point is to be tried again."""

    def __init__(
        self, inputs: Inputs, checkpoint: Checkpoint | None, stands: Callable[[str], bool]
    ) -> None:
        self.inputs, self.checkpoint = inputs, checkpoint
        self.rounds: list[Round] = []
        #: The evaluations that belong to no round.
        self.earlier: list[Round] = []
        #: That of a system's outputs, once it is known.
        self.layout: Layout | None = None
        #: By their numbers, the points and outputs of the calls that only tested the model.
        self.repeated: dict[int, tuple[FloatArray, FloatArray]] = {}
        self._next_position = 0
        self.spreads = np.nan_to_num(
            np.ptp(inputs._from_scores(np.outer([-1, 1], np.ones(inputs.dimension))), axis=0)
        )
        if checkpoint is not None:
            self.layout = Layout.from_json(checkpoint.layout) if checkpoint.layout else None
            self._read(checkpoint, stands)

    @property
    def calls(self) -> int:
        """All that have been paid for."""
        return len(self.repeated) + sum(
            int(part.is_told.sum()) for part in self.earlier + self.rounds
        )

    @property
    def faults(self) -> list[tuple[Round, int]]:
        """The round and the row of each."""
        return [(part, row) for part in self.earlier + self.rounds for row in sorted(part.faults)]

    def _read(self, checkpoint: Checkpoint, stands: Callable[[str], bool]) -> None:
        for batches, start, after in map(rounds.batches_of, checkpoint.rows("round")):
            self._next_position = max(self._next_position, start + sum(map(len, batches)))
            # A step of the chains means nothing once a damaged disk has lost an earlier round.
            if batches[0].kind != Kind.CHAIN or after == sum(map(len, self.rounds)):
                self.rounds.append(Round(batches, start))
        for row in sorted(checkpoint.rows("repeat"), key=lambda row: row.position):
            self.repeated[row.position] = _numbers([row.input])[0], _numbers([row.output])[0]
        # A point that was tried again has several rows. An output outranks a fault.
        stored = sorted(checkpoint.rows("model"), key=lambda row: (row.position, row.fault is None))
        if not (stored := list({(row.position, row.input): row for row in stored}.values())):
            return
        self._next_position = max(self._next_position, stored[-1].position + 1)
        # A model that has never worked was probably broken, and may have been mended since.
        never_worked = all(row.fault for row in stored) and all(
            part.start + len(part) <= stored[-1].position + 1 for part in self.rounds
        )
        is_kept = np.array(
            [not row.fault or (stands(row.fault) and not never_worked) for row in stored]
        )
        self._place(stored, is_kept)

    def _place(self, stored: list[Row], is_kept: Mask) -> None:
        positions, is_placed = (
            np.array([row.position for row in stored]),
            np.zeros(len(stored), bool),
        )
        x, outputs = (
            _numbers([row.input for row in stored]),
            _numbers([row.output for row in stored]),
        )
        last_sound = max((row.position for row in stored if not row.fault), default=-1)
        for part in self.rounds:
            own = np.arange(*np.searchsorted(positions, [part.start, part.start + len(part)]))
            rows = positions[own] - part.start
            matches = alike(x[own], self.inputs._physical(part.x[rows]), self.spreads)
            is_placed[own[matches]] = True
            # A fault far out stands in any case, unless the model has not worked since.
            matches &= is_kept[own] | part.is_far[rows] & (positions[own] < last_sound)
            part.put(rows[matches], outputs[own[matches]], [stored[i].fault for i in own[matches]])
        if len(rest := np.flatnonzero(~is_placed)):
            normals = self.inputs._normals(x[rest])
            rest, normals = rest[kept := is_kept[rest] | is_far_out(normals)], normals[kept]
            self.earlier = list(
                known_rounds(normals, outputs[rest], [stored[i].fault for i in rest])
            )

    def add(self, batches: list[Batch]) -> Round:
        """A new round, which is on the disk before any of its points is evaluated."""
        new = Round(batches, self._next_position)
        if self.checkpoint is not None:
            self.checkpoint.commit_row(
                rounds.row_of(batches, new.start, sum(map(len, self.rounds)))
            )
        self.rounds.append(new)
        self._next_position += len(new)
        return new

    def set_layout(self, layout: Layout) -> None:
        """Record what the columns of a system's outputs are."""
        self.layout = layout
        if self.checkpoint is not None:
            self.checkpoint.store_layout(layout.to_json())

    def tell(
        self,
        part: Round,
        rows: Indices,
        x: FloatArray,
        outputs: FloatArray,
        faults: list[str | None],
    ) -> None:
        """The outputs at these rows of a round, whose physical points are ``x``."""
        if self.checkpoint is not None:
            self.checkpoint.store("model", part.start + rows, x, outputs, faults)
        part.put(rows, outputs, faults)
