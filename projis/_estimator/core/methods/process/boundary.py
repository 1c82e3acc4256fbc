"""What is not yet known about the boundary of the event, and which calls would tell most."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from projis._checks import FloatArray, Mask
from projis._estimator.core.methods.process.surrogate import POSSIBLE, Prediction, Surrogate
from projis.densities._fitting import thin

#: The boundary is represented by at most this many points.
NODES = 300
#: However sure the surrogate is, this share of the points counts as lying on its boundary.
NEAREST = 0.15
#: The errors of a process of the wrong kind lean one way, as when it rounds off a kink. So the
#: whole boundary may also be off by this many standard deviations.
LEANING = 0.15
#: The kernel ends so many widths out, before it underflows.
FAR = 20
#: No error is this well known before a call, which keeps a batch from repeating a point.
LEAST_VARIANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Boundary:
    """Points near the predicted boundary, and the correlation of the surrogate's errors there.

    An error of one standard deviation at a point changes the probability by its relative stake.
    """

    x: FloatArray
    stakes: FloatArray
    correlation: FloatArray

    @classmethod
    def of(
        cls,
        surrogate: Surrogate,
        x: FloatArray,
        prediction: Prediction,
        weights: FloatArray,
        rng: np.random.Generator,
    ) -> "Boundary":
        """From points that cover the event, whose ``weights`` add up to 1 within it."""
        mode, mean, sd = prediction
        weights = weights * (prediction.is_possible | (mean == mean.max()))
        nearest = np.quantile(abs(mean), NEAREST, weights=weights, method="inverted_cdf")
        # The density of the predictions at 0, by a normal kernel that is cut where the points end.
        widths = np.hypot(sd, nearest)
        kernel = stats.norm.pdf(np.clip(mean / widths, -FAR, FAR)) / widths
        stakes = weights * sd * kernel / special.ndtr(POSSIBLE * sd / widths)
        rows, shares = thin(stakes, NODES, rng)
        covariance = surrogate.covariance(x[rows], mode[rows])
        correlation = np.clip(covariance / sd[rows] / sd[rows, None], -1, 1)
        return cls(x[rows], shares * stakes.sum(), correlation)

    @property
    def relative_error(self) -> float:
        """The standard deviation of the probability that those errors cause, to first order."""
        variance = max(float(self.stakes @ self.correlation @ self.stakes), 0)
        return float(np.hypot(np.sqrt(variance), LEANING * self.stakes.sum()))

    def choose(self, size: int, allowed: Mask | bool = True) -> FloatArray:
        """Points, each of which most reduces the doubt that those before it leave.

        Two doubts count alike: the variance of the probability, and the variances along the
        boundary, which do not cancel as errors of either sign do.
        """
        covariance, chosen = self.correlation.copy(), list[int]()
        noises = np.maximum(1 - covariance.diagonal(), LEAST_VARIANCE)
        stakes = self.stakes / (self.stakes.sum() + 1e-300)
        for _ in range(min(size, len(self.x))):
            variances = np.maximum(covariance.diagonal(), 0) + noises
            merits = ((stakes @ covariance) ** 2 + stakes @ covariance**2) / variances
            merits *= allowed
            merits[chosen] = -1
            chosen.append(best := int(np.argmax(merits)))
            covariance -= np.outer(covariance[best], covariance[best] / variances[best])
            covariance.clip(-1, 1, out=covariance)  # which rounding could break
        return self.x[chosen]
