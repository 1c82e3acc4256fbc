"""The result that ``probability``, ``expectation`` and ``integrate`` return."""

import html
import json
import math
import warnings
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from projis._checks import FloatArray
from projis._estimator.blocks import Average

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The version of the JSON format; docs/formats.md describes it.
FORMAT_VERSION = 2
_ARRAYS = ("directions", "minima")
#: The summary names this many inputs, and as many outputs.
LEADING = 4


class ReliabilityWarning(UserWarning):
    """The interval of an estimate should not be trusted."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate:
    """An estimate, its error, and what was learned on the way.

    Attributes
    ----------
    value, stderr : float
        The estimate and its standard error.
    interval : (float, float)
        The 95% confidence interval.
    log_value, log_interval, relative_error
        The logarithms of ``value`` and ``interval`` (NaN if negative), and ``stderr / |value|``.
        These stay exact where ``value`` overflows or underflows.
    calls : int
        The model evaluations that the estimate used, learning included.
    reliable : bool
        False when the interval should not be trusted.
    warnings : tuple of str
        Why not, and anything else that you should know.
    kind : str
        "probability", "expectation" or "integral".
    method : str
        "importance sampling", "subset simulation", "plain Monte Carlo" or "surrogate".
    importance : dict
        Each input's share in the difference between the points that make up the result and
        ordinary points, largest first. Keys are your names, or else column numbers.
    modes : ndarray or dict
        For a system, the probability that each output passes, given the event. It has the form
        of the outputs at one point: an array, or a dict of numbers and arrays. Otherwise None.
    failure_points : ndarray or dict
        Up to 10 evaluated points, drawn in proportion to their part in the result, in physical
        units: an array with a row for each, or for named inputs a dict of columns.
    levels : tuple of float
        The output levels that the stages passed through. For a system they are the deciding
        output's excess over its threshold, in its standard deviations.
    directions : ndarray, shape (n, k)
        The learned subspace, in the space of independent standard normals.
    minima : ndarray, shape (wells, n)
        The minima that ``integrate`` used, deepest first.
    error_count, error_probability
        How many evaluations ``on_error`` replaced, and the probability they are estimated to carry.
    """

    value: float
    stderr: float
    interval: tuple[float, float]
    log_value: float
    log_interval: tuple[float, float]
    relative_error: float
    calls: int
    reliable: bool
    warnings: tuple[str, ...]
    kind: str
    method: str = "importance sampling"
    importance: dict[str | int, float] = field(default_factory=dict)
    modes: FloatArray | dict[str, Any] | None = None
    failure_points: FloatArray | dict[str, FloatArray] | None = None
    levels: tuple[float, ...] = ()
    directions: FloatArray | None = None
    minima: FloatArray | None = None
    error_count: int = 0
    error_probability: float = 0.0
    _picture: dict[str, list[Any]] = field(default_factory=dict)

    @property
    def reliability_index(self) -> float | None:
        """β = −Φ⁻¹(value) for a probability, and None otherwise."""
        return float(-special.ndtri(self.value)) if self.kind == "probability" else None

    def _labelled_modes(self) -> dict[str, float]:
        """Every output of a system, in order, under a label such as ``drift[2, 40]``."""
        if self.modes is None:
            return {}
        blocks = self.modes if isinstance(self.modes, dict) else {"output": self.modes}
        return {
            f"{name}{list(place) or ''}": float(share)
            for name, block in blocks.items()
            for place, share in np.ndenumerate(block)
        }

    def _summary(self) -> list[tuple[str, str]]:
        shown, label, interval = self.value, self.kind, self.interval
        if abs(self.log_value) > 700 and np.isfinite(self.log_value):
            shown, label, interval = self.log_value, f"log {self.kind}", self.log_interval
        width = (interval[1] - interval[0]) / abs(shown) if shown else 1.0
        digits = int(np.clip(2 - np.log10(width), 3, 15)) if 0 < width < np.inf else 6
        error = f" ± {100 * self.relative_error:.2g}%" if np.isfinite(self.relative_error) else ""
        rows = [
            (label, f"{shown:.{digits}g}" + (error if label == self.kind else "")),
            ("95% interval", "[{:.{d}g}, {:.{d}g}]".format(*interval, d=digits)),
        ]
        if self.reliability_index is not None:
            rows.append(("reliability index", f"{self.reliability_index:.3f}"))
        rows += [("calls", f"{self.calls:,} ({self.method})")]
        rows += [("reliable", "yes" if self.reliable else "NO")]
        if leading := list(self.importance.items())[:LEADING]:
            names = [name if isinstance(name, str) else f"x[{name}]" for name, _ in leading]
            shares = (
                f"{name} {share:.0%}" for name, (_, share) in zip(names, leading, strict=True)
            )
            rows.append(("main inputs", ", ".join(shares)))
        modes = sorted(self._labelled_modes().items(), key=lambda mode: -mode[1])[:LEADING]
        if named := [f"{label} {share:.0%}" for label, share in modes if share]:
            rows.append(("main modes", ", ".join(named)))
        return rows + [("warning", text) for text in self.warnings]

    def __repr__(self) -> str:
        return "\n".join(f"{label:<18}{text}" for label, text in self._summary())

    def _repr_html_(self) -> str:
        row = '<tr><th scope="row">{}</th><td style="text-align: left">{}</td></tr>'
        body = "".join(row.format(*map(html.escape, pair)) for pair in self._summary())
        return f'<div class="projis-table projis-estimate"><table>{body}</table></div>'

    def plot(self) -> "Figure":
        """Draw the levels, the weighted points in the learned subspace, the weights and modes."""
        from projis.plots._estimate import diagnostics

        return diagnostics(self)

    def to_json(self) -> str:
        """The whole result as strict JSON, which :meth:`from_json` reads back."""
        data = {f.name.lstrip("_"): getattr(self, f.name) for f in fields(self)}
        data["importance"] = list(self.importance.items())  # JSON keys cannot be numbers
        if self.modes is None:  # which leaves version 1, that release 1.0.0 can read too
            del data["modes"]
        version = FORMAT_VERSION if "modes" in data else 1
        header = {"format": "projis.estimate", "format_version": version}
        return json.dumps(header | _plain(data), allow_nan=False)

    @classmethod
    def from_json(cls, text: str | bytes) -> "Estimate":
        """Read a result from the text that :meth:`to_json` gave."""
        try:
            data = json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text)
            if not isinstance(data, dict) or data.get("format") != "projis.estimate":
                raise ValueError("it is not marked as one")
            if data["format_version"] not in range(1, FORMAT_VERSION + 1):
                raise ValueError(
                    f"its format version is {data['format_version']!r}; upgrade projis"
                )
            if data["kind"] not in ("probability", "expectation", "integral"):
                raise ValueError(f"its kind is {data['kind']!r}")
            if data["format_version"] == 1:
                data["modes"] = None
            values = {f.name: data[f.name.lstrip("_")] for f in fields(cls)}
            values |= {f.name: float(values[f.name]) for f in fields(cls) if f.type is float}
            values |= {
                k: tuple(map(float, values[k])) for k in ("interval", "log_interval", "levels")
            }
            values |= {k: _arrays(values[k]) for k in (*_ARRAYS, "failure_points", "modes")}
            values |= {"warnings": tuple(data["warnings"]), "importance": dict(data["importance"])}
        except (KeyError, TypeError, ValueError) as error:
            cause = f"the field {error} is missing" if isinstance(error, KeyError) else error
            raise ValueError(f"Cannot read this text as a projis result: {cause}.") from error
        return cls(**values)


def _plain(value: Any) -> Any:
    """Lists for arrays, and text for the floats that JSON lacks."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _arrays(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _arrays(item) for key, item in value.items()}
    return value if value is None or isinstance(value, float) else np.array(value, dtype=float)


def report(average: Average, advice: str, notes: tuple[str, ...] = (), **details: Any) -> Estimate:
    """Turn an average into an estimate, and warn the caller of the public function of any doubt."""
    messages = (" ".join([*average.doubts, advice]),) if average.doubts else ()
    for message in messages:
        warnings.warn(f"Unreliable estimate. {message}", ReliabilityWarning, stacklevel=3)
    scaled = np.array([average.mean, average.stderr, average.low, average.high])
    with np.errstate(all="ignore"):
        logs = np.log(scaled) + average.log_scale
        plain = np.sign(scaled) * np.exp(np.log(abs(scaled)) + average.log_scale)
        relative = scaled[1] / abs(scaled[0]) if scaled[0] else np.inf
    value, stderr, low, high = (scaled if average.log_scale == 0 else plain).tolist()
    return Estimate(
        value=value,
        stderr=stderr,
        interval=(low, high),
        log_value=float(logs[0]),
        log_interval=(float(logs[2]), float(logs[3])),
        relative_error=float(relative),
        reliable=not average.doubts,
        warnings=messages + notes,
        **details,
    )
