"""The threshold and the ``system`` of a call of ``probability`` or ``quantile``, checked."""

import numbers
import reprlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from projis._checks import FloatArray
from projis._estimator.core.system import System
from projis._estimator.running.layout import Layout, is_labelled
from projis._estimator.running.outputs import ModelError


@dataclass(frozen=True, eq=False)
class Question:
    """``side`` is "above" or "below". Without a ``system``, the threshold is a single number."""

    side: str
    thresholds: FloatArray | dict[str, FloatArray]
    system: str | int | None
    #: For a quantile, its probability. The thresholds are then 0.
    tail: float | None = None

    @classmethod
    def of_tail(cls, upper: Any, lower: Any, system: Any) -> "Question":
        """From the arguments of these names."""
        if (upper is None) == (lower is None):
            raise TypeError("Give exactly one of upper= and lower=.")
        name, tail = ("upper", upper) if lower is None else ("lower", lower)
        if not (isinstance(tail, numbers.Real) and 0 < float(tail) < 1):
            raise ValueError(
                f"{name} must be a probability between 0 and 1, got {reprlib.repr(tail)}."
            )
        above, below = (0.0, None) if lower is None else (None, 0.0)
        return replace(cls.of(above, below, system), tail=float(tail))

    @classmethod
    def of(cls, above: Any, below: Any, system: Any) -> "Question":
        """From the arguments of these names."""
        if (above is None) == (below is None):
            raise TypeError("Give exactly one of above= and below=.")
        side, given = ("above", above) if below is None else ("below", below)
        if system is None:
            if is_labelled(given) or np.ndim(given):
                raise ValueError(
                    f"{side} must be a single number, got {reprlib.repr(given)}. For a model "
                    'with several outputs, pass system="any", "all" or a count.'
                )
            return cls(side, _numbers(given, f"{side} must be a single number"), None)
        is_count = isinstance(system, numbers.Integral) and not isinstance(system, bool)
        if not (system >= 1 if is_count else isinstance(system, str) and system in ("any", "all")):
            raise ValueError(
                'system must be "any", "all", or the least number of outputs that must pass; '
                f"got {reprlib.repr(system)}."
            )
        system = "any" if system == 1 else int(system) if is_count else system
        if not is_labelled(given):
            return cls(side, _numbers(given, f"{side} must hold numbers"), system)
        named = {k: _numbers(v, f"{side}[{k!r}] must hold numbers") for k, v in given.items()}
        return cls(side, named, system)

    @property
    def threshold(self) -> float:
        """That of the output which decides the event. For a system, it is a margin."""
        return 0.0 if self.system or isinstance(self.thresholds, dict) else float(self.thresholds)

    @property
    def is_likely(self) -> bool:
        """Whether this is a quantile whose rare side is the other one."""
        return self.tail is not None and self.tail > 1 / 2

    def stored(self) -> list[Any]:
        """The form in which a checkpoint keeps it."""
        if not isinstance(self.thresholds, dict):
            thresholds = self.thresholds.tolist()
        else:
            thresholds = {str(name): value.tolist() for name, value in self.thresholds.items()}
        kind = (
            ["quantile", self.side, self.tail]
            if self.tail
            else ["probability", self.side, thresholds]
        )
        return kind + [self.system] * bool(self.system)

    def about(self, layout: Layout, is_mirrored: bool = False) -> System:
        """What these outputs must do, or must do for the opposite event.

        It is an error if the question does not fit them.
        """
        thresholds = layout.spread(self.thresholds, self.side)
        needed = {"any": 1, "all": layout.width}.get(str(self.system), self.system)
        assert isinstance(needed, int)
        if needed > layout.width:
            raise ModelError(f"system={needed} asks for more than the model returns: {layout}.")
        needed = layout.width - needed + 1 if is_mirrored else needed
        is_above = (self.side == "above") != is_mirrored
        return System(thresholds, is_above, needed, is_raw=self.tail is not None)


def _numbers(given: Any, demand: str) -> FloatArray:
    try:
        array = np.asarray(given)
        if array.dtype.kind in "biufO" and not np.isnan(values := array.astype(float)).any():
            return values
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{demand}, got {reprlib.repr(given)}.")
