"""Problems with known answers: the five test cases, your own sixth, and energies on a box."""

from projis.cases._asian import asian
from projis.cases._banana import banana
from projis.cases._case import Case
from projis.cases._custom import from_function
from projis.cases._events import RareEvent, events
from projis.cases._landscapes import Landscape, double_well, muller_brown
from projis.cases._linear import linear
from projis.cases._parabola import parabola
from projis.cases._portfolio import portfolio

__all__ = [
    "Case",
    "Landscape",
    "RareEvent",
    "asian",
    "banana",
    "double_well",
    "events",
    "from_function",
    "linear",
    "muller_brown",
    "parabola",
    "portfolio",
]
