import json
from pathlib import Path

import numpy as np
import pytest
from scipy import special

from projis import cases
from projis.experiments.comparison import METHODS, compare
from projis.experiments.published import PUBLISHED


def recorded(name):
    path = Path(__file__).parents[1] / "tables" / "projection" / f"{name}.json"
    rows = json.loads(path.read_text("utf-8"))[f"{name}: comparison"]
    return {row: {m: cell[0] for m, cell in cells.items() if cell} for row, cells in rows.items()}


@pytest.mark.parametrize("name", PUBLISHED)
def test_divergences_agree_with_the_paper(name):
    paper = dict(zip(METHODS, PUBLISHED[name]["D′"], strict=True))
    apart = {
        m for m, value in recorded(name)["D′"].items() if abs(round(value, 1) - paper[m]) > 1.5
    }
    assert apart == ({"full"} if name == "asian" else set())


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_verdicts_of_the_replication_report(name):
    divergence, median, spread = (recorded(name)[row] for row in ("D′", "median %", "spread %"))
    assert median["full"] < 55 < 95 < median["opt+d"]
    assert spread["opt"] < 1.4 * spread["exact"]
    assert spread["opt+d"] < 2.4 * spread["opt"]
    if name in {"parabola", "banana"}:
        assert 2 * spread["opt+d"] < min(spread["mean+d"], spread["vMFN"])
    else:
        assert divergence["mean+d"] < divergence["opt+d"]


def test_the_full_fit_matches_the_wishart_formula():
    n, M = 10, 60
    result = compare(cases.linear(n, threshold=-30), M=M, N=10, repetitions=600, rng=0)
    log_det = (special.digamma((M - np.arange(1, n + 1)) / 2) + np.log(2 / M)).sum()
    assert result.divergences["full"].mean() == pytest.approx(
        log_det + n * M / (M - n - 2), abs=0.06
    )


def test_a_zero_mean_leaves_a_gap_in_the_table():
    table = compare(cases.banana(5), repetitions=5, rng=0).table()
    assert table["D′", "mean"] is None
    assert "nan" not in str(table)


def test_too_few_points_are_refused():
    with pytest.raises(ValueError, match="at least 101"):
        compare(cases.linear(100), M=100)
