"""Counting runs, keeping them, and setting them against the baseline."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from benchmarks import journal, report, runs, yardstick
from benchmarks.common import load_rows
from benchmarks.problems import PROBLEMS, SEEDS, TESTS


def measured(scales, count, law, rng):
    """Rows as so many runs would give them."""
    errors = scales[:, None] * abs(law.rvs((len(scales), count), random_state=rng))
    return [{"runs": count, "run errors": " ".join(map(str, row))} for row in errors]


@pytest.mark.parametrize("factor", [1, 3])
@pytest.mark.parametrize("law", [stats.norm(), stats.t(1.5)], ids=["normal", "rare bad runs"])
def test_the_interval_covers_the_true_ratio_although_the_seeds_differ_in_number(factor, law):
    rng, scales = np.random.default_rng(0), np.geomspace(5, 50, 8)
    found = np.array(
        [
            yardstick.ratio(measured(factor * scales, 4, law, rng), measured(scales, 20, law, rng))
            for _ in range(150)
        ]
    )
    assert np.exp(np.log(found[:, 0]).mean()) == pytest.approx(factor, rel=0.1)
    assert np.mean((found[:, 1] < factor) & (factor < found[:, 2])) > 0.85
    assert np.median(found[:, 2] / found[:, 1]) < 5


def test_a_row_without_its_runs_is_compared_without_bias():
    rows = measured(np.full(400, 5.0), 4, stats.norm(), np.random.default_rng(0))
    found = yardstick.ratio(rows, [{"error": 5, "runs": 40}] * len(rows))
    assert found[0] == pytest.approx(1, abs=0.07)


def test_errors_under_half_a_percent_count_the_same():
    assert yardstick.log_ratio({"error": 0.01, "runs": 20}, {"error": 0.2, "runs": 20}) == 0


def test_a_summary_counts_only_reliable_runs_as_covering_or_far_off():
    problem = PROBLEMS[TESTS, "linear"]

    def run(miss, reliable):
        value, stderr = problem.value * (1 + miss), problem.value / 100
        interval = [value - 2 * stderr, value + 2 * stderr]
        return {"value": value, "stderr": stderr, "interval": interval, "reliable": reliable}

    made = [run(0.01, True), run(-0.03, True), run(0.07, True), run(0, False), run(-0.21, False)]
    row = runs.summary(problem, 1000, [one | {"seconds": 1} for one in made])
    assert [row[key] for key in ("error", "flagged", "covered", "far off")] == [10, 2, 1, 1]


def touch(folder, number):
    """A job that can be done only once."""
    os.close(os.open(Path(folder, f"job {number}"), os.O_CREAT | os.O_EXCL))
    return number**2


def test_an_interrupted_benchmark_goes_on_where_it_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "FOLDER", tmp_path)
    jobs = [(str(tmp_path), number) for number in range(5)]
    assert journal.results("one", touch, jobs[:3]) == [0, 1, 4]
    with (tmp_path / "one.jsonl").open("a") as file:
        file.write('\n[["a line that was cut sh')
    assert journal.results("one", touch, jobs) == [0, 1, 4, 9, 16]
    assert journal.results("one", touch, jobs) == [0, 1, 4, 9, 16]
    with pytest.raises(FileExistsError):
        journal.results("another", touch, jobs)


def test_a_rise_of_the_error_counts_only_beyond_chance_and_above_half_a_percent():
    def row(error, count=10):
        return {"error": error, "runs": count}

    assert report.has_risen(row(1), row(3))
    assert not report.has_risen(row(1, count=1), row(3, count=1))
    assert not report.has_risen(row(0.01), row(0.6))
    assert not report.has_risen(row(3), row(1))


@pytest.mark.parametrize("file", ["baseline", "latest"])
def test_every_problem_is_measured_at_every_budget_of_its_set(file):
    stored = {(row["set"], row["problem"], row["budget"]) for row in load_rows(file)}
    assert stored == {(*key, budget) for key in PROBLEMS for budget in SEEDS[key[0]]}
