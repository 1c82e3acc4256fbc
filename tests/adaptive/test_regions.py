"""One output with several failure regions in the same units, among many inputs."""

from functools import partial

import numpy as np
import pytest

import projis
from projis.cases._events import hidden, tail
from tests.event_problems import TUNING, union

pytestmark = pytest.mark.filterwarnings("ignore::projis.ReliabilityWarning")
BOX = TUNING["outside a box"]


def run(event, budget, seed, **options):
    return projis.probability(
        event.model, event.n, above=event.threshold, budget=budget, rng=seed, **options
    )


def is_far_off(result, event):
    return result.reliable and abs(result.value - event.value) > 5 * result.stderr


def test_the_sides_of_a_box_that_the_surrogate_overlooks_are_found():
    """The two nearest of its six sides hold less than two thirds of the probability."""
    results = [run(BOX, 1000, seed) for seed in range(3)]
    assert np.median([result.value for result in results]) > 0.75 * BOX.value


@pytest.mark.long
@pytest.mark.parametrize("name", ["outside a box", "unequal regions", "concave"])
def test_a_missed_region_is_seldom_called_reliable(name):
    event = TUNING[name]
    assert sum(is_far_off(run(event, 1000, seed), event) for seed in range(12)) <= 1


def test_a_region_that_no_calls_are_left_for_draws_a_warning():
    event = hidden(lambda a, b: np.maximum(a, 0.9 * b + 0.35), 2, 60, 4, union(4, 3.65 / 0.9))
    assert not any(is_far_off(run(event, 200, seed), event) for seed in range(3))


def test_a_model_that_only_bends_far_out_pays_for_one_false_alarm_at_most():
    event = hidden(lambda a: a, 1, 30, 4, tail(4))

    def model(x):
        return event.model(x) + np.maximum(np.linalg.norm(x, axis=1) - 20, 0) ** 2 / 10

    result = projis.probability(model, 30, above=4, budget=600, rng=0)
    assert np.sum(result.evaluations["purpose"] == "slope") <= 5
    assert result.value == pytest.approx(event.value, rel=0.03)


@pytest.mark.parametrize("batch", [None, 60])
def test_a_run_that_is_resumed_after_a_slope_ends_as_an_unbroken_one(tmp_path, batch):
    event = hidden(lambda *z: np.abs(z).max(axis=0), 4, 24, 4, 1 - (1 - 2 * tail(4)) ** 4)

    def finished(study):
        while (points := study.ask()) is not None:
            study.tell(points, event.model(points))
        return study.result()

    for seed in range(12):  # not every run has a suspect
        options = {"above": 4, "budget": 540, "rng": seed, "batch": batch}
        whole = finished(projis.Study(event.n, **options))
        purposes, rounds = whole.evaluations["purpose"], whole.evaluations["round"]
        if "slope" in purposes:
            break
    assert "slope" in purposes
    assert whole.calls <= 540
    reopened = partial(projis.Study, event.n, checkpoint=tmp_path / "study.sqlite", **options)
    study = reopened()
    for _ in range(rounds[purposes == "slope"][0]):
        study.tell(points := study.ask(), event.model(points))
    assert finished(reopened()).value == whole.value
