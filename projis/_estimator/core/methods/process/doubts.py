"""The signs that a model is not of the kind that a Gaussian process can stand for."""

from collections.abc import Iterator

import numpy as np

from projis._checks import FloatArray
from projis._estimator.blocks import MOST_ERROR
from projis._estimator.core.methods.process.depths import Depths
from projis._estimator.core.methods.process.scouting import GROSS, Scouts
from projis._estimator.core.methods.process.stages import ProcessStages
from projis._estimator.core.methods.process.surrogate import POSSIBLE
from projis._estimator.core.plan import FEW_INPUTS

#: An output is a staircase if no more than this share of its values are different.
DISTINCT = 0.5
#: It jumps at the threshold if, on one side, the nearest output is further from it than this
#: share of the distance of the one that has this rank. By chance that happens once in 30,000 times.
GAP, NEIGHBOURS = 1 / 2, 16
#: The boundary must have been tried this many times before a gap means anything. Nor does it
#: below the second number as a relative error, since the surrogate then has no need to close it.
TRIED, PRECISE = 40, 0.005
#: An interval needs so many points for each input.
POINTS_PER_INPUT = 4
#: It is not believed if the errors were this many times as large as predicted, or if a
#: recent one was the second number of times as large as even that allows.
MOST_INFLATION, MOST_RECENT = 5.0, 15
SECOND_MODE = (
    "Far-out points failed in a way that nothing nearer foretold, as a second failure mode does. "
    'If the output is the least of several margins, return them all, and pass system="any".'
)


def _has_gap(distances: FloatArray) -> bool:
    nearest = np.sort(distances)[:NEIGHBOURS]
    return len(nearest) == NEIGHBOURS and bool(nearest[0] >= GAP * nearest[-1])


def _is_staircase(y: FloatArray) -> bool:
    """Whether most of these outputs are tied."""
    return len(np.unique(y)) <= DISTINCT * len(y)


def _has_sudden_mode(stages: ProcessStages) -> bool:
    """Whether an output of a system stands still at most points, and passes at some others."""
    if (system := stages.model.system) is None:
        return False
    outputs = stages.data.outputs
    passes = system.moved(stages.event.threshold).passes(outputs)
    is_still = (outputs == np.sort(outputs, axis=0)[len(outputs) // 2]).mean(axis=0) > DISTINCT
    return bool((is_still & passes.any(axis=0) & ~passes.all(axis=0)).any())


def unsuitable(stages: ProcessStages, scouts: Scouts, depths: Depths) -> Iterator[str]:
    """What more points in the fit would not mend."""
    event, data, evaluator = stages.event, stages.data, stages.model.evaluator
    if evaluator.noise:
        yield "A surrogate leaves out the model's noise."
    if stages.is_flat or _is_staircase(data.y) or _has_sudden_mode(stages):
        yield "The output takes only a few values, as a verdict does, so it cannot be interpolated."
        return
    inside, distances = event.inside(data.y), abs(data.y - event.threshold)
    is_tried = len(stages.errors) >= TRIED
    is_exact = stages.boundary.relative_error < PRECISE
    if is_tried and not is_exact and (_has_gap(distances[inside]) or _has_gap(distances[~inside])):
        yield "The output seems to jump at the threshold, and a Gaussian process cannot jump."
    is_beyond_it = scouts.has_found and np.abs(stages.errors).max(initial=0) > GROSS
    if is_beyond_it or depths.hide_a_mode():
        yield SECOND_MODE
    if evaluator.tolerant and len(stages.faulty):
        _, means, sds = stages.surrogate.predict(stages.faulty.x)
        if ((-means if event.errors_inside else means) > POSSIBLE * sds).any():
            yield (
                "The model went wrong at points that the surrogate puts on the other side of the "
                "threshold, and it cannot tell how likely such points are."
            )


def premature(stages: ProcessStages, relative_error: float) -> Iterator[str]:
    """What speaks against an interval that rests on the surrogate alone."""
    n, inside = stages.model.inputs.dimension, stages.event.inside(stages.data.y)
    inflation = stages.surrogate.inflation
    if n > FEW_INPUTS:
        yield f"A surrogate's interval is not to be trusted with more than {FEW_INPUTS} inputs."
    elif inside.all() or not inside.any():
        yield "No evaluated point lies beyond the threshold, so the surrogate only extrapolates."
    elif not stages.is_tested or len(stages.data) < POINTS_PER_INPUT * n:
        yield "The calls were too few to test the surrogate's predictions."
    elif inflation > MOST_INFLATION or stages.recent_errors.max() > MOST_RECENT * inflation:
        yield "The surrogate's errors were far larger than it predicted."
    elif relative_error > MOST_ERROR:
        yield "The surrogate is still too unsure of the boundary."


def unexplored(scouts: Scouts) -> tuple[str, ...]:
    """What the search for other regions left undone."""
    if not scouts.rounds:
        return ("The calls were too few to look for other failure regions.",)
    return (SECOND_MODE,) if scouts.is_urgent else ()
