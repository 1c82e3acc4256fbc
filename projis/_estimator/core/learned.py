"""The interface of the methods: what each learns from, and what it hands back."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from projis._checks import FloatArray, Mask
from projis._estimator.core.goal import Goal
from projis._estimator.core.proposals.base import Proposal, Sampler
from projis._estimator.core.proposals.halfspace import HalfSpace


@dataclass(frozen=True, eq=False)
class Outputs:
    """All the outputs of a system, as excesses of which ``needed`` must rise above 0."""

    values: FloatArray
    needed: int
    #: A row of slopes for each output, if the model has a gradient.
    slopes: FloatArray | None = None


@dataclass(frozen=True, eq=False)
class Training:
    """The evaluations that a method may learn from. The others are kept to judge it by.

    ``scores`` rise towards the event, and ``indices`` are the same as reliability indices. The
    hits are the points at or above ``level``. With ``log_weights`` the points follow f.
    """

    x: FloatArray
    scores: FloatArray
    indices: FloatArray
    level: float
    log_weights: FloatArray
    outputs: Outputs | None = None

    @property
    def hits(self) -> Mask:
        """Which points have reached the level."""
        return self.scores >= self.level

    @property
    def edge(self) -> float:
        """The level, as a reliability index."""
        return float(self.indices[self.hits].min())


class Fit(ABC):
    """What a method has learned: a surrogate, and a proposal for the level."""

    #: The share of a sample that it keeps even if others explain the hits better.
    least_share = 0.0

    @property
    @abstractmethod
    def work(self) -> int:
        """About how many numbers it takes to draw and to predict one point."""

    @abstractmethod
    def __call__(self, x: FloatArray) -> FloatArray:
        """Values, on any scale, that rise with the chance of reaching the level."""

    @property
    def blind_share(self) -> float:
        """The share of the probability that it knows of, but cannot aim at."""
        return 0.0

    @property
    def has_many_modes(self) -> bool:
        """Whether it sees the event happen in clearly different ways."""
        return False

    def predict(self, x: FloatArray) -> FloatArray:
        """Values that order the points nearly as the model does. Usually they are the same."""
        return self(x)

    @abstractmethod
    def proposal(self, final: bool, rng: np.random.Generator) -> Proposal:
        """A density that covers the level: for the final sample, or more widely for a stage."""


#: A method gives a fit, or None if it does not apply. It may start from its own last fit.
Method = Callable[[Training, Fit | None, np.random.Generator], Fit | None]


class Predictor(ABC):
    """A surrogate whose error is known, so that it can say where the target is not."""

    #: Whether it has so many coefficients that its values far from the points mean little.
    is_flexible: bool = False

    @abstractmethod
    def __call__(self, x: FloatArray) -> FloatArray:
        """The surrogate's values."""

    @abstractmethod
    def rules_out(self, x: FloatArray, blur: float = 1.0) -> Mask:
        """At which points a hit would be a surprise, were the error ``blur`` times larger."""

    @abstractmethod
    def aid(
        self, proposal: Proposal, regions: list[HalfSpace], rng: np.random.Generator
    ) -> Sampler:
        """``proposal``, with its variance cut by the surrogate, which misses these ``regions``."""


@dataclass(frozen=True, eq=False)
class Learned:
    """Where learning stands. Without a ``proposal``, it has found none worth using."""

    goal: Goal
    proposal: Proposal | None = None
    predictor: Predictor | None = None
    #: Whether learning could end here, with a predictor that orders the points well.
    is_sharp: bool = False
    #: For each region that scouts discovered, the test of points and outputs that showed it.
    discoveries: tuple[Callable[[FloatArray, FloatArray], Mask], ...] = ()
    #: Whether the event lies beyond a level so unlikely that it is given up as never seen.
    beyond_reach: bool = False
