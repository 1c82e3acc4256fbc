"""``Study``: the estimator's loop, driven by hand."""

import os
import reprlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from projis._checks import FloatArray, Indices, Seed
from projis._estimator import exchange
from projis._estimator.inputs.inputs import Inputs
from projis._estimator.known import tables
from projis._estimator.ledger import TOLERANCE, Round, alike
from projis._estimator.question import Question, SystemLike
from projis._estimator.result import Estimate, warn_of
from projis._estimator.run import Options, Run, event_of
from projis._estimator.running.layout import Layout, as_table, is_labelled
from projis._estimator.running.outputs import ModelError, as_outputs, describe, shape_of
from projis._estimator.running.task import SEVERAL
from projis._estimator.sheets.sheet import Sheet
from projis._estimator.store.database import absolute

#: The seconds for which a call waits while another process has the checkpoint open.
PATIENCE = 30.0
#: Two answers for one point are the same if they differ by less than this share.
SAME = 1e-9
UNCHANGED = "Nothing of this call was recorded, and all that was told before is kept."


def _shown(outputs: FloatArray) -> str:
    return reprlib.repr(outputs.squeeze().tolist())


class Study:
    """A probability or a quantile, from runs that you make yourself.

    Use it where the model cannot be called from Python: on a cluster's queue, in a laboratory, or
    on another day. :meth:`ask` gives the points of a round, and :meth:`tell` takes their outputs.
    It is the loop of :func:`probability`, without the three calls that test the model.

    Parameters
    ----------
    inputs, above, below, system, budget, rtol, method, batch, known, rng
        As for :func:`probability`.
    upper, lower : float, optional
        In place of ``above`` or ``below``, for a :func:`quantile`.
    checkpoint : path, optional
        The file that holds the study. It is locked only during a call. So make the same ``Study``
        again for any later step, in any process; or finish it with :func:`probability`.
    on_error : {"raise", "fail", "safe"}
        What an output of NaN does: it is refused, or counts as inside the event, or outside it.

    Examples
    --------
    >>> study = Study(2, above=3.0, budget=60, batch=20, rng=0)
    >>> while (points := study.ask()) is not None:
    ...     study.tell(points, 0.6 * points[:, 0] + 0.8 * points[:, 1])
    >>> print(f"{study.result().reliability_index:.2f}")
    3.00
    """

    def __init__(
        self,
        inputs: Any,
        *,
        above: ArrayLike | Mapping[str, ArrayLike] | None = None,
        below: ArrayLike | Mapping[str, ArrayLike] | None = None,
        upper: float | None = None,
        lower: float | None = None,
        system: SystemLike = None,
        budget: int = 10_000,
        rtol: float | None = None,
        method: str = "auto",
        batch: int | None = None,
        known: Any = None,
        rng: Seed = None,
        checkpoint: str | os.PathLike[str] | None = None,
        on_error: str = "raise",
    ) -> None:
        if upper is None and lower is None:
            question = Question.of(above, below, system)
        elif above is None and below is None:
            question = Question.of_tail(upper, lower, system)
        else:
            raise TypeError(
                "Give above= or below= for a probability, or upper= or lower= for a quantile, "
                "but not both kinds."
            )
        event, counted_as = event_of(question, on_error)
        options = Options(
            budget=budget, rtol=rtol, method=method, batch=batch, known=known, rng=rng,
            checkpoint=checkpoint and absolute(checkpoint), counted_as=counted_as,
        )  # fmt: skip
        self._inputs = inputs if isinstance(inputs, Inputs) else Inputs(inputs)
        self._run, self._is_tolerant = Run(self._inputs, event, question, options), bool(counted_as)
        with self._opened():  # so that a wrong file is refused at once
            pass

    @contextmanager
    def _opened(self) -> Iterator[Run]:
        with self._run.opened(lambda _: True, PATIENCE) as run:
            yield run

    def ask(self, path: str | os.PathLike[str] | None = None) -> Any:
        """The points to evaluate next, or None at the end.

        They have the form that a vectorised model gets: an array with a row for each point, or for
        named inputs a dict of columns. Until all of a round are told, those that remain come again.

        Parameters
        ----------
        path : path, optional
            A CSV file to write them to as well, with a column "run" that numbers them, and empty
            columns for the outputs. A file whose outputs have not been told is never overwritten.
        """
        with self._opened() as run:
            asked = self._next_valid(run)
            if path is not None:
                exchange.write_asked(Path(path).expanduser(), run, asked)
        return self._inputs.transform(asked[0].x[asked[1]]) if asked else None

    def _next_valid(self, run: Run) -> tuple[Round, Indices] | None:
        """A point at which a conditional input has no value is a fault, and is not asked for."""
        while asked := run.ask():
            part, rows = asked
            x = self._inputs._physical(part.x[rows])
            if not (invalid := list(self._inputs._invalid(x))):
                break
            if not self._is_tolerant:
                self._inputs._require_valid(x[~part.is_far[rows]])
            faults: list[str | None] = ["got an input whose distribution is invalid"] * len(invalid)
            run.ledger.tell(
                part, rows[invalid], x[invalid], np.full((len(invalid), 1), np.nan), faults
            )
        return asked

    def tell(self, points: Any, outputs: Any = None) -> None:
        """Record the outputs of points that were asked for: any of them, in any order.

        Parameters
        ----------
        points : array_like, dict, data frame or path
            As :meth:`ask` gave them, or some of their rows. Or alone, a CSV file that has the
            outputs too. Its rows are known by their "run", so its inputs may be rounded or left
            out. An empty output is a run that went wrong; delete the rows that are not yet run.
        outputs : array_like or dict
            As a vectorised model would return them. A run that went wrong is NaN.

        Raises
        ------
        ValueError
            If a point was never asked for or already has another output, or if the outputs have
            the wrong shape. Nothing of that call is recorded. Telling the same again is harmless.
        """
        if isinstance(points, str | os.PathLike) != (outputs is None):
            raise ValueError(
                "Tell the points and their outputs, which are real numbers; or a CSV path alone."
            )
        if outputs is None:
            return self._tell_sheet(Sheet(points, self._inputs))
        if len(x := tables.points(self._as_rows(points), self._inputs)):
            with self._opened() as run:
                self._record(
                    run, self._by_point(run, x, [f"Point {i}" for i in range(len(x))]), outputs
                )

    def _tell_sheet(self, sheet: Sheet) -> None:
        with self._opened() as run:
            numbers, names = sheet.runs(), [f"Row {row} of {sheet.path.name}" for row in sheet.rows]
            outputs = sheet.outputs(exchange.output_names(run), run.is_system)
            if not sheet.rows:
                return
            if numbers is None:
                claims = self._by_point(
                    run, tables.points(sheet.points(needs_all=True), self._inputs), names
                )
            else:
                places = exchange.places_of(sheet, numbers, run)
                claims = [
                    _Claim(f"{name}, run {k:.0f},", [place])
                    for name, k, place in zip(names, numbers, places, strict=True)
                ]
            if len(claims) > 1 and not exchange.is_filled(outputs).any():
                raise ValueError(
                    f"{sheet.path} has no output at all. Was it saved after they were filled in? "
                    f"{UNCHANGED}"
                )
            self._record(run, claims, outputs)

    def _by_point(self, run: Run, x: FloatArray, names: list[str]) -> list["_Claim"]:
        asked, claims = _Asked(run, self._inputs), []
        for name, row in zip(names, x, strict=True):
            point = self._inputs._point(row)
            claims.append(_Claim(f"{name}, {describe(point)},", asked.places_of(row), point))
        return claims

    def _record(self, run: Run, claims: list["_Claim"], outputs: Any) -> None:
        layout, values, faults = self._read(outputs, len(claims), run)
        places = self._places(claims, values, faults)
        if layout and not run.ledger.layout:
            run.admit(layout)
        for part in run.ledger.rounds:
            if own := [i for i, (its, _) in places.items() if its is part]:
                rows = np.array([places[i][1] for i in own])
                asked = self._inputs._physical(part.x[rows])
                run.ledger.tell(part, rows, asked, values[own], [faults.get(i) for i in own])

    def result(self) -> Estimate:
        """The estimate from all that has been told so far. To ask for it changes no later point."""
        with self._opened() as run:
            return warn_of(run.result(is_finished=run.is_finished))

    def _as_rows(self, points: Any) -> Any:
        """A single point may come without its first axis."""
        if isinstance(points, Mapping):
            return {name: np.atleast_1d(column) for name, column in points.items()}
        is_single = not hasattr(points, "columns") and shape_of(points) == (
            len(self._inputs._keys),
        )
        return np.asarray(points)[None] if is_single else points

    @staticmethod
    def _read(
        outputs: Any, size: int, run: Run
    ) -> tuple[Layout | None, FloatArray, dict[int, str]]:
        """A system's layout, a row of outputs for each point, and the faults."""
        layout, advice = None, "Give the outputs in the order of the points."
        try:
            if run.is_system:
                layout, values, instead = as_table(outputs, size, True, advice)
            else:
                is_several = is_labelled(outputs) or shape_of(outputs)[:-1] == (size,)
                column, instead = as_outputs(outputs, size, SEVERAL if is_several else advice)
                values = column[:, None]
        except ModelError as error:
            cause = (
                str(error)
                .replace("The function returned", "The outputs have")
                .replace("must return", "must be")
            )
            raise ModelError(
                f"{cause.replace('The function', 'The outputs')} {UNCHANGED}"
            ) from None
        if len(instead) == size:  # a bare NaN may stand for all the outputs
            layout, values = None, values[:, :1]
        if layout and run.ledger.layout not in (None, layout):
            raise ModelError(
                f"These are {layout}, but earlier ones were {run.ledger.layout}. {UNCHANGED}"
            )
        return layout, values, {i: f"returned {text}" for i, text in instead.items()}

    def _places(
        self, claims: list["_Claim"], values: FloatArray, faults: dict[int, str]
    ) -> dict[int, tuple[Round, int]]:
        """The round and the row of each point that is new. It is an error if one does not fit."""
        places: dict[int, tuple[Round, int]] = {}
        told: dict[tuple[Round, int], FloatArray] = {}
        for i, (shown, found, point) in enumerate(claims):
            if not found:
                raise ValueError(
                    f"{shown} was never asked for. Tell the points as ask() gave them, with all "
                    f"their digits. Runs of your own choice go in known=. {UNCHANGED}"
                )
            for part, row in found:
                earlier = told.get((part, row), part.outputs[row] if part.is_told[row] else None)
                if earlier is not None and not np.allclose(
                    earlier, values[i], SAME, 0, equal_nan=True
                ):
                    raise ValueError(
                        f"{shown} already has the output {_shown(earlier)}, and now gets "
                        f"{_shown(values[i])}. {UNCHANGED}"
                    )
            # Discrete inputs may give the same point twice, and each is then told in turn.
            for part, row in [(p, r) for p, r in found if not p.is_told[r] and (p, r) not in told][
                :1
            ]:
                if i in faults and not (self._is_tolerant or part.is_far[row]):
                    raise ModelError(
                        f"{shown} {faults[i]}. Leave it out and run it again; or to count such "
                        f"points and go on, see on_error. {UNCHANGED}", point,
                    )  # fmt: skip
                places[i], told[part, row] = (part, row), values[i]
        return places


class _Claim(NamedTuple):
    """A point that is being told: how a message names it, and where it was asked for."""

    shown: str
    places: list[tuple[Round, int]]
    point: Any = None


class _Asked:
    """All the points that were asked for, sorted along one direction to be found quickly."""

    def __init__(self, run: Run, inputs: Inputs) -> None:
        self._spreads, parts = run.ledger.spreads, run.ledger.rounds
        self._places = [(part, row) for part in parts for row in range(len(part))]
        self._x = inputs._physical(
            np.concatenate([np.empty((0, inputs.dimension)), *(p.x for p in parts)])
        )
        self._direction = np.random.default_rng(0).random(len(self._spreads))
        self._direction /= np.where(self._spreads > 0, self._spreads, np.inf)
        self._order = np.argsort(
            keys := np.nan_to_num(self._x, posinf=0, neginf=0) @ self._direction
        )
        self._keys = keys[self._order]

    def places_of(self, point: FloatArray) -> list[tuple[Round, int]]:
        finite = np.nan_to_num(point, posinf=0, neginf=0)
        key, slack = (
            finite @ self._direction,
            (TOLERANCE * self._spreads + 1e-11 * abs(finite)) @ self._direction,
        )
        near = np.sort(
            self._order[slice(*np.searchsorted(self._keys, [key - slack, key + slack + 1e-300]))]
        )
        return [self._places[i] for i in near[alike(self._x[near], point, self._spreads)]]
