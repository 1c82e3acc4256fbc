"""An arithmetic Asian call. The chapter "An Asian option" derives the formulas."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special, stats

from projis import _checks
from projis._checks import FloatArray
from projis.cases._case import Case, normal_pdf, until_enough

SPOT, RATE, MATURITY = 50.0, 0.05, 0.5
#: The moments average this many batches of antithetic paths; their scatter gives the error.
BATCHES, PATHS = 16, 512
#: The rejection bound is this multiple of the largest weight among the pilot paths.
MARGIN, PILOT = 1.2, 20_000


@dataclass(frozen=True)
class _Option:
    dates: int
    volatility: float
    strike: float

    @property
    def step(self) -> float:
        return float(self.volatility * np.sqrt(MATURITY / self.dates))

    def prices(self, x: FloatArray) -> FloatArray:
        growth = (RATE - self.volatility**2 / 2) * MATURITY / self.dates
        return SPOT * np.exp(np.cumsum(growth + self.step * x, axis=-1))

    def gradient(self, prices: FloatArray) -> FloatArray:
        """The gradient in x of the average price. It is linear in the prices."""
        return self.step * np.cumsum(prices[..., ::-1], axis=-1)[..., ::-1] / self.dates

    def log_phi(self, x: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore"):
            gain = np.maximum(self.prices(x).mean(axis=-1) - self.strike, 0)
            return np.log(gain) - RATE * MATURITY

    def mode(self) -> FloatArray:
        """The maximum of φ f, where x = ∇ log φ: alternate between its length and direction."""

        def imbalance(length: float) -> float:
            prices = self.prices(length * unit)
            return float(length * (prices.mean() - self.strike) - self.gradient(prices) @ unit)

        mode = np.zeros(self.dates)
        for _ in range(8):
            unit = self.gradient(self.prices(mode))
            unit /= np.linalg.norm(unit)
            mode = optimize.brentq(imbalance, 0, 40) * unit
        return mode

    def moments(
        self, unit: FloatArray, normals: FloatArray
    ) -> tuple[float, FloatArray, FloatArray]:
        """E, m* and Σ*: in closed form along ``unit``, averaged over ``normals`` across it."""
        base = self.prices(normals - np.outer(normals @ unit, unit))
        rates = self.step * np.cumsum(unit)
        root = np.zeros((len(base), 1))
        for _ in range(6):  # Newton's method on the log of the average, which is almost linear
            prices = base * np.exp(root * rates)
            slope = (prices * rates).mean(axis=1, keepdims=True)
            average = prices.mean(axis=1, keepdims=True)
            root -= np.log(average / self.strike) * average / slope
        paying = (base * np.exp(rates**2 / 2) * special.ndtr(rates - root)).mean(axis=0)
        gain = paying.mean() - self.strike * special.ndtr(-root).mean()
        first = self.gradient(paying)
        # Stein's identity turns E[φ (xxᵀ − I)] into E[∇²φ]: a smooth part and a kink.
        dates = np.arange(self.dates)
        kink = self.gradient(prices) * np.sqrt(normal_pdf(root) / slope / len(base))
        hessian = self.step * first[np.maximum.outer(dates, dates)] + kink.T @ kink
        cov = np.eye(self.dates) + hessian / gain - np.outer(first, first) / gain**2
        return float(gain * np.exp(-RATE * MATURITY)), first / gain, cov


def asian(n: int = 100, *, strike: float = 55.0, volatility: float = 0.1) -> Case:
    """The discounted payoff of a call on the average of n prices (spot 50, rate 5%, half a year).

    The moments come from conditional Monte Carlo, with errors in ``value_error`` and
    ``moment_error``. The sampler rejects from a shifted Gaussian. φ is unbounded, so weights
    above a bound are capped: at the default parameters the bias is below 1e-5 in total variation.
    """
    n = _checks.count(n, "n")
    option = _Option(
        n, _checks.positive(volatility, "volatility"), _checks.positive(strike, "strike")
    )
    if option.prices(np.full(n, 20 / np.sqrt(n))).mean() < strike:
        raise ValueError(f"A strike of {strike} is out of reach at volatility {volatility}.")
    mode = option.mode()
    fixed = np.random.default_rng(0)  # reference values must not depend on the caller's seed
    unit = mode / np.linalg.norm(mode)
    halves = fixed.standard_normal((BATCHES, PATHS // 2, n))
    values, means, covs = zip(*(option.moments(unit, np.r_[z, -z]) for z in halves), strict=True)

    def propose(size: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        x = mode + rng.standard_normal((size, n))
        return x, option.log_phi(x) - x @ mode

    log_bound = propose(PILOT, fixed)[1].max() + np.log(MARGIN)

    def sampler(size: int, rng: np.random.Generator) -> FloatArray:
        def accepted() -> FloatArray:
            x, log_weights = propose(size, rng)
            return x[log_weights - log_bound > -rng.standard_exponential(size)]

        return until_enough(size, accepted)

    return Case(
        "asian",
        float(np.mean(values)),
        np.mean(means, axis=0),
        np.mean(covs, axis=0),
        option.log_phi,
        sampler,
        value_error=float(stats.sem(values)),
        moment_error=float(max(stats.sem(means).max(), stats.sem(covs).max())),
    )
