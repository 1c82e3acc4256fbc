"""Models of 2 to 20 inputs, which stand for simulators that can be run a few hundred times."""

from benchmarks.models.small.held_out import HELD_OUT
from benchmarks.models.small.standard import STANDARD
from benchmarks.models.small.tuning import TUNING

SMALL = STANDARD | TUNING | HELD_OUT
