"""The user's model as a function of standard normals, with its count, faults and checkpoint."""

from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from projis._checks import FloatArray, Indices, Mask
from projis._estimator.inputs.inputs import Inputs
from projis._estimator.running import contract, threads
from projis._estimator.running.layout import Layout
from projis._estimator.running.outputs import ModelError, describe
from projis._estimator.running.task import PER_POINT, Fault, Outcome, Task
from projis._estimator.running.workers import Here, apart, choose
from projis._estimator.store.checkpoint import Checkpoint
from projis._progress import progress_bar

#: The most points in one call of a vectorised model, and the most if the call may be lost.
PIECE, SMALL_PIECE = 1024, 64
#: Pieces are multiples of this, so that BLAS in a model rounds each row alike however they are
#: cut; unless workers would then stand idle.
ALIGNMENT = 8
#: How the fault begins of a model that returned a string or bytes.
TEXT = ("returned '", 'returned "', "returned b'", "returned np.str_")


class Evaluator(ExitStack):
    """Call it on points for a row of outputs each, which is NaN after a tolerated fault.

    For a system, ``check_layout`` raises an error if the outputs do not fit the question.
    """

    def __init__(
        self,
        model: Callable[..., Any],
        inputs: Inputs,
        budget: int,
        *,
        gradient: Callable[..., Any] | None = None,
        vectorized: bool = True,
        tolerant: bool = False,
        finite: bool = False,
        check_layout: Callable[[Layout], object] | None = None,
        workers: int | Executor = 1,
        timeout: float | None = None,
        open_checkpoint: Callable[[], Checkpoint] | None = None,
        progress: bool | None = False,
    ) -> None:
        super().__init__()
        self.inputs, self._timeout, self.has_gradient = inputs, timeout, gradient is not None
        tasks = [Task(model, inputs._names, vectorized, tolerant, finite)]
        if gradient is not None:
            tasks.append(Task(gradient, inputs._names, vectorized, tolerant, is_gradient=True))
        labels = inputs._labels if isinstance(inputs._labels[0], str) else None
        tasks = [replace(t, is_system=check_layout is not None, labels=labels) for t in tasks]
        for task in tasks:
            task.check_arguments()
        self.tolerant, self._tasks = tolerant, {task.kind: task for task in tasks}
        self._counts = dict.fromkeys(self._tasks, 0)
        #: The number of tolerated faults, and a description of the earliest.
        self.faults, self.first_fault = 0, ""
        #: That of a system's outputs, once it is known.
        self.layout: Layout | None = None
        self._check_layout = check_layout
        #: Stored evaluations that were not at this run's points.
        self.unmatched = 0
        #: Whether a check was left out, to stay on the path of an older checkpoint.
        self.skipped_checks = False
        #: What to tell the user, if the model has noise of its own.
        self.noise: str | None = None
        #: Whether every output so far was 0 or 1.
        self.binary, self._examined = True, False
        self._workers = choose(workers, tasks, timeout, keeping=open_checkpoint is not None)
        # Only now, so that a refused argument leaves no file behind.
        self.checkpoint = open_checkpoint() if open_checkpoint else None
        if self.checkpoint is not None:
            self.callback(self.checkpoint.close)
            if self.checkpoint.layout:
                self.layout = Layout.from_json(self.checkpoint.layout)
            if self.checkpoint.stalled:  # the next point probably takes Python down with it
                self._workers = apart(self._workers, tasks)
        self.callback(self._workers.close)
        self._bar = self.enter_context(progress_bar(budget, "starting", progress, " calls"))
        self.enter_context(threads.single())

    @property
    def calls(self) -> int:
        """The points evaluated so far, those read from the checkpoint included."""
        return self._counts["model"]

    def announce(self, stage: str) -> None:
        """Name the stage in the progress bar."""
        self._bar.set_description(stage, refresh=False)

    def __call__(self, u: FloatArray, far: bool = False) -> FloatArray:
        """A fault at a point that is ``far`` out, and carries no weight, never stops the run."""
        return self._evaluate("model", self.inputs._physical(u), far=far)

    def gradient(self, u: FloatArray, far: bool = False) -> FloatArray:
        """The gradients with respect to ``u``, in shape (points, outputs, n)."""
        rows = self._evaluate("gradient", self.inputs._physical(u), far=far)
        return self.inputs._pull_back(u, rows.reshape(len(u), -1, len(self.inputs._keys)))

    def these_or_stored(self, u: FloatArray, far: bool = False) -> tuple[FloatArray, FloatArray]:
        """Points and outputs. Where the checkpoint went on with other points, they are those."""
        x, u = self.inputs._physical(u), u.copy()
        if self.checkpoint is not None and not self.unmatched:
            stored = self.checkpoint.recall("model", self.calls, x)
            if rows := [i for i in stored.others if far or i not in stored.faulty_others]:
                x[rows] = [stored.others[i] for i in rows]
                u[rows] = self.inputs._normals(x[rows])
        return u, self._evaluate("model", x, far=far)

    def stored_ahead(self, most: int) -> int:
        """How many evaluations in a row the checkpoint holds from here on."""
        return self.checkpoint.run_length(self.calls, most) if self.checkpoint else 0

    def has_stored(self, u: FloatArray) -> bool:
        """Whether the run that wrote the checkpoint went on with these points."""
        return bool(self._look_up(u)[0].any())

    def has_other(self, u: FloatArray) -> bool:
        """Whether it went on with another point in place of any of these."""
        return not self.unmatched and bool(self._look_up(u)[1].any())

    def _look_up(self, u: FloatArray) -> tuple[Mask, Mask]:
        if self.checkpoint is None:
            return np.zeros(0, bool), np.zeros(0, bool)
        stored = self.checkpoint.recall("model", self.calls, self.inputs._physical(u))
        return stored.found, stored.other

    def would_leave_path(self, u: FloatArray) -> bool:
        """Whether the run that wrote the checkpoint went on with other points than these.

        An earlier release did not take every step that this one does. Taking one would move
        all the later points, and the stored evaluations would be paid for again.
        """
        leaves = self.has_other(u) and not self.has_stored(u)
        self.skipped_checks |= leaves
        return leaves

    def check_contract(
        self,
        u: FloatArray,
        y: FloatArray,
        decisive: Callable[[FloatArray], FloatArray],
        most_calls: int,
    ) -> None:
        """Test, once, that the ``decisive`` outputs ``y`` depend on their points ``u`` alone."""
        points = contract.telling(y)
        if self._examined or not len(points) or self.would_leave_path(u[points]):
            return
        self._examined, physical = True, self.inputs._physical
        self.announce("checking the model")
        finding = contract.examine(
            lambda rows: decisive(self._evaluate("model", physical(u[rows]), at_once=True)),
            y,
            self._tasks["model"].vectorized,
            most_calls,
        )
        if finding is None:
            return
        point = self._point(physical(u[[finding.point]])[0])
        message = finding.explain(point)
        if finding.breach in ("noise", "unknown"):
            self.noise = message
            return
        if finding.breach == "batch":
            message += f" {PER_POINT}"
        if self.checkpoint is not None:
            message += " Then start a new checkpoint: this one holds the wrong outputs."
        raise ModelError(message, point)

    def _piece_size(self, points: int, task: Task) -> int:
        if not task.vectorized:
            return 1
        most = PIECE if self.checkpoint is None and self._timeout is None else SMALL_PIECE
        if isinstance(self._workers, Here):
            return most
        share = -(-points // self._workers.size)
        return min(most, share if share < ALIGNMENT else ALIGNMENT * (1 + share // (2 * ALIGNMENT)))

    def _recall(self, task: Task, x: FloatArray, whole: Outcome) -> tuple[Mask, dict[int, Fault]]:
        """Fill in what the checkpoint has; say which rows those are, and give their faults."""
        if self.checkpoint is None:
            return np.zeros(len(x), bool), {}
        stored = self.checkpoint.recall(task.kind, self._counts[task.kind], x)
        self.unmatched += int(stored.other.sum())
        for i, row in stored.values.items():
            whole.put(slice(i, i + 1), Outcome(row[None]))
        done, faults = stored.found, {i: Fault(text) for i, text in stored.faults.items()}
        never_worked = not self._counts[task.kind] and len(faults) == done.sum()
        for i, fault in list(faults.items()):
            has_more_time = fault.timeout and self._timeout and self._timeout > fault.timeout
            if not task.tolerant or never_worked or has_more_time:
                done[i] = False
                del faults[i]
        if not task.is_gradient:  # these cost no time, and must not enter the time left
            self._bar.total = (self._bar.total or 0) - int(done.sum())
        return done, faults

    def _evaluate(
        self, kind: str, x: FloatArray, far: bool = False, at_once: bool = False
    ) -> FloatArray:
        task, start = self._tasks[kind], self._counts[kind]
        task = replace(task, tolerant=True) if far else task
        width = self.layout.width if self.layout else 1
        width *= x.shape[1] if task.is_gradient else 1
        whole = Outcome(np.full((len(x), width), np.nan), layout=self.layout)
        done, faults = self._recall(task, x, whole)
        for i, name in self.inputs._invalid(x).items():
            done[i], faults[i] = True, Fault(f"got no {name!r}, whose distribution is invalid,")

        def receive(rows: Indices, outcome: Outcome) -> None:
            new = {int(rows[i]): fault for i, fault in outcome.faults.items()}
            self._admit(task, outcome, width)
            whole.put(rows, outcome)
            faults.update(new)
            if new and not task.tolerant:
                rows = rows[~np.isnan(outcome.values).any(axis=1)]
            if self.checkpoint is not None:
                texts = [new[i].summary if i in new else None for i in rows.tolist()]
                self.checkpoint.store(kind, start + rows, x[rows], whole.values[rows], texts)
            self._bar.update(0 if task.is_gradient else len(rows))

        if len(rows := np.flatnonzero(~done)):
            if self.checkpoint is not None:
                self.checkpoint.begin()
            uncut = at_once and (task.vectorized or not isinstance(self._workers, Here))
            size = self._piece_size(len(rows), task)
            with threads.released():
                pieces = [rows] if uncut else task.cut(rows, size, x.shape[1])
                self._workers.run(task, x, pieces, receive)
        self._counts[kind] += len(x)
        if faults:
            i = min(faults)
            if not task.tolerant:
                self._stop(task, x[i], faults[i], first=not start and i == 0)
            if not start and len(faults) == len(x):
                self._stop(task, x[i], faults[i], first=True, lead="Every evaluation went wrong. ")
        if not task.is_gradient:
            known = whole.values[~np.isnan(whole.values[:, 0]), 0]
            self.binary &= not task.is_system and bool(np.isin(known, (0, 1)).all())
            self.faults += len(faults)
            if faults and not self.first_fault:
                self.first_fault = f"{faults[i].summary} at {describe(self._point(x[i]))}"
        return whole.values

    def _admit(self, task: Task, outcome: Outcome, width: int) -> None:
        """Check a system's first outputs against the question, and its gradients against those."""
        if task.is_gradient and len(outcome.faults) < len(outcome.values):
            if (found := outcome.values.shape[1]) != width and not np.isnan(outcome.values).all():
                raise ModelError(
                    f"The gradient has rows for {found // len(self.inputs._keys)} output(s), "
                    f"but the model returns {self.layout}."
                )
        elif outcome.layout and self._check_layout and not self.layout:
            try:
                self._check_layout(outcome.layout)
            except (ModelError, ValueError):
                if self.checkpoint is not None:  # or it would refuse the corrected question
                    self.checkpoint.delete_if_empty()
                raise
            self.layout = outcome.layout
            if self.checkpoint is not None:
                self.checkpoint.store_layout(self.layout.to_json())

    def _point(self, row: FloatArray) -> FloatArray | dict[str, float]:
        names = self.inputs._names
        return row.copy() if names is None else dict(zip(names, row.tolist(), strict=True))

    def _stop(
        self, task: Task, row: FloatArray, fault: Fault, first: bool, lead: str = ""
    ) -> NoReturn:
        advice = [] if lead else ["To count such points and go on, see on_error."]
        if first and fault.trace and task.vectorized:
            advice.insert(0, PER_POINT)
        if first and fault.summary == "returned None":
            advice.insert(0, "It must return real numbers: does it lack a return statement?")
        if fault.summary.startswith(TEXT):
            advice = ["It must return numbers, not text: convert it with float().", *advice[first:]]
        if self.checkpoint is not None:
            advice.append("The finished evaluations are in the checkpoint.")
        point = self._point(row)
        message = f"{lead}The {task.kind} {fault.summary} at {describe(point)}."
        error = ModelError(" ".join([message, *advice]), point)
        if fault.trace and fault.error is None:
            error.add_note(f"In the worker:\n{fault.trace}")
        raise error from fault.error
