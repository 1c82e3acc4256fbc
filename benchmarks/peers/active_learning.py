"""Pystra's active learning, as Moustapha, Marelli and Sudret (2022) recommend it.

That is polynomial-chaos kriging, the learning function U, and subset simulation on the surrogate.
Pystra needs Python 3.12 and is under the GPL, so this runs in an environment of its own.
"""

import warnings

import numpy as np
import pystra
from pystra import active_learning

from benchmarks.models import exact

#: So tight that the learning goes on until the calls are spent, or the surrogate is exact.
STOPPING_TOLERANCE = 1e-9
#: Pystra's first design has five points an input, at least 30. It may take half of the calls.
POINTS_PER_INPUT, LEAST_POINTS = 5, 30
#: The normals that cover each of two events, the points that place them, and the batches drawn.
CENTRES, PILOT, BATCHES = 6, 2000, 10


def _integral(predict, problem, rng):
    """The probability that the surrogate fails, without the noise of Pystra's own last sample.

    It is the true probability, plus an integral over the points that the surrogate misjudges.
    Those are drawn around both the surrogate's event and the true one.
    """
    mixtures = [
        exact.mixture_on_event(function, problem.n, threshold, CENTRES, rng, PILOT)
        for function, threshold in [(predict, 0), (problem.model, problem.threshold)]
    ]
    means, shares = np.vstack([m[0] for m in mixtures]), np.hstack([m[1] for m in mixtures]) / 2

    def batch():
        u = rng.choice(means, exact.BATCH, p=shares) + rng.standard_normal((exact.BATCH, problem.n))
        misjudged = (predict(u) > 0).astype(float) - (problem.model(u) > problem.threshold)
        return np.mean(misjudged * exact.weights_under(means, shares, u))

    return problem.value + np.mean([batch() for _ in range(BATCHES)])


def kriging(problem, seed, budget):
    """Pystra works on standard normals whatever the inputs are, so it is given those."""
    model, names = pystra.StochasticModel(), [f"u{i}" for i in range(problem.n)]
    for name in names:
        model.add_variable(pystra.Normal(name, 0, 1))

    def limit_state(**columns):
        return problem.threshold - problem.model(np.column_stack([columns[key] for key in names]))

    first = min(max(POINTS_PER_INPUT * problem.n, LEAST_POINTS), budget // 2)
    analysis = active_learning.ActiveLearning(
        model,
        pystra.LimitState(limit_state),
        surrogate="pc_kriging",
        # Two replications, the least, suffice: they only supply candidates.
        estimator=active_learning.SubsetSimulationEstimator(n_replications=2),
        stopping_criterion=active_learning.BetaBounds(tolerance=STOPPING_TOLERANCE),
        n_initial=first,
        max_iterations=budget - first,
        rng=seed,
    )
    with warnings.catch_warnings(action="ignore"):  # it warns that it has not converged
        result = analysis.run()
    value = result.estimate.failure_probability
    if result.estimate.converged:  # otherwise the surrogate has no event to integrate
        surrogate = analysis.surrogate_model
        value = _integral(lambda u: -surrogate.predict(u)[0], problem, np.random.default_rng(seed))
    return value, result.n_limit_state_evaluations
