"""Every family of SciPy, of both generations, gives sound values far into both tails."""

from contextlib import suppress

import numpy as np
import pytest
from scipy import special, stats
from scipy.stats._distr_params import distcont, distdiscrete

import projis
from projis import Inputs

#: SciPy takes seconds for each far quantile of these.
SLOW = {"levy_stable", "studentized_range", "kstwo", "gausshyper", "nchypergeom_wallenius"}
FAMILIES = {name: shapes for name, shapes in distcont + distdiscrete if isinstance(name, str)}
SCORES = np.array([-20, -9, -7, -4, -1, 0.1, 1, 4, 7, 9, 20])
pytestmark = pytest.mark.filterwarnings("ignore")


def new_style(name, *shapes):
    family = getattr(stats, name)
    names = (family.shapes or "").replace(",", " ").split()
    return stats.make_distribution(family)(**dict(zip(names, shapes, strict=True)))


def values(law, scores):
    return Inputs([law]).transform(np.array(scores, dtype=float)[:, None])[:, 0]


@pytest.mark.parametrize("name", sorted(FAMILIES.keys() - SLOW))
def test_both_generations_rise_within_the_support_and_agree(name):
    law = getattr(stats, name)(*FAMILIES[name])
    laws = [law]
    with suppress(NotImplementedError, ValueError):  # SciPy has no new-style form of it
        laws.append(new_style(name, *FAMILIES[name]))
    central = abs(SCORES) <= 4
    for x in (values(each, SCORES) for each in laws):
        assert np.isfinite(x).all()
        assert law.support()[0] <= x.min() <= x.max() <= law.support()[1]
        assert (np.diff(x) >= -1e-4 * abs(x[1:])).all()
        assert x[central] == pytest.approx(law.ppf(special.ndtr(SCORES[central])), rel=1e-5)


@pytest.mark.sweep(3)
@pytest.mark.parametrize(
    ("name", "shapes"),
    [
        ("triang", [0.3]), ("trapezoid", [0.2, 0.8]), ("rice", [1.0]), ("loguniform", [0.1, 2.0]),
        ("pearson3", [0.5]), ("f", [5.0, 9.0]),
    ],
)  # fmt: skip
def test_a_new_style_family_gives_a_small_probability(name, shapes):
    threshold = getattr(stats, name)(*shapes).isf(1e-7)
    inputs = [new_style(name, *shapes), stats.Normal()]
    result = projis.probability(lambda x: x[:, 0], inputs, above=threshold, budget=2000, rng=0)
    assert result.value == pytest.approx(1e-7, rel=0.05)


@pytest.mark.parametrize("law", [stats.binom(1000, 0.01), stats.poisson(4), stats.nbinom(3, 0.4)])
def test_a_discrete_tail_goes_on_step_by_step(law):
    scores, counts = np.arange(6, 25, 0.37), np.arange(1001)
    log_beyond = np.logaddexp.accumulate(law.logpmf(counts)[::-1])[::-1][1:]
    expected = np.searchsorted(-log_beyond, -special.log_ndtr(-scores))
    assert values(law, scores).tolist() == expected.tolist()


@pytest.mark.parametrize("law", [stats.f(5, 9), new_style("f", 5.0, 9.0), stats.rice(1)])
def test_a_continuous_tail_holds_the_right_probability(law):
    scores = np.array([7.0, 9.0, 12.0])
    x = values(law, scores)
    is_rice = getattr(getattr(law, "dist", None), "name", "") == "rice"
    beyond = stats.ncx2.sf(x**2, 2, 1) if is_rice else special.fdtrc(5, 9, x)
    assert beyond == pytest.approx(special.ndtr(-scores), rel=0.02, abs=0)
