"""The five test cases of El Masri, Morio and Simatos, and a way to make your own."""

from projis.cases._asian import asian
from projis.cases._banana import banana
from projis.cases._case import Case
from projis.cases._custom import from_function
from projis.cases._linear import linear
from projis.cases._parabola import parabola
from projis.cases._portfolio import portfolio

__all__ = ["Case", "asian", "banana", "from_function", "linear", "parabola", "portfolio"]
