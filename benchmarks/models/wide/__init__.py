"""Models of 20 to 1,000 inputs, which stand for simulators that can be run a few hundred times."""

from benchmarks.models.wide.held_out import HELD_OUT
from benchmarks.models.wide.tuning import TUNING

WIDE = TUNING | HELD_OUT
