"""Hypothesis strategies that several tests share."""

import numpy as np
from hypothesis import strategies as st

seeds = st.integers(0, 2**32 - 1)


@st.composite
def covariances(draw):
    variances = draw(st.lists(st.floats(0.02, 20), min_size=2, max_size=6))
    n = len(variances)
    rotation = np.linalg.qr(np.random.default_rng(draw(seeds)).normal(size=(n, n)))[0]
    return (rotation * variances) @ rotation.T
