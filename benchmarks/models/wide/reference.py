"""Reference values by the importance sampling of OpenTURNS, from a mixture of shifted normals."""

import numpy as np
from scipy import special, stats

from benchmarks.models import exact

#: Sampling ends at a third of 0.5%, the least error that the benchmarks tell apart; or else after
#: so many blocks of points, which take minutes.
PRECISION, MOST_BLOCKS, BLOCK = 0.0016, 400, 5000
#: The points with which Markov chains place the normals; then the steps of cross-entropy that
#: refine them, and the blocks of points in each. Their noise costs only efficiency.
PILOT, STEPS, STEP_BLOCKS = 2000, 3, 10
#: With more inputs than this, the noise in a shift's entries adds up to more than the shift. Those
#: within so many robust standard deviations of their median are then set to it.
MANY_INPUTS, NOISE = 250, 3


def by_openturns(centres):
    """The reference of a model whose event so many shifted normals can cover."""
    return lambda field: _sample(field, centres)


def _denoised(means):
    if means.shape[1] <= MANY_INPUTS:
        return means
    middle = np.median(means, axis=1, keepdims=True)
    spread = stats.median_abs_deviation(means, axis=1, scale="normal")[:, None]
    return np.where(abs(means - middle) < NOISE * spread, middle, means)


def _refined(field, means, shares, rng):
    """One step of cross-entropy: each normal moves to the weighted mean of its failures."""
    sums, masses = np.zeros(means.shape), np.zeros(len(means))
    for _ in range(STEP_BLOCKS):
        u = rng.choice(means, BLOCK, p=shares) + rng.standard_normal((BLOCK, field.n))
        u = u[field.model(u) > field.threshold]
        weights = exact.weights_under(means, shares, u)[:, None]
        parts = weights * special.softmax(
            u @ means.T - (means**2).sum(axis=1) / 2 + np.log(shares), 1
        )
        sums, masses = sums + parts.T @ u, masses + parts.sum(axis=0)
    shares = masses / masses.sum() + 0.2 / len(means)  # no normal is left without points
    return sums / masses[:, None], shares / shares.sum()


def _sample(field, centres):
    """OpenTURNS draws, weighs and averages the coordinates in the span of the shifts.

    Its densities underflow with 1,000 inputs. The other coordinates keep their own law and need no
    weight, so they are filled in when the model is called.
    """
    import openturns as ot  # here, so that the models can be used where it is not installed

    rng = np.random.default_rng(0)
    ot.RandomGenerator.SetSeed(0)
    means, shares = exact.mixture_on_event(
        field.model, field.n, field.threshold, centres, rng, PILOT
    )
    for _ in range(STEPS):
        means, shares = _refined(field, _denoised(means), shares, rng)
    means = _denoised(means)
    basis = np.linalg.qr(means.T)[0]
    size = basis.shape[1]

    def model(along):
        u = rng.standard_normal((len(along), field.n))
        return field.model(u + (np.asarray(along) - u @ basis) @ basis.T)[:, None]

    def shifted(mean):
        return ot.JointDistribution([ot.Normal(m, 1) for m in mean])

    function = ot.PythonFunction(size, 1, func_sample=model)
    output = ot.CompositeRandomVector(function, ot.RandomVector(shifted(np.zeros(size))))
    event = ot.ThresholdEvent(output, ot.Greater(), float(field.threshold))
    proposal = ot.Mixture([shifted(mean) for mean in means @ basis], shares)
    sampling = ot.ProbabilitySimulationAlgorithm(event, ot.ImportanceSamplingExperiment(proposal))
    sampling.setBlockSize(BLOCK)
    sampling.setMaximumOuterSampling(MOST_BLOCKS)
    sampling.setMaximumCoefficientOfVariation(PRECISION)
    sampling.run()
    result = sampling.getResult()
    return result.getProbabilityEstimate(), result.getCoefficientOfVariation()
