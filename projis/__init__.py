"""Importance sampling in high dimension, by projection on a few directions."""

from projis.projection import ell, project

__version__ = "1.0.0"
__all__ = ["ell", "project"]
