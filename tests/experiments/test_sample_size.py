import numpy as np
import pytest

from projis.experiments.sample_size import exponent, points_needed


def test_power_laws_are_recovered():
    dimensions = [4, 8, 16]
    needed = [
        points_needed(lambda M, n=n: np.array([n**2, 2 * n**2]) / M, 0.3, start=2)
        for n in dimensions
    ]
    assert needed[0] == pytest.approx([16 / 0.3, 32 / 0.3])
    assert exponent(dimensions, np.transpose(needed)).value == pytest.approx(2)


def test_a_target_out_of_reach_ends():
    with pytest.raises(ValueError, match="still above"):
        points_needed(lambda M: 1.0, 0.5, start=2)
