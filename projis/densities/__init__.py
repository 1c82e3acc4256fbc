"""Proposal densities. Each has ``sample(size, rng)`` and ``logpdf(x)``."""

from projis.densities._gaussian import Gaussian, standard_logpdf
from projis.densities._mixture import Mixture
from projis.densities._truncated import TruncatedMixture
from projis.densities._vmfn import VMFN

__all__ = ["VMFN", "Gaussian", "Mixture", "TruncatedMixture", "standard_logpdf"]
