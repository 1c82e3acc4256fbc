"""The runs whose checkpoints release 1.1.0 left in tests/data/1.1.0, with their true values.

The files were written once, by running this as a script with the package of commit 40cd402.
"""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import linalg, stats

import projis

FOLDER = Path(__file__).parents[1] / "data" / "1.1.0"
#: An interrupted run was stopped at the batch that passed this share of its calls.
INTERRUPTED_AT = 0.7

normal = stats.norm
BAR = {"R": stats.lognorm(0.1, scale=3), "k": 2.0, "S": stats.lognorm(0.2)}
#: The logarithm of k R / S is normal.
SAFETY = normal(np.log(6), np.hypot(0.1, 0.2))


@dataclass(frozen=True)
class Sample:
    estimator: Callable
    model: Callable
    inputs: object
    options: dict
    truth: float
    #: That which the finished run reported.
    method: str

    def run(self, model=None, **options):
        return self.estimator(model or self.model, self.inputs, rng=0, **self.options | options)


def safety(R, k, S):
    return k * R / S


def line(x):
    return x.sum(axis=1) / np.sqrt(x.shape[1])


def largest_of_many(x):
    """The largest of 32 independent normals, none of which lies along an axis."""
    return (x @ linalg.hadamard(32)).max(axis=1) / np.sqrt(32)


SAMPLES = {
    "surrogate": Sample(
        projis.probability, safety, BAR, {"below": 2.5, "budget": 100},
        SAFETY.cdf(np.log(2.5)), "surrogate",
    ),
    "corrected": Sample(
        projis.probability, safety, BAR, {"below": 2.5, "budget": 1000},
        SAFETY.cdf(np.log(2.5)), "importance sampling",
    ),
    "sampling": Sample(
        projis.probability, line, 24, {"above": 4, "budget": 1000},
        normal.sf(4), "importance sampling",
    ),
    "subset": Sample(
        projis.probability, largest_of_many, 32, {"above": 3.7, "budget": 2000},
        1 - normal.cdf(3.7) ** 32, "subset simulation",
    ),
    "system": Sample(
        projis.probability, lambda x: {"first": x[:, 0], "others": x[:, 1:3]}, 4,
        {"above": {"first": 3.5, "others": [3.8, 4]}, "system": "any", "budget": 600,
         "method": "sampling"},
        1 - normal.cdf([3.5, 3.8, 4]).prod(), "importance sampling",
    ),
    "quantile": Sample(
        projis.quantile, safety, BAR, {"lower": 1e-5, "budget": 600, "method": "sampling"},
        np.exp(SAFETY.ppf(1e-5)), "importance sampling",
    ),
    "expectation": Sample(
        projis.expectation, lambda x: np.exp(2 * line(x)), 4, {"budget": 600},
        np.exp(2), "importance sampling",
    ),
}  # fmt: skip


def write(name, state, most_calls=np.inf):
    """Leave the checkpoint, and for a finished run its result. Gives the calls that were made."""
    sample, calls = SAMPLES[name], 0

    def model(*array, **columns):
        nonlocal calls
        if calls + (size := len(next(iter([*array, *columns.values()])))) > most_calls:
            raise KeyboardInterrupt
        calls += size
        return sample.model(*array, **columns)

    with suppress(KeyboardInterrupt):
        result = sample.run(model, checkpoint=FOLDER / f"{name}-{state}.sqlite")
        assert result.method == sample.method, (name, result.method)
        (FOLDER / f"{name}.json").write_text(result.to_json())
    return calls


if __name__ == "__main__":
    FOLDER.mkdir()  # a release is recorded once
    record = {}
    for name, sample in SAMPLES.items():
        finished = write(name, "finished")
        interrupted = write(name, "interrupted", INTERRUPTED_AT * finished)
        record[name] = {"truth": sample.truth, "finished": finished, "interrupted": interrupted}
    (FOLDER / "record.json").write_text(json.dumps(record, indent=1) + "\n")
