"""A round of batches as one row of a checkpoint, and back. docs/formats.md describes the row."""

import json
import zlib

import numpy as np

from projis._estimator.core.table import Batch, Kind
from projis._estimator.store.database import Row

_ARRAYS = ("x", "log_weights", "expected")


def row_of(batches: list[Batch], position: int, after: int) -> Row:
    """The first point has this ``position``, and the round follows so many points of others."""
    described = [
        {"kind": batch.kind, "notes": {name: float(value) for name, value in batch.notes.items()}}
        | {name: getattr(batch, name).shape for name in _ARRAYS}
        for batch in batches
    ]
    header = json.dumps({"position": position, "after": after, "batches": described}).encode()
    data = b"".join(
        getattr(batch, name).astype("<f8").tobytes() for batch in batches for name in _ARRAYS
    )
    return Row("round", position, header, data, None, zlib.crc32(data, zlib.crc32(header)))


def batches_of(row: Row) -> tuple[list[Batch], int, int]:
    """The reverse."""
    header, numbers, batches = json.loads(row.input), np.frombuffer(row.output, "<f8"), []
    for described in header["batches"]:
        arrays = []
        for shape in (described[name] for name in _ARRAYS):
            own, numbers = np.split(numbers, [np.prod(shape)])
            arrays.append(own.reshape(shape))
        batches.append(
            Batch(Kind(described["kind"]), arrays[0], arrays[1], arrays[2], described["notes"])
        )
    return batches, header["position"], header["after"]
