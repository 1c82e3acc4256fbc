"""How a budget is divided."""

import math
from dataclasses import dataclass

#: The budget for which the shares below are meant. Beyond it, learning takes a falling share.
USUAL = 10_000
#: A stage takes this share of the budget; of a budget below ``SMALL``, the second.
STAGE_SHARE, SMALL_STAGE_SHARE, SMALL, LEAST_STAGE = 0.055, 1 / 14, 3000, 24
#: The plain points wanted for each input, at least and at most. They may take one part in
#: ``FIRST_PARTS`` of the budget to have more than the least, and never more than ``MOST_FIRST``.
LEAST_PER_INPUT, MOST_PER_INPUT, FIRST_PARTS, MOST_FIRST = 2, 8, 7, 0.3
#: A regression finds no direction from fewer points for each input than this.
POINTS_PER_INPUT = 1.5
#: With ``rtol``, the plan is for at least this many calls for each input, and this over rtol.
RTOL_PER_INPUT, RTOL_CALLS = 20, 10
#: The scouts for hidden modes number up to this many times the root of the budget, and take at
#: most one part in so many of what is left.
SCOUTS, SCOUT_PARTS = 2.6, 3
#: Learning holds about this many copies of its points; the final sample, these numbers a call.
COPIES, NUMBERS_PER_CALL = 4, 6
#: A surrogate suits up to this many inputs. It can be forced on up to the second number.
FEW_INPUTS, MOST_SURROGATE_INPUTS = 20, 100


def least_budget(n: int) -> int:
    """Room for a few stages and a final sample. Beyond 100 inputs, other methods take over."""
    return 200 + 3 * min(n, 100)


def least_for_surrogate(n: int) -> int:
    """Room for a first design, and a few chosen points."""
    return 20 + max(n, 10)


@dataclass(frozen=True)
class Plan:
    """Stage sizes for a budget, and switches with which the book shows what each idea buys.

    A resumed run keeps the plan it began with, so that it meets the same points again.
    """

    budget: int
    n: int
    rtol: float | None = None
    use_surrogate: bool = True
    use_control: bool = True
    use_scouts: bool = True
    use_fallback: bool = True
    #: Off for a checkpoint of format 1, whose points came from the ridge method alone.
    use_contest: bool = True
    #: "sampling" or "surrogate"; or "auto", for either or both.
    method: str = "sampling"
    #: Whether a Gaussian process, before it handed over, met a mode that the output hides.
    expects_a_mode: bool = False

    @classmethod
    def of(
        cls,
        budget: int,
        n: int,
        rtol: float | None,
        use_contest: bool = True,
        method: str = "sampling",
    ) -> "Plan":
        """With ``rtol``, a large budget is only a cap, and no reason to learn for longer."""
        if rtol:
            budget = int(min(budget, max(USUAL, RTOL_PER_INPUT * n, RTOL_CALLS / rtol)))
        return cls(budget, n, rtol, use_contest=use_contest, method=method)

    def begins_with_surrogate(self, gradient: bool) -> bool:
        """Whether a Gaussian process chooses the first points. It has no use for a gradient."""
        if self.method != "auto":
            return self.method == "surrogate"
        return (self.n <= FEW_INPUTS and not gradient) or not self.may_sample(self.budget)

    def may_sample(self, calls: int) -> bool:
        """Whether the sampling methods are allowed, and could work with so many calls."""
        return self.method != "surrogate" and calls >= least_budget(self.n)

    @property
    def stage(self) -> int:
        """Points in a stage."""
        share = STAGE_SHARE if self.budget >= SMALL else SMALL_STAGE_SHARE
        return max(int(share * min(self.budget, math.sqrt(USUAL * self.budget))), LEAST_STAGE)

    def spent(self, calls: int, share: float) -> bool:
        """Whether one more stage after so many calls would pass this share of the budget."""
        return calls + self.stage > share * self.budget

    def scouts(self, calls: int) -> int:
        """Points in the search for hidden modes, after so many calls: a power of two."""
        wanted = min(SCOUTS * math.sqrt(self.budget), (self.budget - calls) / SCOUT_PARTS)
        return 1 << max(int(wanted), 1).bit_length() - 1

    def numbers(self, budget: int, gradient: bool, outputs: int = 0) -> int:
        """The least that a run holds in memory at once, in numbers. A system has ``outputs``."""
        first = self.first(gradient)
        learns = gradient or first >= POINTS_PER_INPUT * self.n
        points = COPIES * (first + 2 * self.stage) if learns else self.budget + 2 * first
        final = NUMBERS_PER_CALL * (self.budget if self.rtol else budget)
        return (self.n + outputs) * points + final

    def first(self, gradient: bool) -> int:
        """Plain points to start with: enough for a regression on n inputs, if affordable."""
        affordable = max(self.budget // FIRST_PARTS, LEAST_PER_INPUT * self.n)
        wanted = 0 if gradient else min(MOST_PER_INPUT * self.n, affordable)
        return max(3 * self.stage // 2, wanted if wanted <= MOST_FIRST * self.budget else 0)
