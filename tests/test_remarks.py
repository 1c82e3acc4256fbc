"""A right answer to a question that the user may not have meant comes with a remark."""

import pytest
from scipy import stats

import projis

BAR = {"R": stats.norm(10, 1), "S": stats.norm(3, 2)}
pytestmark = pytest.mark.filterwarnings("ignore::projis.ReliabilityWarning")


def remarks(model, inputs=BAR, **question):
    return " ".join(projis.probability(model, inputs, budget=2000, rng=0, **question).warnings)


@pytest.mark.sweep(5)
@pytest.mark.parametrize(
    "model", [lambda R, S: R < S, lambda R, S: (R < S).astype(int), lambda R, S: 1.0 * (R < S)]
)
@pytest.mark.parametrize(
    ("question", "meaning"),
    [
        ({"below": 0}, "below=0 is the event that it is false. For the event that it is true, use"),
        ({"above": 0}, "above=0 is the event that it is true."),
        ({"above": 1}, "above=1 never holds"),
        ({"below": 1}, "below=1 always holds"),
    ],
)
def test_a_true_or_false_output_is_told_which_event_it_is(model, question, meaning):
    assert f"true or false (1 or 0), so {meaning}" in remarks(model, **question)


def test_an_input_that_a_correlation_masks_is_named():
    text = remarks(lambda R, S: R - S, projis.Inputs(BAR, {("R", "S"): 0.5}), below=0)
    assert "importance of R is understated" in text


@pytest.mark.parametrize("correlation", [None, {("R", "S"): -0.3}])
def test_a_plain_margin_needs_no_remark(correlation):
    assert not remarks(lambda R, S: R - S, projis.Inputs(BAR, correlation), below=0)


def test_an_idle_input_is_not_taken_for_a_masked_one():
    assert not remarks(lambda R, S: 10 - S, projis.Inputs(BAR, {("R", "S"): 0.5}), below=0)
