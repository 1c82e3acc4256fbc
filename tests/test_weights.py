import numpy as np
import pytest

from projis.weights import Weights


@pytest.mark.parametrize("offset", [-5000, 0, 5000])
def test_diagnostics_survive_any_scale(offset):
    weights = Weights(np.r_[np.log([1, 1, 2]), -np.inf] + offset)
    assert weights.log_mean == pytest.approx(offset)
    assert weights.largest == pytest.approx(0.5)
    assert weights.effective_size == pytest.approx(16 / 6)


def test_nan_is_not_weight_zero():
    with pytest.raises(ValueError, match="NaN"):
        Weights([0.0, np.nan])


def test_all_zero_weights_have_a_mean_but_no_shares():
    assert Weights([-np.inf]).mean == 0
    with pytest.raises(ValueError, match="Every weight is zero"):
        _ = Weights([-np.inf]).largest
