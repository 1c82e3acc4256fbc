"""Evaluations that the user has already, as arrays or in a checkpoint, checked."""

import os
import reprlib
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from projis._checks import FloatArray
from projis._estimator.inputs.inputs import Inputs
from projis._estimator.running.contract import LEAST_SLACK
from projis._estimator.running.layout import Layout, as_table, is_labelled
from projis._estimator.running.outputs import ModelError
from projis._estimator.store import reading
from projis._estimator.store.database import absolute

#: A stored point is a scout, whose output would mislead a fit, if the root mean square of its
#: normal scores and its distance from the origin both exceed these.
SCOUT_SPREAD, SCOUT_DISTANCE = 3.0, 10.0
FORMS = "known must be the path of a checkpoint, a list of paths, or a pair (points, outputs)"


@dataclass(frozen=True, eq=False)
class Known:
    """Points as standard normals, and a row of outputs for each. A system's have a ``layout``."""

    x: FloatArray
    outputs: FloatArray
    layout: Layout | None
    #: A checksum of the physical points and the outputs.
    digest: int

    @classmethod
    def of(cls, given: Any, inputs: Inputs, is_system: bool, own_path: Any) -> "Known":
        """From the argument ``known``. ``own_path`` is that of the run's own checkpoint."""
        paths = [given] if _is_path(given) else given
        if not isinstance(paths, list | tuple) or not paths:
            raise TypeError(f"{FORMS}; got {reprlib.repr(given)}.")
        if is_stored := all(map(_is_path, paths)):
            parts = [_from_file(path, inputs, own_path) for path in paths]
        elif len(given) == 2:
            parts = [(x := _points(given[0], inputs), *_outputs(given[1], len(x)))]
        else:
            raise TypeError(f"{FORMS}; got {len(given)} items.")
        layouts = {layout for x, _, layout in parts if len(x)}
        if len(layouts) > 1:
            raise ValueError("The known checkpoints hold different outputs.")
        layout = next(iter(layouts), None)
        if layout and not is_system and layout.width > 1:
            raise ValueError(f"known holds {layout}, but without system= there must be just one.")
        parts = [part for part in parts if len(part[0])] or parts[:1]
        x, outputs = np.vstack([p[0] for p in parts]), np.vstack([p[1] for p in parts])
        _check_support(x, inputs)
        rows = _without_repeats(x, outputs)
        digest, normals = zlib.crc32(np.hstack([x, outputs]).tobytes()), inputs._normals(x[rows])
        distances = np.linalg.norm(normals, axis=1)
        limit = max(SCOUT_SPREAD * np.sqrt(inputs.dimension), SCOUT_DISTANCE)
        near = distances <= (limit if is_stored else np.inf)
        return cls(normals[near], outputs[rows][near], layout, digest)

    def check(self, layout: Layout) -> None:
        """It is an error if the model's outputs are not like these."""
        own = self.layout or Layout(((None, ()),))
        is_alike = own == layout or (own.width == layout.width and not own.names + layout.names)
        if len(self.x) and not is_alike:
            raise ModelError(f"The model returns {layout}, but known holds {own}.")


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _from_file(
    path: Any, inputs: Inputs, own_path: Any
) -> tuple[FloatArray, FloatArray, Layout | None]:
    if own_path is not None and os.path.realpath(absolute(path)) == os.path.realpath(
        absolute(own_path)
    ):
        raise ValueError(
            "known and checkpoint are the same file. To resume a run, give checkpoint alone. "
            "For another question, give checkpoint a new path."
        )
    names, x, outputs, layout = reading.evaluations(path)
    columns = dict(zip(names, x.T, strict=True)) if names and inputs._names else x
    return _points(columns, inputs), outputs, Layout.from_json(layout) if layout else None


def _numbers(values: Any, what: str) -> FloatArray:
    try:
        if np.iscomplexobj(values):
            raise TypeError
        return np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(
            f"{what} must be real numbers in rows of equal length, got {reprlib.repr(values)}."
        ) from None


def _points(given: Any, inputs: Inputs) -> FloatArray:
    """A column for every input. Those of the constants may be left out."""
    keys, random = inputs._keys, inputs._random
    if isinstance(given, Mapping) or (hasattr(given, "columns") and inputs._names):
        names = list(given.keys())
        missing = [keys[i] for i in random if keys[i] not in names]
        if (unknown := [name for name in names if name not in keys]) or missing:
            fault = f"a column {unknown[0]!r}" if unknown else f"no column {missing[0]!r}"
            raise ValueError(f"The known points have {fault}. The inputs are {reprlib.repr(keys)}.")
        columns = [_numbers(given[name], f"The known values of {name!r}") for name in names]
        if len({column.shape for column in columns}) > 1 or columns[0].ndim != 1:
            raise ValueError("The known points must have one column of one length for each input.")
        places, table = [keys.index(name) for name in names], np.column_stack(columns)
    else:
        table = _numbers(given, "The known points")
        table = table[:, None] if table.ndim == 1 and inputs.dimension == 1 else table
        if table.ndim != 2 or table.shape[1] not in (len(keys), len(random)):
            raise ValueError(
                f"The known points must have shape (points, {len(keys)}), got {table.shape}."
            )
        places = random if table.shape[1] < len(keys) else list(range(len(keys)))
    x = np.tile(inputs._constants, (len(table), 1))
    x[:, places] = table
    return x


def _outputs(given: Any, size: int) -> tuple[FloatArray, Layout | None]:
    labelled = is_labelled(given) and getattr(given, "ndim", 2) > 1
    for name, block in given.items() if labelled else [(None, given)]:
        what = "The known outputs" + ("" if name is None else f" {name!r}")
        if (shape := (values := _numbers(block, what)).shape)[:1] != (size,):
            raise ValueError(f"{what} have shape {shape}, but there are {size} known points.")
        if np.isnan(values).any():
            row = np.argwhere(np.isnan(values))[0, 0]
            raise ValueError(f"{what} are NaN in row {row}. Leave out the runs that went wrong.")
    if not size:
        return np.empty((0, 1)), None
    given = {k: _numbers(v, "") for k, v in given.items()} if labelled else _numbers(given, "")
    is_numbered = labelled and list(given) == list(range(len(given)))
    given = np.column_stack(list(given.values())) if is_numbered else given
    layout, table, _ = as_table(given, size, True, "")
    return table, layout


def _check_support(x: FloatArray, inputs: Inputs) -> None:
    if not (possible := inputs._holds(x)).all():
        row, column = np.argwhere(~possible)[0]
        value, name = x[row, column], inputs._keys[column]
        cause = "which is outside its support" if column in inputs._random else "but is a constant"
        if column not in inputs._random:
            cause += f" of {inputs._constants[column]:g} now"
        cause = "so leave that row out" if np.isnan(value) else cause
        raise ValueError(f"In row {row} of the known points, input {name!r} is {value:g}, {cause}.")


def _without_repeats(x: FloatArray, outputs: FloatArray) -> np.ndarray:
    """The rows at which each point first appears. Its outputs must agree, but for rounding."""
    _, firsts, groups = np.unique(x, axis=0, return_index=True, return_inverse=True)
    if len(firsts) < len(x):
        finite, earlier = np.nan_to_num(outputs, posinf=0, neginf=0), firsts[groups.ravel()]
        spreads = np.median(abs(finite - np.median(finite, axis=0)), axis=0)
        is_same = np.isclose(outputs, outputs[earlier], 1e-6, LEAST_SLACK * spreads)
        if not is_same.all():
            row, column = np.argwhere(~is_same)[0]
            raise ValueError(
                f"Rows {earlier[row]} and {row} of the known points are the same, but their "
                f"outputs differ: {outputs[earlier[row], column]:g} and {outputs[row, column]:g}. "
                "If the model has changed, keep only the runs of the present one."
            )
    return np.sort(firsts)
