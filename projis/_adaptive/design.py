"""From weighted points and a surrogate to the next proposal."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from projis._adaptive.proposal import Frame, Proposal
from projis._checks import FloatArray
from projis.densities import Mixture, standard_logpdf
from projis.densities._fitting import allocate, fit_fringe, fit_mixture
from projis.weights import Weights

Phase = Literal["climbing", "arrived", "final"]
#: Free draws on the surrogate, for each round of the search in the frame.
PARTICLES = 3000
#: The search goes on, within a limit, until it has this many effective draws for each coordinate.
MOST_ROUNDS, EFFECTIVE = 6, 40
#: The shares of the widened and the central components, and how far the first move outwards.
DEFENCE = {
    "climbing": (0.35, 0.2, 1.0),
    "arrived": (0.25, 0.2, 0.0),
    "search": (0.35, 0.35, 0.0),
    "final": (0.05, 0.03, 0.0),
}
#: The least final share of the components that follow the fringe of the target.
FRINGE = 0.07
#: From this many coordinates on, the central component is too thin to help, and more is widened.
MANY, MANY_DEFENCE = 5, (0.15, 0.03, 0.0)
#: Shares are multiples of this, so that a Sobol block splits evenly among the components.
GRAIN = 1 / 128


def _defended(core: Mixture, wide: float, central: float, stride: float) -> Mixture:
    """Add a widened copy of each component, reaching outwards, and one around the origin.

    The central one has variance above 1 in every direction, which bounds f / g.
    """
    size = core.means.shape[1]
    squares = np.einsum("ci,ci->c", core.means, core.means)
    outwards = core.means / np.sqrt(squares + 0.5)[:, None]
    variances, axes = np.linalg.eigh(core.covs)
    widened = np.einsum("cij,cj,ckj->cik", axes, np.minimum(3 * variances, variances + 0.6), axes)
    widened += 0.6 * np.einsum("ci,cj->cij", outwards, outwards)
    excess = np.maximum(variances - 1, 0).sum(axis=1)
    reach = 1.2 + (core.weights @ (0.6 * squares + excess)) / size
    shares = core.weights**0.7 / (core.weights**0.7).sum()  # small regions get more than their due
    return Mixture(
        np.r_[(1 - wide - central) * shares, wide * shares, central],
        np.vstack([core.means, core.means + stride * outwards, np.zeros(size)]),
        np.concatenate([core.covs, widened, reach * np.eye(size)[None]]),
    )


def design(
    frame: Frame,
    x: FloatArray,
    log_weights: FloatArray,
    log_wish: Callable[[FloatArray], FloatArray] | None,
    phase: Phase,
    rng: np.random.Generator,
    real_share: float,
) -> Proposal:
    """A mixture in ``frame`` that covers the weighted points and the surrogate's target.

    ``log_wish`` is the surrogate's log of the best g / f, up to a constant, at coordinates
    of the frame. It costs no calls, so it can reveal regions that no point has reached.
    ``real_share`` is the most say that the evaluated points have in the fit, beside free ones.
    """
    if not frame.size:
        return Proposal(frame)
    seen, identity, final = Weights(log_weights), np.eye(frame.size), phase == "final"
    real, weights = frame.reduce(x), seen.normalised
    core = fit_mixture(real, weights, identity, 4 if log_wish else 8, rng)
    z, log_target = real, core.logpdf(real)
    if log_wish is not None:
        share = real_share * seen.effective_size / (seen.effective_size + 40 * (1 - real_share))
        # The real points follow f × wish². Those that surprise the surrogate count for more.
        wishes = log_wish(real)
        boosted = Weights(log_weights - np.maximum(wishes, wishes.max() - 2.5)).normalised
        for done in range(1, MOST_ROUNDS + 1):
            search = _defended(core, *DEFENCE["search"])
            free = search.sample(PARTICLES, rng)
            log_wished = standard_logpdf(free) + log_wish(free)
            wished = Weights(log_wished - search.logpdf(free))
            z = np.vstack([real, free])
            weights = np.r_[share * boosted, (1 - share) * wished.normalised]
            core = fit_mixture(z, weights, identity, 12 if final else 6, rng)
            log_target = np.r_[core.logpdf(real), log_wished - wished.log_mean]
            if done > final and wished.effective_size > EFFECTIVE * frame.size:
                break
    mixture = _defended(core, *(MANY_DEFENCE if final and frame.size >= MANY else DEFENCE[phase]))
    if not final:
        return Proposal(frame, mixture)

    fringe = fit_fringe(z, weights, core, identity, rng)
    least = np.r_[mixture.weights, FRINGE * fringe.weights]
    least[: len(core.weights)] *= 0.3
    means, covs = np.r_[mixture.means, fringe.means], np.r_[mixture.covs, fringe.covs]
    shares = allocate(
        Mixture(least, means, covs).component_logpdf(z),
        np.log(weights + 1e-300) + log_target,
        least,
    )
    grains = np.maximum(np.round(shares / GRAIN), 1)
    grains[np.argmax(grains)] += 1 / GRAIN - grains.sum()
    return Proposal(frame, Mixture(grains if grains.min() > 0 else shares, means, covs))
