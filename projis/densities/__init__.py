"""Proposal densities. Each has ``sample(size, rng)`` and ``logpdf(x)``."""

from projis.densities._gaussian import Gaussian, standard_logpdf
from projis.densities._vmfn import VMFN

__all__ = ["VMFN", "Gaussian", "standard_logpdf"]
