"""Importance sampling in high dimension, by projection on a few directions."""

from projis._box.integral import integrate
from projis._estimate import Estimate, ReliabilityWarning
from projis._models.outputs import ModelError
from projis.projection import ell, project

__version__ = "1.0.0"
__all__ = ["Estimate", "ModelError", "ReliabilityWarning", "ell", "integrate", "project"]
