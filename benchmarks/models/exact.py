"""Routes to a reference value that share nothing with the estimator.

Each gives a probability and its relative standard error, which is 0 for a quadrature.
"""

import numpy as np
from scipy import integrate, linalg, signal, special
from scipy.cluster import vq

BATCH = 20_000


def _mean_of_batches(batch, count):
    means = [batch() for _ in range(count)]
    return np.mean(means), np.std(means, ddof=1) / np.sqrt(count) / np.mean(means)


def union_of_half_spaces(slopes, limits, batches=100):
    """P(some column of u @ slopes exceeds its limit), by the sampler of Au and Beck (2001)."""
    rng, lengths = np.random.default_rng(0), np.linalg.norm(slopes, axis=0)
    limits = np.broadcast_to(limits, lengths.shape)[lengths > 0] / lengths[lengths > 0]
    units, tails = slopes[:, lengths > 0] / lengths[lengths > 0], special.ndtr(-limits)

    def batch():
        chosen = rng.choice(len(tails), BATCH, p=tails / tails.sum())
        u, along = rng.standard_normal((BATCH, len(units))), units.T[chosen]
        beyond = -special.ndtri(rng.random(BATCH) * tails[chosen])
        u += (beyond - (u * along).sum(axis=1))[:, None] * along
        return np.mean(tails.sum() / np.maximum((u @ units > limits).sum(axis=1), 1))

    return _mean_of_batches(batch, batches)


def mixture_on_event(function, n, threshold, centres, rng, size=BATCH):
    """The means and shares of shifted normals that cover the event. Markov chains place them."""
    y = function(u := rng.standard_normal((size, n)))
    level = -np.inf
    while level < threshold:
        level = min(np.quantile(y, 0.9), threshold)
        seeds = rng.choice(np.flatnonzero(y > level), size // 2)
        u, y = u[seeds], y[seeds]
        for _ in range(15):
            outputs = function(moved := 0.92 * u + np.sqrt(1 - 0.92**2) * rng.normal(size=u.shape))
            u[outputs > level], y[outputs > level] = (
                moved[outputs > level],
                outputs[outputs > level],
            )
    means, labels = vq.kmeans2(u, centres, iter=30, minit="points", seed=0)
    shares = np.bincount(labels, minlength=centres) / len(u) + 0.2 / centres
    return means, shares / shares.sum()


def by_shifts(function, n, threshold, centres=1, batches=100):
    """Millions of points from a mixture of shifted normals."""
    rng = np.random.default_rng(0)
    means, shares = mixture_on_event(function, n, threshold, centres, rng)
    return sample_shifts(function, threshold, means, shares, batches, rng)


def weights_under(means, shares, u):
    """The standard normal density at each point, over that of the mixture."""
    return 1 / (np.exp(u @ means.T - (means**2).sum(axis=1) / 2) @ shares)


def sample_shifts(function, threshold, means, shares, batches, rng):
    def batch():
        u = rng.choice(means, BATCH, p=shares) + rng.standard_normal((BATCH, means.shape[1]))
        return weights_under(means, shares, u[function(u) > threshold]).sum() / BATCH

    return _mean_of_batches(batch, batches)


def by_design_points(field, batches=200, step=0.3):
    """For an oscillator with an output at each of its n steps, which fails either way alike.

    The shifts are the design points of the instants, and their mirror images.
    """
    n, points = field.n, []
    for instant in range(n // 20, n):
        u = np.roll(points[-1], 1) if points else np.full(n, 0.1)
        for _ in range(8):
            moved = np.vstack([u, u + step * np.eye(n), u - step * np.eye(n)])
            y = field.outputs(field.inputs.transform(moved))[:, instant]
            slope = (y[1 : n + 1] - y[n + 1 :]) / (2 * step)
            u = (u + slope * (u @ slope + field.threshold - y[0]) / (slope @ slope)) / 2
        points.append(u)
    means = 0.9 * np.vstack([points, np.negative(points)])
    shares = np.sqrt(special.ndtr(-np.linalg.norm(means, axis=1)))
    rng = np.random.default_rng(0)
    return sample_shifts(field.model, field.threshold, means, shares / shares.sum(), batches, rng)


def shifted(centres, batches=100):
    """The reference of a model that has no better one."""
    return lambda field: by_shifts(field.model, field.n, field.threshold, centres, batches)


def sum_exceeds(laws, threshold, cells=200_000):
    """P(a sum of independent positive variables exceeds the threshold), by convolution."""
    edges, mass = (np.arange(cells + 2) - 0.5) * threshold / (cells + 0.5), np.ones(1)
    for law in laws:
        mass = signal.fftconvolve(mass, -np.diff(law.sf(edges)))[: cells + 1]
    return 1 - mass.sum(), 0.0


def walk_exceeds(step_cdf, steps, barrier, floor, cells=40_000):
    """P(a random walk from 0 passes the barrier), when it is held at or above ``floor``."""
    width = barrier / (round(cells * barrier / (barrier - floor)) + 0.5)
    start = round(-floor / width)
    size = start + round(barrier / width - 0.5) + 1
    kernel = np.diff(np.r_[0, step_cdf((np.arange(-size, size) + 0.5) * width)])
    mass = np.eye(1, size, start)[0]
    for _ in range(steps):
        spread = signal.fftconvolve(mass, kernel)
        mass = np.r_[spread[: size + 1].sum(), spread[size + 1 : 2 * size]]
    return 1 - mass.sum(), 0.0


def quadratic_exceeds(slopes, curvatures, threshold):
    """P(Σ slopes z + curvatures z² > threshold), by inverting the characteristic function."""

    def transform(t):
        rest = 1 - 2j * t * curvatures
        return np.exp(-(np.log(rest) + (t * slopes) ** 2 / rest).sum() / 2 - 1j * t * threshold)

    scale = np.sqrt(slopes @ slopes + 2 * curvatures @ curvatures)
    area = integrate.quad(lambda t: transform(t).imag / t, 0, 200 / scale, limit=5000, epsabs=1e-12)
    return 0.5 + area[0] / np.pi, 0.0


def phases_last_at_most(rates, time):
    """P(a sum of independent exponentials with these rates is at most ``time``)."""
    generator = np.diag(np.r_[-rates, 0]) + np.diag(rates, 1)
    return linalg.expm(generator * time)[0, -1], 0.0
