"""The AC power flow of PYPOWER's 118-bus case, for many patterns of load at once.

PYPOWER supplies the data, the admittances and the Jacobian. Its ``runpf`` takes 12 ms or more for
one pattern, which is too slow for a reference of millions. Here all the patterns take Newton steps
with the Jacobian of the usual load, and converge to the same solution.
"""

from functools import cache

import numpy as np

LOADS = 99
#: The largest mismatch of power, per unit, that counts as solved. It is PYPOWER's default.
TOLERANCE = 1e-8
MOST_STEPS = 60
#: A line's rating exceeds its usual flow by this share, plus so many MVA. The case has none.
SPARE, SPARE_MVA = 0.3, 40
VOLTAGE_LIMITS = (0.94, 1.06)
#: The columns of PYPOWER's tables.
BUS_KIND, REAL_LOAD, REACTIVE_LOAD, MAGNITUDE, ANGLE, FROM_BUS = 1, 2, 3, 7, 8, 0
GENERATOR_BUS, GENERATION = 0, 1
LOAD_BUS, SLACK_BUS = 1, 3


class Grid:
    """The case at its usual load. Generators share any change of the total, in proportion."""

    def __init__(self):
        from pypower import api  # here, so that the other models can be used without it

        solved, _ = api.runpf(api.case118(), api.ppoption(VERBOSE=0, OUT_ALL=0))
        case = api.ext2int(solved)
        self.base, bus, generators = case["baseMVA"], case["bus"], case["gen"]
        self.admittance, self.line_admittance, _ = api.makeYbus(self.base, bus, case["branch"])
        self.line_starts = case["branch"][:, FROM_BUS].astype(int)
        self.voltages = bus[:, MAGNITUDE] * np.exp(1j * np.radians(bus[:, ANGLE]))
        self.loads = (bus[:, REAL_LOAD] + 1j * bus[:, REACTIVE_LOAD]) / self.base
        places = generators[:, GENERATOR_BUS].astype(int)
        self.generation = np.bincount(places, generators[:, GENERATION], len(bus)) / self.base
        self.loaded = np.flatnonzero(bus[:, REAL_LOAD])
        self.free_angles = np.flatnonzero(bus[:, BUS_KIND] != SLACK_BUS)
        self.free_magnitudes = np.flatnonzero(bus[:, BUS_KIND] == LOAD_BUS)
        by_magnitude, by_angle = (d.toarray() for d in api.dSbus_dV(self.admittance, self.voltages))
        slopes = np.hstack([by_angle[:, self.free_angles], by_magnitude[:, self.free_magnitudes]])
        self.inverse_jacobian = np.linalg.inv(self._equations(slopes))

    def _equations(self, power):
        return np.vstack([power.real[self.free_angles], power.imag[self.free_magnitudes]])

    def solve(self, factors):
        """The complex voltages, with a column for each row of factors on the usual loads."""
        loads = np.tile(self.loads[:, None], len(factors))
        loads[self.loaded] *= factors.T
        growth = loads.real.sum(axis=0) / self.loads.real.sum()
        injected = np.outer(self.generation, growth) - loads
        voltages, unsolved = np.tile(self.voltages[:, None], len(factors)), np.arange(len(factors))
        for _ in range(MOST_STEPS):
            v = voltages[:, unsolved]
            mismatch = self._equations(v * np.conj(self.admittance @ v) - injected[:, unsolved])
            is_open = abs(mismatch).max(axis=0) > TOLERANCE
            v, unsolved = v[:, is_open], unsolved[is_open]
            if not len(unsolved):
                break
            steps = self.inverse_jacobian @ mismatch[:, is_open]
            turns, drops = np.split(steps, [len(self.free_angles)])
            v[self.free_angles] *= (2 - 1j * turns) / (2 + 1j * turns)  # a rotation by about -turns
            v[self.free_magnitudes] *= 1 - drops / abs(v[self.free_magnitudes])
            voltages[:, unsolved] = v
        return voltages

    def flows(self, voltages):
        """The apparent power that enters each line, in MVA."""
        return self.base * abs(voltages[self.line_starts] * (self.line_admittance @ voltages))


usual_grid = cache(Grid)


def power(factors):
    """The used share of the usual margin: of 186 flows, 118 low voltages and 118 high ones."""
    grid = usual_grid()
    voltages, usual = grid.solve(factors), grid.voltages[:, None]
    flows = (grid.flows(voltages) - grid.flows(usual)) / (SPARE * grid.flows(usual) + SPARE_MVA)
    rises = (abs(voltages) - abs(usual)).round(12)  # a generator holds its voltage exactly
    return np.vstack([flows, *(rises / (limit - abs(usual)) for limit in VOLTAGE_LIMITS)]).T
