"""From calibrated surrogates to the chance of failure at any point."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from projis._checks import FloatArray, Indices
from projis._estimator.core.selection import Fit

#: Failure is possible where the prediction is within this many standard deviations of it.
POSSIBLE = 2.0
#: The chance of failure is computed with this share of the standard deviation, which was measured
#: on a surrogate that knew less.
SOFTNESS = 0.8
#: Among few points, no error counts as larger than this, in standard deviations of the output.
#: Larger ones would make failure seem possible at the origin, and draw the calls there.
MOST_SD = 0.4
#: The spread of a latent value is measured on so many Monte Carlo points.
SPREAD_POINTS = 128
#: The most predictions that are held at once.
BATCH = 500_000


class Prediction(NamedTuple):
    """At each point: the output that decides, and its margin with a standard deviation.

    A margin is positive in the event, and is in units of its spread under ordinary inputs.
    """

    column: Indices
    margin: FloatArray
    sd: FloatArray
    #: The mean of the integrand, which for an event is the chance π of failure; and its standard
    #: deviation.
    expected: FloatArray
    spread: FloatArray
    #: The same deviation if the surrogate's errors have heavy tails. It rules no point out.
    feared: FloatArray
    #: The logarithm of the integrand's root mean square. The best proposal is f times that.
    log_size: FloatArray

    @property
    def blur(self) -> FloatArray:
        """The standard deviation with which the chance of failure is computed."""
        return SOFTNESS * self.sd

    @classmethod
    def of_event(
        cls, columns: Indices, margins: FloatArray, sds: FloatArray, softness: float = SOFTNESS
    ) -> "Prediction":
        """The heavy tails are those of Student's law with four degrees of freedom."""
        log_chances = special.log_ndtr(np.maximum(margins / sds / softness, -1e3))
        chances, s = np.exp(log_chances), margins / np.hypot(sds, margins / 2)
        heavy = np.clip(1 / 2 + 3 / 8 * s * (1 - s**2 / 12), 0, 1)
        feared = np.sqrt(heavy * (1 - chances) ** 2 + (1 - heavy) * chances**2 + 1e-12)
        spreads = np.sqrt(chances * (1 - chances))
        return cls(columns, margins, sds, chances, spreads, feared, log_chances / 2)


def units_of(fits: tuple[Fit, ...], n: int, rng: np.random.Generator) -> tuple[FloatArray, ...]:
    """The spreads of the latent values. A flat prediction gets a tenth of its error."""
    x = rng.standard_normal((SPREAD_POINTS, n))
    predictions = (fit.surrogate.predict(x) for fit in fits)
    return tuple(np.hypot(means.std(axis=0), sds.mean(axis=0) / 10) for means, sds in predictions)


@dataclass(frozen=True, eq=False)
class Predictor:
    """The event is that the score of any of the ``fits`` passes the ``level``.

    The first fit is the model's own. The others are of failure modes that its output hides.
    Their outputs are numbered in turn.
    """

    fits: tuple[Fit, ...]
    level: float
    #: For each fit, the spread of each output's latent value under ordinary inputs.
    units: tuple[FloatArray, ...]
    #: On the way to the event, all margins are raised by this.
    lift: float = 0.0
    #: By this much the surrogates' boundary lies above the level, between two steps of an output.
    rounding: float = 0.0
    #: Whether the model's own surrogate still rests on few points, as those of hidden modes do.
    is_young: bool = False
    softness: float = SOFTNESS

    def at(self, level: float) -> Self:
        """The same surrogates, for another level."""
        return self if level == self.level else replace(self, level=level, rounding=0.0)

    @cached_property
    def _edges(self) -> list[FloatArray]:
        """The latent value at which each output fails."""
        level = self.level + self.rounding
        pairs = (zip(f.surrogate.links, f.view.levels(level), strict=True) for f in self.fits)
        return [np.array([link.latent(np.array(v)) for link, v in pair]) for pair in pairs]

    @cached_property
    def starts(self) -> Indices:
        """The number of each fit's first output; and that of all the outputs."""
        return np.cumsum([0, *map(len, self.units)])

    def _batches(self, x: FloatArray) -> list[FloatArray]:
        size = max(BATCH // (self.starts[-1] + x.shape[1]), 1)
        return [x[start : start + size] for start in range(0, max(len(x), 1), size)]

    def _of_latent(self, latent: FloatArray, i: int) -> FloatArray:
        margins = latent - self._edges[i].astype(latent.dtype)
        margins /= self.units[i].astype(latent.dtype)
        margins += self.lift
        return margins

    def margins(self, x: FloatArray, i: int) -> tuple[FloatArray, FloatArray]:
        """Those of every output of fit ``i``, and their standard deviations."""
        means, sds = self.fits[i].surrogate.predict(x)
        sds = sds * (self.fits[i].inflation / self.units[i]).astype(sds.dtype)
        return self._of_latent(means, i), sds.clip(0, MOST_SD) if i or self.is_young else sds

    def margin(self, x: FloatArray, benefit: float = 0.0) -> FloatArray:
        """That of the event, after ``benefit`` standard deviations are added to each output's."""

        def of_fit(x: FloatArray, i: int) -> FloatArray:
            if not benefit:
                return self.fits[i].view.pick(self._of_latent(self.fits[i].surrogate.means(x), i))
            margins, sds = self.margins(x, i)
            return self.fits[i].view.pick(margins + benefit * sds)

        fits = range(len(self.fits))
        parts = [reduce(np.maximum, (of_fit(part, i) for i in fits)) for part in self._batches(x)]
        return np.concatenate(parts, dtype=float)

    def possible(self, x: FloatArray) -> FloatArray:
        """Positive where failure cannot be ruled out."""
        return self.margin(x, POSSIBLE)

    def of_fit(self, x: FloatArray, i: int) -> tuple[Indices, FloatArray, FloatArray]:
        """The output of one fit that decides, with its margin and standard deviation."""
        margins, sds = self.margins(x, i)
        points, columns = np.arange(len(x)), self.fits[i].view.deciding(margins / sds)
        return self.starts[i] + columns, margins[points, columns], sds[points, columns]

    def __call__(self, x: FloatArray) -> Prediction:
        parts = []
        for part in self._batches(x):
            each = np.array([self.of_fit(part, i) for i in range(len(self.fits))], float)
            parts.append(each[np.argmax(each[:, 1] / each[:, 2], axis=0), :, np.arange(len(part))])
        columns, margins, sds = np.concatenate(parts).T
        return Prediction.of_event(columns.astype(np.intp), margins, sds, self.softness)

    def _by_fit(self, columns: Indices) -> list[tuple[int, Indices, Indices]]:
        """For each fit that has some of these outputs: their rows, and its own numbers for them."""
        owners = np.searchsorted(self.starts, columns, side="right") - 1
        rows = {i: np.flatnonzero(owners == i) for i in np.unique(owners).tolist()}
        return [(i, mine, columns[mine] - self.starts[i]) for i, mine in rows.items()]

    def sds(self, x: FloatArray, columns: Indices) -> FloatArray:
        """At each point, the standard deviation of one output's margin."""
        sds = np.empty(len(x))
        for i, rows, own in self._by_fit(columns):
            sds[rows] = self.margins(x[rows], i)[1][np.arange(len(rows)), own]
        return sds

    def tangents(self, x: FloatArray, columns: Indices) -> tuple[FloatArray, FloatArray]:
        """At each point, the margin of one output and its gradient."""
        margins, slopes = np.empty(len(x)), np.empty(x.shape)
        for i, rows, own in self._by_fit(columns):
            latent, gradients = self.fits[i].surrogate.tangents(x[rows], own)
            margins[rows] = (latent - self._edges[i][own]) / self.units[i][own] + self.lift
            slopes[rows] = gradients / self.units[i][own, None]
        return margins, slopes

    def gradients(self, x: FloatArray) -> FloatArray:
        """At each point, that of the margin of the output that decides."""
        columns = self(x).column if self.starts[-1] > 1 else np.zeros(len(x), np.intp)
        return np.nan_to_num(self.tangents(x, columns)[1])

    def correlation(self, x: FloatArray, columns: Indices) -> FloatArray:
        """That of the errors of these outputs at these points. The fits are independent."""
        matrix = np.zeros((len(x), len(x)))
        for i, rows, own in self._by_fit(columns):
            matrix[np.ix_(rows, rows)] = self.fits[i].surrogate.correlation(x[rows], own)
        return matrix

    def scores(self, x: FloatArray, shifts: FloatArray) -> FloatArray:
        """A row of predicted scores for each shift, in standard deviations of the errors."""

        def of_fit(x: FloatArray, fit: Fit) -> list[FloatArray]:
            return [fit.scores(latent) for latent in fit.shifted(x, shifts)]

        parts = [np.max([of_fit(x, fit) for fit in self.fits], axis=0) for x in self._batches(x)]
        return np.hstack(parts)
