"""The user's model as the methods see it: one output of standard normals, and a record."""

from collections.abc import Callable

import numpy as np

from projis._checks import FloatArray
from projis._estimator.core.evaluations import Batch, Evaluations
from projis._estimator.core.proposals.base import Plain, Proposal
from projis._estimator.core.system import System
from projis._estimator.running import contract
from projis._estimator.running.evaluation import Evaluator
from projis._estimator.running.layout import Layout


class LimitState:
    """The only way in which a method spends calls. Making one evaluates the plain points ``x``.

    For a model with several outputs, ``system`` says what they must do. ``known`` are points
    and their rows of outputs, which cost nothing.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        x: FloatArray,
        system: Callable[[Layout], System] | None = None,
        known: tuple[FloatArray, FloatArray] | None = None,
    ) -> None:
        self.evaluator, self.inputs, self.announce = evaluator, evaluator.inputs, evaluator.announce
        #: The gradient of a system is a matrix, which only ``slopes`` reads.
        self.has_gradient = evaluator.has_gradient and system is None
        self.announce("stage 1")
        self._start = evaluator.calls
        outputs = evaluator(x)
        self.system: System | None = None
        if system and evaluator.layout:
            self.system = system(evaluator.layout).scaled_by(outputs)
        first = self._batch(x, outputs)
        stages, free = ((Plain(x.shape[1]), len(x)),), self._batch(*known) if known else first[:0]
        #: The points that have weights.
        self.evaluations = Evaluations(x, first.y, first.outputs, stages, free)
        #: Far-out points and their outputs, which show where tolerated faults lie.
        self.explored: list[tuple[FloatArray, FloatArray]] = []

    @property
    def calls(self) -> int:
        """The points evaluated since this was made."""
        return self.evaluator.calls - self._start

    def _decisive(self, outputs: FloatArray) -> FloatArray:
        return self.system.margin(outputs) if self.system else outputs[:, 0]

    def _batch(self, x: FloatArray, outputs: FloatArray) -> Batch:
        return Batch(x, self._decisive(outputs), outputs if self.system else outputs[:, :0])

    def evaluate(self, x: FloatArray, far: bool = False) -> Batch:
        """Outputs at points that the caller keeps to itself. They are NaN after a fault.

        A fault at a point that is ``far`` out, and carries no weight, never stops the run.
        """
        batch = self._batch(x, self.evaluator(x, far))
        if far and self.evaluator.tolerant:
            self.explored.append((x, batch.y))
        return batch

    def evaluate_any(self, x: FloatArray, far: bool = False) -> Batch:
        """The same for a method that needs no density, and so takes stored points instead."""
        return self._batch(*self.evaluator.these_or_stored(x, far))

    def take_stored(self, budget: int) -> Batch:
        """The sound points that the checkpoint holds from here on, within the ``budget``."""
        count = self.evaluator.stored_ahead(budget - self.calls)
        return self.evaluate_any(np.zeros((count, self.inputs.dimension)), far=True)

    def explore(self, x: FloatArray) -> FloatArray:
        """The deciding output at points that are far out."""
        return self.evaluate(x, far=True).y

    def record(self, proposal: Proposal, x: FloatArray) -> None:
        """Evaluate points that were drawn from ``proposal``, and add them to the evaluations."""
        self.evaluations = self.evaluations.plus(proposal, self.evaluate(x))

    def sample(self, proposal: Proposal, size: int, rng: np.random.Generator) -> None:
        """Evaluate one more stage."""
        self.announce(f"stage {len(self.evaluations.stages) + 1}")
        whole = proposal.block(1 << (size - 1).bit_length(), rng)
        self.record(proposal, whole[rng.permutation(size)])

    def gradient(self, x: FloatArray, far: bool = False) -> FloatArray:
        """The gradient of a single output, in a row for each point."""
        return self.evaluator.gradient(x, far)[:, 0]

    def slopes(self, batch: Batch, sign: float) -> FloatArray:
        """A row for each output of a system: its gradient at the point where it is highest."""
        slopes = np.zeros((batch.outputs.shape[1], batch.x.shape[1]))
        highest = np.argmax(sign * batch.outputs, axis=0)
        for point in np.unique(highest):  # one at a time, since each is a whole matrix
            matrix = self.evaluator.gradient(batch.x[[point]])[0]
            slopes[highest == point] = sign * matrix[highest == point]
        return np.nan_to_num(slopes, nan=0, posinf=0, neginf=0)

    def check_contract(self, most_calls: int = contract.MOST_CALLS) -> None:
        """Test, once, that each output so far depends on its own point alone."""
        x, y = self.evaluations.x, self.evaluations.y
        self.evaluator.check_contract(x, y, self._decisive, most_calls)
